"""The entry point for questions."""

import os
from collections.abc import Sequence
from dataclasses import replace

from pyspark.sql import DataFrame, SparkSession

from sparkdistinct.config.questions import Every, Weekday
from sparkdistinct.sketches.sizing import DELTA, check_fraction
from sparkdistinct.sketches.sketch import Sketch
from sparkdistinct.sources.files.paths import qualified
from sparkdistinct.spark.engines.choice import Engine, check_engine
from sparkdistinct.store.format.delta_log import read_manifest
from sparkdistinct.store.format.manifest import Manifest
from sparkdistinct.store.format.periods import DateLike
from sparkdistinct.store.manage.actions import Managed
from sparkdistinct.store.query import changes, cohorts, counts, segments
from sparkdistinct.store.query.answer import Answer, to_frame
from sparkdistinct.store.query.gaps import warn_of_gaps
from sparkdistinct.store.query.notebook import summary_table
from sparkdistinct.store.query.request import Names, Request, window_lengths
from sparkdistinct.store.query.segments import Step
from sparkdistinct.store.query.snapshot import Snapshot
from sparkdistinct.store.query.stickiness import stickiness
from sparkdistinct.store.query.subject import Subject, Where, conditions_of
from sparkdistinct.store.spark_files import storage_for


def open_store(
    spark: SparkSession,
    uri: str | os.PathLike[str],
    *,
    version: int | None = None,
    delta: float = DELTA,
    engine: Engine = "auto",
) -> "Store":
    """Open a store that `update_store` wrote. Its answers' bounds miss with probability `delta`.

    With `version`, it answers as it did at that version of `Store.history`.

    >>> import sparkdistinct as sd
    >>> from sparkdistinct.store.example import example_store
    >>> store = sd.open_store(spark, example_store(spark))
    >>> store.count().first()
    Row(estimate=3, lower=3, upper=3, exact=True, missing_periods=0)
    """
    check_engine(engine)
    path = qualified(spark, os.fspath(uri)).rstrip("/")
    store = Store(spark, path, check_fraction("delta", delta), engine, version)
    store._state()
    return store


class Store(Managed):
    """Answers questions from stored sketches alone. `open_store` makes one.

    Each question sees the latest commit, and returns a sorted DataFrame with `estimate`, `lower`,
    `upper`, `exact` and `missing_periods`. All take the `metric`, unless there is only one; the
    days from `start` to `end`, both included; and `where`, which maps a dimension to a value or to
    a list of values. A list of metrics adds the column `metric`. `by` names the dimensions to group
    by, and `top` keeps only so many of the largest groups. A row that needs periods which the store
    lacks counts them in `missing_periods` and is never `exact`. If it has nothing to go on, its
    estimate is null.

    In the examples' store, ann is on the page home and bob on shop on 2026-01-01, and bob and cy
    are on home the next day.

    >>> import sparkdistinct as sd
    >>> from sparkdistinct.store.example import example_store
    >>> store = sd.open_store(spark, example_store(spark))
    >>> store.count("users", start="2026-01-02", where={"page": "home"}).first().estimate
    2
    """

    def __init__(
        self,
        spark: SparkSession,
        uri: str,
        delta: float,
        engine: Engine,
        version: int | None = None,
    ) -> None:
        self._spark, self._uri, self._delta = spark, uri, delta
        self._engine: Engine = engine
        self._version, self._storage = version, storage_for(spark, uri)

    def count(
        self,
        metric: Names | None = None,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        by: Names = (),
        where: Where = None,
        every: Every | None = None,
        week_start: Weekday = "monday",
        top: int | None = None,
    ) -> DataFrame:
        """Count distinct values over the whole range, or in each `period` of it.

        Of a metric that is a sum or a count of rows, `estimate` is the exact total.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> store = sd.open_store(spark, example_store(spark))
        >>> daily = store.count(every="day")
        >>> [(str(row.period), row.estimate) for row in daily.collect()]
        [('2026-01-01', 2), ('2026-01-02', 2)]
        """
        request = self._request(start, end, by, where, top)
        unit = None if every is None else request.unit(every, week_start)
        return request.answer(metric, lambda subject: counts.count(subject, request.days, unit))

    def rolling(
        self,
        metric: Names | None = None,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        by: Names = (),
        where: Where = None,
        days: int | Sequence[int] = (1, 7, 30),
        top: int | None = None,
    ) -> DataFrame:
        """For each day, count the distinct values of the `window_days` days that end with it.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> store = sd.open_store(spark, example_store(spark))
        >>> found = store.rolling(start="2026-01-02", days=[1, 2])
        >>> [(row.window_days, row.estimate) for row in found.collect()]
        [(1, 2), (2, 3)]
        """
        windows = window_lengths(days)
        request = self._request(start, end, by, where, top)
        return request.answer(
            metric,
            lambda subject: counts.rolling(subject, request.days, windows),
            request.days.reaching_back(max(windows)),
        )

    def change(
        self,
        metric: Names | None = None,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        by: Names = (),
        where: Where = None,
        every: Every | None = None,
        days: int | Sequence[int] | None = None,
        week_start: Weekday = "monday",
        top: int | None = None,
    ) -> DataFrame:
        """Give the change from each period to the next, and say whether it is `significant`.

        A period is a week, unless `every` names another. With `days`, the window of so many days
        that ends on each day is compared with the window before it. `estimate` is the change from
        `previous` to `current`, and `relative` its part of `previous`. It is significant if its
        bounds leave out 0. That is null where either side lacks a period.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> store = sd.open_store(spark, example_store(spark))
        >>> day = store.change(start="2026-01-02", every="day", where={"page": "home"}).first()
        >>> day.previous, day.current, day.estimate, day.relative, day.significant
        (1, 2, 1, 1.0, True)
        """
        if every is not None and days is not None:
            raise ValueError("Compare periods with every, or windows with days, but not both.")
        request = self._request(start, end, by, where, top)
        if days is not None:
            windows = window_lengths(days)
            return request.answer(
                metric,
                lambda subject: changes.of_windows(subject, request.days, windows),
                request.days.reaching_back(max(windows)),
            )
        unit = request.unit("week" if every is None else every, week_start)
        return request.answer(
            metric,
            lambda subject: changes.of_periods(subject, request.days, unit),
            request.days.widened(unit),
        )

    def stickiness(
        self,
        metric: Names | None = None,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        by: Names = (),
        where: Where = None,
        days: int = 30,
        top: int | None = None,
    ) -> DataFrame:
        """For each day, give its share of the distinct values of the `days` days that end with it.

        `estimate` is that share, such as daily over monthly users. `day_count` and `window_count`
        are the two counts.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> store = sd.open_store(spark, example_store(spark))
        >>> day = store.stickiness(start="2026-01-02", days=2).first()
        >>> day.day_count, day.window_count, round(day.estimate, 2)
        (2, 3, 0.67)
        """
        window, *others = window_lengths(days)
        if others:
            raise ValueError(f"Stickiness has one window. Give one number of days, not {days!r}.")
        request = self._request(start, end, by, where, top)
        return request.answer(
            metric,
            lambda subject: stickiness(subject, request.days, window),
            request.days.reaching_back(window),
        )

    def lifecycle(
        self,
        metric: Names | None = None,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        by: Names = (),
        where: Where = None,
        every: Every = "day",
        week_start: Weekday = "monday",
        top: int | None = None,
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
        request = self._request(start, end, by, where, top)
        unit = request.unit(every, week_start)
        return request.answer(
            metric,
            lambda subject: cohorts.lifecycle(subject, request.days, unit),
            request.days.widened(unit),
        )

    def retention(
        self,
        metric: Names | None = None,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        by: Names = (),
        where: Where = None,
        every: Every = "week",
        periods: int = 12,
        return_metric: str | None = None,
        return_where: Where = None,
        week_start: Weekday = "monday",
        top: int | None = None,
    ) -> DataFrame:
        """Of the `cohort` that is new in each period, count those seen up to `periods` later.

        `share`, between `share_lower` and `share_upper`, is their part of the cohort. A return
        is a value of `return_metric` in a row that meets `return_where`, which stand in for
        `metric` and `where`. If either is given, the answer also has `cohort_size`.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> store = sd.open_store(spark, example_store(spark))
        >>> found = store.retention(every="day")
        >>> [(row.cohort.day, row.periods_later, row.share) for row in found.collect()]
        [(1, 0, 1.0), (1, 1, 0.5), (2, 0, 1.0)]
        """
        if type(periods) is not int or periods < 0:
            raise ValueError(f"periods must be a whole number from 0 up, but got {periods!r}.")
        request = self._request(start, end, by, where, top)
        unit = request.unit(every, week_start)

        def ask(subject: Subject) -> Answer:
            back = None
            if return_where is not None:
                conditions = conditions_of(request.snapshot, return_where, "return_where")
                back = subject.of(return_metric, conditions)
            elif return_metric is not None:
                back = subject.of(return_metric, subject.conditions)
            return cohorts.retention(subject, back, request.days, unit, periods)

        return request.answer(metric, ask, request.days.widened(unit))

    def overlap(
        self,
        metric: Names | None = None,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        by: Names,
        where: Where = None,
        top: int | None = None,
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
        request = self._request(start, end, by, where, top)
        return request.answer(metric, lambda subject: segments.overlap(subject, request.days))

    def funnel(
        self,
        steps: Sequence[Step],
        *,
        metric: str | None = None,
        start: DateLike | None = None,
        end: DateLike | None = None,
        by: Names = (),
        where: Where = None,
        every: Every | None = None,
        week_start: Weekday = "monday",
        top: int | None = None,
    ) -> DataFrame:
        """For each `step`, count the distinct values that are in it and in every step before it.

        A step is a metric, conditions like those of `where`, or a pair of both. Steps are not
        ordered in time: someone who bought and only later looked has done both. `share` is a
        step's part of the first step, and `step_share` its part of the one before.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> store = sd.open_store(spark, example_store(spark))
        >>> found = store.funnel([{"page": "home"}, {"page": "shop"}])
        >>> [(row.step, row.name, row.estimate) for row in found.collect()]
        [(1, 'page = home', 3), (2, 'page = shop', 1)]
        """
        request = self._request(start, end, by, where, top)
        unit = None if every is None else request.unit(every, week_start)
        parsed = segments.parse_steps(request.snapshot, steps, metric)
        _, first_metric, first_conditions = parsed[0]
        first = request.subject(first_metric)
        first = first.of(None, request.conditions + first_conditions)
        first = replace(first, top=request.largest(first))
        subjects = [(name, first.of(of, request.conditions + own)) for name, of, own in parsed]
        return to_frame([segments.funnel(subjects, request.days, unit)], name_metrics=False)

    def audience(
        self,
        metric: str | None = None,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        where: Where = None,
    ) -> Sketch:
        """Return the sketch of a segment over some days, to combine with `&`, `|` and `-`.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> store = sd.open_store(spark, example_store(spark))
        >>> home = store.audience(where={"page": "home"})
        >>> (home - store.audience(end="2026-01-01")).estimate()
        1
        """
        request = self._request(start, end, where=where)
        return segments.audience(request.subject(metric), request.days)

    def sketches(self, *, start: DateLike | None = None, end: DateLike | None = None) -> DataFrame:
        """Return the stored rows, for questions of your own. A missing period has none.

        A metric or a dimension is null in the periods that were stored without it.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> store = sd.open_store(spark, example_store(spark))
        >>> store.sketches().columns
        ['day', 'page', 'users']
        """
        request = self._request(start, end)
        snapshot, span = request.snapshot, request.days.whole
        warn_of_gaps(snapshot, span, [*snapshot.dimensions, *snapshot.metrics])
        return snapshot.read(snapshot.calendar().whole(span).stored)

    def __repr__(self) -> str:
        return f"<Store at {self._uri}>"

    def _repr_html_(self) -> str:
        return summary_table(self._snapshot())

    def _state(self) -> Manifest:
        return read_manifest(self._storage, self._version)

    def _snapshot(self) -> Snapshot:
        return Snapshot(self._spark, self._storage, self._state())

    def _request(
        self,
        start: DateLike | None,
        end: DateLike | None,
        by: Names = (),
        where: Where = None,
        top: int | None = None,
    ) -> Request:
        return Request(self._snapshot(), start, end, by, where, top, self._delta, self._engine)
