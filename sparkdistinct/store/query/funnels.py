"""Who did every step so far: at any time, or in order and within a window."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from sparkdistinct.sketches import parts
from sparkdistinct.sketches.bulk import (
    EXACT,
    Indices,
    Samples,
    order_by,
    pair_starts,
    ranges,
    starts_of,
)
from sparkdistinct.sketches.intervals import Bounds, normal_quantile
from sparkdistinct.store.query.calendar import Unit
from sparkdistinct.store.query.conditions import Condition
from sparkdistinct.store.query.counts import buckets_of
from sparkdistinct.store.query.day_range import DayRange
from sparkdistinct.store.query.events import Events, sampled_events
from sparkdistinct.store.query.merging import estimate_columns, ratio_columns
from sparkdistinct.store.query.plan import Columns, Merged, QuestionPlan, row
from sparkdistinct.store.query.presence import (
    group_counts,
    lowest,
    presence,
    sample_slots,
    side_by_side,
    tally,
)
from sparkdistinct.store.query.selection import Selection, Where, conditions_of, together
from sparkdistinct.values.xxh64 import Hashes

if TYPE_CHECKING:
    from sparkdistinct.store.query.snapshot import Snapshot

Step: TypeAlias = str | Mapping[str, Any] | tuple[str, Mapping[str, Any]]

MAX_STEPS = 20
# Sharing out the events of one second takes time that doubles with each step that may claim them.
MAX_ORDERED_STEPS = 12

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_LONGEST_WINDOW = 1 << 34  # seconds; longer than any store


class Users(NamedTuple):
    """The sampled users of each group and bucket."""

    cell: Indices
    hash: Hashes
    steps: Indices  # a bit for each step that the user did, in any order


def funnel(
    names: Sequence[str],
    steps: Sequence[Selection],
    days: DayRange,
    unit: Unit | None,
    within: int | None,
) -> QuestionPlan:
    ordered, snapshot = within is not None, steps[0].snapshot
    (snapshot.check_events if ordered else snapshot.check_sets)(*(step.metric for step in steps))
    if ordered and len(steps) > MAX_ORDERED_STEPS:
        raise ValueError(f"An ordered funnel has up to {MAX_ORDERED_STEPS} steps. Drop some.")
    steps = together([replace(step, events=ordered) for step in steps])
    buckets = buckets_of(steps[0], days, unit)
    rows = [
        row([bucket], **({"period": bucket.label} if unit else {}), step=n + 1, name=name)
        for bucket in buckets
        for n, name in enumerate(names)
    ]
    scans = [step.scan(sample_slots(buckets)) for step in steps]
    compute = partial(_funnel, len(buckets), within)
    return QuestionPlan(scans, steps[0].by, rows, compute, events=ordered)


def _funnel(buckets: int, within: int | None, merged: Merged) -> Columns:
    scans, cells, delta = merged.slots, len(merged.groups) * buckets, merged.delta
    thresholds = np.minimum.accumulate([lowest(each, cells) for each in scans])
    if within is None:
        users, gaps = users_of(scans, cells, thresholds[0]), []
        reached = [~users.steps & ((2 << n) - 1) == 0 for n in range(len(scans))]
    else:
        events = sampled_events(merged, buckets, thresholds[0])
        starts = np.flatnonzero(events.first)
        steps = np.bitwise_or.reduceat(events.scans, starts) if len(starts) else starts
        users = Users(events.cell[starts], events.hash[starts], steps)
        gaps = _gaps(events, len(scans), within)
        reached = [each >= 0 for each in gaps]

    counts: list[Bounds] = []
    shares, step_shares, medians = [], [], []
    for n, (samples, threshold) in enumerate(zip(scans, thresholds, strict=True)):
        is_sampled, exact = users.hash < threshold[users.cell], threshold == EXACT
        own, first, before, hits = (
            tally(users.cell[is_sampled & members], cells)
            for members in (users.steps >> n & 1 == 1, reached[0], reached[n - 1], reached[n])
        )
        count = group_counts(samples, cells, own, exact, delta)
        share = step_share = Bounds(*np.ones((3, cells)))
        if n:
            count = parts.overlap(counts[-1], count, before, own, hits, delta).both
            share = parts.share(count, counts[0], first, hits, delta)
            step_share = parts.share(count, counts[-1], before, hits, delta)
        counts.append(count)
        shares.append(share)
        step_shares.append(step_share)
        if within is not None:
            timed = is_sampled & reached[n] & (n > 0)
            medians.append(_medians(users.cell[timed], gaps[n][timed], exact, within, delta))

    found = side_by_side(counts)
    previous = np.hstack([found.value[:, :1], found.value[:, :-1]])
    return {
        **estimate_columns(found, thresholds.T == EXACT),
        **ratio_columns("share", side_by_side(shares), found.value[:, :1] > 0),
        **ratio_columns("step_share", side_by_side(step_shares), previous > 0),
        **(ratio_columns("median_seconds", side_by_side(medians), True) if medians else {}),
    }


def users_of(scans: Sequence[Samples], cells: int, thresholds: Hashes) -> Users:
    found = presence(scans, cells, thresholds)
    starts, slots = np.flatnonzero(found.first), max(len(scans[0]) // max(cells, 1), 1)
    steps = np.bitwise_or.reduceat(1 << found.slot // slots, starts) if len(starts) else starts
    return Users(found.group[starts], found.hash[starts], steps)


def _gaps(events: Events, steps: int, within: int) -> list[Indices]:
    """For each step, give each user's seconds from the step before, or -1 if they never get there.

    Every event of step 1 starts an attempt, which takes each later step at the earliest event that
    it can. No other choice gets further. The seconds are those of the first attempt to get there.
    """
    # A moment is a user and a second. Moments are numbered in order.
    is_new = pair_starts(events.user, events.second)
    moment = np.cumsum(is_new) - 1
    user, second = np.append(events.user[is_new], -1), np.append(events.second[is_new], 0)

    def moments_of(step: int) -> Indices:
        found = moment[events.scans >> step & 1 == 1]
        return np.compress(pair_starts(found, found), found)

    start = now = moments_of(0)
    since = np.zeros(len(start), np.int64)  # the first step that the attempt took at this moment
    waited, gaps = np.zeros(len(start), np.int64), []
    for step in range(steps):
        if step:
            choices = np.append(moments_of(step), len(user) - 1)
            place = np.searchsorted(choices, now)
            tied = np.flatnonzero(choices[place] == now)
            place[tied] += ~_has_spare(events, moment, now[tied], since[tied], step)
            then = choices[place]
            alive = (user[then] == user[start]) & (second[then] - second[start] <= within)
            since, waited = np.where(then == now, since, step), second[then] - second[now]
            start, now, since, waited = start[alive], then[alive], since[alive], waited[alive]
        earliest = pair_starts(user[start], user[start])
        gaps.append(np.full(np.count_nonzero(events.first), -1))
        gaps[-1][user[start[earliest]]] = waited[earliest]
    return gaps


def _has_spare(events: Events, moment: Indices, now: Indices, since: Indices, step: int) -> Any:
    """Say whether each moment has an event for this step, beside those of the steps from `since`.

    By Hall's theorem it has, if every set of those steps can draw on one event for each step.
    """
    first = np.searchsorted(moment, now)
    lengths = np.searchsorted(moment, now, side="right") - first
    at, attempt = ranges(first, lengths), np.repeat(np.arange(len(now)), lengths)
    scans, count = events.scans[at], events.repeats[at]
    # An event that only one step can use gives no other step cause to move.
    shared = int(np.bitwise_or.reduce(scans[scans & (scans - 1) != 0]))
    rivals = [n for n in range(int(since.min(initial=step)), step) if shared >> n & 1]
    spare = np.ones(len(now), bool)
    for size in range(1, len(rivals) + 1 if shared >> step & 1 else 0):
        for others in combinations(rivals, size):
            wanted = sum(1 << n for n in (*others, step))
            supply = np.bincount(attempt, count * (scans & wanted != 0), len(now))
            spare &= (supply > size) | (since > others[0])
    return spare


def _medians(cell: Indices, seconds: Indices, exact: Any, within: int, delta: float) -> Bounds:
    """Return each cell's median, between the two order statistics that the sign test gives."""
    sizes = tally(cell, len(exact))
    ordered = np.append(seconds[order_by(cell, seconds.view(np.uint64))], np.nan)

    def ranked(rank: Indices) -> Any:
        return ordered[np.where((rank >= 0) & (rank < sizes), starts_of(sizes) + rank, -1)]

    median = (ranked((sizes - 1) // 2) + ranked(sizes // 2)) / 2
    rank = np.floor((sizes - 1 - normal_quantile(delta) * np.sqrt(sizes)) / 2).astype(np.int64)
    lower = np.where(rank < 0, 0, ranked(rank))
    upper = np.where(rank < 0, within, ranked(sizes - 1 - rank))
    is_known = exact | (sizes == 0)
    return Bounds(median, np.where(is_known, median, lower), np.where(is_known, median, upper))


def parse_window(within: str | timedelta) -> int:
    """Return the seconds of a window such as "90m"."""
    if isinstance(within, timedelta) and within >= timedelta():
        return min(int(within.total_seconds()), _LONGEST_WINDOW)
    if isinstance(within, str) and (found := re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhdw])", within)):
        return min(round(float(found[1]) * _SECONDS[found[2]]), _LONGEST_WINDOW)
    raise ValueError(
        'within is a time such as "30s", "90m", "1h", "7d" or "2w", or a timedelta that is not '
        f"negative, but got {within!r}."
    )


def parse_step(
    snapshot: Snapshot, step: Step, metric: str | None
) -> tuple[str, str, list[Condition]]:
    """Return a step's name, its metric and its conditions."""
    named: str | None
    where: Where
    match step:
        case str():
            named, where = snapshot.metric(step), None
        case Mapping():
            named, where = None, step
        case (str(name), Mapping() as own):
            named, where = snapshot.metric(name), own
        case _:
            raise ValueError(
                'A step is a metric, conditions such as {"event": "cart"}, or a pair of both, '
                f"but got {step!r}."
            )
    conditions = conditions_of(snapshot, where, "A step")
    chosen = named or snapshot.metric(metric)
    words = list(map(str, conditions))
    return ", ".join([named, *words] if named else words) or chosen, chosen, conditions
