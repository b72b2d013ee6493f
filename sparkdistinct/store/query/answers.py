"""The questions, as DataFrames.

Each starts from a series: one merged sketch `s` for each bucket `i` and each group `g0`, `g1`...
What is known of a row without Spark, such as its label and its missing periods, is joined on last.
"""

import json
import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import accumulate, pairwise
from typing import Any

from pyspark.sql import Column, DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from sparkdistinct.spark.columns import merge_sketches
from sparkdistinct.spark.engines.choice import Engine
from sparkdistinct.spark.names import quoted
from sparkdistinct.spark.questions import (
    sketch_difference,
    sketch_estimate,
    sketch_intersection,
    sketch_interval,
    sketch_jaccard,
    sketch_union,
)
from sparkdistinct.store.format.periods import day_of, listed, start_second
from sparkdistinct.store.query.calendar import Bucket

Labels = Mapping[str, Sequence[Any]]  # columns with a value for each fact

LIFECYCLE = ("new", "returning", "lapsed")
MAX_SEGMENTS = 200


@dataclass(frozen=True)
class Subject:
    """What a question is about."""

    spark: SparkSession
    read: Callable[[Collection[str]], DataFrame]  # the store's rows for those periods
    metric: str
    by: list[str]
    delta: float
    engine: Engine

    @property
    def groups(self) -> list[str]:
        return [f"g{n}" for n in range(len(self.by))]


def count(subject: Subject, buckets: list[Bucket], labelled: bool) -> DataFrame:
    facts = [_fact(len(b.missing), bool(b.stored), i=i) for i, b in enumerate(buckets)]
    labels = {"period": [bucket.label for bucket in buckets]} if labelled else {}
    return _answer(subject, _series(subject, buckets), facts, labels)


def rolling(subject: Subject, days: list[Bucket], windows: Sequence[int]) -> DataFrame:
    """The first days are there only to fill the longest window of the first day asked about."""
    missing = [0, *accumulate(len(day.missing) for day in days)]
    stored = [0, *accumulate(len(day.stored) for day in days)]
    facts = [
        _fact(missing[i + 1] - missing[i + 1 - n], stored[i + 1] > stored[i + 1 - n], i=i, j=j)
        for i in range(max(windows) - 1, len(days))
        for j, n in enumerate(windows)
    ]
    merged = merge_sketches("s", engine=subject.engine)
    sketches = (merged.over(_in_time(subject).rowsBetween(1 - n, 0)) for n in windows)
    rows = _stacked(subject, _series(subject, days), *sketches)
    labels: Labels = {
        "period": [days[fact["i"]].label for fact in facts],
        "window_days": [windows[fact["j"]] for fact in facts],
    }
    return _answer(subject, rows, facts, labels)


def lifecycle(subject: Subject, buckets: list[Bucket]) -> DataFrame:
    """The first two buckets are the past: all that is earlier, and the period just before."""
    engine, facts = subject.engine, []
    past = _past_missing(buckets)
    for i, (last, now) in enumerate(pairwise(buckets[1:]), start=2):
        ever = _fact(past[i] + len(now.missing), bool(now.stored), i=i)
        lapsed = _fact(len(last.missing + now.missing), bool(last.stored and now.stored), i=i)
        facts += [{**ever, "j": 0}, {**ever, "j": 1}, {**lapsed, "j": 2}]
    rows = _stacked(
        subject,
        _with_past(subject, buckets),
        sketch_difference("s", "seen", engine=engine),
        sketch_intersection("s", "seen", engine=engine),
        sketch_difference("last", "s", engine=engine),
    )
    labels: Labels = {
        "period": [buckets[fact["i"]].label for fact in facts],
        "lifecycle": [LIFECYCLE[fact["j"]] for fact in facts],
    }
    return _answer(subject, rows, facts, labels)


def retention(subject: Subject, buckets: list[Bucket], periods: int) -> DataFrame:
    """The first two buckets are the past, as for `lifecycle`."""
    engine, past = subject.engine, _past_missing(buckets)
    facts = []
    for i, first in enumerate(buckets[2:], start=2):
        for j, later in enumerate(buckets[i : i + periods + 1]):
            missing = past[i] + len(first.missing) + (len(later.missing) if j else 0)
            facts.append(_fact(missing, bool(first.stored and later.stored), i, j))
    ahead = F.collect_list("s").over(_in_time(subject).rowsBetween(0, min(periods, len(buckets))))
    cohorts = _with_past(subject, buckets).withColumn("ahead", ahead)
    cohorts = cohorts.withColumn("cohort", sketch_difference("s", "seen", engine=engine))
    rows = cohorts.select("i", *subject.groups, "cohort", F.posexplode("ahead").alias("j", "later"))
    rows = rows.withColumn("s", sketch_intersection("cohort", "later", engine=engine))
    labels: Labels = {
        "cohort": [buckets[fact["i"]].label for fact in facts],
        "periods_later": [fact["j"] for fact in facts],
    }
    # Those who came back are part of the cohort, so their Jaccard index is their share of it.
    return _answer(subject, rows, facts, labels, ("share", "s", "cohort", "cohort"))


def overlap(subject: Subject, bucket: Bucket) -> DataFrame:
    segments = subject.read(bucket.stored).select(quoted(*subject.by)).distinct()
    if segments.limit(MAX_SEGMENTS + 1).count() > MAX_SEGMENTS:
        raise ValueError(
            f"{subject.by[0]} has more than {MAX_SEGMENTS} values, too many to compare in pairs. "
            "Choose some with where."
        )
    series = _series(subject, [bucket]).select("g0", "s")
    a, b = F.col("g0"), F.col("g1")
    pairs = series.toDF("g0", "a").join(
        series.toDF("g1", "b"), (a < b) | (a.isNotNull() & b.isNull())
    )
    rows = pairs.withColumns(
        {
            "i": F.lit(0),
            "s": sketch_intersection("a", "b", engine=subject.engine),
            "either": sketch_union("a", "b", engine=subject.engine),
        }
    )
    named = replace(subject, by=["segment_a", "segment_b"])
    facts = [_fact(len(bucket.missing), True, i=0)]
    return _answer(named, rows, facts, {}, ("jaccard", "a", "b", "either"))


def warn_of_gaps(buckets: Sequence[Bucket], since: date = date.min) -> None:
    if missing := [p for bucket in buckets for p in bucket.missing if day_of(p) >= since]:
        what = f"{len(missing):,} hours of " if "T" in missing[0] else ""
        warnings.warn(
            f"The store has no data for {what}{listed(map(day_of, missing))}. "
            "Answers count only what is stored.",
            stacklevel=3,
        )


def _series(subject: Subject, buckets: list[Bucket]) -> DataFrame:
    """Every group has a row in every bucket, with an empty sketch where it had no values."""
    stored = subject.read([period for bucket in buckets for period in bucket.stored])
    groups = [F.col(quoted(name)).alias(f"g{n}") for n, name in enumerate(subject.by)]
    sketch = F.col(quoted(subject.metric)).alias("s")
    if len(buckets) == 1 and not groups:
        merged = merge_sketches("s", engine=subject.engine).alias("s")
        return stored.select(sketch).agg(merged).withColumn("i", F.lit(0))

    hourly = "hour" in stored.columns
    time = F.unix_seconds("hour") if hourly else F.unix_date("day").cast("long") * 86_400
    places = [
        {"t": start_second(p), "i": i} for i, bucket in enumerate(buckets) for p in bucket.stored
    ]
    rows = stored.select(time.alias("t"), *groups, sketch)
    rows = rows.join(_table(subject.spark, places, "t bigint, i int"), "t").drop("t")
    if len(buckets) > 1:
        grid = stored.select(*groups).distinct() if groups else subject.spark.range(1).drop("id")
        grid = grid.withColumn("i", F.explode(F.sequence(F.lit(0), F.lit(len(buckets) - 1))))
        rows = rows.unionByName(grid, allowMissingColumns=True)
    return rows.groupBy("i", *subject.groups).agg(
        merge_sketches("s", engine=subject.engine).alias("s")
    )


def _in_time(subject: Subject) -> Any:
    return Window.partitionBy(*subject.groups).orderBy("i")


def _with_past(subject: Subject, buckets: list[Bucket]) -> DataFrame:
    """Add the sketches `last`, of the bucket before, and `seen`, of all the buckets before."""
    window = _in_time(subject)
    seen = merge_sketches("last", engine=subject.engine).over(
        window.rowsBetween(Window.unboundedPreceding, 0)
    )
    series = _series(subject, buckets).withColumn("last", F.lag("s").over(window))
    return series.withColumn("seen", seen)


def _past_missing(buckets: list[Bucket]) -> list[int]:
    """Count the gaps before each bucket. What precedes the store's first period is not one."""
    first = min(start for bucket in buckets for start in map(start_second, bucket.stored))
    gaps = (sum(start_second(period) > first for period in bucket.missing) for bucket in buckets)
    return [0, *accumulate(gaps)]


def _stacked(subject: Subject, series: DataFrame, *sketches: Column) -> DataFrame:
    """Return a row for each of the sketches, numbered by `j`."""
    named = {f"s{j}": sketch for j, sketch in enumerate(sketches)}
    stack = F.posexplode(F.array(*named)).alias("j", "s")
    return series.withColumns(named).select("i", *subject.groups, stack)


def _fact(missing: int, known: bool, i: int, j: int = 0) -> dict[str, Any]:
    return {"i": i, "j": j, "missing_periods": missing, "known": known}


def _table(spark: SparkSession, rows: list[dict[str, Any]], schema: str) -> DataFrame:
    """Unlike createDataFrame, this starts no Python worker."""
    parsed = F.from_json(F.lit(json.dumps(rows)), f"array<struct<{schema}>>")
    return F.broadcast(spark.range(1, numPartitions=1).select(F.inline(parsed)))


def _answer(
    subject: Subject,
    rows: DataFrame,
    facts: list[dict[str, Any]],
    labels: Labels,
    ratio: tuple[str, str, str, str] | None = None,
) -> DataFrame:
    """`ratio` is a name, two sketches whose Jaccard index it is, and the sketch of their union."""
    delta, engine = subject.delta, subject.engine
    schema = "i int, j int, missing_periods int, known boolean"
    for n, values in enumerate(labels.values()):
        schema += f", l{n} {'int' if isinstance(values[0], int) else 'string'}"
        facts = [{**fact, f"l{n}": value} for fact, value in zip(facts, values, strict=True)]
    keys = ["i", "j"] if "j" in rows.columns else ["i"]
    rows = rows.join(_table(subject.spark, facts, schema), keys)
    rows = rows.withColumn("found", sketch_interval("s", delta=delta, engine=engine))

    known, bounds = F.col("known"), ("estimate", "lower", "upper")
    columns = [F.when(known, F.col(f"found.{bound}")).alias(bound) for bound in bounds]
    columns.append((F.col("found.exact") & (F.col("missing_periods") == 0)).alias("exact"))
    if ratio:
        name, a, b, whole = ratio
        rows = rows.withColumn("ratio", sketch_jaccard(a, b, delta=delta, engine=engine))
        known &= sketch_estimate(whole, engine=engine) > 0
        names = (name, f"{name}_lower", f"{name}_upper")
        columns += [
            F.when(known, F.col(f"ratio.{bound}")).alias(alias)
            for bound, alias in zip(bounds, names, strict=True)
        ]
    shown = [
        (F.col(f"l{n}").cast("date") if _is_day(values[0]) else F.col(f"l{n}")).alias(name)
        for n, (name, values) in enumerate(labels.items())
    ]
    groups = [F.col(f"g{n}").alias(name) for n, name in enumerate(subject.by)]
    # Sorted once the sketches have become numbers.
    row = F.struct(*shown[:1], *groups, *shown[1:], *columns, "missing_periods")
    numbers = rows.select("i", "j", *subject.groups, row.alias("row"))
    return numbers.orderBy("i", *subject.groups, "j").select("row.*")


def _is_day(label: Any) -> bool:
    return isinstance(label, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", label) is not None
