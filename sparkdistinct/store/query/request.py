"""Checks the arguments that all questions take, and has a question answered here or on Spark."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import pyarrow as pa

from sparkdistinct.store.format.periods import DateLike
from sparkdistinct.store.query.calendar import Span, Unit
from sparkdistinct.store.query.conditions import Condition
from sparkdistinct.store.query.counts import count_slots
from sparkdistinct.store.query.day_range import day_range
from sparkdistinct.store.query.evaluation import TooLargeError
from sparkdistinct.store.query.local import Local
from sparkdistinct.store.query.plan import Answer, QuestionPlan, row
from sparkdistinct.store.query.selection import Selection, Where, conditions_of
from sparkdistinct.store.query.snapshot import Snapshot
from sparkdistinct.store.query.unheld import check_held

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from sparkdistinct.spark.options import Engine

Names: TypeAlias = str | Sequence[str]

MAX_WINDOW_DAYS = 3660
MAX_TOP = 100_000
MAX_COMPARED = 200  # groups, in a question that compares them with each other
# The bytes of Parquet that this process reads for a question, and the rows of its answer.
LIMITS_ALONE = (2 << 30, 20_000_000)
LIMITS_BESIDE_SPARK = (128 << 20, 500_000)


@dataclass(frozen=True)
class Runner:
    """Runs a step of a question in this process if it is small enough, and otherwise on Spark."""

    spark: SparkSession | None
    delta: float
    engine: Engine

    def run(self, snapshot: Snapshot, step: Callable[[Any], Any]) -> Any:
        if self.spark is None:
            return step(Local(snapshot, self.delta, *LIMITS_ALONE))
        try:
            return step(Local(snapshot, self.delta, *LIMITS_BESIDE_SPARK))
        except TooLargeError:
            return step(self.on_spark(snapshot))

    def on_spark(self, snapshot: Snapshot) -> Any:
        from sparkdistinct.store.query.on_spark import OnSpark

        assert self.spark is not None
        return OnSpark(self.spark, snapshot, self.delta, self.engine)


class Request:
    def __init__(
        self,
        snapshot: Snapshot,
        runner: Runner,
        start: DateLike | None,
        end: DateLike | None,
        by: Names,
        where: Where,
        top: int | None,
    ) -> None:
        self.snapshot, self._runner, self._top = snapshot, runner, top
        self.days = day_range(snapshot.days, start, end, snapshot.settings.time_zone)
        self.conditions = conditions_of(snapshot, where)
        self._checked: set[Condition] = set()
        self.by = list(dict.fromkeys(map(snapshot.dimension, [by] if isinstance(by, str) else by)))
        if top is not None:
            check_number("top", top, 1, MAX_TOP)
        if top is not None and not self.by:
            raise ValueError("top keeps the largest groups. Name a dimension to group by.")

    def unit(self, every: str, week_start: str) -> Unit:
        unit = Unit(every, str(week_start).lower())
        if every == "hour" and not self.snapshot.settings.hourly:
            raise ValueError('This store keeps days. For hours, build one with grain = "hour".')
        return unit

    def selection(self, metric: str | None) -> Selection:
        return Selection(self.snapshot, self.snapshot.metric(metric), self.by, self.conditions)

    def selections(self, metric: Names | None) -> list[Selection]:
        names = list(metric or ()) if is_list(metric) else [None if metric is None else str(metric)]
        if not names:
            raise ValueError(f"Name at least one metric of {', '.join(self.snapshot.metrics)}.")
        return [self.selection(name) for name in dict.fromkeys(map(self.snapshot.metric, names))]

    def ask(
        self,
        metric: Names | None,
        ask: Callable[[Selection], QuestionPlan],
        span: Span | None = None,
    ) -> Answer:
        """Ask each metric. The top groups are the first one's, over `span` or else the range."""
        selections = self.selections(metric)
        return self.answer(list(map(ask, selections)), selections[0], span, is_list(metric))

    def answer(
        self,
        questions: Sequence[QuestionPlan],
        ranked_by: Selection,
        span: Span | None = None,
        name_metrics: bool = False,
    ) -> Answer:
        self.check_values(questions)
        if self._top is not None:
            top = self._largest(ranked_by, self._top, span)
            questions = [replace(question, top=top) for question in questions]
        answer: Answer = self.run(lambda runner: runner.answer(questions, name_metrics))
        return answer

    def compared_groups(self, selection: Selection) -> list[bytes | None]:
        """Return the values of the one dimension, unless there are too many to compare."""
        values = self._largest(selection, min(self._top or MAX_TOP, MAX_COMPARED + 1), None)
        if len(values) > MAX_COMPARED:
            raise ValueError(
                f"{selection.by[0]} has more than {MAX_COMPARED} values, too many to compare. "
                "Choose some with where or top."
            )
        return list(values.column(0).to_pylist())

    def check_values(self, questions: Sequence[QuestionPlan]) -> None:
        """Refuse, or warn of, the values in their conditions that the store has never held."""
        listed = (each for plan in questions for scan in plan.scans for each in scan.conditions)
        if conditions := [each for each in dict.fromkeys(listed) if each not in self._checked]:
            self._checked.update(conditions)
            periods = {period for plan in questions for period in plan.periods}
            self.run(lambda _: check_held(self.snapshot, conditions, periods))

    def run(self, step: Callable[[Any], Any]) -> Any:
        return self._runner.run(self.snapshot, step)

    def _largest(self, selection: Selection, count: int, span: Span | None) -> pa.Table:
        bucket = selection.calendar.bucket(span or self.days.extent)
        sizes = selection.question([bucket.stored], [row([bucket])], count_slots)
        self.check_values([sizes])
        return self.run(lambda runner: runner.largest(sizes, count))


def is_list(metric: Names | None) -> bool:
    return isinstance(metric, Collection) and not isinstance(metric, str)


def check_number(name: str, value: int, least: int, most: int) -> int:
    if type(value) is not int or not least <= value <= most:
        raise ValueError(
            f"{name} must be a whole number from {least} to {most:,}, but got {value!r}."
        )
    return value


def window_lengths(days: int | Sequence[int]) -> list[int]:
    windows = list(days) if isinstance(days, Collection) else [days]
    if not windows or not all(type(n) is int and 1 <= n <= MAX_WINDOW_DAYS for n in windows):
        raise ValueError(
            f"days must be whole numbers from 1 to {MAX_WINDOW_DAYS}, but got {days!r}."
        )
    return sorted(set(windows))
