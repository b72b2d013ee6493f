"""A run's rows on Spark: it surveys the source, sketches it, compares it and writes it."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Collection
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import date
from itertools import pairwise

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sparkdistinct.sources.labels import warn_of_lookalikes
from sparkdistinct.sources.source import FILE, Source
from sparkdistinct.spark.runtime.sessions import local_property
from sparkdistinct.store.format.manifest import DataFile, Manifest
from sparkdistinct.store.format.periods import DAY, FIRST_DAY, LAST_DAY, day_of, listed
from sparkdistinct.store.format.rows import read_rows
from sparkdistinct.store.format.storage import DamageError
from sparkdistinct.store.format.warning import StoreWarning
from sparkdistinct.store.update import build, combine, missing_columns, rule, writer
from sparkdistinct.store.update.build import Built, Tally
from sparkdistinct.store.update.context import NO_TIME, Logs, Plan, Run, Survey
from sparkdistinct.store.update.event_time import idle_zone, why_no_time
from sparkdistinct.store.update.expressions import derived, of_days, timed
from sparkdistinct.store.update.log_files import LogFiles, Scanned
from sparkdistinct.store.update.observation import Difference, Files, Sketched, SourcePeriod, Times
from sparkdistinct.store.update.segments import Segments

_QUERY_ID = "sql.streaming.queryId"  # it lasts as long as the stream's checkpoint
_MOST_PERIODS, _MOST_LABELS = 50, 50_000  # the limits of the search for labels that look alike


class SparkLogs(Logs):
    def __init__(self, run: Run, source: Source, segments: Segments, cleanup: ExitStack) -> None:
        self.name, self.types = source.name, segments.types
        self.stream = local_property(segments.spark, _QUERY_ID) or ""
        self._run, self._source, self._segments, self._cleanup = run, source, segments, cleanup
        self._periods: dict[str, SourcePeriod] = {}
        self._files: LogFiles | None = None
        self._built: Built | None = None

    def survey(self, damaged: Collection[str], is_batch: bool) -> Survey:
        if is_batch or self._source.files is None:
            found = self._of_rows(damaged, is_batch)
        else:
            self._files = files = LogFiles(self._run, self._source.files, self._scan)
            found = Survey(files.periods())
            if untimed := {k: v[NO_TIME].rows for k, v in files.scanned.items() if NO_TIME in v}:
                worst = max(untimed, key=untimed.__getitem__)
                why = self._time_advice(self._source.read([worst]))
                found.time_advice = f"{sum(untimed.values()):,}, most of them in {worst}. {why}"
        found.rows_without_time = found.periods.pop(NO_TIME, SourcePeriod()).rows
        self._periods = found.periods
        return found

    def _scan(self, names: list[str]) -> Scanned:
        source, settings, found = (
            self._source,
            self._run.settings,
            defaultdict[str, dict[str, Times]](dict),
        )
        if source.read(names).columns:
            logs = derived(source.read_with_files(names), settings, [settings.time_column])
            rows = timed(logs, settings, {"file": F.col(FILE)}).groupBy("file", "slot", "offset")
            for file, slot, offset, *times in rows.agg(*build.time_figures().values()).collect():
                period = build.period_at(slot, offset, settings.hourly)
                found[source.file_name(file)][period] = Times(*times)
        return found

    def _of_rows(self, damaged: Collection[str], is_batch: bool) -> Survey:
        """Read a source that has no files to watch, for a fingerprint of each period."""
        run, stored, logs = self._run, self._run.manifest.stored, self._source.read()
        unread = set() if is_batch else _spared(run, damaged)
        first, last = run.first or FIRST_DAY, run.last or LAST_DAY
        fences = [first - DAY, *sorted(day for day in unread if first <= day <= last), last + DAY]
        ranges = [(a + DAY, b - DAY) for a, b in pairwise(fences) if b - a > DAY]
        if not ranges:
            return Survey({}, unread=unread)
        logs = logs if is_batch else of_days(logs, run.settings, ranges)
        compared = (name for name in stored if run.covers(name) and day_of(name) not in unread)
        if is_batch or run.force or not any(compared):  # all of it would be sketched anyway
            periods = self._build(logs, None).counted
        else:
            periods = build.count_periods(run, self._segments, logs)
        for name in periods.keys() & stored.keys():
            if (before := stored[name].seen.fingerprint) in ("", periods[name].fingerprint):
                periods[name] = replace(
                    periods[name], change=Files.REMOVED if before else Files.ADDED
                )
        untimed = periods.get(NO_TIME)
        advice = f"{untimed.rows:,}. {self._time_advice(logs)}" if untimed else ""
        return Survey(dict(periods), time_advice=advice, unread=unread)

    def sketch(self, periods: Collection[str]) -> dict[str, Sketched]:
        run, source, lacking = self._run, self._source, dict[str, Sketched]()
        if self._built:
            built = self._built
        elif source.files is None:
            days = [(day, day) for day in sorted(set(map(day_of, periods)))]
            built = self._build(of_days(source.read(), run.settings, days), periods)
        else:
            files, own = source.files, [f for name in periods for f in self._periods[name].files]
            newest = max(self._periods[max(self._periods)].files, key=lambda f: files[f].modified)
            try:
                built = self._build(source.read(own), periods)
            except ValueError:
                # Old files may lack a newer column, and a small JSON file a rare field.
                own += [newest, max(files, key=lambda name: files[name].size)]
                built = self._build(source.read(own), periods)
            asked = {name: self._periods[name].files for name in periods}
            lacking = missing_columns.lacking(run, source, own, built.names, asked, newest)
        if run.settings.filter is None and (gone := set(periods) - built.tallies.keys()):
            raise OSError(
                f"The rows of {listed(map(day_of, gone))} vanished during the run. Run it again."
            )
        return {
            name: replace(
                lacking.get(name, Sketched()),
                built=built.names,
                signed=built.tallies.get(name, Tally()).signed,
            )
            for name in periods
        }

    def _build(self, logs: DataFrame, periods: Collection[str] | None) -> Built:
        self._built = build.sketch(self._run, self._segments, logs, periods, self._cleanup)
        self.types, settings = self._built.segments.types, self._run.settings
        if idle := idle_zone(derived(logs, settings, [settings.time_column]), settings):
            warnings.warn(idle, StoreWarning, stacklevel=1)
        return self._built

    def compare(
        self, periods: list[str], names: Collection[str], may_fall: Collection[str]
    ) -> dict[str, Difference]:
        assert self._built
        built = self._built
        sides = built.stored_rows(self._run, periods, names), built.rows(periods)
        before, after = (built.segments.only(rows, names, names) for rows in sides)
        return combine.compare(built.segments, before, after, names, may_fall)

    def write(self, plan: Plan, folder: str, is_batch: bool) -> dict[str, tuple[DataFile, ...]]:
        assert self._built
        return writer.write(self._run, plan, self._built, folder, is_batch)

    def finish(self, plan: Plan, after: Manifest | None) -> dict[str, int]:
        written, keyless = sorted(plan.recipes), Counter[str]()
        for name in written:
            keyless.update(self._built.tallies.get(name, Tally()).keyless if self._built else {})
        if after and self._files:
            self._files.save(after)
        if after and (names := after.settings.dimension_columns):
            with suppress(DamageError):  # an erasure may have replaced the files already
                rows = read_rows(self._run.storage, after, written[-_MOST_PERIODS:], names)
                for name in names:
                    labels = rows[name].unique().drop_null()[:_MOST_LABELS]
                    warn_of_lookalikes(name, sorted(labels.to_pylist()))
        return keyless

    def _time_advice(self, logs: DataFrame) -> str:
        settings = self._run.settings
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
        or not (old.seen.fingerprint or old.exceeds_source)
        or rule.is_due(run.settings, old, run.age_of(name))
    }
