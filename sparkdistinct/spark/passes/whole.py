"""One sketch for each partition, combined on the driver, with no jar.

Sending rows to Python is the whole cost, so few are sent. A subset of the data has no more
distinct values than the whole, so a small pilot bounds the hashes that can matter, and generated
code drops the rest. The result is checked, so a misled pilot costs time and never changes a bit.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparkdistinct.sketches.building import add_hashes, is_empty, is_full
from sparkdistinct.sketches.kinds.table import empty, kind_of, merge_all
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.sketches.sketch import Sketch
from sparkdistinct.spark.hashing import Keyed, keyed, long
from sparkdistinct.spark.passes.bounds import hashes_needed
from sparkdistinct.spark.passes.python_hashing import python_hashing
from sparkdistinct.spark.runtime.sessions import fixed_partition_count
from sparkdistinct.spark.runtime.shipping import map_batches, packed
from sparkdistinct.values.canonical import fields_of, key_of
from sparkdistinct.values.encoding import encode
from sparkdistinct.values.errors import UnsupportedTypeError

FAN_IN = 32  # the most sketches that the driver collects
_DRIVER_HASHES = 1 << 22  # or else, the most hashes
_PILOT_BITS = 10  # the pilot returns one distinct value in 2^10
_PILOT_ROWS_PER_ENTRY = 100
_DEDUPLICATE_ABOVE = 1 / 32  # the share of rows at which sending repeats costs more than a shuffle
_SIGN = -(1 << 63)
_SKETCHES = pa.schema([("sketch", pa.binary())])


def sketch_partitions(df: DataFrame, columns: list[Column], spec: Spec) -> Sketch:
    source, kind = keyed(df, columns, spec.seed), kind_of(spec)
    if kind.keeps_values and "map<" in source.family and "collate" in source.family:
        raise UnsupportedTypeError(
            f'A {kind.title} sketch of maps with collated strings needs engine="jvm". '
            "Use it, or use KMV."
        )
    if not kind.hashing.in_spark:
        return _hash_in_python(df, columns, spec)
    found = None
    if kind.decided_by is not None:
        at_least = _pilot(source, spec.capacity)
        if kind.decided_by == "smallest hashes":
            found = _below_bound(source, spec, at_least)
        elif at_least > spec.capacity:
            found = _first_level(source, spec, at_least)
    return _sketch_each(source, spec, deduplicate=True) if found is None else found


def _pilot(source: Keyed, capacity: int) -> float:
    """Return a number that the distinct count is all but sure to pass."""
    # Rows are also taken by position, so that the read ends early even if no hash is low.
    low = F.shiftrightunsigned(source.hash, 64 - _PILOT_BITS) == 0
    by_position = F.monotonically_increasing_id().bitwiseAND((1 << _PILOT_BITS) - 1) == 0
    wanted = 2 * max(min(_PILOT_ROWS_PER_ENTRY * capacity >> _PILOT_BITS, 20_000), 500)
    rows = source.rows.where(low | by_position).select(source.hash).limit(wanted).collect()
    hashes = np.array(rows, np.int64).view(np.uint64)
    seen = len(np.unique(hashes[hashes >> np.uint64(64 - _PILOT_BITS) == 0]))
    return max(seen - 4 * math.sqrt(seen), 0) * (1 << _PILOT_BITS)


def _lowest(source: Keyed, share: float) -> Keyed:
    """Keep this share of the hash range."""
    if share >= 1:
        return source
    low = F.shiftrightunsigned(source.hash, 1) < int(share * 2**63)
    return replace(source, rows=source.rows.where(low))


def _below_bound(source: Keyed, spec: Spec, at_least: float) -> Sketch | None:
    needed = hashes_needed(spec)
    if at_least <= needed:
        return None
    share = needed / at_least
    low, many = _lowest(source, share), share > _DEDUPLICATE_ABOVE
    found = None if many else _sketch_on_driver(low, spec)
    if found is None:
        found = _sketch_each(low, spec, deduplicate=many)
    return found if is_full(found) else None


def _sketch_on_driver(low: Keyed, spec: Spec) -> Sketch | None:
    """Collect the low hashes of a small input, where Python workers would cost as much as the scan.

    Each partition may send its share of `_DRIVER_HASHES`. If one has more, this gives up.
    """
    if kind_of(spec).keeps_values or not hasattr(low.rows, "toArrow"):
        return None
    partitions = fixed_partition_count(low.rows)
    if not partitions or partitions > FAN_IN:
        return None
    most = _DRIVER_HASHES // partitions
    place = F.monotonically_increasing_id().bitwiseAND((1 << 33) - 1)  # within its partition
    rows = low.rows.select(low.hash.alias("hash"), place.alias("place"))
    sent = rows.where(F.col("place") <= most).toArrow()
    if most in sent["place"].to_numpy():
        return None
    sketch = empty(spec)
    add_hashes(sketch, sent["hash"].to_numpy().view(np.uint64), low.family)
    return sketch


def _first_level(source: Keyed, spec: Spec, at_least: float) -> Sketch | None:
    """Build a median-of-means sketch from level 0 alone, which will do if it fills every register.

    So many rows lie under the highest register that Spark takes each partition's minima itself.
    """
    count = spec.capacity
    low = _lowest(source, hashes_needed(spec) / at_least)
    hashes = low.rows.select(source.hash.alias("hash"))
    register = F.shiftrightunsigned(F.shiftrightunsigned(F.xxhash64("hash"), 32) * count, 32)
    ordered = F.col("hash").bitwiseXOR(long(_SIGN))
    ends = hashes.groupBy(register).agg(F.min(ordered).alias("low"), F.max(ordered).alias("high"))
    second = F.max(F.when(ends.low < ends.high, ends.high))
    minima, one_more = ends.agg(F.collect_list("low"), second).collect()[0]
    if len(minima) < count or one_more is None:
        return None
    # One hash more than it has registers ends the sketch's exact stage, and lowers none of them.
    deciding = np.array([*minima, one_more], np.int64) ^ np.int64(_SIGN)
    sketch = empty(spec)
    add_hashes(sketch, deciding.view(np.uint64), source.family)
    return sketch


def _sketch_each(source: Keyed, spec: Spec, *, deduplicate: bool) -> Sketch:
    family, keeps_values = source.family, kind_of(spec).keeps_values
    rows = source.rows.select(source.hash.alias("hash"), *source.key * keeps_values)
    # Spark would pick any one spelling of a collated string, and cannot always compare the others.
    if deduplicate and not (
        keeps_values and any(w in family for w in ("collate", "map", "interv"))
    ):
        rows = rows.distinct()
    if keeps_values:
        rows = rows.select("hash", packed(rows.columns[1:]))

    def sketch_partition(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        sketch = empty(spec)
        for batch in batches:
            values = None
            if keeps_values:
                values = encode(key_of(fields_of(batch[1])), spec.seed)
            add_hashes(sketch, batch["hash"].to_numpy().view(np.uint64), family, values)
        yield _as_batch(sketch)

    return _merged(rows, sketch_partition, spec)


def _hash_in_python(df: DataFrame, columns: list[Column], spec: Spec) -> Sketch:
    """Spark has no function for this kind's hash, so no bound applies and every key is sent."""
    key, hash_keys = python_hashing(df, columns, spec)

    def sketch_partition(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        sketch = empty(spec)
        for batch in batches:
            hashes, valid, family = hash_keys(batch["key"])
            add_hashes(sketch, hashes[valid], family)
        yield _as_batch(sketch)

    return _merged(df.select(key), sketch_partition, spec)


def _merged(
    rows: DataFrame,
    sketch_partition: Callable[[Iterator[pa.RecordBatch]], Iterator[pa.RecordBatch]],
    spec: Spec,
) -> Sketch:
    sketches = map_batches(rows, sketch_partition, "sketch binary")
    partitions = fixed_partition_count(rows)
    if partitions is None or partitions > FAN_IN:
        # The middle of the tree has the square root of its leaves, where their number is known.
        middle = sketches.repartition(min(math.isqrt(partitions or 1), FAN_IN))
        sketches = map_batches(middle, partial(_merge_partition, spec=spec), "sketch binary")
    return merge_all((row[0] for row in sketches.collect()), spec)


def _merge_partition(batches: Iterator[pa.RecordBatch], spec: Spec) -> Iterator[pa.RecordBatch]:
    yield _as_batch(
        merge_all((data.as_py() for batch in batches for data in batch["sketch"]), spec)
    )


def _as_batch(sketch: Sketch) -> pa.RecordBatch:
    return pa.record_batch([[] if is_empty(sketch) else [sketch.to_bytes()]], _SKETCHES)
