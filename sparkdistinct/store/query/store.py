"""The entry point for questions."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import pyarrow as pa

from sparkdistinct.config.answers import SavedAnswer
from sparkdistinct.config.questions import Every, Weekday, store_named_by
from sparkdistinct.sketches.sizing import DELTA, check_choice, check_fraction
from sparkdistinct.sketches.sketch import Sketch
from sparkdistinct.store.format.delta_log import read_manifest
from sparkdistinct.store.format.periods import DAY, DateLike
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.store.manage.actions import Managed
from sparkdistinct.store.query import (
    activity,
    changes,
    cohorts,
    counts,
    experiments,
    funnels,
    segments,
)
from sparkdistinct.store.query.day_range import day_range
from sparkdistinct.store.query.entries import later_step
from sparkdistinct.store.query.funnels import Step
from sparkdistinct.store.query.gaps import warn_of_gaps
from sparkdistinct.store.query.plan import Answer, QuestionPlan
from sparkdistinct.store.query.request import (
    MAX_WINDOW_DAYS,
    Names,
    Request,
    Runner,
    check_number,
    is_list,
    window_lengths,
)
from sparkdistinct.store.query.retention import retention
from sparkdistinct.store.query.selection import Selection, Where, conditions_of, label
from sparkdistinct.store.query.snapshot import Snapshot
from sparkdistinct.store.query.windows import parse_window

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

    from sparkdistinct.spark.options import Engine

Frame: TypeAlias = Any  # a Spark DataFrame if the store was opened with a session, or else pandas'
Path: TypeAlias = str | os.PathLike[str]

MAX_FREQUENCY = 10_000


def open_store(
    spark: SparkSession | Path | None = None,
    uri: Path | None = None,
    *,
    version: int | None = None,
    delta: float = DELTA,
    engine: Engine = "auto",
    storage_options: Mapping[str, str] | None = None,
) -> Store:
    """Open a store that `update_store` wrote, as `open_store(uri)` or `open_store(spark, uri)`.

    `uri` is the store's folder, or its TOML config. With no session, answers are pandas frames, and
    neither Spark nor Java is needed. With one they are Spark DataFrames. Their bounds miss with
    probability `delta`. With `version`, the store answers as it did at that version of
    `Store.history`. `storage_options` go to `deltalake`.

    >>> import sparkdistinct as sd
    >>> from sparkdistinct.store.example import example_store
    >>> sd.open_store(example_store(spark)).count()
       estimate  lower  upper  exact  missing_periods
    0         3      3      3   True                0
    >>> sd.open_store(spark, example_store(spark)).count().first()
    Row(estimate=3, lower=3, upper=3, exact=True, missing_periods=0)
    """
    if isinstance(spark, str | os.PathLike) and uri is None:
        spark, uri = None, spark
    if isinstance(spark, str | os.PathLike) or not isinstance(uri, str | os.PathLike):
        raise ValueError("Call open_store(uri), or open_store(spark, uri) for Spark DataFrames.")
    check_choice("engine", engine, ("auto", "jvm", "pandas"))
    uri = store_named_by(uri)
    runner = Runner(spark, check_fraction("delta", delta), engine)
    if spark is None:
        storage = Storage(uri, storage_options)
    else:
        from sparkdistinct.store.spark_files import storage_for

        storage = storage_for(spark, uri, storage_options)
    store = Store(storage, runner, version)
    store._snapshot()
    return store


class Store(Managed):
    """Answers questions from stored sketches alone. `open_store` makes one.

    Each question sees the latest commit, and returns a sorted frame with `estimate`, `lower`,
    `upper`, `exact` and `missing_periods`. All take the `metric`, unless there is only one. A list
    of metrics adds the column `metric`. `by` names the dimensions to group by, and `top` keeps only
    so many of the largest groups.

    `start` and `end` are the first and the last day: a date, "today", "yesterday", or words such as
    "28 days ago" or "3 months ago", on the store's clock.

    `where` maps a dimension to a value, to any iterable of values, or to `{"not": values}`, which
    keeps all other rows, null among them. None and NaN choose null. A value that the dimension has
    never held is an error, or a `StoreWarning` if it is listed beside one that it has held.

    A row is `exact` if every stored sketch that it needs is, as long as those that the question
    reads for its group take at most 32 MiB, which is about 4 million values. A row that needs
    periods which the store lacks counts them in `missing_periods` and is never `exact`. If it has
    nothing to go on, its estimate is null.

    In the examples' store, ann is on the page home and bob on shop on 2026-01-01, and bob and cy
    are on home the next day.

    >>> import sparkdistinct as sd
    >>> from sparkdistinct.store.example import example_store
    >>> store = sd.open_store(spark, example_store(spark))
    >>> store.count("users", start="2026-01-02", where={"page": "home"}).first().estimate
    2
    """

    def __init__(self, storage: Storage, runner: Runner, version: int | None = None) -> None:
        self._storage, self._runner, self._version = storage, runner, version
        self._pinned: Snapshot | None = None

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
    ) -> Frame:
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
        return self._frame(request.ask(metric, lambda each: counts.count(each, request.days, unit)))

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
    ) -> Frame:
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
        ask = partial(counts.rolling, days=request.days, lengths=windows)
        return self._frame(request.ask(metric, ask, request.days.reaching_back(max(windows))))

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
        lag: int | None = None,
        week_start: Weekday = "monday",
        top: int | None = None,
    ) -> Frame:
        """Give the change from each period to the next, and say whether it is `significant`.

        A period is a week, unless `every` names another. With `days`, the window of so many days
        that ends on each day is compared with the window before it, or with the one `lag` days
        earlier. `estimate` is the change from `previous` to `current`, and `relative` its part of
        `previous`. It is significant if its bounds leave out 0. That is null where a period of
        either side is missing, unfinished or in doubt.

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
            lag = lag if lag is None else check_number("lag", lag, 1, MAX_WINDOW_DAYS)
            ask = partial(changes.of_windows, days=request.days, lengths=windows, lag=lag)
            return self._frame(request.ask(metric, ask, request.days.reaching_back(max(windows))))
        if lag is not None:
            raise ValueError("lag is the days between two windows. Give their length in days too.")
        unit = request.unit("week" if every is None else every, week_start)
        ask = partial(changes.of_periods, days=request.days, unit=unit)
        return self._frame(request.ask(metric, ask, request.days.widened(unit)))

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
    ) -> Frame:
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
        ask = partial(counts.stickiness, days=request.days, length=window)
        return self._frame(request.ask(metric, ask, request.days.reaching_back(window)))

    def days_active(
        self,
        metric: Names | None = None,
        *,
        days: int = 28,
        end: DateLike | None = None,
        by: Names = (),
        where: Where = None,
        top: int | None = None,
    ) -> Frame:
        """Count the values that were seen on exactly 1, 2... of the `days` days up to `end`.

        `share` is each row's part of all who were seen in those days.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> found = sd.open_store(example_store(spark)).days_active(days=2)
        >>> found[["days_active", "estimate"]].values.tolist()
        [[1, 2], [2, 1]]
        """
        check_number("days", days, 1, MAX_WINDOW_DAYS)
        snapshot = self._snapshot()
        last = day_range(snapshot.days, None, end, snapshot.settings.time_zone).extent.last
        request = Request(snapshot, self._runner, last - (days - 1) * DAY, last, by, where, top)
        ask = partial(activity.days_active, days=request.days)
        return self._frame(request.ask(metric, ask))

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
    ) -> Frame:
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
        ask = partial(cohorts.lifecycle, days=request.days, unit=unit)
        return self._frame(request.ask(metric, ask, request.days.widened(unit)))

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
        same_group: bool = False,
        week_start: Weekday = "monday",
        top: int | None = None,
    ) -> Frame:
        """Of the `cohort` that is new in each period, count those seen up to `periods` later.

        `share`, between `share_lower` and `share_upper`, is their part of the cohort. A return
        is a value of `return_metric` in a row that meets `return_where`, which stand in for
        `metric` and `where`. If either is given, the answer also has `cohort_size`.

        The range and `by` choose the cohorts: those who are new to the store, in each group of
        their first period. Their returns count in any group, and after the range too. With
        `same_group`, a cohort is new to its group, and only returns to that group count.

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

        conditions = request.conditions
        if return_where is not None:
            conditions = conditions_of(request.snapshot, return_where, "return_where")

        def ask(selection: Selection) -> QuestionPlan:
            back = None
            if return_metric is not None or return_where is not None:
                back = later_step(selection, return_metric, conditions)
            return retention(selection, back, request.days, unit, periods, same_group)

        return self._frame(request.ask(metric, ask, request.days.widened(unit)))

    def overlap(
        self,
        metric: Names | None = None,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        by: Names,
        where: Where = None,
        top: int | None = None,
    ) -> Frame:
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

        def ask(selection: Selection) -> QuestionPlan:
            question = segments.overlap(selection, request.days)
            request.compared_groups(selection)
            return question

        return self._frame(request.ask(metric, ask))

    def funnel(
        self,
        steps: Sequence[Step],
        *,
        within: str | timedelta | None = None,
        metric: str | None = None,
        start: DateLike | None = None,
        end: DateLike | None = None,
        by: Names = (),
        where: Where = None,
        every: Every | None = None,
        same_group: bool = False,
        week_start: Weekday = "monday",
        top: int | None = None,
    ) -> Frame:
        """For each `step`, count the distinct values that are in it and in every step before it.

        A step is a metric, conditions like those of `where`, or a pair of both. `share` is a step's
        part of the first step, and `step_share` its part of the one before.

        With `within`, such as "90m" or "7d", the steps must come in order and within that time of
        the first, and `median_seconds` is the time from the step before. That needs metrics with
        `events = true`. Without it, someone who bought and only later looked has done both, if
        both lie in the row's own period or range.

        The range, `every` and `by` choose who takes the first step. Later steps count in any group,
        unless `same_group` is true, and for as long as `within` allows. `pending` counts those who
        have not taken a step, and whose window runs past the finished data. One row never serves
        two steps. Steps at one instant count as in order, but `lower` leaves them out. A row with
        any of those, or with anyone pending, is not `exact`.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> store = sd.open_store(spark, example_store(spark))
        >>> found = store.funnel([{"page": "home"}, {"page": "shop"}])
        >>> [(row.step, row.name, row.estimate) for row in found.collect()]
        [(1, 'page = home', 3), (2, 'page = shop', 1)]
        """
        request = self._request(start, end, by, where, top)
        unit = None if every is None else request.unit(every, week_start)
        if not isinstance(steps, list | tuple) or not 2 <= len(steps) <= funnels.MAX_STEPS:
            raise ValueError(
                f"A funnel needs a list of 2 to {funnels.MAX_STEPS} steps, but got {steps!r}."
            )
        names, metrics, conditions = zip(
            *(funnels.parse_step(request.snapshot, step, metric) for step in steps), strict=True
        )
        entry = request.selection(metrics[0])
        selections = [
            later_step(entry, own_metric, request.conditions + own)
            for own_metric, own in zip(metrics, conditions, strict=True)
        ]
        window = None if within is None else parse_window(within)
        question = funnels.funnel(names, selections, request.days, unit, window, same_group)
        return self._frame(request.answer([question], selections[0]))

    def frequency(
        self,
        metric: Names | None = None,
        *,
        up_to: int = 10,
        start: DateLike | None = None,
        end: DateLike | None = None,
        by: Names = (),
        where: Where = None,
        every: Every | None = None,
        week_start: Weekday = "monday",
        top: int | None = None,
    ) -> Frame:
        """Count the values with `at_least` 1, 2... events. The metric needs `events = true`.

        `share` is each row's part of those with at least one.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> found = sd.open_store(example_store(spark)).frequency(up_to=2)
        >>> found[["at_least", "estimate"]].values.tolist()
        [[1, 3], [2, 1]]
        """
        check_number("up_to", up_to, 1, MAX_FREQUENCY)
        request = self._request(start, end, by, where, top)
        unit = None if every is None else request.unit(every, week_start)
        ask = partial(activity.frequency, days=request.days, unit=unit, up_to=up_to)
        return self._frame(request.ask(metric, ask))

    def experiment(
        self,
        metric: str,
        *,
        of: str,
        by: Names,
        control: Any,
        within: str | timedelta | None = None,
        split: Mapping[Any, float] | None = None,
        start: DateLike | None = None,
        end: DateLike | None = None,
        where: Where = None,
    ) -> Frame:
        """For each arm, a value of `by`, give the `rate` at which those in `of` are in `metric`.

        `lift` is the rate's rise over that of the arm `control`: 0.07 is 7% more. Their bounds
        cover both the sketches' error and the chance of who fell into each arm, and the lift is
        `significant` if they leave out 0.

        The range chooses the exposures. A conversion counts from a user's first one, in any arm or
        none, for as long as `within` allows or else up to the store's end. Users of several arms
        are left out, and counted in `in_several_arms`. `pending` counts those whose window is still
        open. Unless both metrics have `events = true`, only periods can be ordered: a conversion in
        the exposure's own period counts, but is in `order_unknown`, and its row is not `exact`.

        The arms are expected to be equal, or as in `split`, such as `{"a": 90, "b": 10}`. If their
        sizes differ from that beyond chance, `sample_ratio_mismatch` is true, and `significant`
        is null.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> store = sd.open_store(example_store(spark))
        >>> found = store.experiment("users", of="users", by="page", control="home")
        >>> found[["page", "exposed", "in_several_arms"]].values.tolist()
        [['home', 2, 1], ['shop', 0, 1]]
        """
        request = self._request(start, end, by, where)
        if len(request.by) != 1:
            raise ValueError("The arms are the values of one dimension. Name one in by.")
        exposed, arm, shares = request.selection(of), label(control), experiments.parse_split(split)
        converted = later_step(exposed, metric, request.conditions)
        window = None if within is None else parse_window(within)
        question = experiments.experiment(exposed, converted, request.days, arm, window, shares)
        arms = sorted(each for each in request.compared_groups(exposed) if each is not None)
        experiments.check_arms(exposed, arms, arm, shares)
        rows, shape = request.answer([question], exposed)
        if not isinstance(rows, pa.Table):
            from sparkdistinct.store.query.on_spark import collected

            rows = collected(rows)
        experiments.warn_of(question, rows, self._runner.delta)
        return self._frame(Answer(rows, shape))

    def events(
        self,
        metric: Names | None = None,
        *,
        start: DateLike | None = None,
        end: DateLike | None = None,
        where: Where = None,
    ) -> Frame:
        """Return every event of the sampled users, by `user` and `time`, with its dimensions.

        `user` numbers the users of this answer alone, in the order of their first events. `count`
        is the events at that instant, and `weight` the number of users that each one stands for.
        The metric needs `events = true`. Several metrics share one sample.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> found = sd.open_store(example_store(spark)).events(where={"page": "home"})
        >>> float(found.drop_duplicates("user").weight.sum())
        3.0
        """
        request = self._request(start, end, where=where)
        selections = request.selections(metric)
        question = activity.events(selections, request.days, is_list(metric))
        return self._frame(request.answer([question], selections[0]))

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
        question = segments.audience(request.selection(metric), request.days)
        request.check_values([question])
        rows = request.run(lambda runner: runner.rows(question))
        return segments.audience_sketch(question.scans[0], rows["value"])

    def sketches(self, *, start: DateLike | None = None, end: DateLike | None = None) -> Frame:
        """Return the stored rows, for questions of your own. A missing period has none.

        A metric or a dimension is null in the periods that were stored without it. A segment's
        events beyond the first 4,096 are in further rows, in which every metric is null.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> store = sd.open_store(spark, example_store(spark))
        >>> store.sketches().columns
        ['day', 'page', 'users', 'users__events']
        """
        request = self._request(start, end)
        snapshot, span = request.snapshot, request.days.extent
        warn_of_gaps(snapshot, span, [*snapshot.dimensions, *snapshot.metrics])
        periods = snapshot.calendar().bucket(span).stored
        if self._runner.spark is not None:
            return self._runner.on_spark(snapshot).stored(periods)
        return request.run(lambda runner: runner.stored(periods)).to_pandas()

    def report(
        self,
        path: Path | None = None,
        *,
        title: str | None = None,
        metric: Names | None = None,
        start: DateLike | None = None,
        end: DateLike | None = None,
        by: Names = (),
        where: Where = None,
        top: int | None = None,
        **options: Any,
    ) -> str:
        """Return a page of the usual figures, as HTML that needs no network. Write it to `path`.

        It shows `rolling`, the latest `change`, `lifecycle`, `days_active` and `retention` of each
        metric, up to the last finished day. `options` are keywords of `rolling`, `lifecycle` and
        `retention`. For a page of other answers, save them in the config and see `publish`.

        >>> import sparkdistinct as sd
        >>> from sparkdistinct.store.example import example_store
        >>> page = sd.open_store(example_store(spark)).report(title="Visitors")
        >>> "<title>Visitors</title>" in page
        True
        """
        from sparkdistinct.render.output import output_file, write_text
        from sparkdistinct.store.query.usual_answers import usual_answers

        if path is not None:
            output_file(os.fspath(path))
        store = self._at_one_version()
        request = store._request(start, end, by, where, top)
        answers, notes = usual_answers(request, metric, where, top, options)
        page = store._page(answers.values(), title, notes)
        if path is not None:
            write_text(os.fspath(path), page)
        return page

    def __repr__(self) -> str:
        return f"<Store at {self._storage.name}>"

    def _repr_html_(self) -> str:
        from sparkdistinct.store.query.notebook import summary_table

        return summary_table(self._snapshot())

    def _snapshot(self) -> Snapshot:
        return self._pinned or Snapshot(self._storage, read_manifest(self._storage, self._version))

    def _at_one_version(self, snapshot: Snapshot | None = None) -> Store:
        """Return a store that sees no later commit, and whose questions return an `Answer`."""
        store = copy.copy(self)
        store._pinned = snapshot or self._snapshot()
        return store

    def _page(
        self, answers: Iterable[SavedAnswer], title: str | None, notes: Sequence[str] = ()
    ) -> str:
        """Return the page of these answers. The store must be held at one version."""
        from sparkdistinct.store.query import reporting

        asked = list(reporting.ask(answers, self._snapshot(), self._at_one_version))
        return reporting.page(self._snapshot(), asked, title, self._runner.delta, notes)

    def _request(
        self,
        start: DateLike | None,
        end: DateLike | None,
        by: Names = (),
        where: Where = None,
        top: int | None = None,
    ) -> Request:
        return Request(self._snapshot(), self._runner, start, end, by, where, top)

    def _frame(self, answer: Answer) -> Frame:
        if self._pinned:
            return answer
        if not isinstance(answer.rows, pa.Table):
            return answer.rows
        if self._runner.spark is None:
            return answer.rows.to_pandas()
        from sparkdistinct.store.query.on_spark import to_spark

        return to_spark(self._runner.spark, answer.rows)


def as_objects(answer: Answer) -> Any:
    """Return an answer as pandas' Python objects, so that a null turns no count into a float."""
    import pandas as pd

    rows = answer.rows
    if isinstance(rows, pa.Table):
        return pd.DataFrame(rows.to_pydict(), dtype=object)
    return pd.DataFrame(rows.collect(), columns=rows.columns, dtype=object)
