"""Who did every step so far: at any time, or in order and within a window."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from sparkdistinct.render.roles import Chart, Role, Shape
from sparkdistinct.sketches import parts
from sparkdistinct.sketches.intervals import Bounds, normal_quantile
from sparkdistinct.sketches.ragged import Indices, order_by, starts_of
from sparkdistinct.store.query import ordering
from sparkdistinct.store.query.calendar import Bucket, Unit
from sparkdistinct.store.query.conditions import Condition
from sparkdistinct.store.query.counts import buckets_of
from sparkdistinct.store.query.day_range import DayRange
from sparkdistinct.store.query.entries import Follow, beyond, following
from sparkdistinct.store.query.events import SECOND
from sparkdistinct.store.query.followed import (
    Entrants,
    Thresholds,
    entered_in,
    steps_of,
    thresholds_of,
)
from sparkdistinct.store.query.merging import estimate_columns, ratio_columns
from sparkdistinct.store.query.plan import SETTLED, Columns, Limits, Merged, QuestionPlan, Walk, row
from sparkdistinct.store.query.presence import (
    group_counts,
    lowest,
    sample_slots,
    side_by_side,
    tally,
    visits,
)
from sparkdistinct.store.query.selection import Selection, Where, conditions_of, together
from sparkdistinct.store.query.windows import event_window, tails
from sparkdistinct.values.xxh64 import Hashes

if TYPE_CHECKING:
    from sparkdistinct.store.query.snapshot import Snapshot

Step: TypeAlias = str | Mapping[str, Any] | tuple[str, Mapping[str, Any]]

MAX_STEPS = 20
# Sharing out the events of one instant takes time that doubles with each step that may claim them.
MAX_ORDERED_STEPS = 12

FUNNEL = Shape(
    "Funnel",
    "A step counts those in it and in every step before it, in any order of time.",
    Chart.ROWS,
    {
        "step": Role.POSITION,
        "name": Role.NAME,
        "share": Role.SHARE,
        "step_share": Role.SHARE,
        "median_seconds": Role.SECONDS,
        "pending": Role.PENDING,
    },
    beside={"share": "{}", "median_seconds": "median wait {}", "pending": "{} pending"},
)
ORDERED_FUNNEL = replace(
    FUNNEL,
    heading="Ordered funnel",
    key="A step counts those who took it and all the steps before it, in order and within the "
    "time limit of their first step. A wait is the time since the step before. Those who are "
    "pending still have time.",
)


def funnel(
    names: Sequence[str],
    steps: Sequence[Selection],
    days: DayRange,
    unit: Unit | None,
    within: int | None,
    same_group: bool,
) -> QuestionPlan:
    ordered, snapshot = within is not None, steps[0].snapshot
    (snapshot.check_events if ordered else snapshot.check_sets)(*(step.metric for step in steps))
    if ordered and len(steps) > MAX_ORDERED_STEPS:
        raise ValueError(f"An ordered funnel has up to {MAX_ORDERED_STEPS} steps. Drop some.")
    steps = together([replace(step, events=ordered) for step in steps])
    buckets = buckets_of(steps[0], days, unit)
    window, after = None, [Bucket("", [], 0, 0)] * len(buckets)
    if within is not None:
        window = event_window(steps, [each for bucket in buckets for each in bucket.stored], within)
        after = tails(steps[0], buckets, window.reach)
    last_slots = sample_slots([Bucket("", beyond(buckets, after), 0, 0)])
    scans, follow = following(steps, sample_slots(buckets), after, last_slots, same_group)
    rows = [
        row([bucket], tail if n else None, **labels, step=n + 1, name=name)
        for bucket, tail in zip(buckets, after, strict=True)
        for labels in [{"period": bucket.label} if unit else {}]
        for n, name in enumerate(names)
    ]
    walk = window and Walk(
        partial(_limits, follow), partial(ordering.walk, follow, window, ordering.STEPS)
    )
    shape = (ORDERED_FUNNEL if ordered else FUNNEL).per(unit.every if unit else "period")
    compute = partial(_funnel, follow, window.length if window else 0)
    return QuestionPlan(scans, steps[0].by, rows, compute, shape, walk=walk)


def _entries(follow: Follow, merged: Merged) -> tuple[Bounds, Thresholds]:
    cells = len(merged.groups) * follow.buckets
    size = group_counts(merged.slots[0], cells, merged.delta)
    return size, thresholds_of(follow, merged, lowest(merged.slots[0], cells), size)


def _limits(follow: Follow, merged: Merged) -> Limits:
    return _entries(follow, merged)[1].limits(follow.buckets)


def _funnel(follow: Follow, within: int, merged: Merged) -> Columns:
    (size, thresholds), delta = _entries(follow, merged), merged.delta
    if merged.users is None:
        users = _in_any_order(follow, merged, thresholds.limits(follow.buckets))
    else:
        users = ordering.entrants(follow, merged.users)
    steps = steps_of(follow, merged, users, size, thresholds)

    whole = Bounds(*np.ones((3, len(size.value))))
    counts, shares, step_shares = [size], [whole], [whole]
    medians = [Bounds(*np.full((3, len(size.value)), np.nan))]
    for n, (before, step) in enumerate(pairwise(steps), 1):
        threshold = thresholds.counted[n]
        first, earlier, hits = (users.sampled(threshold, users.reached > k) for k in (0, n - 1, n))
        share = parts.share(step.size, size, first, hits, delta)
        step_share = parts.share(step.size, before.size, earlier, hits, delta)
        # The bounds also cover the orders that the data cannot rule out.
        sure = step.sure.value / np.maximum(step.size.value, 1)
        sure_before = np.maximum(before.sure.value / np.maximum(before.size.value, 1), 1e-18)
        most = np.minimum(step_share.upper / sure_before, 1)
        counts.append(step.size._replace(lower=step.sure.lower))
        shares.append(share._replace(lower=share.lower * sure))
        step_shares.append(Bounds(step_share.value, step_share.lower * sure, most))
        if merged.users is not None:
            waits = _sampled(users, threshold, merged.users[f"wait{n}"].to_numpy())
            found = _medians(*waits, ~step.is_sampled, within, delta)
            if step.is_own.any():
                waits = _sampled(users, thresholds.own[n], merged.users[f"own_wait{n}"].to_numpy())
                own = _medians(*waits, ~step.is_sampled, within, delta).value
                # With no wait in the sample of all groups, only the window bounds the median.
                found = Bounds(found.value, np.fmax(found.lower, 0), np.fmin(found.upper, within))
                found = found.at(np.where(step.is_own, own, found.value))
            medians.append(Bounds(*(each / SECOND for each in found)))

    found = side_by_side(counts)
    previous = np.hstack([found.value[:, :1], found.value[:, :-1]])
    timed = merged.users is not None
    return {
        **estimate_columns(found, ~np.stack([step.is_sampled for step in steps], axis=1)),
        **ratio_columns("share", side_by_side(shares), found.value[:, :1] > 0),
        **ratio_columns("step_share", side_by_side(step_shares), previous > 0),
        **(ratio_columns("median_seconds", side_by_side(medians), True) if timed else {}),
        "pending": np.stack([step.pending for step in steps], axis=1),
        SETTLED: np.stack([step.is_settled for step in steps], axis=1),
    }


def _in_any_order(follow: Follow, merged: Merged, limits: Limits) -> Entrants:
    """With no window, the steps count anywhere in the entry's own bucket."""
    entries, cell, later = entered_in(follow, merged, limits)
    since, until = (each[cell % follow.buckets] for each in (follow.starts, follow.stops))

    def reached(scans: slice, is_grouped: bool) -> Indices:
        took = [np.less(*visits(each, entries, since, until, is_grouped)) for each in later[scans]]
        return np.asarray(1 + np.logical_and.accumulate(took).sum(axis=0))

    anywhere = reached(slice(follow.steps - 1), not follow.any_group)
    own = reached(slice(follow.steps - 1, None), True) if follow.has_own else anywhere
    return Entrants(cell, entries.hash, anywhere, anywhere, own, own, np.zeros(len(cell), bool))


def _sampled(users: Entrants, thresholds: Hashes, waits: Indices) -> tuple[Indices, Indices]:
    """Return the cell and the wait of each sampled user who has one."""
    timed = (users.hash < thresholds[users.cell]) & (waits >= 0)
    return users.cell[timed], waits[timed]


def _medians(cell: Indices, waits: Indices, exact: Any, within: int, delta: float) -> Bounds:
    """Return each cell's median, between the two order statistics that the sign test gives."""
    sizes = tally(cell, len(exact))
    ordered = np.append(waits[order_by(cell, waits.view(np.uint64))], np.nan)

    def ranked(rank: Indices) -> Any:
        return ordered[np.where((rank >= 0) & (rank < sizes), starts_of(sizes) + rank, -1)]

    median = (ranked((sizes - 1) // 2) + ranked(sizes // 2)) / 2
    rank = np.floor((sizes - 1 - normal_quantile(delta) * np.sqrt(sizes)) / 2).astype(np.int64)
    lower = np.where(rank < 0, 0, ranked(rank))
    upper = np.where(rank < 0, within, ranked(sizes - 1 - rank))
    is_known = exact | (sizes == 0)
    return Bounds(median, np.where(is_known, median, lower), np.where(is_known, median, upper))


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
        case [str(name), Mapping() as own]:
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
