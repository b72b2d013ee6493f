"""Compares the conversion rates of the arms of an experiment."""

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparkdistinct.sketches import parts
from sparkdistinct.sketches.bulk import EXACT, Indices, Samples
from sparkdistinct.sketches.intervals import Bounds, normal_quantile, sampled_counts
from sparkdistinct.store.query.counts import buckets_of
from sparkdistinct.store.query.day_range import DayRange
from sparkdistinct.store.query.funnels import users_of
from sparkdistinct.store.query.merging import rates, ratio_columns
from sparkdistinct.store.query.plan import Columns, Merged, QuestionPlan, row
from sparkdistinct.store.query.presence import (
    at,
    lowest,
    presence,
    sample_slots,
    tally,
)
from sparkdistinct.store.query.selection import Selection, together


def experiment(
    exposed: Selection, converted: Selection, days: DayRange, control: bytes | None
) -> QuestionPlan:
    exposed.snapshot.check_sets(exposed.metric, converted.metric)
    both = together([exposed, converted])
    buckets = buckets_of(both[0], days, None)
    slots = sample_slots(buckets)
    compute = partial(_experiment, len(slots), control)
    scans = [each.scan(slots) for each in both]
    return QuestionPlan(scans, exposed.by, [row(buckets)], compute, across_groups=True)


def _experiment(slots: int, control: bytes | None, merged: Merged) -> Columns:
    labels, delta = merged.groups["g0"].combine_chunks(), merged.delta
    has_arm = labels.is_valid().to_numpy(zero_copy_only=False)
    views, goals = merged.slots
    arms = np.flatnonzero(has_arm & (views.lengths.reshape(len(labels), slots).sum(axis=1) > 0))
    # The row of a purchase often names no arm. It then counts for the arm that its user saw.
    scans = [_of_arms(views, slots, arms), _of_arms(goals, slots, arms, np.flatnonzero(~has_arm))]
    labels, count = labels.take(arms), len(arms)

    thresholds = np.minimum.accumulate([lowest(each, count) for each in scans])
    users, exact = users_of(scans, count, thresholds[0]), thresholds == EXACT
    is_sampled = users.hash < thresholds[1][users.cell]
    viewers, buyers, hits = (
        tally(users.cell[is_sampled & (users.steps & steps == steps)], count) for steps in (1, 2, 3)
    )
    exposed, goal = (_counts(each, count, delta) for each in scans)
    converted = parts.overlap(exposed, goal, viewers, buyers, hits, delta).both
    rate = _with_chance(parts.share(converted, exposed, viewers, hits, delta), exposed.value, delta)

    is_control = pc.equal(labels, pa.scalar(control, labels.type)).to_numpy(zero_copy_only=False)
    base = at(rate, np.full(count, is_control.argmax() if count else 0))
    compared = ~is_control & is_control.any()
    rises = rate.value - base.value > np.hypot(rate.value - rate.lower, base.upper - base.value)
    falls = base.value - rate.value > np.hypot(rate.upper - rate.value, base.value - base.lower)
    in_several = _in_several(scans[0], count, exposed)
    return {
        "g0": labels,
        "exposed": exposed.value.astype(np.int64),
        "converted": converted.value.astype(np.int64),
        **ratio_columns("rate", rate, True),
        **ratio_columns("lift", _lift(rate, base), compared & (base.value > 0)),
        "significant": pa.array(rises | falls, mask=~compared),
        "in_several_arms": in_several,
        "exact": np.repeat(exact.all(), count),
    }


def _of_arms(samples: Samples, slots: int, arms: Indices, shared: Any = ()) -> Samples:
    """Keep the slots of these groups, and merge those of the `shared` groups into each."""
    groups = np.concatenate([arms, np.repeat(shared, len(arms))]).astype(np.int64)
    rows = (groups[:, None] * slots + np.arange(slots)).ravel()
    count = len(arms) * slots
    return samples.union(rows, np.arange(len(rows)) % max(count, 1), count)


def _counts(samples: Samples, arms: int, delta: float) -> Bounds:
    """Count each arm from all that its slots sample, which is more than their merge would keep."""
    threshold = lowest(samples, arms)
    found = presence([samples], arms, threshold)
    return sampled_counts(tally(found.group[found.first], arms), rates(threshold), delta, False)


def _with_chance(share: Bounds, users: Any, delta: float) -> Bounds:
    """Add the chance of who fell into the arm, by Wilson's interval, to the sketches' error."""
    rate, spread = share.value, normal_quantile(delta) ** 2 / np.maximum(users, 1)
    centre = (rate + spread / 2) / (1 + spread)
    margin = np.sqrt(spread * rate * (1 - rate) + spread**2 / 4) / (1 + spread)
    lower = rate - np.hypot(rate - share.lower, rate - centre + margin)
    upper = rate + np.hypot(share.upper - rate, centre + margin - rate)
    return Bounds(rate, np.maximum(lower, 0), np.minimum(upper, 1))


def _lift(rate: Bounds, base: Bounds) -> Bounds:
    """Bound one rate over another, less 1, from the bounds of each (Donner and Zou's MOVER-R)."""
    product = rate.value * base.value

    def terms(ours: Any, theirs: Any) -> tuple[Any, Any, Any]:
        top, bottom = ours * (2 * rate.value - ours), theirs * (2 * base.value - theirs)
        return top, bottom, product + np.sqrt(np.maximum(product**2 - top * bottom, 0))

    with np.errstate(divide="ignore", invalid="ignore"):
        top, _, root = terms(rate.lower, base.upper)
        lower = np.where(top > 0, top / root, 0)
        _, bottom, root = terms(rate.upper, base.lower)
        return Bounds(rate.value / base.value - 1, lower - 1, root / bottom - 1)


def _in_several(views: Samples, arms: int, exposed: Bounds) -> Indices:
    """Count the users of each arm who are also in another."""
    found = presence([views], 1, lowest(views, 1) if arms else None)
    arm = found.slot // max(len(views) // max(arms, 1), 1)
    is_new = found.first | (np.diff(arm, prepend=-1) != 0)
    user, arm = found.user[is_new], arm[is_new]
    sampled, hits = tally(arm, arms), tally(arm[np.bincount(user)[user] > 1], arms)
    return np.where(hits > 0, parts.count(exposed.value, sampled, hits), 0).astype(np.int64)
