"""Cuts a range of days into the hours, days, weeks, months or years that an answer has rows for."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby

from sparkdistinct.sketches.sizing import check_choice
from sparkdistinct.store.format.periods import DAY, days_between, in_order, periods_in
from sparkdistinct.store.format.state import State

EVERY = ("hour", "day", "week", "month", "year")


@dataclass(frozen=True)
class Bucket:
    label: str  # its first day, or the name of its hour
    stored: list[str]
    missing: list[str]


class Calendar:
    def __init__(self, state: State) -> None:
        self._settings = state.settings
        self._stored = {
            day: list(periods) for day, periods in groupby(in_order(state.stored), lambda p: p[:10])
        }

    def whole(self, start: date, end: date) -> Bucket:
        """Return one bucket for the range, which is empty if it ends before it starts."""
        return self._of_days(str(start), days_between(start, end))

    def cut(self, start: date, end: date, every: str) -> list[Bucket]:
        if every != "hour":
            runs = groupby(days_between(start, end), lambda day: first_day(day, every))
            return [self._of_days(str(max(first, start)), days) for first, days in runs]
        whole = self.whole(start, end)
        stored = set(whole.stored)
        return [
            Bucket(hour, [hour], []) if hour in stored else Bucket(hour, [], [hour])
            for hour in in_order(whole.stored + whole.missing)
        ]

    def check_every(self, every: str) -> None:
        check_choice("every", every, EVERY)
        if every == "hour" and not self._settings.hourly:
            raise ValueError('This store keeps days. For hours, build one with grain = "hour".')

    def _of_days(self, label: str, days: Iterable[date]) -> Bucket:
        stored, missing = [], []
        for day in days:
            present = self._stored.get(str(day), [])
            stored += present
            missing += [
                period for period in periods_in(day, self._settings) if period not in present
            ]
        return Bucket(label, stored, missing)


def first_day(day: date, every: str) -> date:
    """Return the first day of its week, which starts on Monday, or of its month or year."""
    if every == "week":
        return day - day.weekday() * DAY
    if every in ("month", "year"):
        return day.replace(month=day.month if every == "month" else 1, day=1)
    return day


def last_day(day: date, every: str) -> date:
    longest = timedelta(days={"week": 7, "month": 31, "year": 366}.get(every, 1))
    return first_day(first_day(day, every) + longest, every) - DAY
