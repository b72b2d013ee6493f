"""Of those who are new in each period, who comes back. See `entries` for the rule."""

from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from sparkdistinct.render.roles import Chart, Role, Shape
from sparkdistinct.sketches import parts
from sparkdistinct.sketches.bulk import EXACT, Samples
from sparkdistinct.sketches.intervals import Bounds
from sparkdistinct.sketches.ragged import Indices, ranges, starts_of
from sparkdistinct.store.format.periods import DAY, day_of
from sparkdistinct.store.query.calendar import Span, Unit
from sparkdistinct.store.query.cohorts import arrivals_in, pasts_of, slots_of, with_past
from sparkdistinct.store.query.day_range import DayRange, day_range
from sparkdistinct.store.query.entries import later_scans
from sparkdistinct.store.query.followed import at_most, corrected, is_small, rare
from sparkdistinct.store.query.gaps import warn_of_columns
from sparkdistinct.store.query.merging import counts, estimate_columns, ratio_columns
from sparkdistinct.store.query.plan import Columns, Merged, QuestionPlan, Scan, row
from sparkdistinct.store.query.presence import Presence, aligned, at, choose, tally, visits
from sparkdistinct.store.query.selection import Selection
from sparkdistinct.values.xxh64 import Hashes

MAX_ROWS = 2_000_000  # of each group

RETENTION = Shape(
    "Retention",
    "A row is the cohort that was first seen in one {unit}, with its size. A cell is the "
    "percentage of it that was seen so many {unit}s later.",
    Chart.GRID,
    {
        "cohort": Role.PERIOD,
        "periods_later": Role.POSITION,
        "cohort_size": Role.COUNT,
        "share": Role.SHARE,
    },
    value="share",
    beside={"cohort_size": "{}", "estimate": "{}"},
    newcomers=True,
    caption="{unit}s later",
)


class _Places(NamedTuple):
    """Where the plan has its scans. The first has everyone who may join a cohort, by group."""

    own_returns: int | None  # by group
    seen: int | None  # the first scan over all groups, unless users are kept within their group
    returns: int  # in which a return counts
    has_own_returns: bool  # a return is something else than what makes a cohort


class _Rows(NamedTuple):
    """The rows of one group. Those of a cohort follow each other, from 0 periods later."""

    slots: int
    cohort: Indices  # its slot
    later_by: Indices


class _Cohorts(NamedTuple):
    """The sampled members of each group and slot."""

    size: Bounds
    samples: Samples
    members: Presence


class _Returns(NamedTuple):
    """Each has an item for each row of each group."""

    size: Bounds
    threshold: Hashes
    sampled: Indices
    hits: Indices


def retention(
    selection: Selection,
    back: Selection | None,
    days: DayRange,
    unit: Unit,
    periods: int,
    same_group: bool,
) -> QuestionPlan:
    """`back` is what counts as a return, if that is not what makes a cohort."""
    selection.snapshot.check_sets(selection.metric, (back or selection).metric)
    last_cohort, followed = days.widened(unit).last, _followed(selection, days, unit, periods)
    _check_size(days, followed, unit, periods)
    returns = buckets = with_past(selection, followed, unit)
    slots, places = slots_of(buckets, unit)
    return_slots = slots
    if back is not None:
        warn_of_columns(selection.snapshot, followed.widened(unit), back.columns)
        returns = back.calendar.with_past(followed.spans, unit)
        # Nobody returns before the range, so those periods are not read.
        read = {places[i]: each.stored for i, each in enumerate(returns) if each.asked}
        return_slots = [read.get(slot, []) for slot in range(len(slots))]

    rows, cells = [], []
    for i, (first, past) in enumerate(zip(buckets, pasts_of(buckets), strict=False)):
        if not first.asked or day_of(first.label) > last_cohort:
            continue
        for j, later in enumerate(takewhile(lambda b: b.asked, returns[i : i + periods + 1])):
            # A cohort's own period is missing only once.
            own = max(first, later, key=lambda bucket: (bucket.missing, bucket.inexact))
            rows.append(
                row([first, later] if j else [own], past, cohort=first.label, periods_later=j)
            )
            cells.append((places[i], j))

    scans = [selection.scan(slots)]

    def place_of(scan: Scan) -> int:
        scans.extend([] if scan in scans else [scan])
        return scans.index(scan)

    (seen,), _ = later_scans([selection], selection.by, slots, same_group)
    (counted,), own_returns = later_scans(
        [back or selection], selection.by, return_slots, same_group
    )
    found = _Places(
        place_of(own_returns[0]) if own_returns else None,
        place_of(seen) if seen.any_group else None,
        place_of(counted),
        back is not None,
    )
    compute = partial(_retention, found, _Rows(len(slots), *np.array(cells).T))
    return QuestionPlan(scans, selection.by, rows, compute, RETENTION.per(unit.every))


def _followed(selection: Selection, days: DayRange, unit: Unit, periods: int) -> DayRange:
    """Return the range with the stored days after it in which its cohorts may return."""
    last = days.widened(unit).last
    stored = day_range(selection.snapshot.days, days.start, None).spans
    final = max(span.last for span in stored if span.first <= last)  # not beyond a very long gap
    for _ in range(-(-periods // 23) if unit.every == "hour" else periods):
        if last >= final:
            break
        last = unit.around(last + DAY).last
    last = max(min(last, final), days.extent.last)
    return replace(days, spans=[*days.spans[:-1], Span(days.spans[-1].first, last)])


def _check_size(days: DayRange, followed: DayRange, unit: Unit, periods: int) -> None:
    one = unit.around(days.extent.first)
    a_day = 24 if unit.every == "hour" else 1 / ((one.last - one.first).days + 1)
    cohorts, units = (
        round(a_day * sum((span.last - span.first).days + 1 for span in each.spans))
        for each in (days, followed)
    )
    size = int(np.minimum(units - np.arange(cohorts), min(periods, units) + 1).sum())
    if size > MAX_ROWS:
        raise ValueError(
            f"This retention would have about {size:,} rows for each group, and the limit is "
            f"{MAX_ROWS:,}. Give a later start, fewer periods, or a longer one in every."
        )


def _retention(places: _Places, rows: _Rows, merged: Merged) -> Columns:
    scans, groups, delta, slots = merged.slots, len(merged.groups), merged.delta, rows.slots
    found = aligned(scans, [slots] * len(scans))
    cohort = (np.arange(groups)[:, None] * slots + rows.cohort).ravel()
    later_by = np.tile(rows.later_by, groups)

    def returned(members: Presence, scan: int) -> tuple[Indices, Hashes]:
        """Return the row and the hash of each return of these members."""
        lengths = np.bincount(rows.cohort, minlength=slots)
        is_grouped = places.seen is None or scan == places.own_returns
        until = members.slot + lengths[members.slot]
        starts, stops = visits(found[scan], members, members.slot, until, is_grouped)
        first_row = members.group * len(rows.cohort) + starts_of(lengths)[members.slot]
        place = np.repeat(first_row - members.slot, stops - starts)
        place += found[scan].slot[ranges(starts, stops - starts)]
        return place, np.repeat(members.hash, stops - starts)

    def returns_of(cohorts: _Cohorts, scan: int) -> _Returns:
        returns, later = scans[scan], (cohort + later_by) % max(len(scans[scan]), 1)
        threshold = np.minimum(cohorts.samples.thresholds[cohort], returns.thresholds[later])
        sampled = cohorts.samples.count_below(cohort, threshold)
        hits = tally(returned(cohorts.members, scan)[0], len(cohort))
        active, in_active = at(counts(returns, delta), later), returns.count_below(later, threshold)
        back = parts.overlap(at(cohorts.size, cohort), active, sampled, in_active, hits, delta)
        return _Returns(back.both, threshold, sampled, hits)

    arrivals = arrivals_in(scans[0], found[0], groups, slots, delta)
    own = cohorts = _cohorts(
        arrivals.new, scans[0], found[0], found[0].first, arrivals.threshold, slots
    )
    is_size_exact = arrivals.threshold == EXACT
    if places.seen is not None:
        cohorts, has_past = _new_to_the_store(own, scans[places.seen], found[places.seen], delta)
        is_size_exact = np.where(has_past, cohorts.samples.thresholds == EXACT, is_size_exact)
    size, back = at(cohorts.size, cohort), returns_of(cohorts, places.returns)
    count = back.size
    if places.own_returns is not None:

        def sampled_of(members: Presence) -> Indices:
            assert places.own_returns is not None
            place, hashes = returned(members, places.own_returns)
            return tally(place[hashes < back.threshold[place]], len(cohort))

        # Some who return in their group are not new to the store, and some return only elsewhere.
        stayed, both = sampled_of(own.members), sampled_of(cohorts.members)
        own_count = returns_of(own, places.own_returns).size
        gained = rare(size, back.sampled, back.hits - both, delta)
        better = corrected(own_count, gained, rare(own_count, stayed, stayed - both, delta))
        is_close = is_small(back.hits + stayed - 2 * both, stayed)
        count = at_most(choose(is_close, better, count), size)

    is_all = (later_by == 0) & (not places.has_own_returns)
    share = parts.share(count, size, back.sampled, back.hits, delta)
    exact = np.where(is_all, is_size_exact[cohort], back.threshold == EXACT)
    return {
        **({"cohort_size": size.value.astype(np.int64)} if places.has_own_returns else {}),
        **estimate_columns(choose(is_all, size, count), exact),
        **ratio_columns("share", choose(is_all, Bounds(*np.ones((3, 1))), share), size.value > 0),
    }


def _cohorts(
    size: Bounds, like: Samples, found: Presence, is_new: Any, thresholds: Hashes, slots: int
) -> _Cohorts:
    cell = found.group * slots + found.slot
    members = np.flatnonzero(is_new & (found.hash < thresholds[cell]))
    hashes = found.hash[members[np.argsort(cell[members], kind="stable")]]
    lengths = tally(cell[members], len(like))
    samples = replace(like, thresholds=thresholds, lengths=lengths, hashes=hashes)
    return _Cohorts(size, samples, found.where(members))


def _new_to_the_store(
    own: _Cohorts, seen: Samples, found: Presence, delta: float
) -> tuple[_Cohorts, Any]:
    """Keep those new to each group who were in no group before. Also say which have a past."""
    everyone, cells = arrivals_in(seen, found, 1, len(seen), delta), np.arange(len(own.samples))
    slot, members = cells % len(seen), own.members
    thresholds = np.minimum(own.samples.thresholds, everyone.threshold[slot])
    is_new = np.equal(*visits(found, members, 0, members.slot, is_grouped=False))
    new = _cohorts(own.size, own.samples, members, is_new, thresholds, len(seen))
    sampled = own.samples.count_below(cells, thresholds)
    size = parts.part(own.size, sampled, new.samples.lengths, delta)
    size = size.at(np.where(sampled > 0, size.value, own.size.value))
    has_past = everyone.has_past[slot]
    return new._replace(size=choose(has_past, size, own.size)), has_past
