"""Checks the arguments that all questions take, and asks a question of each metric."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import TypeAlias

from pyspark.sql import DataFrame

from sparkdistinct.spark.engines.choice import Engine
from sparkdistinct.store.format.periods import DateLike
from sparkdistinct.store.query.answer import Answer, to_frame
from sparkdistinct.store.query.calendar import Span, Unit
from sparkdistinct.store.query.day_range import day_range
from sparkdistinct.store.query.snapshot import Snapshot
from sparkdistinct.store.query.subject import Subject, Where, conditions_of

Names: TypeAlias = str | Sequence[str]

MAX_WINDOW_DAYS = 3660
MAX_TOP = 100_000


class Request:
    def __init__(
        self,
        snapshot: Snapshot,
        start: DateLike | None,
        end: DateLike | None,
        by: Names,
        where: Where,
        top: int | None,
        delta: float,
        engine: Engine,
    ) -> None:
        self.snapshot = snapshot
        self.days = day_range(snapshot.days, start, end, snapshot.settings.time_zone)
        self.conditions = conditions_of(snapshot, where)
        self._by = list(dict.fromkeys(map(snapshot.dimension, [by] if isinstance(by, str) else by)))
        self._top, self._delta = top, delta
        self._engine: Engine = engine
        if top is not None and (type(top) is not int or not 1 <= top <= MAX_TOP):
            raise ValueError(f"top must be a whole number from 1 to {MAX_TOP:,}, but got {top!r}.")
        if top is not None and not self._by:
            raise ValueError("top keeps the largest groups. Name a dimension to group by.")

    def unit(self, every: str, week_start: str) -> Unit:
        unit = Unit(every, str(week_start).lower())
        if every == "hour" and not self.snapshot.settings.hourly:
            raise ValueError('This store keeps days. For hours, build one with grain = "hour".')
        return unit

    def subject(self, metric: str | None) -> Subject:
        name = self.snapshot.metric(metric)
        return Subject(self.snapshot, name, self._by, self.conditions, self._delta, self._engine)

    def largest(self, subject: Subject, span: Span | None = None) -> list[str] | None:
        return None if self._top is None else subject.largest(self._top, span or self.days.whole)

    def answer(
        self, metric: Names | None, ask: Callable[[Subject], Answer], span: Span | None = None
    ) -> DataFrame:
        """The top groups are those of the first metric, over `span` or else over the range."""
        several = isinstance(metric, Collection) and not isinstance(metric, str)
        names = list(metric or ()) if several else [None if metric is None else str(metric)]
        if not names:
            raise ValueError(f"Name at least one metric of {', '.join(self.snapshot.metrics)}.")
        subjects = [self.subject(name) for name in dict.fromkeys(map(self.snapshot.metric, names))]
        top = self.largest(subjects[0], span)
        return to_frame([ask(replace(subject, top=top)) for subject in subjects], several)


def window_lengths(days: int | Sequence[int]) -> list[int]:
    windows = list(days) if isinstance(days, Collection) else [days]
    if not windows or not all(type(n) is int and 1 <= n <= MAX_WINDOW_DAYS for n in windows):
        raise ValueError(
            f"days must be whole numbers from 1 to {MAX_WINDOW_DAYS}, but got {days!r}."
        )
    return sorted(set(windows))
