"""From how far each sampled user got after their entry, to how many users got to each step."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sparkdistinct.sketches import parts
from sparkdistinct.sketches.bulk import EXACT, Samples
from sparkdistinct.sketches.intervals import Bounds
from sparkdistinct.sketches.precision import round_down
from sparkdistinct.sketches.ragged import Indices, pair_starts
from sparkdistinct.store.query.entries import Follow
from sparkdistinct.store.query.merging import counts, merge_runs
from sparkdistinct.store.query.plan import Limits, Merged
from sparkdistinct.store.query.presence import Presence, aligned, at, below, choose, tally
from sparkdistinct.values.xxh64 import Hashes

# A cell's own counts use about so many users, where the sample of all groups has fewer of them.
_OWN_SAMPLE = 4096


class Thresholds(NamedTuple):
    """For each step and cell, the hash below which all is known of a user up to that step."""

    counted: Hashes
    own: Hashes

    def limits(self, buckets: int) -> Limits:
        """Return whom the steps after the entry need."""
        second = (each[1].reshape(-1, buckets) for each in (self.own, self.counted))
        return Limits(*(each.max(axis=1) for each in second))


class Entrants(NamedTuple):
    """The sampled users who entered each cell, and how many steps each reached."""

    cell: Indices
    hash: Hashes
    reached: Indices  # in the order that suits them best, where the data shows none
    sure: Indices  # in any order that the data allows
    own_reached: Indices  # the same without leaving the group
    own_sure: Indices
    is_open: Any  # their window runs past the finished data

    def sampled(self, thresholds: Hashes, among: Any = True) -> Indices:
        return tally(self.cell[(self.hash < thresholds[self.cell]) & among], len(thresholds))


class Step(NamedTuple):
    """Each has an item for each cell."""

    size: Bounds
    sure: Bounds  # those of them who are there in any order that the data allows
    pending: Indices
    is_sampled: Any
    is_settled: Any  # nobody is pending, and no order is in doubt
    is_own: Any  # the group's own sample is the larger, and stands for all who entered


def thresholds_of(follow: Follow, merged: Merged, entered: Hashes, size: Bounds) -> Thresholds:
    """`entered` is the threshold of each cell's entries, and `size` their number."""

    def so_far(scans: Sequence[Samples]) -> Hashes:
        lowest = (np.resize(_lowest_of_runs(follow, each), len(entered)) for each in scans)
        return np.minimum.accumulate([entered, *lowest])

    counted = so_far(merged.slots[1 : follow.steps])
    if not follow.has_own:
        return Thresholds(counted, counted)
    rate = _OWN_SAMPLE / np.maximum(size.value, 1)
    enough = round_down((np.minimum(rate, 0.99) * 2.0**64).astype(np.uint64), 32)
    enough = np.maximum(np.where(rate < 1, enough, EXACT), counted)
    own = np.minimum(so_far(merged.slots[follow.steps :]), enough)
    return Thresholds(np.minimum(counted, own), own)


def steps_of(
    follow: Follow, merged: Merged, users: Entrants, size: Bounds, thresholds: Thresholds
) -> list[Step]:
    """Count each step. The first is the entry, which `size` counts."""
    runs = [_Run.of(follow, each, len(size.value), merged.delta) for each in merged.slots[1:]]

    def counted(reached: Indices, own_reached: Indices) -> Iterator[Bounds]:
        count = own = size
        yield count
        for n in range(1, follow.steps):
            before, threshold = count, thresholds.counted[n]
            count = runs[n - 1].part(before, users, reached >= n, reached > n, threshold)
            if follow.has_own:
                stayed, run = own_reached > n, runs[follow.steps + n - 2]
                own = run.part(own, users, own_reached >= n, stayed, thresholds.own[n])
                moved = users.sampled(threshold, (reached > n) & ~stayed)
                gained = rare(size, users.sampled(threshold), moved, merged.delta)
                count = count.at(np.maximum(count.value, own.value))
                is_close = is_small(moved, users.sampled(threshold, stayed))
                count = at_most(choose(is_close, corrected(own, gained), count), before)
            yield count

    found = sure = list(counted(users.reached, users.own_reached))
    if (users.sure < users.reached).any() or (users.own_sure < users.own_reached).any():
        sure = list(counted(users.sure, users.own_sure))
    steps = []
    for n, threshold in enumerate(thresholds.counted):
        stayed = users.own_reached > n
        moved = users.sampled(threshold, (users.reached > n) & ~stayed)
        is_own = (thresholds.own[n] > threshold) & is_small(moved, users.sampled(threshold, stayed))
        limit = np.where(is_own, thresholds.own[n], threshold)
        reached = np.where(is_own[users.cell], users.own_reached, users.reached)
        waiting = users.sampled(limit, users.is_open & (reached <= n))
        pending = np.where(waiting > 0, parts.count(size.value, users.sampled(limit), waiting), 0)
        pending = np.minimum(pending, size.value - found[n].value).astype(np.int64)
        is_settled = (
            waiting + users.sampled(threshold, (users.sure <= n) & (users.reached > n)) == 0
        )
        certain = at_most(sure[n], found[n])
        steps.append(Step(found[n], certain, pending, threshold != EXACT, is_settled, is_own))
    return steps


def entered_in(
    follow: Follow, merged: Merged, limits: Limits
) -> tuple[Presence, Indices, list[Presence]]:
    """From the sketches alone, return each first entry, its cell, and who is in the later scans."""
    scans, shared = [], limits.any_group.max(initial=0)
    for n, samples in enumerate(merged.slots):
        is_shared = follow.any_group and 0 < n < follow.steps
        own = np.array([shared]) if is_shared else limits.own
        scans.append(below(samples, np.repeat(own, len(samples) // max(len(own), 1))))
    slots = [follow.buckets * follow.entry_slots] + [follow.slots] * (len(scans) - 1)
    entries, *later = aligned(scans, slots)
    cell = entries.group * follow.buckets + entries.slot // follow.entry_slots
    first = pair_starts(entries.user, cell)
    return entries.where(first), cell[first], later


def rare(superset: Bounds, sampled: Indices, hits: Indices, delta: float) -> Bounds:
    """Count a part that is taken to be empty unless the sample shows otherwise."""
    found = parts.part(superset, sampled, hits, delta)
    return found.at(np.where(hits > 0, found.value, 0))


def is_small(correction: Indices, own: Indices) -> Any:
    """Say from their samples whether a corrected own count is closer than a count from scratch."""
    return 4 * correction <= own


def corrected(own: Bounds, gained: Bounds, lost: Bounds | None = None) -> Bounds:
    """Correct a group's own count. The errors are nearly independent, so they add as squares."""
    terms = [own, gained, *([Bounds(-lost.value, -lost.upper, -lost.lower)] if lost else [])]
    value, lower, upper = np.moveaxis(np.array(terms), 1, 0)
    total = value.sum(axis=0)
    down, up = (np.ceil(np.linalg.norm(end - value, axis=0)) for end in (lower, upper))
    return Bounds(*np.maximum([total, total - down, total + up], 0))


def at_most(part: Bounds, superset: Bounds) -> Bounds:
    return Bounds(*map(np.minimum, part, superset))


class _Run(NamedTuple):
    """Everyone who took a step in the time that follows each cell, whether they entered or not."""

    samples: Samples
    place: Indices  # of each cell in the samples
    size: Bounds
    delta: float

    @classmethod
    def of(cls, follow: Follow, scan: Samples, cells: int, delta: float) -> "_Run":
        samples = merge_runs(scan, len(scan) // follow.slots, follow.starts, follow.stops)
        place = np.arange(cells) % max(len(samples), 1)
        return cls(samples, place, at(counts(samples, delta), place), delta)

    def part(self, before: Bounds, users: Entrants, was: Any, now: Any, limit: Hashes) -> Bounds:
        """Count those who got here as a part of the step before or, if closer, of this run."""
        found = parts.part(before, users.sampled(limit, was), users.sampled(limit, now), self.delta)
        limit = np.minimum(limit, self.samples.thresholds[self.place])
        hits = users.sampled(limit, now)
        sampled = np.maximum(self.samples.count_below(self.place, limit), hits)
        other = parts.part(self.size, sampled, hits, self.delta)
        is_closer = other.upper - other.lower <= found.upper - found.lower
        return choose(is_closer & (self.size.value < before.value), other, found)


def _lowest_of_runs(follow: Follow, scan: Samples) -> Hashes:
    thresholds = np.pad(scan.thresholds.reshape(-1, follow.slots), ((0, 0), (0, 1)))
    edges = np.stack([follow.starts, follow.stops], axis=1).ravel()
    return np.minimum.reduceat(thresholds, edges, axis=1)[:, ::2].ravel()
