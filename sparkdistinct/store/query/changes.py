"""Whether a count really rose or fell, from one period or window to the next."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow.compute as pc

from sparkdistinct.render.roles import Chart, Role, Shape
from sparkdistinct.sketches import intervals
from sparkdistinct.sketches.bulk import Samples
from sparkdistinct.sketches.intervals import Bounds
from sparkdistinct.store.format.periods import DAY
from sparkdistinct.store.query.calendar import Span, Unit
from sparkdistinct.store.query.counts import Runs, window, window_slots
from sparkdistinct.store.query.day_range import DayRange
from sparkdistinct.store.query.merging import (
    BOUNDS,
    Totals,
    bounds_in,
    estimate_columns,
    rates,
    ratio_columns,
)
from sparkdistinct.store.query.plan import Columns, Merged, QuestionPlan, row
from sparkdistinct.store.query.presence import shared
from sparkdistinct.store.query.selection import Selection

OF_PERIODS = Shape(
    "Change",
    "A change is clear, or significant, if it is larger than the error of the estimates. That "
    "says nothing of its cause.",
    Chart.GROUPS,
    {
        "window_days": Role.WINDOW,
        "previous": Role.COUNT,
        "current": Role.COUNT,
        "relative": Role.RELATIVE,
        "significant": Role.VERDICT,
    },
    size="current",
    beside={"relative": "{}", "significant": "{}", "current": "now {}"},
    caption="the {unit} before",
)


def of_periods(selection: Selection, days: DayRange, unit: Unit) -> QuestionPlan:
    first, last = days.widened(unit)
    if first > min(selection.snapshot.days):
        first = unit.around(first - DAY).first
    selection.warn_of_gaps(Span(first, last), unit.widened(days.spans))
    buckets = selection.calendar.with_previous(days.spans, unit)
    asked = [i for i, bucket in enumerate(buckets) if bucket.asked]
    rows = [row(buckets[i - 1 : i + 1], period=buckets[i].label) for i in asked]
    starts = np.array([slot for i in asked for slot in (i - 1, i)])
    compute = partial(_change, Runs(starts, starts + 1))
    slots = [each.stored for each in buckets]
    return selection.question(slots, rows, compute, OF_PERIODS.per(unit.every))


def of_windows(
    selection: Selection, days: DayRange, lengths: Sequence[int], lag: int | None
) -> QuestionPlan:
    selection.warn_of_gaps(days.reaching_back(max(lengths) + (lag or max(lengths))), days.spans)
    rows, spans = [], []
    for day in days.days:
        for length in lengths:
            pair = [window(day - (lag or length) * DAY, length), window(day, length)]
            needs = [selection.calendar.bucket(span) for span in pair]
            rows.append(row(needs, period=str(day), window_days=length))
            spans += pair
    slots, runs = window_slots(selection, spans)
    against = "the window before" if lag is None else f"{lag} day{'s' if lag > 1 else ''} earlier"
    shape = replace(OF_PERIODS, caption=against, unit="day")
    return selection.question(slots, rows, partial(_change, runs), shape)


def _change(runs: Runs, merged: Merged) -> Columns:
    """The runs come in pairs, the earlier first."""
    previous, current = runs.counted(merged, 2)
    before, after, base, now = previous.merged, current.merged, previous.bounds, current.bounds
    exact = previous.columns["exact"] & current.columns["exact"]
    if isinstance(before, Totals):
        difference = before.narrow(pc.subtract(after.values, before.values))
        columns = dict.fromkeys(BOUNDS, difference) | {"exact": exact}
    else:
        # With no sample in common, take bounds that hold however the two errors are related.
        found = Bounds(now.value - base.value, now.lower - base.upper, now.upper - base.lower)
        if isinstance(before, Samples):
            least = np.where(previous.columns["exact"], -base.value, -np.inf)
            most = np.where(current.columns["exact"], now.value, np.inf)
            sampled = (np.clip(end, least, most) for end in _sampled(before, after, merged.delta))
            found = Bounds(*(np.where(exact, *ends) for ends in zip(found, sampled, strict=True)))
        columns = estimate_columns(found, exact)
    change = bounds_in(columns)
    return {
        "previous": previous.columns["estimate"],
        "current": current.columns["estimate"],
        **columns,
        **ratio_columns("relative", _relative(change, base), base.lower > 0),
        "significant": (change.lower > 0) | (change.upper < 0),
    }


def _sampled(before: Samples, after: Samples, delta: float) -> Bounds:
    """Both sample the same users, so only those who came or left add to the error."""
    threshold, earlier, later, both = shared(before, after)
    return intervals.changes(later - both, earlier - both, rates(threshold), delta)


def _relative(change: Bounds, base: Bounds) -> Bounds:
    """Divide each bound of the change by the bound of the previous count that moves it outwards."""
    with np.errstate(divide="ignore", invalid="ignore"):
        value = change.value / base.value
        lower = change.lower / np.where(change.lower > 0, base.upper, base.lower)
        upper = change.upper / np.where(change.upper > 0, base.lower, base.upper)
    return Bounds(value, np.maximum(lower, np.minimum(value, -1)), upper)
