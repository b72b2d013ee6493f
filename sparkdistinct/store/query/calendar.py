"""Cuts days into the hours, days, weeks, months, quarters or years that an answer has rows for.

Missing periods are counted and never listed, so one stray row from 1970 costs next to nothing.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator, Set
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple

from sparkdistinct.config.questions import EVERY, WEEKDAYS
from sparkdistinct.sketches.sizing import check_choice
from sparkdistinct.store.format.periods import (
    DAY,
    day_of,
    days_between,
    in_order,
    missing_in,
    periods_in,
    start_second,
    zone_info,
)
from sparkdistinct.store.format.settings import Settings

_MONTHS = {"month": 1, "quarter": 3, "year": 12}


class Span(NamedTuple):
    """Some days in a row, both ends included. It is empty if it ends before it starts."""

    first: date
    last: date

    def __str__(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first} to {self.last}"


@dataclass(frozen=True)
class Bucket:
    """The periods that are merged into one sketch."""

    label: str  # its first day, or the name of its hour
    stored: list[str]
    missing: int
    gaps: int  # those of the missing periods that come after the store's first
    inexact: bool = False  # a period is in doubt or unfinished, or may lack late rows
    asked: bool = True  # or else it is there only as the past of the next buckets


@dataclass(frozen=True)
class Unit:
    """The length of a bucket."""

    every: str
    week_start: str = "monday"

    def __post_init__(self) -> None:
        check_choice("every", self.every, EVERY)
        check_choice("week_start", self.week_start, WEEKDAYS)

    def around(self, day: date) -> Span:
        """Return the unit that has the day in it. An hour stands for its whole day."""
        longest = DAY * {"week": 7, "month": 31, "quarter": 92, "year": 366}.get(self.every, 1)
        first = self._first_day(day)
        return Span(first, self._first_day(first + longest) - DAY)

    def widened(self, spans: list[Span]) -> list[Span]:
        """Widen the spans to whole units, and join those that then touch."""
        found: list[Span] = []
        for span in spans:
            first = self.around(span.first).first
            if found and first <= found[-1].last + DAY:
                first = found.pop().first
            found.append(Span(first, self.around(span.last).last))
        return found

    def _first_day(self, day: date) -> date:
        if self.every == "week":
            return day - (day.weekday() - WEEKDAYS.index(self.week_start)) % 7 * DAY
        if self.every in _MONTHS:
            return day.replace(month=day.month - (day.month - 1) % _MONTHS[self.every], day=1)
        return day


class Calendar:
    """The periods that can answer a question, in a store whose very first period is `origin`."""

    def __init__(
        self,
        settings: Settings,
        periods: Collection[str],
        origin: str,
        inexact: Set[str] = frozenset(),
    ) -> None:
        self._settings, self._origin, self._inexact = settings, origin, inexact
        self._periods = in_order(periods)
        self._by_day = {day: list(found) for day, found in groupby(self._periods, day_of)}
        self._days = list(self._by_day)
        self._places = [0, *accumulate(map(len, self._by_day.values()))]
        # An hour may be stored under rules of its time zone that have changed since.
        filled = (min(len(of), self._size(Span(day, day))) for day, of in self._by_day.items())
        self._filled = [0, *accumulate(filled)]
        self._hours_before_origin = sum(map(self._is_early, self._absent(day_of(origin))))

    def bucket(self, span: Span) -> Bucket:
        low, high = self._bounds(span)
        began = day_of(self._origin)
        gaps = self._missing(Span(max(span.first, began), span.last))
        gaps -= self._hours_before_origin * (span.first <= began <= span.last)
        stored = self._periods[self._places[low] : self._places[high]]
        inexact = bool(self._inexact) and not self._inexact.isdisjoint(stored)
        return Bucket(str(span.first), stored, self._missing(span), max(gaps, 0), inexact)

    def cut(self, span: Span, unit: Unit) -> list[Bucket]:
        if unit.every == "hour":
            return [hour for day in days_between(*span) for hour in self._hours(day)]
        buckets, day = [], span.first
        while day <= span.last:
            last = min(unit.around(day).last, span.last)
            buckets.append(self.bucket(Span(day, last)))
            day = last + DAY
        return buckets

    def with_previous(self, spans: list[Span], unit: Unit) -> list[Bucket]:
        """Cut the spans into whole units, and put the unit before each span in front of it."""
        buckets = []
        for span in unit.widened(spans):
            previous = self.cut(unit.around(span.first - DAY), unit)[-1]
            buckets += [replace(previous, asked=False), *self.cut(span, unit)]
        return buckets

    def with_past(self, spans: list[Span], unit: Unit) -> list[Bucket]:
        """Cut the spans into whole units, and put two buckets that are not asked before each span.

        The second is the unit just before the span, and the first is all that is earlier still.
        """
        buckets, since = [], day_of(self._origin)
        for span in unit.widened(spans):
            eve = unit.around(span.first - DAY)
            earlier = [self.bucket(Span(since, eve.first - DAY)), *self.cut(eve, unit)[:-1]]
            buckets.append(
                Bucket(
                    "",
                    [period for each in earlier for period in each.stored],
                    sum(each.missing for each in earlier),
                    sum(each.gaps for each in earlier),
                    any(each.inexact for each in earlier),
                    asked=False,
                )
            )
            buckets += self.with_previous([span], unit)
            since = span.last + DAY
        return buckets

    def lacking(self, span: Span) -> list[Span]:
        """Return each run of days that lack any of their periods."""
        low, high = self._bounds(span)
        full = [day for day in self._days[low:high] if not self._missing(Span(day, day))]
        edges = pairwise([span.first - DAY, *full, span.last + DAY])
        return [Span(a + DAY, b - DAY) for a, b in edges if b - a > DAY]

    def _bounds(self, span: Span) -> tuple[int, int]:
        low = bisect_left(self._days, span.first)
        return low, max(low, bisect_right(self._days, span.last))

    def _missing(self, span: Span) -> int:
        low, high = self._bounds(span)
        return self._size(span) - (self._filled[high] - self._filled[low])

    def _size(self, span: Span) -> int:
        """Count the periods of the span, stored or not."""
        days = max((span.last - span.first).days + 1, 0)
        if not self._settings.hourly:
            return days
        return 24 * days + sum(
            len(periods_in(day, self._settings)) - 24 if shift % 3600 else shift // 3600
            for year in range(span.first.year, span.last.year + 1)
            for day, shift in _clock_changes(self._settings.time_zone, year)
            if span.first <= day <= span.last
        )

    def _absent(self, day: date) -> list[str]:
        if not self._missing(Span(day, day)):
            return []
        return missing_in(day, self._settings, self._by_day.get(day, ()))

    def _hours(self, day: date) -> Iterator[Bucket]:
        stored = self._by_day.get(day, [])
        for hour in in_order(stored + self._absent(day)):
            if hour in stored:
                yield Bucket(hour, [hour], 0, 0, hour in self._inexact)
            else:
                yield Bucket(hour, [], 1, int(not self._is_early(hour)))

    def _is_early(self, period: str) -> bool:
        return start_second(period) < start_second(self._origin)


@lru_cache(maxsize=1024)
def _clock_changes(time_zone: str, year: int) -> list[tuple[date, int]]:
    """Return each day of the year that is not 24 hours long, and by how many seconds."""
    zone, start = zone_info(time_zone), datetime(year, 1, 1)
    # A clock that changes at midnight is read just before it, the second time if there are two.
    ends = [
        (start + timedelta(days=n, seconds=-1)).replace(tzinfo=zone, fold=1)
        for n in range((datetime(year + 1, 1, 1) - start).days + 1)
    ]
    offsets = [_offset(end) for end in ends]
    return [
        (end.date(), before - after)
        for end, (before, after) in zip(ends[1:], pairwise(offsets), strict=True)
        if before != after
    ]


def _offset(moment: datetime) -> int:
    return int((moment.utcoffset() or timedelta()).total_seconds())
