"""Learns what a source holds for each period, as cheaply as the source allows.

A source with files is known by their names, sizes and times. Only those that are new or changed are
opened, and only for their time column. Any other source is read, for a fingerprint of each period.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date
from functools import reduce
from itertools import pairwise
from operator import or_

from msgspec import Struct
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import StringType

from sparkdistinct.sources.source import FILE, Source
from sparkdistinct.spark.names import resolve_column
from sparkdistinct.store.format.cache import read_cache, write_cache
from sparkdistinct.store.format.manifest import Manifest
from sparkdistinct.store.format.periods import DAY, FIRST_DAY, LAST_DAY, day_of
from sparkdistinct.store.update.build import (
    Built,
    count_periods,
    digest_of,
    names_to_build,
    period_at,
    sketch,
    time_checksum,
)
from sparkdistinct.store.update.context import NO_TIME, Run
from sparkdistinct.store.update.event_time import slot_columns, why_no_time, within_days
from sparkdistinct.store.update.expressions import blaming, derived, timed
from sparkdistinct.store.update.rule import Files, SourcePeriod

_MOST_RANGES = 32  # in one condition
_Mark = tuple[str, int, int]  # a file's name, size and time


class _LogFile(Struct, array_like=True):
    size: int
    modified: int
    periods: dict[str, tuple[int, int]]  # the rows of each, and their checksum


class _Cache(Struct):
    reading: str = ""  # a digest of the settings that give a row its period
    files: dict[str, _LogFile] = {}
    marks: dict[str, list[_Mark]] = {}  # the files behind each stored period's fingerprint


@dataclass
class Survey:
    periods: dict[str, SourcePeriod]  # with NO_TIME
    unread: Collection[date] = ()  # the days that lookback_days has spared
    built: Built | None = None  # where all would be built anyway, the survey does it
    time_advice: str = ""  # for rows with no time that no earlier run has reported
    caches: tuple[_Cache, _Cache] | None = None  # as it was read, and as it is now

    def save(self, run: Run, after: Manifest) -> None:
        if self.caches:
            old, new = self.caches
            needed = {period.fingerprint for period in after.stored.values()}
            new.marks = {key: marks for key, marks in new.marks.items() if key in needed}
            if new != old:
                write_cache(run.storage, "files", new)


def survey_files(run: Run, source: Source) -> Survey:
    settings, listed = run.segments.settings, source.files or {}
    times: list[object] = [settings.time_column, settings.time_format, settings.source_time_zone]
    times.append(settings.derived_for([settings.time_column]))
    options = {k: v for k, v in run.job.source.items() if k not in ("path", "table")}
    reading = digest_of([settings.grain, settings.time_zone, times, sorted(options.items())])
    cache = read_cache(run.storage, "files", _Cache) or _Cache()
    known = cache.files if cache.reading == reading and not run.force else {}
    files = {
        name: known[name]
        for name, file in listed.items()
        if name in known and (known[name].size, known[name].modified) == (file.size, file.modified)
    }
    fresh = {k: _LogFile(v.size, v.modified, {}) for k, v in listed.items() if k not in files}
    if fresh and source.read(list(fresh)).columns:
        logs = derived(source.read_with_files(list(fresh)), settings, [settings.time_column])
        rows = timed(logs, settings, {"file": F.col(FILE)}).groupBy("file", "slot", "offset")
        for file, slot, offset, *counts in rows.agg(F.count(F.lit(1)), time_checksum()).collect():
            period = period_at(slot, offset, settings.hourly)
            fresh[source.file_name(file)].periods[period] = counts[0], counts[1]
    files = dict(sorted((files | fresh).items()))

    by_period: dict[str, list[_Mark]] = defaultdict(list)
    for name, each in files.items():
        for period in each.periods:
            by_period[period].append((name, each.size, each.modified))
    periods, marks = {}, dict(cache.marks)
    for period, now in by_period.items():
        names, fingerprint = [mark[0] for mark in now], digest_of(now)
        count, checksum = (sum(files[name].periods[period][n] for name in names) for n in (0, 1))
        marks[fingerprint], old = now, run.manifest.stored.get(period)
        before = marks.get(old.fingerprint) if old and old.fingerprint else []
        periods[period] = SourcePeriod(count, fingerprint, checksum, _change(before, now), names)

    advice = ""
    if untimed := {k: v.periods[NO_TIME][0] for k, v in fresh.items() if NO_TIME in v.periods}:
        worst = max(untimed, key=untimed.__getitem__)
        why = time_advice(run, source.read([worst]))
        advice = f"{sum(untimed.values()):,}, most of them in {worst}. {why}"
    return Survey(periods, time_advice=advice, caches=(cache, _Cache(reading, files, marks)))


def _change(before: list[_Mark] | None, now: list[_Mark]) -> Files:
    """A file that was only renamed keeps its size and time. `before` is None if it is not known."""
    if before is None:
        return Files.REPLACED
    old, new = ({mark[1:] for mark in marks} for marks in (before, now))
    if new <= old and len(now) <= len(before):
        return Files.REMOVED
    if set(before) <= set(now):
        return Files.ADDED
    names = {mark[0] for mark in now}
    is_gone = any(mark[0] not in names and mark[1:] not in new for mark in before)
    return Files.REPLACED if is_gone else Files.REWRITTEN


def survey_rows(run: Run, source: Source, damaged: Collection[str]) -> Survey:
    stored, unread = run.manifest.stored, _spared(run, damaged)
    first, last = run.first or FIRST_DAY, run.last or LAST_DAY
    fences = [first - DAY, *sorted(day for day in unread if first <= day <= last), last + DAY]
    ranges = [(a + DAY, b - DAY) for a, b in pairwise(fences) if b - a > DAY]
    if not ranges:
        return Survey({}, unread)
    logs = of_days(run, source.read(), ranges)
    names = names_to_build(run, logs, stored)
    compared = (name for name in stored if run.covers(name) and day_of(name) not in unread)
    built = sketch(run, logs, names) if run.force or not any(compared) else None
    periods = built.counted if built else count_periods(run, logs, names)
    for name in periods.keys() & stored.keys():
        if periods[name].fingerprint == stored[name].fingerprint:
            periods[name] = replace(periods[name], change=Files.REMOVED)
    advice = f"{periods[NO_TIME].rows:,}. {time_advice(run, logs)}" if NO_TIME in periods else ""
    return Survey(periods, unread, built, advice)


def of_days(run: Run, logs: DataFrame, ranges: list[tuple[date, date]]) -> DataFrame:
    """Keep the rows of these days, those with no time, and perhaps more. Spark can push it down."""
    if ranges == [(FIRST_DAY, LAST_DAY)]:
        return logs
    if len(ranges) > _MOST_RANGES:  # bridge the shortest gaps
        gaps = sorted(range(1, len(ranges)), key=lambda n: ranges[n - 1][1] - ranges[n][0])
        cuts = [0, *sorted(gaps[: _MOST_RANGES - 1]), len(ranges)]
        ranges = [(ranges[start][0], ranges[end - 1][1]) for start, end in pairwise(cuts)]
    settings = run.segments.settings
    with_time = derived(logs, settings, [settings.time_column])
    if with_time is not logs:  # a condition on a derived column cannot be pushed down
        return logs
    with blaming("source.time_column"):
        time = resolve_column(logs, settings.time_column)
        if isinstance(logs.select(time).schema[0].dataType, StringType):
            time = slot_columns(logs, settings)[0]
        days = (within_days(logs, settings, *each) for each in ranges)
        return logs.where(reduce(or_, days, time.isNull()))


def time_advice(run: Run, logs: DataFrame) -> str:
    settings = run.segments.settings
    return why_no_time(derived(logs, settings, [settings.time_column]), settings).strip()


def _spared(run: Run, damaged: Collection[str]) -> set[date]:
    """Return the stored days that `lookback_days` takes to be unchanged."""
    stored, lookback = run.manifest.stored, run.job.lookback_days
    if lookback is None or run.force or run.first:
        return set()
    last = min(run.today, run.last or LAST_DAY, run.job.latest)
    newest = max((day for day in map(day_of, stored) if day <= last), default=last)
    older = {day for day in map(day_of, stored) if day <= run.days_before(newest, lookback)}
    return older - {
        day_of(name)
        for name, old in stored.items()
        if name in damaged
        or old.unfinished
        or not (old.fingerprint or old.expired)
        or run.has_work(name, old)
    }
