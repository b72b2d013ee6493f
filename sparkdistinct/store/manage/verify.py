"""Checks every file of a store against its manifest."""

from sparkdistinct.store.format.delta_log import Head, copies_of, existing, read_head
from sparkdistinct.store.format.erasures import read_erasures
from sparkdistinct.store.format.manifest import Manifest
from sparkdistinct.store.format.rows import find_faults
from sparkdistinct.store.format.storage import DamageError, Storage
from sparkdistinct.store.manage.restore import backups

_ATTEMPTS = 3


def verify(storage: Storage) -> list[str]:
    problems: list[str] = []
    try:
        for _ in range(_ATTEMPTS):
            head = existing(storage, read_head(storage))
            problems = _of_files(storage, head.manifest)
            problems += _of_records(storage, head) if head.manifest.is_delta else []
            # What a writer has deleted under the check is no problem.
            if not problems or existing(storage, read_head(storage)).path == head.path:
                break
    except DamageError as error:
        problems.append(str(error))
    return problems


def _of_files(storage: Storage, manifest: Manifest) -> list[str]:
    owners = {(k, file): period for k, period in manifest.every_version() for file in period.files}
    faults = find_faults(storage, owners)
    return [
        f"{name}{f', as kept from version {period.version}' if period.until else ''}: "
        f"{file.path} {faults[name, file.path]}."
        for (name, file), period in owners.items()
        if (name, file.path) in faults
    ]


def _of_records(storage: Storage, head: Head) -> list[str]:
    manifest = head.manifest
    problems = [
        f"A backup of version {version} was copied over the store, whose later versions still "
        f"count. To go back to the backup: {storage.command('restore', '--version', version)}. "
        "To discard it, vacuum the store."
        for version in backups(storage, manifest)
    ]
    try:
        storage.read_json(spare := copies_of(head.path)[1], Manifest)
    except (DamageError, FileNotFoundError):
        problems.append(f"{spare} is missing or damaged. The next commit writes a new one.")
    try:
        begun = {erasure.name for erasure in read_erasures(storage, manifest).erasures}
    except DamageError as error:
        return [*problems, str(error)]
    has_erased = any(each.action == "erase" for each in manifest.history[-1:])
    if begun - set(manifest.erasures) or (has_erased and storage.files().keys() & manifest.garbage):
        problems.append(
            "An erasure was cut short, so its keys may still be in the store. Erase the same "
            "keys again."
        )
    return problems
