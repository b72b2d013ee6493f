"""Counts exactly the runs of slots whose sketches are all exact, however many values they hold."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparkdistinct.sketches.ragged import Indices, order_by, pair_starts, ranges, starts_of
from sparkdistinct.values.xxh64 import Hashes

UNKNOWN = -1


class ExactSets(NamedTuple):
    """The hashes of each group and slot, one after another. Only the exact ones are whole."""

    is_exact: NDArray[np.bool_]
    lengths: Indices
    hashes: Hashes


def known_counts(
    sets: ExactSets, groups: int, starts: Indices, stops: Indices, capacity: int
) -> Indices:
    """Count each run of each group, or give UNKNOWN. A run goes from its start up to its stop.

    A group that fits `capacity` is left UNKNOWN too, since merging its sketches loses nothing.
    No run is merged: a value counts for a run in the first of its slots that lies in that run.
    """
    slots = len(sets.lengths) // max(groups, 1)
    lengths = np.where(sets.is_exact, sets.lengths, 0).reshape(groups, slots)
    found = np.full((groups, len(starts)), UNKNOWN)
    large = np.flatnonzero(lengths.sum(axis=1) > capacity)
    if not len(large):
        return found.ravel()
    sampled = np.cumsum(~sets.is_exact.reshape(groups, slots)[large], axis=1)
    sampled = np.pad(sampled, ((0, 0), (1, 0)))

    taken = lengths[large].ravel()
    hashes = sets.hashes[
        ranges(starts_of(sets.lengths).reshape(groups, slots)[large].ravel(), taken)
    ]
    cell = np.repeat(np.arange(len(taken)), taken)
    group = np.repeat(np.arange(len(large)), lengths[large].sum(axis=1))
    order = order_by(group, hashes)
    cell = cell[order]
    # The first start from which no earlier slot of the run has the value.
    since = np.where(pair_starts(group, hashes[order]), group * slots, np.roll(cell, 1) + 1)
    for length in np.unique(stops - starts).tolist():
        begun = np.bincount(np.maximum(since, cell + 1 - length), minlength=len(taken) + 1)
        counts = (np.cumsum(begun)[:-1] - starts_of(taken)).reshape(len(large), slots)
        own = np.flatnonzero(stops - starts == length)
        is_known = sampled[:, starts[own]] == sampled[:, stops[own]]
        found[np.ix_(large, own)] = np.where(is_known, counts[:, starts[own]], UNKNOWN)
    return found.ravel()
