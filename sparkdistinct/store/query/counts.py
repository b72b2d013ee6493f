"""How many there are: over a range, in each period, and in windows of days."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from sparkdistinct.render.roles import Chart, Role, Shape
from sparkdistinct.sketches import parts
from sparkdistinct.sketches.intervals import Bounds
from sparkdistinct.sketches.ragged import Indices
from sparkdistinct.store.format.periods import DAY
from sparkdistinct.store.query.calendar import Bucket, Span, Unit
from sparkdistinct.store.query.day_range import DayRange
from sparkdistinct.store.query.known import UNKNOWN
from sparkdistinct.store.query.merging import (
    BOUNDS,
    bounds_in,
    count_columns,
    known_runs,
    merge_runs,
    with_known,
)
from sparkdistinct.store.query.plan import COUNT, Columns, Merged, QuestionPlan, row
from sparkdistinct.store.query.selection import Selection

ROLLING = Shape(
    "Rolling windows",
    "Each count covers the window of days that ends on its date.",
    Chart.GROUPS,
    {"window_days": Role.WINDOW},
    unit="day",
)
STICKINESS = Shape(
    "Stickiness",
    "Of all who came in the {days} days that end on a date, the share who came on that date.",
    Chart.GROUPS,
    {"day_count": Role.COUNT, "window_count": Role.COUNT, "estimate": Role.SHARE},
    size="day_count",
    unit="day",
)


class Counted(NamedTuple):
    columns: Columns  # `estimate`, `lower`, `upper` and `exact`
    merged: Any  # the merge of each run, or None if all are known without it

    @property
    def bounds(self) -> Bounds:
        return bounds_in(self.columns)


class Runs(NamedTuple):
    """Runs of slots, each from its start up to its stop."""

    starts: Indices
    stops: Indices

    def counted(self, merged: Merged, ways: int = 1) -> list[Counted]:
        """Deal the runs out in turn to so many lists, and count those of each."""
        values, groups = merged.slots[0], len(merged.groups)
        known, found = known_runs(values, groups, *self).reshape(-1, ways).T, []
        for n, own in enumerate(known):
            if known.size and (known != UNKNOWN).all():
                found.append(Counted(dict.fromkeys(BOUNDS, own) | {"exact": own >= 0}, None))
            else:
                runs = merge_runs(values, groups, self.starts[n::ways], self.stops[n::ways])
                found.append(Counted(with_known(count_columns(runs, merged.delta), own), runs))
        return found


def count(selection: Selection, days: DayRange, unit: Unit | None) -> QuestionPlan:
    buckets = buckets_of(selection, days, unit)
    rows = [row([each], **({"period": each.label} if unit else {})) for each in buckets]
    shape = COUNT.per(unit.every) if unit else COUNT
    return selection.question([each.stored for each in buckets], rows, count_slots, shape)


def count_slots(merged: Merged) -> Columns:
    return count_columns(merged.slots[0], merged.delta)


def rolling(selection: Selection, days: DayRange, lengths: Sequence[int]) -> QuestionPlan:
    selection.warn_of_gaps(days.reaching_back(max(lengths)), days.spans)
    asked = [(window(day, length), length) for day in days.days for length in lengths]
    bucket = selection.calendar.bucket
    rows = [row([bucket(span)], period=str(span.last), window_days=n) for span, n in asked]
    slots, runs = window_slots(selection, [span for span, _ in asked])
    return selection.question(slots, rows, partial(_rolling, runs), ROLLING)


def _rolling(runs: Runs, merged: Merged) -> Columns:
    return runs.counted(merged)[0].columns


def stickiness(selection: Selection, days: DayRange, length: int) -> QuestionPlan:
    selection.snapshot.check_sets(selection.metric)
    selection.warn_of_gaps(days.reaching_back(length), days.spans)
    bucket = selection.calendar.bucket
    rows = [
        row([bucket(window(day, 1))], bucket(window(day - DAY, length - 1)), period=str(day))
        for day in days.days
    ]
    slots, runs = window_slots(selection, [window(d, n) for d in days.days for n in (1, length)])
    shape = replace(STICKINESS, key=STICKINESS.key.format(days=length))
    return selection.question(slots, rows, partial(_stickiness, runs), shape)


def _stickiness(runs: Runs, merged: Merged) -> Columns:
    days, windows = runs.counted(merged, 2)
    part, superset, exact = days.bounds, windows.bounds, windows.columns["exact"]
    sampled, hits = superset.value, part.value
    if windows.merged is not None:
        below = days.merged.count_below(np.arange(len(exact)), windows.merged.thresholds)
        sampled, hits = np.where(exact, [sampled, hits], [windows.merged.lengths, below])
    share = parts.share(part, superset, sampled, hits, merged.delta)
    shares = (np.where(superset.value > 0, np.minimum(each, 1), np.nan) for each in share)
    return {
        "day_count": part.value.astype(np.int64),
        "window_count": superset.value.astype(np.int64),
        **dict(zip(BOUNDS, shares, strict=True)),
        "exact": exact,
    }


def window(last: date, days: int) -> Span:
    return Span(last - (days - 1) * DAY, last)


def window_slots(selection: Selection, spans: Sequence[Span]) -> tuple[list[list[str]], Runs]:
    """Cut the days at the ends of every window, so that each window is a run of slots."""
    firsts, ends = [span.first for span in spans], [span.last + DAY for span in spans]
    cuts = sorted({*firsts, *ends})
    place = {day: n for n, day in enumerate(cuts)}
    runs = Runs(*(np.array([place[day] for day in days]) for days in (firsts, ends)))
    covered = np.cumsum(np.subtract(*(np.bincount(each, minlength=len(cuts)) for each in runs)))
    slots = [
        selection.calendar.bucket(Span(first, end - DAY)).stored if windows else []
        for (first, end), windows in zip(pairwise(cuts), covered, strict=False)
    ]
    return slots, runs


def buckets_of(selection: Selection, days: DayRange, unit: Unit | None) -> list[Bucket]:
    """Return a bucket for each unit, or one for the full range, and warn of what they lack."""
    if unit is None:
        selection.warn_of_gaps(days.extent)
        return [selection.calendar.bucket(days.extent)]
    spans = days.cut_by_bounds(unit)
    selection.warn_of_gaps(Span(spans[0].first, spans[-1].last), spans)
    return [bucket for span in spans for bucket in selection.calendar.cut(span, unit)]
