"""Who is new, who came back and who left: questions that need all of the past."""

from dataclasses import replace
from functools import partial
from itertools import accumulate, groupby, takewhile
from typing import NamedTuple

import numpy as np

from sparkdistinct.sketches import parts
from sparkdistinct.sketches.bulk import EXACT, Indices, Samples
from sparkdistinct.sketches.intervals import Bounds, sampled_counts
from sparkdistinct.store.format.periods import day_of
from sparkdistinct.store.query.calendar import Bucket, Span, Unit
from sparkdistinct.store.query.day_range import DayRange
from sparkdistinct.store.query.gaps import warn_of_columns
from sparkdistinct.store.query.merging import counts, estimate_columns, rates, ratio_columns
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


class _Arrivals(NamedTuple):
    """Each has an item for each group and slot."""

    active: Bounds
    new: Bounds
    returning: Bounds
    threshold: Hashes  # the lowest of the slot and its past


def lifecycle(selection: Selection, days: DayRange, unit: Unit) -> QuestionPlan:
    selection.snapshot.check_sets(selection.metric)
    buckets = _buckets(selection, days, unit)
    slots, places = _slots(buckets, unit)
    rows, asked = [], []
    for i, (now, past) in enumerate(zip(buckets, _pasts(buckets), strict=False)):
        if now.asked:
            asked.append(places[i])
            rows += [
                row([now], past, period=now.label, lifecycle="new"),
                row([now], past, period=now.label, lifecycle="returning"),
                row([buckets[i - 1], now], period=now.label, lifecycle="lapsed"),
            ]
    return selection.question(slots, rows, partial(_lifecycle, len(slots), np.array(asked)))


def _lifecycle(slots: int, asked: Indices, merged: Merged) -> Columns:
    (samples,), groups = merged.slots, len(merged.groups)
    found = presence([samples], groups)
    arrivals = _arrivals(samples, found, groups, slots, merged.delta)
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


def retention(
    selection: Selection, back: Selection | None, days: DayRange, unit: Unit, periods: int
) -> QuestionPlan:
    """`back` is what counts as a return, if that is not what makes a cohort."""
    selection.snapshot.check_sets(selection.metric, (back or selection).metric)
    returns = buckets = _buckets(selection, days, unit)
    slots, places = _slots(buckets, unit)
    scans = [selection.scan(slots)]
    if back is not None:
        warn_of_columns(selection.snapshot, days.widened(unit), back.columns)
        returns = back.calendar.with_past(days.spans, unit)
        # Nobody returns before the range, so those periods are not read.
        read = {places[i]: each.stored for i, each in enumerate(returns) if each.asked}
        scans.append(back.scan([read.get(slot, []) for slot in range(len(slots))]))

    rows, cells = [], []
    for i, (first, past) in enumerate(zip(buckets, _pasts(buckets), strict=False)):
        for j, later in enumerate(takewhile(lambda b: b.asked, returns[i : i + periods + 1])):
            # A cohort's own period is missing only once.
            own = max(first, later, key=lambda bucket: (bucket.missing, bucket.inexact))
            rows.append(
                row([first, later] if j else [own], past, cohort=first.label, periods_later=j)
            )
            cells.append((places[i], j))
    cohort, later_by = np.array(cells).T
    return QuestionPlan(
        scans, selection.by, rows, partial(_retention, len(slots), cohort, later_by)
    )


def _retention(slots: int, cohort: Indices, later_by: Indices, merged: Merged) -> Columns:
    scans, groups, delta = merged.slots, len(merged.groups), merged.delta
    samples, returns, found = scans[0], scans[-1], presence(scans, groups)
    own = found.where(found.slot < slots) if len(scans) > 1 else found
    arrivals = _arrivals(samples, own, groups, slots, delta)

    first_slot = found.slot[found.first][found.user]
    first_cell = found.group * slots + np.minimum(first_slot, slots - 1)
    is_member = (first_slot < slots) & (found.hash < arrivals.threshold[first_cell])
    slot = found.slot - (len(scans) - 1) * slots
    reach = int(later_by.max()) + 1
    returned = is_member & (slot >= first_slot) & (slot < first_slot + reach)
    hits = tally((first_cell * reach + slot - first_slot)[returned], len(samples), reach)

    firsts = np.flatnonzero(is_member & found.first)
    firsts = firsts[np.argsort(first_cell[firsts], kind="stable")]
    lengths = tally(first_cell[firsts], len(samples))
    members = replace(
        samples, thresholds=arrivals.threshold, lengths=lengths, hashes=found.hash[firsts]
    )
    cohorts = (np.arange(groups)[:, None] * slots + cohort).ravel()
    later_by = np.tile(later_by, groups)
    hits, later = hits[cohorts, later_by], cohorts + later_by
    threshold = np.minimum(members.thresholds[cohorts], returns.thresholds[later])
    size, sampled = at(arrivals.new, cohorts), members.count_below(cohorts, threshold)
    active = at(counts(returns, delta), later)
    back = parts.overlap(size, active, sampled, returns.count_below(later, threshold), hits, delta)
    is_all = (later_by == 0) & (len(scans) == 1)
    share = parts.share(back.both, size, sampled, hits, delta)
    return {
        **({"cohort_size": size.value.astype(np.int64)} if len(scans) > 1 else {}),
        **estimate_columns(choose(is_all, size, back.both), threshold == EXACT),
        **ratio_columns("share", choose(is_all, Bounds(*np.ones((3, 1))), share), size.value > 0),
    }


def _arrivals(
    samples: Samples, found: Presence, groups: int, slots: int, delta: float
) -> _Arrivals:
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
    return _Arrivals(
        active, choose(past.upper == 0, active, split.only_first), split.both, threshold
    )


def _buckets(selection: Selection, days: DayRange, unit: Unit) -> list[Bucket]:
    since = Span(min(selection.snapshot.days), days.widened(unit).last)
    selection.warn_of_gaps(since, unit.widened(days.spans))
    return selection.calendar.with_past(days.spans, unit)


def _slots(buckets: list[Bucket], unit: Unit) -> tuple[list[list[str]], list[int]]:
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


def _pasts(buckets: list[Bucket]) -> list[Bucket]:
    """Return what the time before each bucket lacks. What precedes the store is not missing."""
    return list(
        accumulate(
            buckets,
            lambda past, b: Bucket("", [], past.missing + b.gaps, 0, past.inexact or b.inexact),
            initial=Bucket("", [], 0, 0),
        )
    )
