"""A count for each of many groups with no jar, from per-partition sketches that are then merged.

Most groups are tiny, and a Python object for each would be the whole cost. So a partial result is
a plain list of hashes while it is exact, handled for all groups at once, and a sketch only after.
"""

from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sketches.kinds.table import empty, from_bytes
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.sketches.sketch import Sketch, run_starts
from sparkdistinct.spark.hashing import Hasher, keyed, types_of
from sparkdistinct.spark.runtime.shipping import map_batches

CHUNK_BYTES = 32 << 20  # of rows held at once


@dataclass(frozen=True)
class _Groups:
    """Each group once. Its hashes are `hashes[offsets[i]:offsets[i + 1]]`, or in `large`."""

    ids: NDArray[np.int64]
    keys: pa.Array
    offsets: NDArray[np.int64]
    hashes: NDArray[np.int64]
    large: dict[int, Sketch]


def count_groups(
    df: DataFrame, columns: list[Column], by: list[Column], spec: Spec, delta: float
) -> DataFrame:
    """Return the group columns, then estimate, lower, upper and exact."""
    source = keyed(df, columns, spec.seed)
    hasher = Hasher(df.sparkSession, 0)
    # Groups are told apart by a 64-bit hash, which follows Spark's rules for equal values.
    group = hasher.chain(*(hasher.of(c, t)[0] for c, t in zip(by, types_of(df, by), strict=True)))
    rows = df.select(
        group.alias("id"),
        F.struct(*(column.alias(f"g{i}") for i, column in enumerate(by))).alias("key"),
        F.when(source.present, source.hash).alias("hashes"),
    )
    key = T.StructField("key", rows.schema["key"].dataType)
    partial = T.StructType().add("id", "long").add(key)
    partial.add("hashes", T.ArrayType(T.LongType())).add("sketch", "binary")
    final = T.StructType([key]).add("estimate", "long").add("lower", "long").add("upper", "long")

    limit = CHUNK_BYTES

    def sketch_partition(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for chunk in _chunks(batches, limit):
            yield _as_partial(_reduce(chunk, spec))

    def merge_partition(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        # Rows come sorted by group, so only a chunk's last group can go on in the next chunk.
        unfinished = None
        for chunk in _chunks(batches, limit):
            if unfinished is not None:
                chunk = pa.concat_tables([pa.table(unfinished).cast(chunk.schema), chunk])
            groups = _reduce(chunk, spec)
            unfinished = _as_partial(groups)[len(groups.ids) - 1 :]
            yield _as_counts(groups, delta)[: len(groups.ids) - 1]
        if unfinished is not None:
            yield _as_counts(_reduce(pa.table(unfinished), spec), delta)

    partials = map_batches(rows, sketch_partition, partial).repartition("id")
    counts = map_batches(
        partials.sortWithinPartitions("id"), merge_partition, final.add("exact", "boolean")
    )
    names = df.select(*by).columns
    named = (counts["key"][f"g{i}"].alias(name) for i, name in enumerate(names))
    return counts.select(*named, "estimate", "lower", "upper", "exact")


def _chunks(batches: Iterable[pa.RecordBatch], limit: int) -> Iterator[pa.Table]:
    held: list[pa.RecordBatch] = []
    size = 0
    for batch in batches:
        held.append(batch)
        size += batch.nbytes
        if size >= limit:
            yield pa.Table.from_batches(held)
            held, size = [], 0
    if any(batch.num_rows for batch in held):
        yield pa.Table.from_batches(held)


def _reduce(chunk: pa.Table, spec: Spec) -> _Groups:
    """Combine raw rows, each with one hash or null, or partial results."""
    ids, first, group_of_row = np.unique(
        chunk["id"].to_numpy(), return_index=True, return_inverse=True
    )
    given = chunk["hashes"].combine_chunks()
    if pa.types.is_integer(given.type):
        rows, hashes = np.flatnonzero(given.is_valid()), given.drop_null().to_numpy()
    else:
        rows, hashes = pc.list_parent_indices(given).to_numpy(), given.flatten().to_numpy()
    order = np.argsort(hashes)
    order = order[np.argsort(group_of_row[rows[order]], kind="stable")]
    groups, hashes = group_of_row[rows[order]], hashes[order]
    distinct = run_starts(groups) | run_starts(hashes)
    groups, hashes = groups[distinct], hashes[distinct]
    sizes = np.bincount(groups, minlength=len(ids))

    large = {int(group): empty(spec) for group in np.flatnonzero(sizes > spec.capacity)}
    if "sketch" in chunk.column_names:
        stored = chunk["sketch"].combine_chunks()
        for row in np.flatnonzero(stored.is_valid()):
            group = int(group_of_row[row])
            large[group] = large.get(group, empty(spec)) | from_bytes(stored[row].as_py())
    ends = np.cumsum(sizes)
    small = np.ones(len(ids), bool)
    for group, sketch in large.items():
        sketch._add(hashes[ends[group] - sizes[group] : ends[group]].view(np.uint64), "any")
        small[group] = False
    offsets = np.concatenate([[0], np.cumsum(sizes * small)])
    keys = chunk["key"].take(first).combine_chunks()
    return _Groups(ids, keys, offsets, hashes[small[groups]], large)


def _as_partial(groups: _Groups) -> pa.RecordBatch:
    sketches = np.full(len(groups.ids), None, object)
    for group, sketch in groups.large.items():
        sketches[group] = sketch.to_bytes()
    hashes = pa.ListArray.from_arrays(groups.offsets.astype(np.int32), groups.hashes)
    columns = [groups.ids, groups.keys, hashes, pa.array(sketches, pa.binary())]
    return pa.record_batch(columns, ["id", "key", "hashes", "sketch"])


def _as_counts(groups: _Groups, delta: float) -> pa.RecordBatch:
    counts = np.tile(np.diff(groups.offsets), (3, 1))
    exact = np.ones(len(groups.ids), bool)
    for group, sketch in groups.large.items():
        *counts[:, group], exact[group] = astuple(sketch.interval(delta))
    names = ["key", "estimate", "lower", "upper", "exact"]
    return pa.record_batch([groups.keys, *counts, exact], names)
