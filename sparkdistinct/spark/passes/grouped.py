"""A count for each of many groups with no jar.

A pilot bounds the hashes that can matter in each large group, and Spark drops the rest before any
shuffle. A group whose bound turns out too low is read again, so a misled pilot costs only time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.spark.hashing import Hasher, keyed, long, types_of
from sparkdistinct.spark.passes.group_counts import count_sorted
from sparkdistinct.spark.passes.group_pilot import UNBOUNDED, Pilot, is_below, run_pilot
from sparkdistinct.spark.passes.python_hashing import python_hashing
from sparkdistinct.spark.runtime.shipping import map_batches, packed

_COUNTS = ("estimate", "lower", "upper", "exact")


def count_groups(
    df: DataFrame, columns: list[Column], by: list[Column], spec: Spec, delta: float
) -> DataFrame:
    """Return the group columns, then estimate, lower, upper and exact. The pilot runs at once."""
    keys = [f"group{i}" for i in range(len(by))]
    rows = _hashed(df, columns, [c.alias(key) for c, key in zip(by, keys, strict=True)], spec)
    counter = _Counter(keys, _group_id(rows, keys), spec, delta)
    if kind_of(spec).counts_exactly:
        pilot = run_pilot(rows.withColumn("id", counter.group_id), spec)
    else:  # every group needs a sketch, and no bound applies
        pilot = Pilot(None, collected=True, drops_rows=False, few_repeats=True)
    kept = _within_bounds(rows, counter.group_id, pilot)

    if pilot.few_repeats or not _can_deduplicate(rows):
        # Spark's hash tables would drop few rows, and they cost more than a sort and NumPy do.
        counts = counter.in_python(kept, pilot, rows)
    elif pilot.large is None:
        counts = counter.in_spark(rows.distinct())
    else:
        # A filter on an aggregate stays above the shuffle, so the two sides share one read.
        pairs = kept.groupBy(*keys, "hash").agg(F.max("bound").alias("bound"))
        large = counter.in_python(pairs.where("bound IS NOT NULL"), pilot, rows)
        counts = large.union(counter.in_spark(pairs.where("bound IS NULL")))
    return counts.toDF(*df.select(*by).columns, *_COUNTS)


@dataclass(frozen=True)
class _Counter:
    keys: list[str]
    group_id: Column
    spec: Spec
    delta: float

    def in_spark(self, pairs: DataFrame) -> DataFrame:
        """Count groups that are too small to fill a sketch, from their distinct hashes."""
        counts = [F.count("hash").alias(name) for name in _COUNTS[:3]]
        return pairs.groupBy(*self.keys).agg(*counts, F.lit(True).alias("exact"))

    def in_python(self, kept: DataFrame, pilot: Pilot, rows: DataFrame) -> DataFrame:
        """Count the groups of `kept`, and from all of `rows` those whose bound was too low."""
        counts = self._settled(kept)
        if pilot.large is not None and pilot.drops_rows:
            # Adaptive execution skips this second read when no group needs it.
            counts = _shared(counts.repartition("id"))
            bounded = pilot.large.where(F.col("bound") < UNBOUNDED)
            done = counts.where(~F.col("exact")).select(F.col("id").alias("large_id"))
            short = F.broadcast(bounded.select("large_id").join(done, "large_id", "left_anti"))
            again = rows.join(short, self.group_id == F.col("large_id"), "left_semi")
            counts = counts.union(self._settled(again.withColumn("bound", long(UNBOUNDED))))
        return counts.select("key.*", *_COUNTS)

    def _settled(self, rows: DataFrame) -> DataFrame:
        named = rows.select(self.group_id.alias("id"), *self.keys, "bound", "hash")
        ordered = named.repartition("id").sortWithinPartitions("id")
        sent = ordered.select("id", packed(self.keys), "bound", "hash")
        schema = T.StructType(sent.schema.fields[:2])
        for name in _COUNTS:
            schema.add(name, "boolean" if name == "exact" else "long")
        return map_batches(sent, partial(count_sorted, spec=self.spec, delta=self.delta), schema)


def _within_bounds(rows: DataFrame, group_id: Column, pilot: Pilot) -> DataFrame:
    """Add each large group's `bound`, and drop the rows above it."""
    if pilot.large is None:
        return rows.withColumn("bound", F.lit(None).cast("long"))
    large = F.broadcast(pilot.large) if pilot.collected else pilot.large
    joined = rows.join(large, group_id == F.col("large_id"), "left")
    bound = F.coalesce("bound", long(UNBOUNDED))
    return joined.where((bound == UNBOUNDED) | is_below(F.col("hash"), bound))


def _shared(shuffled: DataFrame) -> DataFrame:
    """Keep every row, in a way that lets all who read them share one shuffle.

    Spark moves each reader's filters and choice of columns below a shuffle. It would then see
    different shuffles, and run the Python step once for each. Neither passes this filter.
    """
    every_column = F.struct(*shuffled.columns).cast("string") == ""  # never evaluated
    return shuffled.where(F.when(F.spark_partition_id() >= 0, True).otherwise(every_column))


def _group_id(rows: DataFrame, keys: list[str]) -> Column:
    """Groups are told apart by a 64-bit hash, which follows Spark's rules for equal values."""
    hasher, columns = Hasher(rows.sparkSession, 0), [F.col(key) for key in keys]
    hashes = map(hasher.of, columns, types_of(rows, columns))
    return hasher.chain(*(hashed for hashed, _ in hashes))


def _can_deduplicate(rows: DataFrame) -> bool:
    """Spark refuses to compare maps, for one."""
    try:
        _ = rows.distinct().schema
    except AnalysisException:
        return False
    return True


def _hashed(df: DataFrame, columns: list[Column], groups: list[Column], spec: Spec) -> DataFrame:
    """Return the group columns and `hash`, which is null in a row that does not count."""
    source = keyed(df, columns, spec.seed)
    if kind_of(spec).hashing.in_spark:
        return df.select(*groups, F.when(source.present, source.hash).alias("hash"))
    key, hash_keys = python_hashing(df, columns, spec)

    def hash_partition(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            hashes, valid, _ = hash_keys(batch["key"])
            column = pa.array(hashes.view(np.int64), mask=~valid)
            yield pa.record_batch([batch["groups"], column], ["groups", "hash"])

    rows = df.select(F.struct(*groups).alias("groups"), key)
    schema = T.StructType([rows.schema["groups"]]).add("hash", "long")
    return map_batches(rows, hash_partition, schema).select("groups.*", "hash")
