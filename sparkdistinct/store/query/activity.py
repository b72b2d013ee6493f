"""How much each user does: on how many days they came, how many events they had, and which."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from sparkdistinct.sketches import parts
from sparkdistinct.sketches.bulk import EXACT, Indices
from sparkdistinct.sketches.intervals import Bounds
from sparkdistinct.store.query.calendar import Unit
from sparkdistinct.store.query.counts import buckets_of
from sparkdistinct.store.query.day_range import DayRange
from sparkdistinct.store.query.events import sampled_events
from sparkdistinct.store.query.merging import estimate_columns, ratio_columns
from sparkdistinct.store.query.plan import Columns, Merged, QuestionPlan, group_names, row
from sparkdistinct.store.query.presence import (
    at,
    group_counts,
    lowest,
    presence,
    sample_slots,
    tally,
)
from sparkdistinct.store.query.selection import Selection, together


def days_active(selection: Selection, days: DayRange) -> QuestionPlan:
    selection.snapshot.check_sets(selection.metric)
    (bucket,) = buckets_of(selection, days, None)
    slots = [each.stored for each in selection.calendar.cut(days.extent, Unit("day"))]
    rows = [row([bucket], days_active=n + 1) for n in range(len(slots))]
    return selection.question(slots, rows, partial(_days_active, len(slots)))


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
    compute = partial(_frequency, len(buckets), up_to)
    return selection.question(sample_slots(buckets), rows, compute)


def _frequency(buckets: int, up_to: int, merged: Merged) -> Columns:
    cells = len(merged.groups) * buckets
    threshold = lowest(merged.slots[0], cells)
    events = sampled_events(merged, buckets, threshold)
    times = np.minimum(np.bincount(events.user, events.repeats), up_to).astype(np.int64)
    hits = tally(events.cell[events.first] * up_to + times - 1, cells, up_to)
    at_least = np.cumsum(hits[:, ::-1], axis=1)[:, ::-1]
    return _histogram(merged, at_least, at_least[:, 0], threshold == EXACT, disjoint=False)


def _histogram(
    merged: Merged, hits: Indices, sampled: Indices, exact: np.ndarray, *, disjoint: bool
) -> Columns:
    """Count the parts of each set. Disjoint parts add up to it. Of nested ones, the first is it."""
    column = (slice(None), None)
    users = at(group_counts(merged.slots[0], len(hits), sampled, exact, merged.delta), column)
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
    rows = [row(buckets)]
    return QuestionPlan(scans, (), rows, compute, across_groups=True, events=True, carried=carried)


def _events(metrics: Sequence[str], dimensions: int, merged: Merged) -> Columns:
    assert merged.events is not None
    scans = merged.slots
    threshold = np.min([lowest(each, 1) for each in scans], axis=0)
    found = sampled_events(merged, 1, threshold)
    users, exact = np.array([found.first.sum()]), threshold == EXACT
    # With this weight the users add up to what `count` gives.
    everyone = type(scans[0]).concat(sorted(scans, key=lambda each: each.spec.size))
    weight = group_counts(everyone, 1, users, exact, merged.delta).value / max(users[0], 1)
    stored, keys = merged.events.take(found.stored), group_names(dimensions)
    columns = {"user": found.hash.view(np.int64)}
    columns["time"] = pa.array(found.second * 1_000_000, pa.timestamp("us", "UTC"))
    if metrics:
        columns["metric"] = pa.array(metrics).take(stored["scan"])
    # Events of one second are in the order of what else is known of them, so that it never varies.
    events = pa.table(columns | {key: stored[key] for key in keys} | {"count": found.repeats})
    events = events.sort_by([(name, "ascending") for name in events.column_names])
    return {name: events[name].combine_chunks() for name in events.column_names} | {
        "weight": np.repeat(weight, len(events)),
        "exact": np.repeat(exact, len(events)),
    }
