"""Counts exactly the runs of slots whose sketches are all exact, however many values they hold."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparkdistinct.sketches.ragged import (
    Indices,
    counts_below,
    order_by,
    pair_starts,
    ranges,
    starts_of,
)
from sparkdistinct.values.xxh64 import Hashes

UNKNOWN = -1

_BAND = 1 << 16  # hashes sorted at once, so that the work stays in the CPU's cache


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
    firsts = starts_of(sets.lengths).reshape(groups, slots)[large].ravel()
    spans = np.unique(stops - starts)
    # For each length of run: how many more values a run from each slot has than the one before.
    steps = np.zeros((len(spans), len(taken) + 1), np.int64)
    for cell, hashes in _bands(sets.hashes, firsts, taken):
        group = cell // slots
        order = order_by(group, hashes)
        cell = cell[order]
        # The first start from which no earlier slot of the run has the value.
        since = np.where(pair_starts(group, hashes[order]), group * slots, np.roll(cell, 1) + 1)
        for own, span in zip(steps, spans.tolist(), strict=True):
            own += np.bincount(np.maximum(since, cell + (1 - span)), minlength=len(own))
    steps[:, 1:] -= taken
    counts = np.cumsum(steps, axis=1)[:, :-1].reshape(len(spans), len(large), slots)
    is_known = sampled[:, starts] == sampled[:, stops]
    of_runs = counts[np.searchsorted(spans, stops - starts), :, starts].T
    found[large] = np.where(is_known, of_runs, UNKNOWN)
    return found.ravel()


def _bands(hashes: Hashes, starts: Indices, lengths: Indices) -> Iterator[tuple[Indices, Hashes]]:
    """Yield the hashes of rising lists, each beside its list's number, a narrow range at a time."""
    filled, bands = np.flatnonzero(lengths), int(lengths.sum()) // _BAND + 1
    starts, left = starts[filled], lengths[filled]
    for band in range(1, bands + 1):
        limit = np.array([(1 << 64) * band // bands % (1 << 64)], np.uint64)
        taken = counts_below(hashes, starts, left, limit) if band < bands else left
        yield np.repeat(filled, taken), hashes[ranges(starts, taken)]
        starts, left = starts + taken, left - taken
