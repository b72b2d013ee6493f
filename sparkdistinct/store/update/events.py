"""Keeps when the users in each sketch acted, for the metrics with `events = true`.

A segment has the events of exactly those users whose hash is below its sketch's threshold. While a
run works on them, events are flat: `segment`, `metric`, and the fields of `schema.EVENTS`.
"""

from collections.abc import Collection, Iterator, Mapping
from functools import partial, reduce
from operator import or_

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_type

from sparkdistinct.sketches.building import as_sample
from sparkdistinct.sketches.kinds.table import from_bytes
from sparkdistinct.spark.questions import sketch_interval
from sparkdistinct.spark.runtime.shipping import map_batches, ship
from sparkdistinct.store.format.schema import EVENTS
from sparkdistinct.store.update.packing import ORDER, USER_BITS, packed
from sparkdistinct.store.update.segments import Segments, hash_of

_SIGN = -(1 << 63)  # with this bit flipped, Spark's signed order is the hashes' unsigned one
_SECOND = ("hash", "second", "segment", "metric")  # Spark sorts fastest by a varied first column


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
        # Rows of one user and instant that agree in all of this can stand in for each other.
        marks = [F.col(segments.alias(name)) for name in segments.labels(names)]
        for other in segments.with_events(names):
            theirs = F.col(f"{segments.alias(other)}_hash")
            marks.append(F.lit(other) if other == metric else F.when(theirs == user, other))
        fields = (F.col(segment), F.lit(number), user, hash_of(marks))
        event = F.struct(
            *(f.alias(n) for f, n in zip(fields, ("segment", "metric", "hash", "row"), strict=True))
        )
        picks[metric] = _is_sampled(user, F.col(f"{alias}_limit")), event
    wanted = inputs.where(reduce(or_, (is_sampled for is_sampled, _ in picks.values())))
    each = F.explode(F.array(*(F.when(*pick) for pick in picks.values()))).alias("event")
    flat = wanted.select(each, "second", "microsecond").where(F.col("event").isNotNull())
    flat = flat.select("event.*", "second", "microsecond", F.lit(1).cast("long").alias("count"))
    return flat.repartition("segment")


def from_rows(
    segments: Segments, rows: DataFrame, sketches: DataFrame, names: Collection[str]
) -> DataFrame:
    """Return the events that stored and new rows have below the thresholds of `sketches`.

    `rows` has a boolean `is_new`. The result keeps that and `period`, and adds `old` and `new`:
    how many events each side has of that user and instant.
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
    together = reduce(lambda one, other: one.union(other), parts).repartition("segment")
    # An event that was stored without its microsecond may be any of those of its second.
    is_fine = F.min(F.col("microsecond").isNotNull()).over(Window.partitionBy(*_SECOND))
    together = together.withColumn("instant", F.when(is_fine, F.col("microsecond")))
    sides = {"old": ~F.col("is_new"), "new": F.col("is_new")}
    counts = {n: F.sum(F.when(side, F.col("count")).otherwise(0)) for n, side in sides.items()}
    instant = Window.partitionBy(*_SECOND, "instant")
    return together.withColumns({name: count.over(instant) for name, count in counts.items()})


def attached(
    segments: Segments, rows: DataFrame, events: DataFrame, names: Collection[str]
) -> DataFrame:
    """Add each metric's events column to rows that have `level`, and rows for what does not fit.

    The events of a segment must be in one partition.
    """
    # Spark's own collect_list would take two more sorts, and several times as long.
    order = (_unsigned(F.col(name)) if name == "hash" else name for name in ORDER)
    user = F.shiftrightunsigned("hash", 64 - USER_BITS)
    prefix = F.shiftleft(F.shiftright("segment", USER_BITS), USER_BITS) + user
    events = events.select(*ORDER, "count").sortWithinPartitions(prefix, *order)
    columns = [f"{segments.alias(metric)}_events" for metric in segments.with_events(names)]
    lists = (f"{name} {from_arrow_type(EVENTS).simpleString()}" for name in columns)
    schema = f"segment long, is_first boolean, {', '.join(lists)}"
    nested = map_batches(events, partial(packed, columns), schema)
    # The lists must stream past the sketches. A merge join would hold all those of a segment.
    rows = rows.withColumn("segment", _of_row(segments, names)).hint("shuffle_hash")
    rows = rows.join(nested, "segment", "left")
    is_first = F.coalesce("is_first", F.lit(True))
    aliases = map(segments.alias, segments.metrics(names))
    return rows.withColumns({alias: F.when(is_first, F.col(alias)) for alias in aliases})


def file_order(segments: Segments, names: Collection[str]) -> Column:
    """Put the sketches first, and the other rows by hash, so that a question can stop early."""
    aliases = map(segments.alias, segments.with_events(names))
    hashes = F.coalesce(*(F.get(f"{alias}_events", 0)["hash"] for alias in aliases))
    is_extra = F.coalesce(*(F.col(segments.alias(n)) for n in segments.sketches(names))).isNull()
    return F.when(is_extra, _unsigned(hashes))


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
    return F.coalesce(_unsigned(user) < limit, user.isNotNull())


def _unsigned(hashes: Column) -> Column:
    return hashes.bitwiseXOR(F.lit(_SIGN))
