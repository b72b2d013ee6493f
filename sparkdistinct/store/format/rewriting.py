"""Copies data files into a new folder, with or without some keys."""

import zlib
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sparkdistinct.sketches.erasing import without_hashes
from sparkdistinct.sketches.kinds.table import from_bytes
from sparkdistinct.sketches.ragged import chunks
from sparkdistinct.store.format.manifest import DataFile
from sparkdistinct.store.format.schema import partition_folder
from sparkdistinct.store.format.settings import events_column
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.values.xxh64 import Hashes

_EVENTS_A_ROW_GROUP = 1 << 17


def without_keys(table: pa.Table, hashes: Mapping[str, Hashes]) -> tuple[pa.Table, int]:
    """Take hashes out of each of these metrics. Also return how many sketches that changed."""
    changed = 0
    for name in hashes.keys() & set(table.column_names):
        before = table[name].to_pylist()
        after = [data and _without(data, hashes[name]) for data in before]
        changed += sum(a is not b for a, b in zip(before, after, strict=True))
        place = table.column_names.index(name)
        table = table.set_column(place, name, pa.array(after, table[name].type))
        if (column := events_column(name)) in table.column_names:
            events = _without_events(table[column].combine_chunks(), hashes[name])
            # Only the events of a sketch's own users are kept, but one may outlast its entry.
            changed = max(changed, int(not events.equals(table[column].combine_chunks())))
            table = table.set_column(table.column_names.index(column), column, events)
    return table, changed


def encoded(table: pa.Table) -> bytes:
    if "hour" in table.column_names:
        hours = table["hour"].cast(pa.timestamp("us", "UTC"))
        table = table.set_column(table.column_names.index("hour"), "hour", hours)
    events = [field.name for field in table.schema if pa.types.is_list(field.type)]
    sizes = (pc.list_value_length(table[name]).fill_null(0).to_numpy() for name in events)
    # A question skips the row groups whose least hash is above those that it samples.
    sink, hashes = pa.BufferOutputStream(), [f"{name}.list.element.hash" for name in events]
    with pq.ParquetWriter(
        sink, table.schema, write_page_checksum=True, write_statistics=hashes
    ) as writer:
        for rows in chunks(sum(sizes, np.zeros(len(table), np.int64)), _EVENTS_A_ROW_GROUP):
            writer.write_table(table[rows])
    return bytes(sink.getvalue())


def put(
    storage: Storage, folder: str, period: str, source: DataFile, contents: bytes, rows: int | None
) -> DataFile:
    """Write what takes the place of a file. No two files of one period have the same name."""
    path = f"{folder}/{partition_folder(period)}/{source.path.rpartition('/')[2]}"
    storage.write(path, contents)
    return DataFile(path, len(contents), rows, zlib.crc32(contents))


def _without_events(events: pa.ListArray, hashes: Hashes) -> pa.ListArray:
    flat = events.flatten()
    stays = ~np.isin(flat.field("hash").to_numpy().view(np.uint64), hashes)
    sizes = np.bincount(events.value_parent_indices().to_numpy()[stays], minlength=len(events))
    offsets = pa.array(np.append(0, np.cumsum(sizes)), pa.int32())
    return pa.ListArray.from_arrays(offsets, flat.filter(stays), events.type, mask=events.is_null())


def _without(data: bytes, hashes: Hashes) -> bytes:
    sketch = from_bytes(data)
    cleaned = without_hashes(sketch, hashes)
    return data if cleaned == sketch else cleaned.to_bytes()
