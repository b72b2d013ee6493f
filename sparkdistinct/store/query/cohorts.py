"""Who is new, who came back and who left: questions that need all of the past."""

from functools import partial
from itertools import accumulate, groupby
from typing import Any, NamedTuple

import numpy as np

from sparkdistinct.render.roles import Chart, Role, Shape
from sparkdistinct.sketches import parts
from sparkdistinct.sketches.bulk import EXACT, Samples
from sparkdistinct.sketches.intervals import Bounds, sampled_counts
from sparkdistinct.sketches.ragged import Indices
from sparkdistinct.store.format.periods import day_of
from sparkdistinct.store.query.calendar import Bucket, Span, Unit
from sparkdistinct.store.query.day_range import DayRange
from sparkdistinct.store.query.merging import counts, estimate_columns, rates
from sparkdistinct.store.query.plan import Columns, Merged, QuestionPlan, row
from sparkdistinct.store.query.presence import (
    Presence,
    at,
    choose,
    presence,
    side_by_side,
    tally,
)
from sparkdistinct.store.query.selection import Selection
from sparkdistinct.values.xxh64 import Hashes

LIFECYCLE = Shape(
    "New, returning and lapsed",
    "New: seen for the first time since the store began. Returning: seen on some earlier {unit} "
    "too. Lapsed: seen the {unit} before but not this {unit}; they may come back, so this is not "
    "churn.",
    Chart.ROWS,
    {"lifecycle": Role.NAME},
    newcomers=True,
)


class Arrivals(NamedTuple):
    """Each has an item for each group and slot."""

    active: Bounds
    new: Bounds
    returning: Bounds
    threshold: Hashes  # the lowest of the slot and its past
    has_past: Any  # anybody is in an earlier slot


def lifecycle(selection: Selection, days: DayRange, unit: Unit) -> QuestionPlan:
    selection.snapshot.check_sets(selection.metric)
    buckets = with_past(selection, days, unit)
    slots, places = slots_of(buckets, unit)
    rows, asked = [], []
    for i, (now, past) in enumerate(zip(buckets, pasts_of(buckets), strict=False)):
        if now.asked:
            asked.append(places[i])
            rows += [
                row([now], past, period=now.label, lifecycle="new"),
                row([now], past, period=now.label, lifecycle="returning"),
                row([buckets[i - 1], now], period=now.label, lifecycle="lapsed"),
            ]
    compute = partial(_lifecycle, len(slots), np.array(asked))
    return selection.question(slots, rows, compute, LIFECYCLE.per(unit.every))


def _lifecycle(slots: int, asked: Indices, merged: Merged) -> Columns:
    (samples,), groups = merged.slots, len(merged.groups)
    found = presence([samples], groups)
    arrivals = arrivals_in(samples, found, groups, slots, merged.delta)
    now = (np.arange(groups)[:, None] * slots + asked).ravel()
    stayed = np.flatnonzero(~found.first[1:] & (np.diff(found.slot) == 1)) + 1
    both = tally((found.group * slots + found.slot)[stayed], len(samples))[now]
    threshold = np.minimum(samples.thresholds[now - 1], samples.thresholds[now])
    earlier, later = (samples.count_below(cells, threshold) for cells in (now - 1, now))
    pair = at(arrivals.active, now - 1), at(arrivals.active, now)
    lapsed = parts.overlap(*pair, earlier, later, both, merged.delta).only_first
    exact = np.stack([arrivals.threshold[now]] * 2 + [threshold], axis=-1) == EXACT
    columns = side_by_side([at(arrivals.new, now), at(arrivals.returning, now), lapsed])
    return estimate_columns(columns, exact)


def arrivals_in(
    samples: Samples, found: Presence, groups: int, slots: int, delta: float
) -> Arrivals:
    """Split each slot's users into those who are in an earlier slot, and those who are not."""
    threshold = np.minimum.accumulate(samples.thresholds.reshape(groups, slots), axis=1).ravel()
    cell = found.group * slots + found.slot
    is_sampled = found.hash < threshold[cell]
    firsts = np.flatnonzero(is_sampled & found.first)
    sampled, new = tally(cell[is_sampled], groups, slots), tally(cell[firsts], groups, slots)

    # A user stays in the sample of the past until a slot's threshold falls to their hash.
    last, hashes, end = cell[firsts], found.hash[firsts], (found.group[firsts] + 1) * slots - 1
    for bit in reversed(range(slots.bit_length())):
        later = np.minimum(last + (1 << bit), end)
        last = np.where(hashes < threshold[later], later, last)
    leaving = tally(last, groups, slots)
    so_far = np.cumsum(new - leaving, axis=1) + leaving
    until = sampled_counts(so_far, rates(threshold).reshape(groups, slots), delta, False)
    past = Bounds(*(np.pad(each, ((0, 0), (1, 0)))[:, :-1].ravel() for each in until))

    active, sampled, new = counts(samples, delta), sampled.ravel(), new.ravel()
    split = parts.overlap(active, past, sampled, so_far.ravel() - new, sampled - new, delta)
    has_past = past.upper > 0
    return Arrivals(
        active, choose(has_past, split.only_first, active), split.both, threshold, has_past
    )


def with_past(selection: Selection, days: DayRange, unit: Unit) -> list[Bucket]:
    since = Span(min(selection.snapshot.days), days.widened(unit).last)
    selection.warn_of_gaps(since, unit.widened(days.spans))
    return selection.calendar.with_past(days.spans, unit)


def slots_of(buckets: list[Bucket], unit: Unit) -> tuple[list[list[str]], list[int]]:
    """Return the slots, and the last slot of each bucket.

    The past is cut into units too. One sketch of all of it would sample far fewer users, and
    a period's answer would depend on where the range starts.
    """
    slots, places = [], []
    for bucket in buckets:
        units = groupby(bucket.stored, lambda period: unit.around(day_of(period)))
        slots += [list(periods) for _, periods in units] or [[]]
        places.append(len(slots) - 1)
    return slots, places


def pasts_of(buckets: list[Bucket]) -> list[Bucket]:
    """Return what the time before each bucket lacks. What precedes the store is not missing."""
    return list(
        accumulate(
            buckets,
            lambda past, b: Bucket("", [], past.missing + b.gaps, 0, past.inexact or b.inexact),
            initial=Bucket("", [], 0, 0),
        )
    )
