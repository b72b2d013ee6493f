"""The entry point for questions."""

import os
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from functools import reduce
from typing import Any, Literal, TypeAlias

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.sketches.bottom_k import ONLY_MERGES
from sparkdistinct.sketches.sizing import DELTA, check_fraction
from sparkdistinct.sources.files.paths import qualified
from sparkdistinct.spark.engines.choice import Engine, check_engine
from sparkdistinct.spark.names import quoted, suggestion
from sparkdistinct.store.format.commit_log import read_state
from sparkdistinct.store.format.data_files import read_rows
from sparkdistinct.store.format.periods import DAY, DateLike, day_of, listed, to_bounds
from sparkdistinct.store.format.state import State
from sparkdistinct.store.query import answers
from sparkdistinct.store.query.calendar import Bucket, Calendar, first_day, last_day

Every: TypeAlias = Literal["hour", "day", "week", "month", "year"]
Names: TypeAlias = str | Sequence[str]
Where: TypeAlias = Mapping[str, Any] | None

MAX_WINDOW_DAYS = 3660


def open_store(
    spark: SparkSession,
    uri: str | os.PathLike[str],
    *,
    delta: float = DELTA,
    engine: Engine = "auto",
) -> "Store":
    """Open a store that `update_store` wrote. Its answers' bounds miss with probability `delta`.

    >>> import sparkdistinct as sd
    >>> from sparkdistinct.store.example import example_store
    >>> store = sd.open_store(spark, example_store(spark))
    >>> store.count().first()
    Row(estimate=3, lower=3, upper=3, exact=True, missing_periods=0)
    """
    check_engine(engine)
    path = qualified(spark, os.fspath(uri)).rstrip("/")
    store = Store(spark, path, check_fraction("delta", delta), engine)
    store._state()
    return store


class Store:
    """Answers questions from stored sketches alone. `open_store` makes one.

    Each question sees the latest commit, and returns a sorted DataFrame with `estimate`, `lower`,
    `upper`, `exact` and `missing_periods`. All take the `metric`, unless there is only one; the
    days from `start` to `end`, both included; and `where`, which maps a dimension to a value or to
    a list of values. A row that needs periods which the store lacks counts them in
    `missing_periods` and is never `exact`. If it has nothing to go on, its estimate is null.

    In the examples' store, ann is on the page home and bob on shop on 2026-01-01, and bob and cy
    are on home the next day.

    >>> import sparkdistinct as sd
    >>> from sparkdistinct.store.example import example_store
    >>> store = sd.open_store(spark, example_store(spark))
    >>> store.count("users", start="2026-01-02", where={"page": "home"}).first().estimate
    2
    """

    def __init__(self, spark: SparkSession, uri: str, delta: float, engine: Engine) -> None:
        self._spark, self._uri, self._delta = spark, uri, delta
        self._engine: Engine = engine

    def count(
        self,
        metric: str | None = None,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        by: Names = (),
        where: Where = None,
        every: Every | None = None,
    ) -> DataFrame:
        """Count distinct values over the whole range, or in each `period` of it.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> store = sd.open_store(spark, example_store(spark))
        >>> daily = store.count(every="day")
        >>> [(str(row.period), row.estimate) for row in daily.collect()]
        [('2026-01-01', 2), ('2026-01-02', 2)]
        """
        state = self._state()
        calendar, (first, last) = Calendar(state), self._range(state, start, end)
        if every is None:
            buckets = [calendar.whole(first, last)]
        else:
            calendar.check_every(every)
            # A month that the store has only begun must not pass for a whole one.
            first = first_day(first, every) if start is None else first
            buckets = calendar.cut(first, last_day(last, every) if end is None else last, every)
        subject = self._subject(state, metric, by, where)
        answers.warn_of_gaps(buckets)
        return answers.count(subject, buckets, labelled=every is not None)

    def rolling(
        self,
        metric: str | None = None,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        by: Names = (),
        where: Where = None,
        days: int | Sequence[int] = (1, 7, 30),
    ) -> DataFrame:
        """For each day, count the distinct values of the `window_days` days that end with it.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> store = sd.open_store(spark, example_store(spark))
        >>> found = store.rolling(start="2026-01-02", days=[1, 2])
        >>> [(row.window_days, row.estimate) for row in found.collect()]
        [(1, 2), (2, 3)]
        """
        windows = list(days) if isinstance(days, Collection) else [days]
        if not windows or not all(type(n) is int and 1 <= n <= MAX_WINDOW_DAYS for n in windows):
            raise ValueError(
                f"days must be whole numbers from 1 to {MAX_WINDOW_DAYS}, but got {days!r}."
            )
        state = self._state()
        first, last = self._range(state, start, end)
        buckets = Calendar(state).cut(first - (max(windows) - 1) * DAY, last, "day")
        subject = self._subject(state, metric, by, where)
        answers.warn_of_gaps(buckets)
        return answers.rolling(subject, buckets, sorted(set(windows)))

    def lifecycle(
        self,
        metric: str | None = None,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        by: Names = (),
        where: Where = None,
        every: Every = "day",
    ) -> DataFrame:
        """For each period, count the values that are new, returning and lapsed.

        A new value is in no earlier period of the store, and a returning one is in some. A lapsed
        one is in the period before, and not in this one.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> store = sd.open_store(spark, example_store(spark))
        >>> found = store.lifecycle(start="2026-01-02")
        >>> [(row.lifecycle, row.estimate) for row in found.collect()]
        [('new', 1), ('returning', 1), ('lapsed', 1)]
        """
        state = self._state(for_sets=True)
        buckets = self._after_the_past(state, start, end, every)
        subject = self._subject(state, metric, by, where)
        answers.warn_of_gaps(buckets, since=min(map(day_of, state.stored)))
        return answers.lifecycle(subject, buckets)

    def retention(
        self,
        metric: str | None = None,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        by: Names = (),
        where: Where = None,
        every: Every = "week",
        periods: int = 12,
    ) -> DataFrame:
        """Of the `cohort` that is new in each period, count those seen up to `periods` later.

        `share`, between `share_lower` and `share_upper`, is their part of the cohort.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> store = sd.open_store(spark, example_store(spark))
        >>> found = store.retention(every="day")
        >>> [(row.cohort.day, row.periods_later, row.share) for row in found.collect()]
        [(1, 0, 1.0), (1, 1, 0.5), (2, 0, 1.0)]
        """
        if type(periods) is not int or periods < 0:
            raise ValueError(f"periods must be a whole number from 0 up, but got {periods!r}.")
        state = self._state(for_sets=True)
        buckets = self._after_the_past(state, start, end, every)
        subject = self._subject(state, metric, by, where)
        answers.warn_of_gaps(buckets, since=min(map(day_of, state.stored)))
        return answers.retention(subject, buckets, periods)

    def overlap(
        self,
        metric: str | None = None,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        by: Names,
        where: Where = None,
    ) -> DataFrame:
        """For each two values of the one dimension `by`, count the distinct values seen in both.

        `jaccard`, between `jaccard_lower` and `jaccard_upper`, is their part of those in either.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> store = sd.open_store(spark, example_store(spark))
        >>> pair = store.overlap(by="page").first()
        >>> pair.segment_a, pair.segment_b, pair.estimate
        ('home', 'shop', 1)
        """
        state = self._state(for_sets=True)
        bucket = Calendar(state).whole(*self._range(state, start, end))
        subject = self._subject(state, metric, by, where)
        if len(subject.by) != 1:
            raise ValueError("An overlap is between the values of one dimension. Name one in by.")
        answers.warn_of_gaps([bucket])
        return answers.overlap(subject, bucket)

    def sketches(self, *, start: DateLike | None = None, end: DateLike | None = None) -> DataFrame:
        """Return the stored rows, for questions of your own. A missing period has none.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> store = sd.open_store(spark, example_store(spark))
        >>> store.sketches().columns
        ['day', 'page', 'users']
        """
        state = self._state()
        bucket = Calendar(state).whole(*self._range(state, start, end))
        answers.warn_of_gaps([bucket])
        return read_rows(self._spark, self._uri, state, bucket.stored)

    def __repr__(self) -> str:
        return f"<Store at {self._uri}>"

    def _state(self, for_sets: bool = False) -> State:
        state = read_state(self._spark, self._uri)
        if for_sets and state.settings.method == "mom":
            raise ValueError(ONLY_MERGES)
        return state

    def _range(
        self, state: State, start: DateLike | None, end: DateLike | None
    ) -> tuple[date, date]:
        (first, last), days = to_bounds(start, end), set(map(day_of, state.stored))
        if not any((first or day) <= day <= (last or day) for day in days):
            raise ValueError(
                f"The store has no day from {first or 'its start'} to {last or 'its end'}. "
                f"It holds {listed(days) or 'none'}."
            )
        return first or min(days), last or max(days)

    def _after_the_past(
        self, state: State, start: DateLike | None, end: DateLike | None, every: str
    ) -> list[Bucket]:
        """Return all that is earlier, the period before the range, and its whole periods."""
        calendar, (first, last) = Calendar(state), self._range(state, start, end)
        calendar.check_every(every)
        eve = first_day(first, every) - DAY
        *hours, previous = calendar.cut(first_day(eve, every), eve, every)
        earlier = calendar.whole(min(map(day_of, state.stored)), first_day(eve, every) - DAY)
        for hour in hours:
            earlier = Bucket("", earlier.stored + hour.stored, earlier.missing + hour.missing)
        return [earlier, previous, *calendar.cut(eve + DAY, last_day(last, every), every)]

    def _subject(
        self, state: State, metric: str | None, by: Names, where: Where
    ) -> answers.Subject:
        metrics, dimensions = list(state.settings.metrics), state.settings.dimensions
        if metric is None and len(metrics) > 1:
            raise ValueError(f"The store has several metrics. Name one of {', '.join(metrics)}.")
        names = [by] if isinstance(by, str) else by
        groups = list(dict.fromkeys(_known("dimension", name, dimensions) for name in names))
        conditions = [
            _is_one_of(F.col(quoted(_known("dimension", name, dimensions))), values)
            for name, values in (where or {}).items()
        ]

        def read(periods: Collection[str]) -> DataFrame:
            rows = read_rows(self._spark, self._uri, state, periods)
            return reduce(lambda kept, condition: kept.where(condition), conditions, rows)

        chosen = metrics[0] if metric is None else _known("metric", metric, metrics)
        return answers.Subject(self._spark, read, chosen, groups, self._delta, self._engine)


def _known(kind: str, name: str, names: list[str]) -> str:
    for each in names:
        if each.lower() == str(name).lower():
            return each
    raise ValueError(
        f"The store has no {kind} {name!r}.{suggestion(str(name), names)} "
        f"Its {kind}s are {', '.join(names) or 'none'}."
    )


def _is_one_of(column: Column, wanted: Any) -> Column:
    """Values become text as the dimensions did, by Spark's cast."""
    values = wanted if isinstance(wanted, list | tuple | set | frozenset) else [wanted]
    texts = [F.lit(value).cast("string") for value in values if value is not None]
    return column.isin(*texts) | (column.isNull() & F.lit(len(texts) < len(values)))
