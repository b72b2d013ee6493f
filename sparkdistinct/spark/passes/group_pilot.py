"""A first read of grouped rows, which finds the large groups and a bound on each one's hashes.

It counts each group's distinct hashes in the lowest part of the hash range. That is a sample of
the group's values at a known rate, however often each value repeats.
"""

import json
import math
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.spark.passes.bounds import hashes_needed

UNBOUNDED = (1 << 63) - 1  # a bound applies to a hash's top 63 bits, which are never negative
MOST_COLLECTED = 20_000  # large groups; with more, their bounds stay on the cluster
_SAMPLED_AT_CAPACITY = 128  # the values that the sample has of a group that just fills a sketch
_FEW_REPEATS = 1.5  # rows for each distinct value of a group


@dataclass(frozen=True)
class Pilot:
    # `large_id` and `bound`, for each group that may outgrow its sketch. None if there is none.
    large: DataFrame | None
    collected: bool  # whether that table came to the driver, and so is small
    drops_rows: bool  # whether any of those bounds is below UNBOUNDED
    few_repeats: bool


def is_below(hash: Column, bound: Column | int) -> Column:
    return F.shiftrightunsigned(hash, 1) <= bound


def run_pilot(rows: DataFrame, spec: Spec) -> Pilot:
    """Read `id`, which names a group, and `hash`. This runs a job."""
    rate = min(_SAMPLED_AT_CAPACITY / spec.capacity, 1)
    sampled = is_below(rows["hash"], min(int(rate * 2**63), UNBOUNDED))
    groups = rows.groupBy(F.when(sampled, rows["id"]).alias("id")).agg(
        F.count_distinct(F.when(sampled, rows["hash"])).alias("seen"), F.count("*").alias("rows")
    )
    # Seven deviations down, a group that outgrows its sketch is missed less than once in 10^12.
    full = rate * spec.capacity
    is_large = groups["seen"] >= full - 7 * math.sqrt(full * (1 - rate))
    # The row with no id has the totals of all the other groups.
    summary = groups.groupBy(F.when(is_large, groups["id"]).alias("large_id")).agg(
        F.sum("seen").alias("seen"), F.sum("rows").alias("rows")
    )
    seen = summary["seen"]
    at_least = (seen - 5 * F.sqrt(seen * (1 - rate))) / rate
    needed = hashes_needed(spec)
    bound = F.when(at_least > needed, (needed / at_least * 2.0**63).cast("long"))
    summary = summary.withColumn("bound", F.coalesce(bound, F.lit(UNBOUNDED)))

    found = summary.limit(MOST_COLLECTED + 1).collect()
    if len(found) > MOST_COLLECTED:
        on_cluster = summary.where("large_id IS NOT NULL").select("large_id", "bound")
        return Pilot(on_cluster, collected=False, drops_rows=True, few_repeats=False)
    bounds = {row.large_id: row.bound for row in found if row.large_id is not None}
    distinct = sum(row.seen for row in found) / rate
    return Pilot(
        _as_table(rows, bounds) if bounds else None,
        collected=True,
        drops_rows=any(bound < UNBOUNDED for bound in bounds.values()),
        few_repeats=sum(row.rows for row in found) < _FEW_REPEATS * distinct,
    )


def _as_table(rows: DataFrame, bounds: dict[int, int]) -> DataFrame:
    """Make a table from one literal, which needs no Python worker on any Spark."""
    text = json.dumps([{"large_id": group, "bound": bound} for group, bound in bounds.items()])
    table = F.from_json(F.lit(text), "array<struct<large_id: long, bound: long>>")
    return rows.sparkSession.range(0, 1, 1, 1).select(F.inline(table))
