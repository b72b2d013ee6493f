"""What one attempt of a run works with: the config, the store as it found it, and its days."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property

from sparkdistinct.store.format.erasures import Erasure
from sparkdistinct.store.format.manifest import DataFile, Manifest, Period
from sparkdistinct.store.format.periods import (
    DAY,
    FIRST_DAY,
    LAST_DAY,
    day_of,
    start_second,
    zone_info,
)
from sparkdistinct.store.format.settings import Settings
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.store.update.config import Config
from sparkdistinct.store.update.finishing import end_of, stops_short
from sparkdistinct.store.update.observation import Difference, Sketched, SourcePeriod, Times
from sparkdistinct.store.update.rule import Age, Decision, Recipe

Days = tuple[date | None, date | None]  # the first and the last that a run may change

NO_TIME = ""  # in place of a period's name
_CLOCK_SKEW = 300  # seconds by which the clock of a log's writer may be ahead of ours


@dataclass
class Run:
    job: Config
    storage: Storage
    manifest: Manifest  # for a new store, an empty one
    settings: Settings  # those that the run will commit
    erasures: Mapping[str, Erasure]  # by the path of each
    first: date | None
    last: date | None
    force: bool
    now: float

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
        if self.settings.hourly:
            return start_second(period) > self.now + _CLOCK_SKEW
        return day_of(period) > self._day_at(self.now + _CLOCK_SKEW)

    def admits(self, period: str) -> bool:
        """Tell if the config and the clock allow the period. If not, its rows are set aside."""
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
        if self.recounts or days is None:
            return Age.FORCED if self.recounts else Age.UNDECLARED
        is_past = days != "never" and day_of(period) < self.days_before(self.today, days)
        return Age.PAST if is_past else Age.WITHIN

    def unfinished(self, found: Mapping[str, Times]) -> set[str]:
        """Return the unfinished periods, among the stored ones and those with these rows."""
        times = {k: v for k, v in found.items() if not self.is_ahead(k)}
        for name, old in self.manifest.stored.items():
            # Of an old format's period, only the source can tell when its rows end.
            last = int(end_of(name, self.settings)) if old.last is None else old.last
            if name not in times or (old.last is not None and times[name].last < last):
                length = 3600 if self.settings.hourly else 86_400
                times[name] = Times(old.rows, first=last - length, last=last)
        short = stops_short(times, self.settings)
        return {k for k in times if k == short or end_of(k, self.settings) > self.now}

    def _day_at(self, second: float) -> date:
        return datetime.fromtimestamp(second, zone_info(self.settings.time_zone)).date()


@dataclass
class Survey:
    periods: dict[str, SourcePeriod]  # without NO_TIME
    rows_without_time: int = 0
    time_advice: str = ""  # for rows with no time that no earlier run has reported
    unread: Collection[date] = ()  # the days that lookback_days has spared


@dataclass
class Plan:
    """What a run has seen, and what it has decided."""

    survey: Survey
    decisions: dict[str, Decision] = field(default_factory=dict)
    sketched: dict[str, Sketched] = field(default_factory=dict)
    damaged: set[str] = field(default_factory=set)  # those that it cannot rebuild
    warnings: list[str] = field(default_factory=list)

    @property
    def periods(self) -> dict[str, Period]:
        return {name: each.period for name, each in self.decisions.items()}

    @property
    def recipes(self) -> dict[str, Recipe]:
        return {name: each.recipe for name, each in self.decisions.items() if each.recipe}

    @property
    def shrunk(self) -> set[str]:
        return {name for name, each in self.decisions.items() if each.shrinks}


class Logs(ABC):
    """All of a run that touches rows. A run calls these methods in this order."""

    name: str  # as it reads in a message
    types: Mapping[str, str]  # of the metrics, as far as they have been seen
    stream = ""  # the streaming query whose batch this is

    @abstractmethod
    def survey(self, damaged: Collection[str], is_batch: bool) -> Survey:
        """Return what the source holds for each period."""

    @abstractmethod
    def sketch(self, periods: Collection[str]) -> dict[str, Sketched]:
        """Build those periods' rows."""

    @abstractmethod
    def compare(
        self, periods: list[str], names: Collection[str], may_fall: Collection[str]
    ) -> dict[str, Difference]:
        """Compare them with the stored rows. Less of a metric in `may_fall` is no loss."""

    @abstractmethod
    def write(self, plan: Plan, folder: str, is_batch: bool) -> dict[str, tuple[DataFile, ...]]:
        """Write the plan's recipes below that folder, and return each period's files."""

    @abstractmethod
    def finish(self, plan: Plan, after: Manifest | None) -> dict[str, int]:
        """Count each metric's rows that have no key. `after` is None in a dry run."""


def digest_of(marks: object) -> str:
    return hashlib.sha256(json.dumps(marks).encode()).hexdigest()[:32]
