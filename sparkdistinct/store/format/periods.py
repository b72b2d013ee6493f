"""Periods and their names.

A day is named `2013-11-03`. An hour is named with its offset, `2013-11-03T01:00-04:00`, so that the
hour which repeats when clocks go back is two periods.
"""

import calendar
import re
from collections.abc import Collection, Iterable
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from itertools import groupby, pairwise
from typing import TypeAlias
from zoneinfo import ZoneInfo

from sparkdistinct.store.format.settings import Settings

DateLike: TypeAlias = date | str
# Days or hours since 1970 on the local clock, and for an hour that clock's offset in seconds.
Slot: TypeAlias = tuple[int, int]

DAY = timedelta(days=1)
FIRST_DAY, LAST_DAY = date(1900, 1, 1), date(2199, 12, 31)
_EPOCH = datetime(1970, 1, 1)


def name_of(slot: Slot, hourly: bool) -> str:
    if not hourly:
        return (_EPOCH + slot[0] * DAY).date().isoformat()
    clock = timezone(timedelta(seconds=slot[1]))
    return (_EPOCH + timedelta(hours=slot[0])).replace(tzinfo=clock).isoformat(timespec="minutes")


def slot_of(period: str) -> Slot:
    start = datetime.fromisoformat(period)
    offset = start.utcoffset()
    if offset is None:
        return (start - _EPOCH).days, 0
    return (start.replace(tzinfo=None) - _EPOCH) // timedelta(hours=1), int(offset.total_seconds())


def day_of(period: str) -> date:
    return date.fromisoformat(period[:10])


def in_order(periods: Iterable[str]) -> list[str]:
    return sorted(periods, key=lambda period: (period[:10], start_second(period)))


def start_second(period: str) -> int:
    """Return the Unix time at which an hour starts, or at which a day would start in UTC."""
    number, offset = slot_of(period)
    return number * (3600 if "T" in period else 86_400) - offset


def periods_in(day: date, settings: Settings) -> list[str]:
    """Return the periods that make up the day, which has 23 or 25 hours when clocks change."""
    if not settings.hourly:
        return [day.isoformat()]
    zone = zone_info(settings.time_zone)
    found = set()
    for hour in range(24):
        for minute, fold in ((0, 0), (0, 1), (59, 0), (59, 1)):
            shown = datetime.combine(day, time(hour, minute, fold=fold))
            real = datetime.fromtimestamp(shown.replace(tzinfo=zone).timestamp(), zone)
            if real.replace(tzinfo=None) == shown:  # or else the clock skipped it
                clock = timezone(real.utcoffset() or timedelta())
                found.add(shown.replace(minute=0, tzinfo=clock).isoformat(timespec="minutes"))
    return in_order(found)


def missing_in(day: date, settings: Settings, stored: Collection[str]) -> list[str]:
    """Return the periods that a day lacks, given those of it that are stored."""
    expected = periods_in(day, settings)
    if set(stored) <= set(expected):
        return [period for period in expected if period not in stored]
    # The day was stored under other rules for its zone, so only the clock's hours can be compared.
    hours = {period[:13] for period in stored}
    return [period for period in expected if period[:13] not in hours]


def zone_info(name: str) -> tzinfo:
    """UTC needs no time zone database, which a slim image may lack."""
    return timezone.utc if name == "UTC" else ZoneInfo(name)


def days_between(start: date, end: date) -> list[date]:
    return [start + n * DAY for n in range((end - start).days + 1)]


def day_ranges(days: Iterable[date]) -> list[str]:
    """Return each run of days as `first/last`, the ISO 8601 form, and a lone day as itself."""
    runs = groupby(enumerate(sorted(set(days))), key=lambda pair: pair[1] - pair[0] * DAY)
    spans = ([day for _, day in run] for _, run in runs)
    return [f"{span[0]}/{span[-1]}" if len(span) > 1 else str(span[0]) for span in spans]


def gaps(days: Collection[date], first: date | None = None, last: date | None = None) -> list[str]:
    """Return the ranges of the other days, at a cost that does not grow with their length."""
    start, end = first or min(days, default=None), last or max(days, default=None)
    if start is None or end is None:
        return []
    fences = [start - DAY, *sorted(day for day in days if start <= day <= end), end + DAY]
    spans = [(a + DAY, b - DAY) for a, b in pairwise(fences) if b - a > DAY]
    return [str(a) if a == b else f"{a}/{b}" for a, b in spans]


def listed(days: Iterable[date]) -> str:
    """Return the days as they read in a message."""
    ranges = [each.replace("/", " to ") for each in day_ranges(days)]
    return ", ".join(ranges[:8]) + (f" and {len(ranges) - 8} more" if len(ranges) > 8 else "")


def to_bounds(
    start: DateLike | None, end: DateLike | None, time_zone: str | None = None
) -> tuple[date | None, date | None]:
    """With the store's `time_zone`, either end may also be words such as "28 days ago"."""
    today = None if time_zone is None else datetime.now(zone_info(time_zone)).date()
    first, last = (None if given is None else to_date(given, today) for given in (start, end))
    if first and last and first > last:
        raise ValueError(f"The range starts on {first}, after its end on {last}. Swap them.")
    return first, last


def to_date(given: DateLike, today: date | None) -> date:
    words = " ".join(str(given).lower().split())
    words = {"today": "0 days ago", "yesterday": "1 day ago"}.get(words, words)
    ago = re.fullmatch(r"([0-9]+) (day|week|month|quarter|year)s? ago", words)
    try:
        day = (
            _before(today, int(ago[1]), ago[2]) if ago and today else date.fromisoformat(str(given))
        )
    except (ValueError, OverflowError):
        others = ', "today", "yesterday" or "28 days ago"' if today else ""
        raise ValueError(
            f"Expected a date such as 2026-01-31{others}, but got {given!r}."
        ) from None
    if not FIRST_DAY <= day <= LAST_DAY:
        raise ValueError(f"A store holds days from {FIRST_DAY} to {LAST_DAY}, but got {day}.")
    return day


def _before(day: date, count: int, unit: str) -> date:
    """A month before 31 March is the last day of February."""
    if unit in ("day", "week"):
        return day - count * (7 if unit == "week" else 1) * DAY
    months = count * {"month": 1, "quarter": 3, "year": 12}[unit]
    year, month = divmod(12 * day.year + day.month - 1 - months, 12)
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))
