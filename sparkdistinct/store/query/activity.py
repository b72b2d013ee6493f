"""How much each user does: on how many days they came, how many events they had, and which."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from sparkdistinct.render.roles import Chart, Role, Shape
from sparkdistinct.sketches import parts
from sparkdistinct.sketches.bulk import EXACT
from sparkdistinct.sketches.intervals import Bounds
from sparkdistinct.sketches.ragged import Indices, order_by, pair_starts
from sparkdistinct.store.query.calendar import Unit
from sparkdistinct.store.query.counts import buckets_of
from sparkdistinct.store.query.day_range import DayRange
from sparkdistinct.store.query.evaluation import number_groups
from sparkdistinct.store.query.events import Events, numbered
from sparkdistinct.store.query.merging import estimate_columns, ratio_columns
from sparkdistinct.store.query.plan import (
    Columns,
    Limits,
    Merged,
    QuestionPlan,
    Walk,
    group_names,
    row,
)
from sparkdistinct.store.query.presence import (
    at,
    group_counts,
    lowest,
    presence,
    sample_slots,
    tally,
)
from sparkdistinct.store.query.selection import Selection, together
from sparkdistinct.store.query.windows import FOREVER
from sparkdistinct.values.xxh64 import Hashes, hash_words

DAYS_ACTIVE = Shape(
    "Days active",
    "A bar counts those who came on exactly so many days of the window.",
    Chart.HISTOGRAM,
    {"days_active": Role.POSITION, "share": Role.SHARE},
    caption="days active",
)
FREQUENCY = Shape(
    "Frequency",
    "Each count is of those with at least so many events.",
    Chart.HISTOGRAM,
    {"at_least": Role.POSITION, "share": Role.SHARE},
    caption="events, at least",
)
EVENTS = Shape(
    "Events",
    "The sampled users' events on each day, scaled up by their weights. This is an estimate "
    "unless every weight is 1.",
    Chart.TIMELINE,
    {"user": Role.ID, "time": Role.INSTANT, "count": Role.COUNT, "weight": Role.WEIGHT},
    value="count",
    size="count",
    unit="day",
)


def days_active(selection: Selection, days: DayRange) -> QuestionPlan:
    selection.snapshot.check_sets(selection.metric)
    (bucket,) = buckets_of(selection, days, None)
    slots = [each.stored for each in selection.calendar.cut(days.extent, Unit("day"))]
    rows = [row([bucket], days_active=n + 1) for n in range(len(slots))]
    return selection.question(slots, rows, partial(_days_active, len(slots)), DAYS_ACTIVE)


def _days_active(days: int, merged: Merged) -> Columns:
    (samples,), groups = merged.slots, len(merged.groups)
    threshold = lowest(samples, groups)
    found = presence([samples], groups, threshold)
    hits = tally(found.group[found.first] * days + np.bincount(found.user) - 1, groups, days)
    return _histogram(merged, hits, hits.sum(axis=1), threshold == EXACT, disjoint=True)


def frequency(selection: Selection, days: DayRange, unit: Unit | None, up_to: int) -> QuestionPlan:
    selection.snapshot.check_events(selection.metric)
    selection = replace(selection, events=True)
    buckets = buckets_of(selection, days, unit)
    rows = [
        row([bucket], **({"period": bucket.label} if unit else {}), at_least=n + 1)
        for bucket in buckets
        for n in range(up_to)
    ]
    slots, shape = sample_slots(buckets), FREQUENCY.per(unit.every if unit else "period")
    question = selection.question(slots, rows, partial(_frequency, len(buckets), up_to), shape)
    summarise = partial(_events_of_each, len(slots) // len(buckets))
    return replace(question, walk=Walk(partial(_limits, len(buckets)), summarise))


def _limits(buckets: int, merged: Merged) -> Limits:
    lows = [lowest(each, len(merged.groups) * buckets) for each in merged.slots]
    limits = np.min(lows, axis=0).reshape(-1, buckets).max(axis=1)
    return Limits(limits, np.zeros_like(limits))


def _events_of_each(slots: int, events: Events) -> tuple[Indices, Columns]:
    bucket = events.slot // slots
    user, places = numbered(events.hash, events.group, bucket)
    count = np.bincount(user, events.repeats).astype(np.int64)
    return places, {
        "bucket": bucket[places],
        "hash": events.hash[places].view(np.int64),
        "count": count,
    }


def _frequency(buckets: int, up_to: int, merged: Merged) -> Columns:
    assert merged.users is not None
    group, bucket, hashes, count = (
        merged.users[name].to_numpy() for name in ("group", "bucket", "hash", "count")
    )
    cells, cell = len(merged.groups) * buckets, group * buckets + bucket
    threshold = lowest(merged.slots[0], cells)
    is_sampled = hashes.view(np.uint64) < threshold[cell]
    hits = tally((cell * up_to + np.minimum(count, up_to) - 1)[is_sampled], cells, up_to)
    at_least = np.cumsum(hits[:, ::-1], axis=1)[:, ::-1]
    return _histogram(merged, at_least, at_least[:, 0], threshold == EXACT, disjoint=False)


def _histogram(
    merged: Merged, hits: Indices, sampled: Indices, exact: np.ndarray, *, disjoint: bool
) -> Columns:
    """Count the parts of each set. Disjoint parts add up to it. Of nested ones, the first is it."""
    column = (slice(None), None)
    users = at(group_counts(merged.slots[0], len(hits), merged.delta), column)
    sampled = sampled[column]
    found = parts.part(users, sampled, hits, merged.delta)
    if disjoint:
        running = parts.count(users.value, sampled, np.cumsum(hits, axis=1))
        found = found.at(np.diff(running, axis=1, prepend=0))
    share = parts.share(found, users, sampled, hits, merged.delta)
    if not disjoint:
        found = Bounds(*(np.hstack([a, b[:, 1:]]) for a, b in zip(users, found, strict=True)))
        share = Bounds(*(np.where(np.arange(hits.shape[1]) == 0, 1.0, each) for each in share))
    return {
        **estimate_columns(found, np.repeat(exact, hits.shape[1])),
        **ratio_columns("share", share, users.value > 0),
    }


def events(selections: Sequence[Selection], days: DayRange, name_metrics: bool) -> QuestionPlan:
    """All the metrics share one sample, so that a user's events in each can be put in order."""
    snapshot, metrics = selections[0].snapshot, [each.metric for each in selections]
    snapshot.check_events(*metrics)
    selections = together([replace(each, events=True) for each in selections])
    buckets = buckets_of(selections[0], days, None)
    scans = [each.scan(sample_slots(buckets)) for each in selections]
    dimensions = [name for each in metrics for name in snapshot.settings.dimensions_of(each)]
    carried = list(dict.fromkeys(dimensions))
    compute = partial(_events, metrics if name_metrics else [], len(carried))
    walk = Walk(partial(_limits, 1), _each_event)
    return QuestionPlan(
        scans, (), [row(buckets)], compute, EVENTS, across_groups=True, walk=walk, carried=carried
    )


def _each_event(events: Events) -> tuple[Indices, Columns]:
    return np.arange(len(events.hash)), {
        "hash": events.hash.view(np.int64),
        "time": events.time,
        "metric": np.log2(events.scans).astype(np.int8),
        "count": events.repeats,
    }


def _events(metrics: Sequence[str], dimensions: int, merged: Merged) -> Columns:
    assert merged.users is not None
    scans, found, keys = merged.slots, merged.users, group_names(dimensions)
    order, user, count = _in_order(found, keys)
    users = int(user.max(initial=-1)) + 1
    # With this weight the users add up to what `count` gives.
    everyone = type(scans[0]).concat(sorted(scans, key=lambda each: each.spec.size))
    weight = group_counts(everyone, 1, merged.delta).value / max(users, 1)
    columns = {"user": user, "time": found["time"].take(order).cast(pa.timestamp("us", "UTC"))}
    if metrics:
        columns["metric"] = pa.array(metrics).take(found["metric"].take(order))
    return columns | {
        **{name: found[name].take(order) for name in keys},
        "count": count,
        "weight": np.repeat(weight, len(user)),
        "exact": np.repeat((everyone.thresholds == EXACT).all(), len(user)),
    }


def _in_order(events: pa.Table, keys: Sequence[str]) -> tuple[Indices, Indices, Indices]:
    """Return an event for each row of the answer, by user and time, with its user and its count."""
    kind = number_groups(events.select(["metric", *keys]), len(events))[1].view(np.uint64)
    pa.default_memory_pool().release_unused()
    time, count = events["time"].to_numpy(), events["count"].to_numpy()
    user = _users(events["hash"].to_numpy(), time, kind, count)
    order = order_by(user, (time - time.min(initial=FOREVER)).view(np.uint64))
    user = user[order]
    is_new = pair_starts(user, time[order])
    moment = np.cumsum(is_new, dtype=np.int64)
    tied = np.flatnonzero(~(is_new & np.append(is_new[1:], True)))
    order[tied] = order[tied][order_by(moment[tied], kind[order[tied]])]
    # Events that differ only in what the answer does not show are added up.
    starts = np.flatnonzero(pair_starts(moment, kind[order]))
    return order[starts], user[starts], np.add.reduceat(count[order], starts)


def _users(hashes: Indices, time: Indices, kind: Hashes, count: Indices) -> Indices:
    """Number the user of each event, in the order of the users' first events.

    Nothing may depend on the order of their hashes, since it tells whose they are. So ties go by a
    digest of all that the answer shows of them.
    """
    user, places = numbered(hashes)
    first, digest = time[places], np.zeros(len(places), np.uint64)
    np.minimum.at(first, user, time)
    np.add.at(digest, user, hash_words(time.view(np.uint64), kind) * count.view(np.uint64))
    return np.argsort(np.lexsort((digest, first)))[user]
