"""Turns merged sketches into the columns of an answer.

What is known of a row without Spark, such as its labels and its missing periods, is joined on.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparkdistinct.spark.questions import sketch_share
from sparkdistinct.store.query.calendar import Bucket
from sparkdistinct.store.query.subject import BOUNDS, Subject, small_table

_TIMES = ("period", "cohort")  # the labels that stand before the groups


@dataclass(frozen=True)
class Fact:
    """The row `j` of the bucket `i`, in each group."""

    i: int
    j: int
    labels: Mapping[str, int | str]
    missing: int
    partial: bool
    known: bool  # or else its numbers are null


def fact(
    i: int, j: int, needs: Sequence[Bucket], past: Bucket | None = None, /, **labels: int | str
) -> Fact:
    """A row is unknown if a bucket that it `needs` is empty. Its `past` may well be."""
    used = [*needs, past] if past else needs
    missing, partial = sum(each.missing for each in used), any(each.partial for each in used)
    return Fact(i, j, labels, missing, partial, all(bucket.stored for bucket in needs))


class Answer:
    """One metric's rows. Each method adds columns, in the order in which they are shown."""

    def __init__(self, subject: Subject, rows: DataFrame, facts: Sequence[Fact]) -> None:
        self.subject, self._labels = subject, facts[0].labels
        fields = ["i int", "j int", "missing_periods int", "complete boolean", "known boolean"]
        for name, value in self._labels.items():
            fields.append(f"label_{name} {'int' if isinstance(value, int) else 'string'}")
        records: list[dict[str, Any]] = [
            {"i": f.i, "j": f.j, "missing_periods": f.missing, "known": f.known}
            | {"complete": not (f.missing or f.partial)}
            | {f"label_{name}": value for name, value in f.labels.items()}
            for f in facts
        ]
        table = small_table(subject.snapshot.spark, records, ", ".join(fields))
        self._rows = rows.join(table, ["i", "j"] if "j" in rows.columns else ["i"])
        self._shown: dict[str, Column] = {}

    @property
    def complete(self) -> Column:
        """Whether the store has all that a row needs."""
        return F.col("complete")

    def compute(self, **columns: Column) -> "Answer":
        """Name values that several columns use, so that each is computed once."""
        self._rows = self._rows.withColumns(columns)
        return self

    def show(self, **columns: Column) -> "Answer":
        self._shown |= {name: F.when(F.col("known"), value) for name, value in columns.items()}
        return self

    def estimate(self, found: Column) -> "Answer":
        """Show the struct of an interval as `estimate`, `lower`, `upper` and `exact`."""
        self.compute(found=found).show(**{bound: F.col(f"found.{bound}") for bound in BOUNDS})
        self._shown["exact"] = F.coalesce(F.col("found.exact") & self.complete, F.lit(False))
        return self

    def count(self, merged: str = "s") -> "Answer":
        return self.estimate(self.subject.interval(merged))

    def ratio(self, name: str, found: Column) -> "Answer":
        """Show the struct of an interval as `name`, `name_lower` and `name_upper`."""
        names = (name, f"{name}_lower", f"{name}_upper")
        self.compute(**{f"ratio_{name}": found})
        return self.show(
            **{n: F.col(f"ratio_{name}.{bound}") for n, bound in zip(names, BOUNDS, strict=True)}
        )

    def numbers(self, metric: bool) -> DataFrame:
        """Return the struct `row`, beside the columns to sort by. Only numbers are left in it."""
        subject = self.subject
        labels = {name: F.col(f"label_{name}") for name in self._labels}
        first = {"metric": F.lit(subject.metric)} if metric else {}
        for name in _TIMES:
            if name in labels:
                is_hour = "T" in str(self._labels[name])
                first[name] = labels.pop(name).cast("string" if is_hour else "date")
        last = {**labels, **self._shown, "missing_periods": F.col("missing_periods")}
        groups = {
            f"by_{name}" if name.lower() in first | last else name: F.col(group)
            for name, group in zip(subject.by, subject.groups, strict=True)
        }
        row = F.struct(*(value.alias(name) for name, value in (first | groups | last).items()))
        return subject.ranked(self._rows.select("i", *subject.groups, "j", row.alias("row")))


def share_of(subject: Subject, part: str, whole: str) -> Column:
    """Return the interval of one sketch's share of another that contains it. That of 0 is null."""
    share = sketch_share(whole, part, delta=subject.delta, engine=subject.engine)
    return F.when(subject.estimate(whole) > 0, share)


def to_frame(answers: Sequence[Answer], name_metrics: bool) -> DataFrame:
    """Return the rows of each metric in turn, sorted by time, group and label."""
    parts = [a.numbers(name_metrics).withColumn("m", F.lit(m)) for m, a in enumerate(answers)]
    rows = reduce(lambda a, b: a.unionByName(b), parts)
    return rows.orderBy("m", "i", "rank", *answers[0].subject.groups, "j").select("row.*")
