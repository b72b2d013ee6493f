"""What a question is about: one metric, in the rows that meet some conditions, by some groups."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.spark.engines.choice import Engine
from sparkdistinct.spark.names import quoted
from sparkdistinct.spark.questions import merge_sketches, sketch_estimate, sketch_interval
from sparkdistinct.store.query.calendar import Calendar, Span
from sparkdistinct.store.query.gaps import warn_of_gaps
from sparkdistinct.store.query.snapshot import Snapshot

Where: TypeAlias = Mapping[str, Any] | None
Condition: TypeAlias = tuple[str, list[Any]]  # a dimension, and the values that it may have

BOUNDS = ("estimate", "lower", "upper")


@dataclass(frozen=True)
class Subject:
    snapshot: Snapshot
    metric: str
    by: list[str]
    conditions: list[Condition]
    delta: float
    engine: Engine
    top: list[str] | None = None  # the keys of the only groups to keep, the largest first
    beside: Collection[str] = ()  # other metrics and dimensions that a period must hold to count

    @property
    def groups(self) -> list[str]:
        """The names of the `by` columns while an answer is computed, which no other name is."""
        return [f"g{n}" for n in range(len(self.by))]

    @property
    def columns(self) -> list[str]:
        """The metrics and dimensions that the question needs."""
        named = [self.metric, *self.by, *(name for name, _ in self.conditions), *self.beside]
        return list(dict.fromkeys(named))

    @cached_property
    def calendar(self) -> Calendar:
        return self.snapshot.calendar(self.columns)

    def read(self, periods: Collection[str]) -> DataFrame:
        """Return each row's Unix time `t`, its groups, and its metric as `s`."""
        rows = self.snapshot.read(periods)
        for dimension, values in self.conditions:
            rows = rows.where(_is_one_of(F.col(quoted(dimension)), values))
        hourly = self.snapshot.settings.hourly
        time = F.unix_seconds("hour") if hourly else F.unix_date("day").cast("long") * 86_400
        groups = (F.col(quoted(name)).alias(f"g{n}") for n, name in enumerate(self.by))
        rows = rows.select(time.alias("t"), *groups, F.col(quoted(self.metric)).alias("s"))
        return rows if self.top is None else self.ranked(rows).drop("rank")

    def warn_of_gaps(self, span: Span, shown: Sequence[Span] = ()) -> None:
        warn_of_gaps(self.snapshot, span, self.columns, shown)

    def merged(self, values: Column, over: Any = None) -> Column:
        """Merge a group's values, or a window's. Where there are none, the result counts 0."""

        def of(aggregate: Column) -> Column:
            return aggregate if over is None else aggregate.over(over)

        if not self._is_total:
            return of(merge_sketches(values, engine=self.engine))
        # Outside ANSI mode, a plain sum would overflow without a word.
        overflow = F.raise_error(
            F.lit(f"The total of {self.metric} is too large for its type. Ask for fewer days.")
        )
        return F.coalesce(of(F.try_sum(values)), F.when(of(F.count(values)) == 0, 0), overflow)

    def estimate(self, merged: str) -> Column:
        return F.col(merged) if self._is_total else sketch_estimate(merged, engine=self.engine)

    def interval(self, merged: str) -> Column:
        if self._is_total:
            return F.struct(*(F.col(merged).alias(b) for b in BOUNDS), F.lit(True).alias("exact"))
        return sketch_interval(merged, delta=self.delta, engine=self.engine)

    def largest(self, count: int, span: Span) -> list[str]:
        """Return the keys of the groups that are largest over the span. This runs a Spark job."""
        rows = self.read(self.calendar.whole(span).stored)
        sizes = rows.groupBy(*self.groups).agg(self.merged(F.col("s")).alias("s"))
        sizes = sizes.select(*self.groups, self.estimate("s").alias("size"))
        first = sizes.orderBy(F.desc("size"), *self.groups).limit(count)
        return [row.key for row in first.withColumn("key", self._key()).collect()]

    def ranked(self, rows: DataFrame) -> DataFrame:
        """Keep the rows of the top groups, and add their `rank`."""
        if self.top is None:
            return rows.withColumn("rank", F.lit(0))
        ranks = [{"key": key, "rank": rank} for rank, key in enumerate(self.top)]
        table = small_table(self.snapshot.spark, ranks, "key string, rank int")
        return rows.withColumn("key", self._key()).join(table, "key").drop("key")

    def of(self, metric: str | None, conditions: list[Condition]) -> "Subject":
        """Return the same groups with other conditions, and another metric if one is named."""
        chosen = self.metric if metric is None else self.snapshot.metric(metric)
        return replace(self, metric=chosen, conditions=conditions)

    @property
    def _is_total(self) -> bool:
        return self.snapshot.is_total(self.metric)

    def _key(self) -> Column:
        # In hex, a label that is not valid UTF-8 survives the trip to Python and back.
        return F.concat_ws(",", *(F.coalesce(F.hex(name), F.lit("null")) for name in self.groups))


def conditions_of(snapshot: Snapshot, where: Where, argument: str = "where") -> list[Condition]:
    if where and not isinstance(where, Mapping):
        raise ValueError(
            f'{argument} maps a dimension to a value or a list of values, as in {{"country": '
            f'"US"}}, but got {where!r}.'
        )
    several = (list, tuple, set, frozenset)
    return [
        (snapshot.dimension(name), list(wanted) if isinstance(wanted, several) else [wanted])
        for name, wanted in (where or {}).items()
    ]


def small_table(spark: SparkSession, rows: Sequence[Mapping[str, Any]], schema: str) -> DataFrame:
    """Unlike createDataFrame, this starts no Python worker."""
    parsed = F.from_json(F.lit(json.dumps(rows)), f"array<struct<{schema}>>")
    return F.broadcast(spark.range(1, numPartitions=1).select(F.inline(parsed)))


def _is_one_of(column: Column, values: list[Any]) -> Column:
    """Values become text as the dimensions did, by Spark's cast."""
    texts = [F.lit(value).cast("string") for value in values if value is not None]
    return column.isin(*texts) | (column.isNull() & F.lit(len(texts) < len(values)))
