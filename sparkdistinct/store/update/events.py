"""Keeps when the users in each sketch acted, for the metrics with `events = true`.

A stored row has the events of exactly those users whose hash is below its sketch's threshold. While
a run works on them, events are flat: `segment`, `metric`, `hash`, `second` and `count`.
"""

from collections.abc import Collection, Iterator, Mapping
from functools import reduce
from operator import or_

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparkdistinct.sketches.building import as_sample
from sparkdistinct.sketches.kinds.table import from_bytes
from sparkdistinct.spark.questions import sketch_interval
from sparkdistinct.spark.runtime.shipping import ship
from sparkdistinct.store.update.segments import Segments, hash_of

_SIGN = -(1 << 63)  # with this bit flipped, Spark's signed order is the hashes' unsigned one
_EVENT = ("segment", "metric", "hash", "second")


def from_logs(
    segments: Segments, inputs: DataFrame, sketches: DataFrame, names: Collection[str]
) -> DataFrame:
    """Return the events of the sampled users. `inputs` has a row for each row of the logs.

    The thresholds are known only once the sketches are built, so this reads the logs again.
    """
    picks = {}
    for number, level, labels, metric in _metrics(segments, names):
        alias, segment = segments.alias(metric), f"segment{level}"
        if segment not in inputs.columns:
            inputs = inputs.withColumn(segment, _segment(segments, F.col("start"), level, labels))
            here = {m for _, other, _, m in _metrics(segments, names) if other == level}
            limits = _limits(segments, sketches, names, here).withColumnRenamed("segment", segment)
            inputs = inputs.join(F.broadcast(limits), segment, "left")
        user = F.col(f"{alias}_hash")
        event = F.struct(
            F.col(segment).alias("segment"), F.lit(number).alias("metric"), user.alias("hash")
        )
        picks[metric] = _is_sampled(user, F.col(f"{alias}_limit")), event
    wanted = inputs.where(reduce(or_, (is_sampled for is_sampled, _ in picks.values())))
    each = F.explode(F.array(*(F.when(*pick) for pick in picks.values()))).alias("event")
    flat = wanted.select(each, "second").where(F.col("event").isNotNull())
    flat = flat.select("event.*", "second", F.lit(1).cast("long").alias("count"))
    return flat.repartition("segment").groupBy(*_EVENT).agg(F.sum("count").alias("count"))


def from_rows(
    segments: Segments, rows: DataFrame, sketches: DataFrame, names: Collection[str]
) -> DataFrame:
    """Return the events that stored and new rows have below the thresholds of `sketches`.

    `rows` has a boolean `is_new`, and the result has `period`, and the counts `old` and `new`.
    """
    parts = []
    for number, level, labels, metric in _metrics(segments, names):
        alias = segments.alias(metric)
        flat = rows.select(
            _segment(segments, _start(segments), level, labels).alias("segment"),
            *("period", "is_new", F.lit(number).alias("metric"), F.inline(f"{alias}_events")),
        ).join(F.broadcast(_limits(segments, sketches, names, [metric])), "segment", "left")
        sampled = flat.where(_is_sampled(F.col("hash"), F.col(f"{alias}_limit")))
        parts.append(sampled.drop(f"{alias}_limit"))
    sides = {"old": ~F.col("is_new"), "new": F.col("is_new")}
    counts = (
        F.sum(F.when(side, F.col("count")).otherwise(0)).alias(n) for n, side in sides.items()
    )
    together = reduce(lambda one, other: one.union(other), parts).repartition("segment")
    return together.groupBy("period", *_EVENT).agg(*counts)


def attached(
    segments: Segments, rows: DataFrame, events: DataFrame, names: Collection[str]
) -> DataFrame:
    """Add each metric's events column to rows that have `level`."""
    event = F.struct("hash", "second", "count")
    lists = (
        F.sort_array(F.collect_list(F.when(F.col("metric") == number, event))).alias(
            f"{segments.alias(metric)}_events"
        )
        for number, _, _, metric in _metrics(segments, names)
    )
    # The lists are large, so Spark must not take them for a table to broadcast.
    nested = events.groupBy("segment").agg(*lists).hint("merge")
    return rows.withColumn("segment", _of_row(segments, names)).join(nested, "segment", "left")


def _metrics(
    segments: Segments, names: Collection[str]
) -> Iterator[tuple[int, int, tuple[str, ...], str]]:
    """Yield each metric that has events: its number, its level, its dimensions and its name."""
    numbered = segments.with_events(names)
    for level, (labels, metrics) in enumerate(segments.levels(names).items()):
        yield from ((numbered.index(m), level, labels, m) for m in metrics if m in numbered)


def _segment(segments: Segments, start: Column, level: int, labels: Collection[str]) -> Column:
    return hash_of([start, F.lit(level), *(F.col(segments.alias(name)) for name in labels)])


def _start(segments: Segments) -> Column:
    if segments.settings.hourly:
        return F.unix_seconds("hour")
    return F.unix_date(F.col("period").cast("date")).cast("long") * 86_400


def _of_row(segments: Segments, names: Collection[str]) -> Column:
    return F.coalesce(
        *(
            F.when(F.col("level") == level, _segment(segments, _start(segments), level, labels))
            for level, labels in enumerate(segments.levels(names))
        )
    )


def _limits(
    segments: Segments, sketches: DataFrame, names: Collection[str], metrics: Collection[str]
) -> DataFrame:
    """Return the thresholds of the full sketches, which are few: each stands for k users."""

    def threshold(data: bytes | None) -> int | None:  # local, so that executors import no store
        found = None if data is None else as_sample(from_bytes(data))._state.threshold
        return None if found is None else found + _SIGN

    ship(segments.spark)
    limit = F.udf(threshold, "long", useArrow=False)
    full: Mapping[str, Column] = {
        alias: F.when(~sketch_interval(alias, engine=segments.engine)["exact"], F.col(alias))
        for alias in map(segments.alias, sorted(metrics))
    }
    rows = sketches.select(
        _of_row(segments, names).alias("segment"), *(c.alias(name) for name, c in full.items())
    )
    limits = (limit(alias).alias(f"{alias}_limit") for alias in full)
    return rows.dropna(how="all", subset=list(full)).select("segment", *limits)


def _is_sampled(user: Column, limit: Column) -> Column:
    return F.coalesce(user.bitwiseXOR(F.lit(_SIGN)) < limit, user.isNotNull())
