"""Merges the stored rows into one sketch for each bucket `i` and each group `g0`, `g1`..."""

from collections.abc import Mapping, Sequence
from datetime import date
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from sparkdistinct.store.format.periods import DAY, start_second
from sparkdistinct.store.query.calendar import Bucket, Span
from sparkdistinct.store.query.subject import Subject, small_table


class Frame(NamedTuple):
    """The `days` days that end `ago` days before a day."""

    days: int
    ago: int = 0

    def at(self, day: date) -> Span:
        last = day - self.ago * DAY
        return Span(last - (self.days - 1) * DAY, last)


def series(subject: Subject, buckets: Sequence[Bucket]) -> DataFrame:
    """Return the sketch `s` of every group in every bucket. It is empty where there are no rows."""
    return side_by_side({"s": (subject, buckets)})


def side_by_side(columns: Mapping[str, tuple[Subject, Sequence[Bucket]]]) -> DataFrame:
    """Return several series with the same groups and the same number of buckets, a column each."""
    subject, buckets = next(iter(columns.values()))
    parts = [
        _placed(each, dict(enumerate(its))).withColumnRenamed("s", name)
        for name, (each, its) in columns.items()
    ]
    rows = reduce(lambda a, b: a.unionByName(b, allowMissingColumns=True), parts)
    return _merged(subject, rows, list(columns), range(len(buckets)))


def windowed(subject: Subject, days: Sequence[date], frames: Sequence[Frame]) -> DataFrame:
    """Return the sketch `s0`, `s1`... of each frame, for each group and day. `i` is its ordinal.

    There may be rows for other days too, which mean nothing.
    """
    calendar = subject.calendar
    if len(days) == 1:
        return _one_day(subject, days[0], [calendar.whole(f.at(days[0])) for f in frames])
    # Days that are in the same windows are merged once, before any window is.
    spans = [frame.at(day) for day in days for frame in (*frames, Frame(1))]
    cuts = sorted({edge for span in spans for edge in (span.first, span.last + DAY)})
    buckets = {a.toordinal(): calendar.whole(Span(a, b - DAY)) for a, b in pairwise(cuts)}
    rows = _merged(subject, _placed(subject, buckets), ["s"], [day.toordinal() for day in days])
    windows = (in_time(subject).rangeBetween(1 - f.days - f.ago, -f.ago) for f in frames)
    merged = (subject.merged(F.col("s"), window) for window in windows)
    return rows.select("i", *subject.groups, *(s.alias(f"s{j}") for j, s in enumerate(merged)))


def in_time(subject: Subject) -> Any:
    return Window.partitionBy(*subject.groups).orderBy("i")


def stacked(subject: Subject, rows: DataFrame, **columns: Sequence[Column]) -> DataFrame:
    """Turn each row into several, numbered by `j`. Row j has the j-th value of each column."""
    cells = [
        {f"{name}_{j}": value for name, value in zip(columns, values, strict=True)}
        for j, values in enumerate(zip(*columns.values(), strict=True))
    ]
    rows = rows.withColumns({name: value for cell in cells for name, value in cell.items()})
    structs = (
        F.struct(*(F.col(f"{name}_{j}").alias(name) for name in columns)) for j in range(len(cells))
    )
    stack = F.posexplode(F.array(*structs)).alias("j", "cell")
    return rows.select("i", *subject.groups, stack).select("i", *subject.groups, "j", "cell.*")


def _one_day(subject: Subject, day: date, windows: Sequence[Bucket]) -> DataFrame:
    """All the windows of one day take one aggregation, as a count does."""
    rows = subject.read({period for window in windows for period in window.stored})
    merged = []
    for j, window in enumerate(windows):
        times = [start_second(period) for period in window.stored]
        inside = F.col("t").between(min(times), max(times)) if times else F.lit(False)
        merged.append(subject.merged(F.when(inside, F.col("s"))).alias(f"s{j}"))
    return rows.groupBy(*subject.groups).agg(*merged).withColumn("i", F.lit(day.toordinal()))


def _placed(subject: Subject, buckets: Mapping[int, Bucket]) -> DataFrame:
    """Return the stored rows, each with the `i` of its bucket."""
    rows = subject.read([period for bucket in buckets.values() for period in bucket.stored])
    if len(buckets) == 1:
        return rows.withColumn("i", F.lit(next(iter(buckets)))).drop("t")
    places = [
        {"t": start_second(period), "i": i}
        for i, bucket in buckets.items()
        for period in bucket.stored
    ]
    return rows.join(small_table(subject.snapshot.spark, places, "t bigint, i int"), "t").drop("t")


def _merged(
    subject: Subject, rows: DataFrame, names: Sequence[str], wanted: Sequence[int]
) -> DataFrame:
    """Merge by bucket and group, and give each group a row in each of the wanted buckets."""
    spark, groups = subject.snapshot.spark, subject.groups
    merged = [subject.merged(F.col(name)).alias(name) for name in names]
    if len(wanted) == 1:
        return rows.groupBy(*groups).agg(*merged).withColumn("i", F.lit(wanted[0]))
    grid = rows.select(*groups).distinct() if groups else spark.range(1).drop("id")
    grid = grid.crossJoin(small_table(spark, [{"i": i} for i in wanted], "i int"))
    return rows.unionByName(grid, allowMissingColumns=True).groupBy("i", *groups).agg(*merged)
