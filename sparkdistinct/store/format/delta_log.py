"""Reads the Delta log, whose newest commit names the store's manifest."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
from deltalake import DeltaTable
from deltalake.exceptions import DeltaError, TableNotFoundError
from msgspec.structs import replace

from sparkdistinct.store.format import old_formats
from sparkdistinct.store.format.manifest import FORMAT, DataFile, Manifest, Period
from sparkdistinct.store.format.schema import partition_columns, period_of
from sparkdistinct.store.format.storage import DamageError, Storage

LOG, MANIFESTS, DATA = "_delta_log", "_manifests", "data"
# The metadata of the column `day` has this key. Unlike a table property, it can change in the
# same commit as the files.
POINTER = "sparkdistinct"
# A Parquet reader that is given the store's folder stops at this file, and shows its name.
SIGNPOST = "READ-THIS-FOLDER-AS-A-DELTA-TABLE.txt"
_MANIFEST = re.compile(rf"({DATA}/)?{MANIFESTS}/(\d{{10}})-[\w-]+\.json\.gz")


class NotAStoreError(ValueError):
    """The Delta table names no manifest."""


@dataclass(frozen=True)
class Head:
    """A store's newest commit."""

    manifest: Manifest
    table: DeltaTable | None = None  # an old format has none
    path: str = ""  # of the manifest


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
    # A commit deletes the manifest before it, so a fault is real only if the log stands still.
    while True:
        table = None
        try:
            table = open_table(storage)
            return _old_head(storage) if table is None else _head(storage, table)
        except (DamageError, FileNotFoundError) as error:
            seen = -1 if table is None else table.version()
            if seen == previous:
                raise DamageError(
                    f"The log of {storage.name} is lost, damaged or older than its data. "
                    f"{str(error).rstrip('.')}. Rebuild it with: {storage.command('repair')}"
                ) from None
            previous = seen


def copies_of(manifest: str) -> list[str]:
    """A second copy lies with the data files, so that `repair` needs no other folder."""
    return [manifest, f"{DATA}/{manifest}"]


def manifests_among(paths: Iterable[str]) -> dict[str, int]:
    """Return the version of each manifest, newest first."""
    found = {each.string: int(each[2]) for each in map(_MANIFEST.fullmatch, paths) if each}
    return dict(sorted(found.items(), key=lambda item: item[0].rpartition("/")[2], reverse=True))


def open_table(storage: Storage) -> DeltaTable | None:
    if storage.is_local and not Path(storage.name, LOG).is_dir():
        return None
    try:
        return DeltaTable(storage.name, storage_options=storage.options or None)
    except TableNotFoundError:
        return None
    except (DeltaError, OSError) as error:
        storage.files(LOG)  # raises if the fault is in the connection
        raise DamageError(str(error).strip().partition("\n")[0]) from None


def _old_head(storage: Storage) -> Head | None:
    if manifest := old_formats.read_manifest(storage):
        return Head(manifest)
    # A first run that was killed has no more than a manifest of version 0.
    paths = storage.files()
    if SIGNPOST in paths or any(manifests_among(paths).values()):
        raise DamageError(f"There is no commit in {LOG}")
    return None


def _head(storage: Storage, table: DeltaTable) -> Head:
    notes = [field.metadata for field in table.schema().fields if POINTER in field.metadata]
    if not notes:
        raise NotAStoreError(
            f"{storage.name} is a Delta table, but not a sketch store. Check the path. If another "
            f"engine has replaced a store's schema, call: {storage.command('repair')}"
        )
    format_, commit, path = notes[0][POINTER].split(maxsplit=2)
    if int(format_) > FORMAT:
        raise old_formats.newer_format(storage, int(format_))
    manifest = storage.read_json(path, Manifest)
    if int(commit) != table.version():
        manifest = with_live_files(manifest, table)
    return Head(manifest, table, path)


def with_live_files(manifest: Manifest, table: DeltaTable) -> Manifest:
    """Follow what another engine has committed, such as a compaction."""
    column = f"partition.{partition_columns(manifest.settings)[-1]}"
    live: dict[str, list[DataFile]] = defaultdict(list)
    for add in pa.table(table.get_add_actions(flatten=True)).to_pylist():
        file = DataFile(unquote(add["path"]), add["size_bytes"], add.get("num_records"))
        live[period_of(str(add[column]))].append(file)

    def followed(period: Period, files: list[DataFile]) -> Period:
        if {file.path for file in files} == {file.path for file in period.files}:
            return period
        # A compaction keeps every row. After any other change, the counts are anyone's guess.
        rows = [sum(file.rows or 0 for file in each) for each in (files, period.files)]
        return replace(period, files=tuple(files), in_doubt=period.in_doubt or rows[0] != rows[1])

    return replace(manifest, periods={k: followed(v, live[k]) for k, v in manifest.periods.items()})
