"""A sketch of each of many columns, and the number of rows, in one read with no jar."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparkdistinct.sketches.building import add_hashes
from sparkdistinct.sketches.kinds.table import empty, from_bytes
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.sketches.sketch import Sketch
from sparkdistinct.spark.hashing import Hasher, types_of
from sparkdistinct.spark.runtime.shipping import map_batches

_SCHEMA = "place long, rows long, sketch binary"

# By a column's place: the rows that were read, and their sketch.
_Partials = dict[int, tuple[int, Sketch]]


def sketch_columns(df: DataFrame, columns: list[Column], spec: Spec) -> tuple[int, list[Sketch]]:
    """The kind must be one that Spark can hash and that keeps no values."""
    hasher = Hasher(df.sparkSession, spec.seed)
    hashes, families = zip(*map(hasher.of, columns, types_of(df, columns)), strict=True)
    present = (F.when(c.isNotNull(), hashed) for c, hashed in zip(columns, hashes, strict=True))
    sent = df.select(*(hashed.alias(f"hash{place}") for place, hashed in enumerate(present)))

    def sketch_partition(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        rows, sketches = 0, [empty(spec) for _ in families]
        for batch in batches:
            rows += batch.num_rows
            for sketch, family, column in zip(sketches, families, batch.columns, strict=True):
                add_hashes(sketch, column.drop_null().to_numpy().view(np.uint64), family)
        yield from _as_batches({place: (rows, sketch) for place, sketch in enumerate(sketches)})

    def merge_partition(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        merged: _Partials = {}
        for place, rows, data in (row.values() for batch in batches for row in batch.to_pylist()):
            so_far, sketch = merged.get(place, (0, empty(spec)))
            merged[place] = (so_far + rows, sketch | from_bytes(data))
        yield from _as_batches(merged)

    partials = map_batches(sent, sketch_partition, _SCHEMA).repartition("place")
    found = sorted(map_batches(partials, merge_partition, _SCHEMA).collect())
    if not found:
        return 0, [empty(spec) for _ in columns]
    return found[0].rows, [from_bytes(row.sketch) for row in found]


def _as_batches(partials: _Partials) -> Iterator[pa.RecordBatch]:
    if partials:
        rows, sketches = zip(*partials.values(), strict=True)
        columns = [list(partials), list(rows), [sketch.to_bytes() for sketch in sketches]]
        yield pa.record_batch(columns, ["place", "rows", "sketch"])
