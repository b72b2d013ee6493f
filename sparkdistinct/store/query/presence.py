"""Who was where: the table of (group, user, slot) that every question about sets counts over.

Sketches of one seed sample the same users. So below the lowest threshold of some sketches, it is
known of every user whether each of them holds that user.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparkdistinct.sketches.bulk import EXACT, Samples
from sparkdistinct.sketches.intervals import Bounds
from sparkdistinct.sketches.precision import round_down
from sparkdistinct.sketches.ragged import Indices, order_by, pair_starts, ranges
from sparkdistinct.store.query.calendar import Bucket
from sparkdistinct.store.query.merging import counts
from sparkdistinct.values.xxh64 import Hashes

_SAMPLE_SLOTS = 32


class Presence(NamedTuple):
    """An entry for each user in each slot, in order of group, user and slot."""

    group: Indices
    slot: Indices  # those of each scan follow those of the scan before
    hash: Hashes
    user: Indices  # numbered from 0; one who is in two groups has two numbers
    first: NDArray[np.bool_]  # marks each user's first entry

    def where(self, kept: NDArray[Any]) -> "Presence":
        return Presence(
            self.group[kept], self.slot[kept], self.hash[kept], self.user[kept], self.first[kept]
        )


def presence(scans: Sequence[Samples], groups: int, limits: Hashes | None = None) -> Presence:
    """`limits` has a hash for each group, from which up its users are not wanted."""
    entries, slots = [], 0
    for samples in scans:
        cells, own = np.arange(len(samples)), len(samples) // max(groups, 1)
        taken = samples.lengths
        if limits is not None:
            taken = samples.count_below(cells, np.repeat(limits, own))
        hashes = samples.hashes[ranges(samples.starts, taken)]
        per_cell = (cells // max(own, 1), cells % max(own, 1) + slots, samples.thresholds != EXACT)
        entries.append((hashes, *(np.repeat(each, taken) for each in per_cell)))
        slots += own
    hashes, group, slot, rounded = map(np.concatenate, zip(*entries, strict=True))
    coarse = round_down(hashes, min(each.bits for each in scans)) if rounded.any() else hashes
    order = order_by(group, coarse)
    group, slot, hashes, rounded = group[order], slot[order], hashes[order], rounded[order]
    user = np.cumsum(pair_starts(group, coarse[order])) - 1
    user = _told_apart(user, hashes, rounded) if coarse is not hashes else user
    order = np.argsort(user * slots + slot, kind="stable")
    order = order[pair_starts(user[order], slot[order])]
    user = user[order]
    return Presence(group[order], slot[order], hashes[order], user, pair_starts(user, user))


def aligned(scans: Sequence[Samples], slots: Sequence[int]) -> list[Presence]:
    """Return each scan's own presence, in which a user has one number in all groups and scans.

    Each scan has so many slots for each of its groups. The order is that of user, group and slot,
    and `first` marks a user's first entry in each group.
    """
    everyone, start, found = presence(scans, 1), 0, []
    for samples, count in zip(scans, slots, strict=True):
        own = everyone
        if len(scans) > 1:
            own = everyone.where((everyone.slot >= start) & (everyone.slot < start + len(samples)))
        group, slot = np.divmod(own.slot - start, count)
        found.append(Presence(group, slot, own.hash, own.user, pair_starts(own.user, group)))
        start += len(samples)
    return found


def visits(
    found: Presence, users: Presence, since: Any, until: Any, is_grouped: bool
) -> tuple[Indices, Indices]:
    """Return where each of the users' entries from one slot up to another start and end.

    Both are from one call of `aligned`. If `found` is grouped, only a user's own group counts.
    """
    groups = int(max(found.group.max(initial=0), users.group.max(initial=0))) + 1
    slots = int(max(found.slot.max(initial=0), np.max(until, initial=0))) + 1
    keys = (found.user * groups + found.group) * slots + found.slot
    own = (users.user * groups + (users.group if is_grouped else 0)) * slots
    return np.searchsorted(keys, own + since), np.searchsorted(keys, own + until)


def below(samples: Samples, limits: Hashes) -> Samples:
    """Drop the hashes of each sketch from its limit up. Only `presence` may read the result."""
    lengths = samples.count_below(np.arange(len(samples)), limits)
    return replace(samples, lengths=lengths, hashes=samples.hashes[ranges(samples.starts, lengths)])


def _told_apart(user: Indices, hashes: Hashes, rounded: NDArray[np.bool_]) -> Indices:
    """Split the rare users whose hashes differ in exact sketches, but are the same once rounded.

    Without this, one sampled day would make the answers about exact days slightly wrong.
    """
    users, full = user[~rounded], hashes[~rounded]
    clashes = users[1:][(users[1:] == users[:-1]) & (full[1:] != full[:-1])]
    if not len(clashes):
        return user
    at = np.flatnonzero(np.isin(user, clashes) & ~rounded)
    twins = np.unique(np.stack([user[at].view(np.uint64), hashes[at]]), axis=1, return_inverse=True)
    later = np.arange(twins[0].shape[1]) - np.searchsorted(twins[0][0], twins[0][0])
    keys = user * (int(later.max()) + 1)
    keys[at] += later[twins[1].ravel()]
    return np.unique(keys, return_inverse=True)[1]


def tally(cells: Indices, *shape: int) -> Indices:
    """Count the entries of each cell of a table, which are numbered row by row."""
    return np.bincount(cells, minlength=int(np.prod(shape))).reshape(shape)


def shared(one: Samples, other: Samples) -> tuple[Hashes, Indices, Indices, Indices]:
    """Return each pair's lower threshold, and how many hashes below it each has, and both have."""
    pairs, limits = np.arange(len(one)), np.minimum(one.thresholds, other.thresholds)
    found = presence([one, other], len(pairs), limits)
    both = tally(found.group[~found.first], len(pairs))
    return limits, one.count_below(pairs, limits), other.count_below(pairs, limits), both


def lowest(samples: Samples, groups: int) -> Hashes:
    """Return the lowest threshold of each group."""
    return np.asarray(samples.thresholds.reshape(groups, -1 if groups else 1).min(axis=1))


def group_counts(samples: Samples, groups: int, delta: float) -> Bounds:
    """Count each group over all its slots: as `Store.count` does, or exactly if it is known."""
    cells = np.arange(len(samples))
    targets = cells // max(len(samples) // max(groups, 1), 1)
    return counts(samples.union(cells, targets, groups, whole=True), delta)


def choose(condition: Any, one: Bounds, other: Bounds) -> Bounds:
    return Bounds(*(np.where(condition, *ends) for ends in zip(one, other, strict=True)))


def at(bounds: Bounds, index: Any) -> Bounds:
    return Bounds(*(each[index] for each in bounds))


def side_by_side(bounds: Sequence[Bounds]) -> Bounds:
    """Stack estimates of one shape along a new last axis."""
    return Bounds(*(np.stack(ends, axis=-1) for ends in zip(*bounds, strict=True)))


def sample_slots(buckets: Sequence[Bucket]) -> list[list[str]]:
    """Cut each bucket into the same number of slots.

    A question about users keeps all who are below the lowest threshold of its slots. With more
    slots that is more users, so the number sets the error, the time and the memory.
    """
    count = min(max(1, *(len(bucket.stored) for bucket in buckets)), _SAMPLE_SLOTS)
    return [
        bucket.stored[len(bucket.stored) * n // count : len(bucket.stored) * (n + 1) // count]
        for bucket in buckets
        for n in range(count)
    ]
