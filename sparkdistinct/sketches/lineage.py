"""What an intersection or difference remembers of how it was cut from a set. Twin: `Lineage.java`.

A part is sampled at the lowest rate of its inputs, but `parts` counts it from a superset that may
be far better known. So it keeps that superset's count, in a form that gives bounds at any delta,
and one step for each time that it was narrowed. docs/internals/sketch-format.md has the bytes.
"""

import struct
from dataclasses import replace

import numpy as np

from sparkdistinct.sketches import intervals, parts
from sparkdistinct.sketches.envelope import (
    NO_LINEAGE,
    NO_THRESHOLD,
    PART,
    Cursor,
    Lineage,
    Record,
    Step,
    Superset,
    require,
)
from sparkdistinct.sketches.intervals import MAX_COUNT, Bounds
from sparkdistinct.values.limits import MAX_ENTRIES

_MAX_RANK = 255
_STALE = -1  # the hits of a step that `settled` must count again
_SUPERSET = struct.Struct("<QIBBQ")
_STEP = struct.Struct("<IIQQ")


def estimate(record: Record) -> int:
    supersets, steps = record.lineage
    return steps[-1].estimate if steps else _least_count((_as_superset(record), *supersets))


def bounds(record: Record, delta: float) -> Bounds:
    threshold, kept, stopped, rank, _ = np.array(_supersets(record), float).T
    # The least of several upper bounds misses if any does, so each takes a share of delta / 2.
    share = 1 / np.maximum(rank * (rank + 1), 1)
    each = intervals.sampled_counts(kept, threshold / 2.0**64, delta, stopped, share)
    found = Bounds(*(end.min() for end in each))
    for step in record.lineage.steps:
        found = parts.part(found, step.sampled, step.hits, delta)
        found = Bounds(*np.minimum(found, step.limit)).at(step.estimate)
    return found


def known_limit(record: Record) -> int:
    """Return a number that the count cannot pass, whatever the sample."""
    certain = (each.kept for each in _supersets(record) if each.threshold == NO_THRESHOLD)
    return min((MAX_COUNT, *certain, *(step.limit for step in record.lineage.steps)))


def narrowed(superset: Record, part: Record, sampled: int, count: int, limit: int) -> Lineage:
    """Return the lineage of a part, below whose threshold the superset has `sampled` values."""
    steps, hits = superset.lineage.steps, len(part.entries)
    limit = min(limit, known_limit(superset))
    if part.threshold is None:
        return NO_LINEAGE
    if part.threshold == superset.threshold:
        is_all = hits == len(superset.entries) and count == estimate(superset)
        if is_all and limit == known_limit(superset):
            return superset.lineage
        if steps:  # two cuts of one sample are one cut
            steps, sampled = steps[:-1], steps[-1].sampled
    return Lineage(_supersets(superset), (*steps, Step(sampled, hits, count, limit)))


def of_union(one: Lineage, other: Lineage) -> Lineage:
    """A union lies in a superset only if both sides do. The sets between have no identity."""
    if one == other:
        return one
    if one.supersets != other.supersets or (len(one.steps), len(other.steps)) != (1, 1):
        return NO_LINEAGE
    sampled = min(one.steps[0].sampled, other.steps[0].sampled)
    return Lineage(one.supersets, (Step(sampled, _STALE, 0, MAX_COUNT),))


def settled(record: Record, threshold: int | None) -> Record:
    """Bring a lineage that held at this threshold up to date with the record's entries."""
    (supersets, steps), hits = record.lineage, len(record.entries)
    if record.threshold == threshold and (not steps or steps[-1].hits == hits):
        return record
    if record.threshold != threshold or len(steps) > 1 or hits > steps[0].sampled:
        return replace(record, lineage=NO_LINEAGE)
    count = int(parts.count(_least_count(supersets), steps[0].sampled, hits))
    step = Step(steps[0].sampled, hits, count, MAX_COUNT)
    return replace(record, lineage=Lineage(supersets, (step,)))


def write(lineage: Lineage) -> bytes:
    return b"".join(
        struct.pack("<I", len(rows)) + b"".join(layout.pack(*row) for row in rows)
        for layout, rows in ((_SUPERSET, lineage.supersets), (_STEP, lineage.steps))
        if rows
    )


def read(rest: Cursor, encoding: int, entries: int) -> Lineage:
    supersets = tuple(Superset(*row) for row in _read_rows(rest, _SUPERSET))
    valid = (s.threshold > 0 and s.kept <= MAX_ENTRIES and s.stopped <= 1 for s in supersets)
    require(all(valid), "a superset is not valid")
    if encoding != PART:
        return Lineage(supersets)
    steps = tuple(Step(*row) for row in _read_rows(rest, _STEP))
    valid = (
        s.hits <= s.sampled <= MAX_ENTRIES and s.estimate <= s.limit <= MAX_COUNT for s in steps
    )
    require(all(valid) and steps[-1].hits == entries, "a step is not valid")
    return Lineage(supersets, steps)


def _read_rows(rest: Cursor, layout: struct.Struct) -> list[tuple[int, ...]]:
    count = int(rest.take("<u4", 1)[0])
    require(count > 0, "a list is empty")
    return list(layout.iter_unpack(rest.take("u1", count * layout.size).tobytes()))


def _supersets(record: Record) -> tuple[Superset, ...]:
    """Return the sets, the least of whose counts the steps start from."""
    supersets, steps = record.lineage
    return supersets if steps else (_as_superset(record), *supersets)


def _as_superset(record: Record) -> Superset:
    threshold, kept = record.threshold or NO_THRESHOLD, len(record.entries)
    stopped = threshold != NO_THRESHOLD and kept == record.size - 1
    above = (s.rank + 1 for s in record.lineage.supersets if threshold < s.threshold < NO_THRESHOLD)
    mark = int(np.bitwise_xor.reduce(record.entries))
    return Superset(threshold, kept, int(stopped), min(max(above, default=0), _MAX_RANK), mark)


def _least_count(supersets: tuple[Superset, ...]) -> int:
    return intervals.to_count(min(each.kept / (each.threshold / 2.0**64) for each in supersets))
