"""Compares the conversion rates of the arms of an experiment."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import isfinite
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sparkdistinct.render.roles import Chart, Role, Shape
from sparkdistinct.sketches import parts
from sparkdistinct.sketches.bulk import EXACT, Samples
from sparkdistinct.sketches.intervals import Bounds, normal_quantile, sampled_counts
from sparkdistinct.sketches.ragged import Indices
from sparkdistinct.store.format.periods import start_second
from sparkdistinct.store.query import ordering
from sparkdistinct.store.query.calendar import Bucket
from sparkdistinct.store.query.conditions import text_of
from sparkdistinct.store.query.counts import buckets_of
from sparkdistinct.store.query.day_range import DayRange
from sparkdistinct.store.query.entries import Follow, beyond, following
from sparkdistinct.store.query.events import SECOND, numbered
from sparkdistinct.store.query.followed import (
    Entrants,
    Thresholds,
    entered_in,
    steps_of,
    thresholds_of,
)
from sparkdistinct.store.query.gaps import warn
from sparkdistinct.store.query.merging import rates, ratio_columns
from sparkdistinct.store.query.plan import SETTLED, Columns, Limits, Merged, QuestionPlan, Walk, row
from sparkdistinct.store.query.presence import at, lowest, presence, sample_slots, tally, visits
from sparkdistinct.store.query.selection import Selection, label, together
from sparkdistinct.store.query.windows import (
    NO_WINDOW,
    Window,
    end_of,
    event_window,
    period_window,
    tails,
)

Split = Mapping[bytes | None, float] | None  # each arm's expected share, or None for equal ones

# Arms whose sizes would be so unequal less often than this are taken to be a fault.
MISMATCH_CHANCE = 0.001

EXPERIMENT = Shape(
    "Experiment",
    "A bar is the share of an arm that converted from its first exposure on. Those who saw several "
    "arms are left out. Lift is relative to the control, and is significant when neither chance "
    "nor the sketches' error explains it.",
    Chart.GROUPS,
    {
        "exposed": Role.COUNT,
        "converted": Role.COUNT,
        "rate": Role.SHARE,
        "lift": Role.RELATIVE,
        "significant": Role.VERDICT,
        "in_several_arms": Role.COUNT,
        "sample_ratio_mismatch": Role.FLAG,
        "order_unknown": Role.COUNT,
        "pending": Role.PENDING,
    },
    value="rate",
    size="exposed",
    beside={
        "lift": "lift {}",
        "significant": "{}",
        "sample_ratio_mismatch": "no verdict, as the arms are not of the expected sizes",
        "pending": "{} pending",
    },
    keeps_order=True,
)


class _Periods(NamedTuple):
    """The times that are known without events. The arrays have an item for each slot."""

    window: Window
    start: Indices  # on a clock that never changes, so that days are a whole number of days apart
    end: Indices


def experiment(
    exposed: Selection,
    converted: Selection,
    days: DayRange,
    control: bytes | None,
    within: int | None,
    split: Split,
) -> QuestionPlan:
    snapshot, metrics = exposed.snapshot, (exposed.metric, converted.metric)
    snapshot.check_sets(*metrics)
    has_events = all(snapshot.settings.metrics[name].events for name in metrics)
    both = together([replace(each, events=has_events) for each in (exposed, converted)])
    (bucket,) = buckets = buckets_of(both[0], days, None)
    if within is None:
        window = NO_WINDOW
    elif has_events:
        window = event_window(both, bucket.stored, within)
    else:
        window = period_window(snapshot, within)
    after = tails(both[0], buckets, window.reach if has_events else window.length)
    last = beyond(buckets, after)
    slots, last_slots = sample_slots(buckets), sample_slots([Bucket("", last, 0, 0)])
    periods = None
    if not has_events:
        slots = [[period] for period in bucket.stored] or slots
        last_slots = last_slots if within is None else [[period] for period in last]
        firsts = [slot[0] if slot else snapshot.periods[0] for slot in (*slots, *last_slots)]
        times = [(start_second(each) * SECOND, end_of(snapshot, each)) for each in firsts]
        periods = _Periods(window, *np.array(times).T)
    scans, follow = following(both, slots, after, last_slots, same_group=False)
    walk = Walk(
        partial(_limits, follow), partial(ordering.walk, follow, window, ordering.CONVERSION)
    )
    return QuestionPlan(
        scans,
        exposed.by,
        [row(buckets, after[0])],
        partial(_experiment, follow, periods, control, split),
        EXPERIMENT,
        across_groups=True,
        walk=walk if has_events else None,
    )


def parse_split(split: Mapping[Any, float] | None) -> Split:
    if split is None:
        return None
    shares = list(split.values()) if isinstance(split, Mapping) else []
    if not shares or not all(isinstance(n, Real) and isfinite(n) and n > 0 for n in shares):
        raise ValueError(
            'split maps each arm to its share of the users, above 0, as in {"a": 90, "b": 10}, '
            f"but got {split!r}."
        )
    return {label(arm): float(share) for arm, share in split.items()}


def check_arms(
    exposed: Selection, arms: Sequence[bytes], control: bytes | None, split: Split
) -> None:
    listed = ", ".join(map(text_of, arms)) or "none"
    for arm, advice in [
        (control, "Choose a control among"),
        *((arm, "In split, name only") for arm in split or ()),
    ]:
        if arm not in arms:
            raise ValueError(
                f"{exposed.metric} has no rows with {exposed.by[0]} = {text_of(arm)} in these "
                f"days. {advice} {listed}."
            )
    if split and (lacking := [arm for arm in arms if arm not in split]):
        raise ValueError(
            f"split has no share for {exposed.by[0]} = {text_of(lacking[0])}. Give one to each of "
            f"{listed}, or leave arms out with where."
        )


def warn_of(question: QuestionPlan, answer: pa.Table, delta: float) -> None:
    """Say why an answer has no verdict, is not exact, or has wider bounds than it need have."""
    # The first column is the arm's, and may have any name.
    known = answer.remove_column(0).filter(answer["exposed"].is_valid())
    column = {name: known[name].to_numpy() for name in known.column_names}
    exposure, goal = question.scans[:2]
    if column["sample_ratio_mismatch"].any():
        sizes = ", ".join(f"{size:,}" for size in column["exposed"])
        warn(
            f"The store has arms of {sizes} users, which is further from the expected split than "
            "chance explains, so there is no verdict. Look for a fault in how users are assigned "
            'or logged. If the arms are meant to be unequal, give split, as in {"a": 90, "b": 10}.'
        )
    if unknown := int(column["order_unknown"].sum()):
        remedy = "finer times" if question.walk else "metrics with events = true"
        warn(
            f"The store cannot tell whether {unknown:,} conversions came after the first exposure "
            f"and in time. They are counted, and the answer is not exact. That takes {remedy}."
        )
    rate = np.nan_to_num(column["rate"].astype(float))
    by_chance = _with_chance(Bounds(rate, rate, rate), column["exposed"], delta)
    widths = (column["rate_upper"] - column["rate_lower"]) / (by_chance.upper - by_chance.lower)
    # The two errors add as squares, so beyond this the sketches' is the larger.
    if (times := float(np.nanmax(widths, initial=0))) > np.sqrt(2):
        size = min(exposure.spec.size, goal.spec.size)
        larger = 1 << int(np.ceil(np.log2(min(4 * times**2 * size, column["exposed"].max() + 1))))
        warn(
            f"The store's sketches, and not chance, make the intervals wide: up to {times:.1f} "
            "times as wide as exact counts would. To narrow them, add metrics like "
            f"{exposure.metric} and {goal.metric} with a larger k, such as metrics.NAME.k = "
            f"{max(larger, 2 * size)}, or with a smaller epsilon."
        )


def _exposures(follow: Follow, merged: Merged) -> tuple[Any, Bounds, Thresholds]:
    """Return which groups are arms, and their sizes. One sample of all shows who is in two."""
    views, groups = merged.slots[0], len(merged.groups)
    is_arm = merged.groups["g0"].is_valid().to_numpy(zero_copy_only=False)
    is_arm &= views.lengths.reshape(groups, follow.entry_slots).sum(axis=1) > 0
    size = _counts(views, groups, merged.delta)
    entered = np.where(is_arm, lowest(views, groups)[is_arm].min(initial=EXACT), np.uint64(0))
    return is_arm, size, thresholds_of(follow, merged, entered, size)


def _limits(follow: Follow, merged: Merged) -> Limits:
    thresholds = _exposures(follow, merged)[2].counted
    return Limits(thresholds[0], thresholds[1])


def _experiment(
    follow: Follow, periods: _Periods | None, control: bytes | None, split: Split, merged: Merged
) -> Columns:
    (is_arm, everyone, thresholds), delta = _exposures(follow, merged), merged.delta
    entered, threshold = thresholds.counted
    if periods is None:
        assert merged.users is not None
        users = ordering.entrants(follow, merged.users)
        user = numbered(users.hash)[0]
    else:
        users, user = _by_period(follow, periods, merged, Limits(entered, threshold))
    is_sampled = users.hash < entered[users.cell]
    is_alone = np.bincount(user, is_sampled)[user] == 1
    sampled, alone = users.sampled(entered), users.sampled(entered, is_alone)
    exposed = everyone
    if np.count_nonzero(is_arm) > 1:
        exposed = parts.part(everyone, sampled, alone, delta)
        exposed = exposed.at(np.where(sampled > 0, exposed.value, everyone.value))
    users = Entrants(*(each[is_alone] for each in users))
    _, step = steps_of(follow, merged, users, exposed, thresholds)
    viewers, hits = users.sampled(threshold), users.sampled(threshold, users.reached > 1)
    share = parts.share(step.size, exposed, viewers, hits, delta)

    arms = np.flatnonzero(is_arm)
    labels, exposed = merged.groups["g0"].combine_chunks().take(arms), at(exposed, arms)
    rate = _with_chance(at(share, arms), exposed.value, delta)
    names = labels.to_pylist()
    is_control = np.array([name == control for name in names], bool)
    base = at(rate, np.full(len(arms), is_control.argmax() if len(arms) else 0))
    has_users = exposed.value > 0
    compared = ~is_control & (is_control & has_users).any() & has_users
    rises = rate.value - base.value > np.hypot(rate.value - rate.lower, base.upper - base.value)
    falls = base.value - rate.value > np.hypot(rate.upper - rate.value, base.value - base.lower)
    is_mismatch = _is_mismatch(exposed, names, split, delta)
    return {
        "g0": labels,
        "exposed": exposed.value.astype(np.int64),
        "converted": step.size.value[arms].astype(np.int64),
        **ratio_columns("rate", rate, has_users),
        **ratio_columns("lift", _lift(rate, base), compared & (base.value > 0)),
        "significant": pa.array(rises | falls, mask=~compared | is_mismatch),
        "in_several_arms": (everyone.value[arms] - exposed.value).astype(np.int64),
        "sample_ratio_mismatch": np.repeat(is_mismatch, len(arms)),
        "order_unknown": (step.size.value - step.sure.value)[arms].astype(np.int64),
        "pending": step.pending[arms],
        "exact": np.repeat(not step.is_sampled[arms].any(), len(arms)),
        # A lift rests on the control's row too.
        SETTLED: step.is_settled[arms] & step.is_settled[arms][is_control].all(),
    }


def _by_period(
    follow: Follow, periods: _Periods, merged: Merged, limits: Limits
) -> tuple[Entrants, Indices]:
    """Follow the users through the sketches, whose slots are single periods. Also number them."""
    entries, cell, later = entered_in(follow, merged, limits)
    (length, period, horizon), start, first = periods.window, periods.start, entries.slot
    # Whatever the times within the two periods, a conversion may, or must, lie in the window.
    may = np.searchsorted(start[: follow.stops[0]], start[first] + length + period)
    must = np.searchsorted(start[: follow.stops[0]], start[first] + length - period, side="right")
    reached = [
        1 + np.less(*visits(later[scan], entries, since, until, scan == 1))
        for scan in (0, int(follow.has_own))
        for since, until in ((first, may), (first + 1, must))
    ]
    is_open = periods.end[first] + length > horizon
    return Entrants._make([cell, entries.hash, *reached, is_open]), entries.user


def _counts(samples: Samples, arms: int, delta: float) -> Bounds:
    """Count each arm from all that its slots sample, which is more than their merge would keep."""
    threshold = lowest(samples, arms)
    found = presence([samples], arms, threshold)
    return sampled_counts(tally(found.group[found.first], arms), rates(threshold), delta, False)


def _is_mismatch(sizes: Bounds, arms: Sequence[bytes], split: Split, delta: float) -> bool:
    """Pearson's test of the arms' sizes, with the sketches' variance added to that of chance."""
    from scipy.special import chdtrc

    if not sizes.value.sum():
        return False
    # An arm that is expected may have nobody in it.
    absent = [arm for arm in split or () if arm not in arms]
    value, lower, upper = (np.append(each, np.zeros(len(absent))) for each in sizes)
    share = np.array([split[arm] if split else 1.0 for arm in (*arms, *absent)])
    share /= share.sum()
    variance = value.sum() * share + ((upper - lower) / (2 * normal_quantile(delta))) ** 2
    total = np.sum(value * share / variance) / np.sum(share**2 / variance)
    statistic = np.sum((value - total * share) ** 2 / variance)
    return len(share) > 1 and bool(chdtrc(len(share) - 1, statistic) < MISMATCH_CHANCE)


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
