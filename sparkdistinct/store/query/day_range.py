"""The days that a question is about."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise

from sparkdistinct.store.format.periods import DAY, DateLike, days_between, listed, to_bounds
from sparkdistinct.store.query.calendar import Span, Unit

# A longer stretch with nothing stored is no outage: some rows had a stray time.
LONGEST_GAP = timedelta(days=366)


@dataclass(frozen=True)
class DayRange:
    start: date | None  # as given
    end: date | None
    spans: list[Span]  # the days that get rows

    @property
    def extent(self) -> Span:
        return Span(self.spans[0].first, self.spans[-1].last)

    @property
    def days(self) -> list[date]:
        return [day for span in self.spans for day in days_between(*span)]

    def reaching_back(self, days: int) -> Span:
        """Return all that windows of so many days need."""
        return Span(self.extent.first - (days - 1) * DAY, self.extent.last)

    def widened(self, unit: Unit) -> Span:
        return Span(unit.around(self.extent.first).first, unit.around(self.extent.last).last)

    def cut_by_bounds(self, unit: Unit) -> list[Span]:
        """Only a given bound cuts a unit: a month that the store has just begun is not complete."""
        return [
            Span(max(first, self.start or first), min(last, self.end or last))
            for first, last in unit.widened(self.spans)
        ]


def day_range(
    stored: Collection[date], start: DateLike | None, end: DateLike | None, time_zone: str = "UTC"
) -> DayRange:
    """Unless both bounds are given, the days of a very long gap get no rows."""
    first, last = to_bounds(start, end, time_zone)
    days = sorted(day for day in stored if (first or day) <= day <= (last or day))
    if not days:
        raise ValueError(
            f"The store has no day from {first or 'its start'} to {last or 'its end'}. "
            f"It holds {listed(stored) or 'none'}."
        )
    extent = Span(first or days[0], last or days[-1])
    gaps = [(a, b) for a, b in pairwise(days) if b - a > LONGEST_GAP and not (first and last)]
    firsts, lasts = [extent.first, *(b for _, b in gaps)], [*(a for a, _ in gaps), extent.last]
    return DayRange(first, last, list(map(Span, firsts, lasts)))
