"""Chooses the days to read from a source that has no files to watch."""

from datetime import date
from itertools import pairwise
from typing import TypeAlias

from sparkdistinct.store.format.periods import DAY, FIRST_DAY, day_of
from sparkdistinct.store.format.state import UNKNOWN_INPUTS, State
from sparkdistinct.store.update.planner import Rules, lacks_names

Span: TypeAlias = tuple[date, date]  # both days are included


def lookback_start(state: State, rules: Rules, lookback_days: int, today: date) -> date:
    """Return the first of the last stored days, which are read again for late rows."""
    if rules.force or rules.asked[0] > FIRST_DAY:
        return FIRST_DAY
    last = min(today, rules.asked[1], rules.admitted[1])
    newest = max((day for day in map(day_of, state.stored) if day <= last), default=last)
    return max(newest - (min(lookback_days, 100_000) - 1) * DAY, FIRST_DAY)


def days_to_read(state: State, rules: Rules, recent: date) -> list[Span]:
    """Return all the days of the run but those that are settled: stored, whole and not recent."""
    active, settled, unsettled = state.settings.active, set[date](), set[date]()
    for name, period in state.periods.items():
        if period.held and not rules.recount:
            settled.add(day_of(name))
        elif period.rows:
            is_due = name in rules.damaged or period.inputs == UNKNOWN_INPUTS
            is_due = is_due or day_of(name) >= recent or lacks_names(period, active)
            (unsettled if is_due else settled).add(day_of(name))
    first, last = max(rules.asked[0], rules.admitted[0]), min(rules.asked[1], rules.admitted[1])
    fences = [
        first - DAY,
        *sorted(d for d in settled - unsettled if first <= d <= last),
        last + DAY,
    ]
    return [
        (before + DAY, after - DAY) for before, after in pairwise(fences) if after - before > DAY
    ]


def at_most(spans: list[Span], count: int) -> list[Span]:
    """Bridge the shortest gaps, so that a condition on the spans stays small."""
    gaps = sorted(range(1, len(spans)), key=lambda n: spans[n - 1][1] - spans[n][0])
    cuts = [0, *sorted(gaps[: count - 1]), len(spans)]
    return [(spans[start][0], spans[end - 1][1]) for start, end in pairwise(cuts) if start < end]
