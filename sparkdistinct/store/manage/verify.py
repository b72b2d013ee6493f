"""Checks every file of a store against its manifest."""

from sparkdistinct.store.format.delta_log import existing, read_head
from sparkdistinct.store.format.erasures import name_in, read_erasures
from sparkdistinct.store.format.manifest import Manifest
from sparkdistinct.store.format.rows import find_faults
from sparkdistinct.store.format.storage import DamageError, Storage

_ATTEMPTS = 3


def verify(storage: Storage) -> list[str]:
    problems: list[str] = []
    try:
        for _ in range(_ATTEMPTS):
            head = existing(storage, read_head(storage))
            problems = _of_files(storage, head.manifest)
            problems += _of_erasures(storage, head.manifest) if head.manifest.is_delta else []
            # Check again if a writer has committed meanwhile, since it may have deleted files.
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
        + (" A vacuum takes that version out of the history." if period.until else "")
        for (name, file), period in owners.items()
        if (name, file.path) in faults
    ]


def _of_erasures(storage: Storage, manifest: Manifest) -> list[str]:
    try:
        begun = set(map(name_in, read_erasures(storage, manifest)))
    except DamageError as error:
        return [str(error)]
    has_erased = any(each.action == "erase" for each in manifest.history[-1:])
    replaced = {path for path in manifest.garbage if has_erased and path.endswith(".parquet")}
    if begun - set(manifest.erasures) or (replaced and replaced & storage.files().keys()):
        return [
            "An erasure was cut short, so its keys may still be in the store. Erase the same "
            "keys again."
        ]
    return []
