"""What one attempt of a run works with: the config, the store as it found it, and its days."""

from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sparkdistinct.spark.names import quoted
from sparkdistinct.store.format.erasures import ErasedKeys
from sparkdistinct.store.format.manifest import Manifest, Period
from sparkdistinct.store.format.periods import (
    DAY,
    FIRST_DAY,
    LAST_DAY,
    day_of,
    start_second,
    zone_info,
)
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.store.spark_files import read_periods
from sparkdistinct.store.update.config import Config
from sparkdistinct.store.update.rule import Age, SourcePeriod
from sparkdistinct.store.update.segments import Segments

NO_TIME = ""  # in place of a period's name
_CLOCK_SKEW = 300  # seconds by which the clock of a log's writer may be ahead of ours


@dataclass
class Run:
    job: Config
    storage: Storage
    manifest: Manifest  # for a new store, an empty one
    segments: Segments  # with the settings, and the types seen so far, that the run will commit
    erased: ErasedKeys
    first: date | None
    last: date | None
    force: bool
    now: float
    cleanup: ExitStack

    @property
    def recounts(self) -> bool:
        """Whether the user has said that the source is right about these days, whatever is lost."""
        return self.force and self.first is not None and self.last is not None

    @cached_property
    def today(self) -> date:
        return self._day_at(self.now)

    @cached_property
    def first_kept(self) -> date:
        return self.days_before(self.today, self.job.keep_days)

    @cached_property
    def dropped_days(self) -> set[date]:
        periods = () if self.recounts else self.manifest.periods.items()
        return {day_of(name) for name, period in periods if period.dropped}

    @staticmethod
    def days_before(day: date, days: int | None) -> date:
        return FIRST_DAY if days is None else max(day - min(days, 100_000) * DAY, FIRST_DAY)

    def is_ahead(self, period: str) -> bool:
        if self.job.settings.hourly:
            return start_second(period) > self.now + _CLOCK_SKEW
        return day_of(period) > self._day_at(self.now + _CLOCK_SKEW)

    def is_over(self, period: str) -> bool:
        if self.job.settings.hourly:
            return start_second(period) + 3600 <= self.now
        return day_of(period) < self.today

    def admits(self, period: str) -> bool:
        """The rows of other periods are set aside."""
        earliest = max(self.job.earliest, self.first_kept)
        return earliest <= day_of(period) <= self.job.latest and not self.is_ahead(period)

    def covers(self, period: str) -> bool:
        """Tell if the run may change the period."""
        day = day_of(period)
        is_asked = (self.first or FIRST_DAY) <= day <= (self.last or LAST_DAY)
        is_dropped = day in self.dropped_days and period not in self.manifest.stored
        return is_asked and not is_dropped and self.admits(period)

    def age_of(self, period: str) -> Age:
        days = self.job.expire_after_days
        if days is None:
            return Age.UNDECLARED
        is_past = days != "never" and day_of(period) < self.days_before(self.today, days)
        return Age.PAST if is_past else Age.WITHIN

    def has_work(self, name: str, old: Period) -> bool:
        """Tell if a stored period must be compared with the source, even if that is unchanged."""
        settles = (Age.PAST,) if old.batch_rows else (Age.PAST, Age.WITHIN)
        is_settled_now = old.in_doubt and self.age_of(name) in settles
        lacking = self.segments.settings.active - old.names - set(old.unfilled)
        return self.force or is_settled_now or bool(lacking and not old.expired)

    def stored_rows(self, periods: Collection[str], names: Collection[str]) -> DataFrame:
        segments = self.segments
        current = Manifest(
            segments.settings,
            self.manifest.format,
            types=dict(segments.types),
            periods=self.manifest.periods,
        )
        rows = read_periods(segments.spark, self.storage, current, periods)
        columns = (F.col(quoted(k)).alias(alias) for k, alias in segments.columns(names).items())
        return rows.select(*segments.times, *columns)

    def _day_at(self, second: float) -> date:
        return datetime.fromtimestamp(second, zone_info(self.job.settings.time_zone)).date()


@dataclass(frozen=True)
class Recipe:
    """The metrics and dimensions of a period's new rows, and which side gives each."""

    names: frozenset[str]
    fresh: frozenset[str]
    stored: frozenset[str] = frozenset()


@dataclass
class Plan:
    """What a run has decided, and what it has seen on the way."""

    periods: dict[str, Period] = field(default_factory=dict)  # the new notes of each
    recipes: dict[str, Recipe] = field(default_factory=dict)  # for those that get new rows
    shrunk: set[str] = field(default_factory=set)
    damaged: set[str] = field(default_factory=set)  # and not rebuilt
    source: dict[str, SourcePeriod] = field(default_factory=dict)
    rows_without_time: int = 0
    warnings: list[str] = field(default_factory=list)

    def note_rows_without_time(self, run: Run, advice: str) -> None:
        self.rows_without_time = self.source.pop(NO_TIME, SourcePeriod()).rows
        if advice:
            column = run.job.settings.time_column
            notice = f"Rows with no usable time in {column!r} are in no period: {advice}"
            self.warnings.append(notice.strip())
