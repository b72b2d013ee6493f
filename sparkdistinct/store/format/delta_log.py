"""Finds the store's newest manifest, which the Delta log names."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import msgspec
from msgspec.structs import replace

from sparkdistinct.store.format import delta_table, old_formats
from sparkdistinct.store.format.delta_table import LOG, Table
from sparkdistinct.store.format.manifest import FORMAT, Manifest
from sparkdistinct.store.format.other_engines import actions_of, followed
from sparkdistinct.store.format.storage import DamageError, Storage

DATA = "data"
# Trino's VACUUM deletes every file that Delta does not list, unless it is under the log's folder.
RECORDS = f"{LOG}/_sparkdistinct"
# A manifest is copied here once it is committed, so that `repair` needs no other folder.
SPARES = f"{DATA}/_manifests"
# A Parquet reader that is given the store's folder stops at this file, and shows its name.
SIGNPOST = "READ-THIS-FOLDER-AS-A-DELTA-TABLE.txt"
_MANIFEST = re.compile(
    rf"(?:{RECORDS}|{SPARES}|{old_formats.MANIFESTS})/(\d{{10}})-[\w-]+\.json\.gz"
)


class ChangedError(DamageError):
    """Another engine has done more than tidy the table."""


@dataclass(frozen=True)
class Head:
    """A store's newest commit."""

    manifest: Manifest
    table: Table | None = None  # formats 1 and 2 have none
    path: str = ""  # of the manifest
    lacks_spare: bool = False  # its writer was killed, or another engine has vacuumed it


def read_manifest(storage: Storage, version: int | None = None) -> Manifest:
    """Return what a store of any format holds, now or at a version."""
    manifest = existing(storage, read_head(storage)).manifest
    return manifest if version is None else manifest.at(version)


def existing(storage: Storage, head: Head | None) -> Head:
    if head is None:
        raise no_store(storage)
    return head


def no_store(storage: Storage) -> ValueError:
    return ValueError(
        f"There is no sketch store at {storage.name}. "
        "Check the path, or build one with sparkdistinct run."
    )


def read_head(storage: Storage) -> Head | None:
    """Return None if there is no store yet."""
    previous = None
    # Retry if the Delta version changed: a concurrent commit deletes the previous manifest.
    while True:
        table = None
        try:
            table = delta_table.load(storage)
            return _old_head(storage) if table is None else _head(storage, table)
        except ChangedError:
            raise
        except (DamageError, FileNotFoundError) as error:
            seen = -1 if table is None else table.version
            if seen == previous:
                raise DamageError(
                    f"The log of {storage.name} is lost, damaged or older than its data. "
                    f"{str(error).rstrip('.')}. Rebuild it with: {storage.command('repair')}"
                ) from None
            previous = seen


def manifest_at(storage: Storage, path: str) -> Manifest:
    return old_formats.decoded(storage, storage.read_json(path, msgspec.Raw))


def copies_of(manifest: str) -> list[str]:
    return [manifest, f"{SPARES}/{manifest.rpartition('/')[2]}"]


def manifests_among(paths: Iterable[str]) -> dict[str, int]:
    """Return the version of each manifest, newest first."""
    found = {each.string: int(each[1]) for each in map(_MANIFEST.fullmatch, paths) if each}
    return dict(sorted(found.items(), key=lambda item: item[0].rpartition("/")[2], reverse=True))


def _old_head(storage: Storage) -> Head | None:
    if manifest := old_formats.read_manifest(storage):
        return Head(manifest)
    # A first run that was killed has no more than a manifest of version 0.
    paths = storage.files()
    if SIGNPOST in paths or any(manifests_among(paths).values()):
        raise DamageError(f"There is no commit in {LOG}")
    return None


def _head(storage: Storage, table: Table) -> Head:
    changed = ChangedError(
        f"Another engine has changed the rows, the schema or the protocol of {storage.name}. "
        "Other engines may only read, compact and vacuum a store. Put it back with: "
        f"{storage.command('repair')}"
    )
    if not table.pointer and not manifests_among(storage.files()):
        raise ValueError(
            f"{storage.name} is a Delta table, but not a sketch store. Check the path."
        )
    if not table.pointer:
        raise changed
    format_, commit, path = table.pointer.split(maxsplit=2)
    if int(format_) > FORMAT:
        raise old_formats.newer_format(storage, int(format_))
    try:
        manifest = replace(manifest_at(storage, path), commit=int(commit))
    except FileNotFoundError:
        # A RESTORE brings back the pointer to a manifest that has been deleted.
        if actions_of(storage, table.version) and int(commit) < table.version - 1:
            raise changed from None
        raise
    written, manifest = manifest.version, followed(storage, manifest, table.version)
    if not table.is_plain:
        raise changed
    if manifest.commit < table.version:
        # If Delta has cleaned up the later commits, only the table's files can be compared.
        files = {file.path for period in manifest.periods.values() for file in period.files}
        if actions_of(storage, manifest.commit + 1) or delta_table.live_paths(table) != files:
            raise changed
    spares = manifests_among(storage.files(SPARES))
    # Format 3 wrote a spare before its commit, which may then have failed.
    if int(format_) > 3 and max(spares.values(), default=0) > written:
        raise DamageError(f"{SPARES} has a later version than {written}")
    return Head(manifest, table, path, copies_of(path)[1] not in spares)
