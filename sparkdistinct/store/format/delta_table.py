"""Every call to `deltalake` about the store's table."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from deltalake import CommitProperties, DeltaTable, Schema
from deltalake.exceptions import DeltaError, TableNotFoundError
from deltalake.transaction import AddAction, create_table_with_add_actions

from sparkdistinct.store.format import clock
from sparkdistinct.store.format.manifest import Manifest
from sparkdistinct.store.format.schema import partition_columns, partition_of, table_schema, tag_of
from sparkdistinct.store.format.storage import DamageError, Storage, UnreachableError

LOG = "_delta_log"
# The metadata of the column `day` has this key. Unlike a table property, it can change in the
# same commit as the files.
POINTER = "sparkdistinct"
_PROPERTIES = {
    "delta.checkpointInterval": "10",
    "delta.deletedFileRetentionDuration": "interval 90 days",
    # This keeps a compaction from putting least and greatest values, such as hashes, in the log.
    "delta.dataSkippingNumIndexedCols": "0",
}


@dataclass(frozen=True)
class Table:
    """The Delta table at its newest version."""

    version: int
    pointer: str  # the format, the commit that set the pointer and the manifest's path, or ""
    is_plain: bool  # its protocol has no feature, such as deletion vectors
    handle: Any


def load(storage: Storage) -> Table | None:
    if storage.is_local and not Path(storage.name, LOG).is_dir():
        return None
    try:
        table = storage.reach(
            lambda: DeltaTable(storage.name, storage_options=storage.options or None)
        )
    except TableNotFoundError:
        return None
    except UnreachableError:
        raise
    except (DeltaError, OSError) as error:
        raise DamageError(str(error).strip().partition("\n")[0]) from None
    pointers = (
        each.metadata[POINTER] for each in table.schema().fields if POINTER in each.metadata
    )
    is_plain = tuple(table.protocol()[:2]) == (1, 2)
    return Table(table.version(), next(pointers, ""), is_plain, table)


def live_paths(table: Table) -> set[str]:
    return set(map(unquote, pa.table(table.handle.get_add_actions())["path"].to_pylist()))


def append(
    storage: Storage, table: Table | None, after: Manifest, periods: Collection[str], pointer: str
) -> None:
    """Commit the pointer and the files of these periods, as the version after the table's."""
    columns = partition_columns(after.settings)
    # The statistics have no least or greatest values, in which an erased key would stay.
    blank: dict[str, Any] = {"minValues": {}, "maxValues": {}, "nullCount": {}}
    now = int(clock.now() * 1e3)
    adds: list[Any] = [
        AddAction(file.path, file.size, partition_of(name), now, True, json.dumps(stats))
        for name in periods
        for file in after.periods[name].files
        for stats in [blank if file.rows is None else {"numRecords": file.rows} | blank]
    ]
    fields = table_schema(after.settings, after.types)
    fields = fields.set(0, fields.field(0).with_metadata({POINTER: pointer}))
    for column in columns[1:]:
        fields = fields.insert(1, pa.field(column, pa.string()))
    schema = Schema.from_arrow(fields)
    action = after.history[-1].action if after.history else "create"
    # With retries, two writers of one new day would both land, and its totals would double.
    properties = CommitProperties(
        {"userMetadata": f"sparkdistinct {action}, version {after.version}"}, max_commit_retries=0
    )
    if table is None:
        create_table_with_add_actions(
            storage.name,
            schema,
            adds,
            partition_by=columns,
            configuration=_PROPERTIES,
            storage_options=storage.options or None,
            commit_properties=properties,
        )
        return
    # Only an overwrite can change the schema, and it must name a partition. No store has this day.
    partitions = [(columns[-1], "in", [*map(tag_of, periods), "1000-01-01"])]
    table.handle.create_write_transaction(
        adds, "overwrite", schema, columns, partitions, commit_properties=properties
    )


def restart(storage: Storage, after: Manifest, pointer: str) -> None:
    """Write the whole table as a checkpoint at `after.commit`. Readers then need no earlier one."""
    with TemporaryDirectory() as folder:
        append(Storage(folder), None, after, after.periods, pointer)
        DeltaTable(folder).create_checkpoint()
        for kind in ("json", "checkpoint.parquet"):
            contents = Path(folder, commit_path(0, kind)).read_bytes()
            storage.write(commit_path(after.commit, kind), contents)


def commit_path(version: int, kind: str = "json") -> str:
    return f"{LOG}/{version:020d}.{kind}"
