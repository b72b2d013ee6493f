"""Many lists of different lengths, kept one after another in one array."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sparkdistinct.values.canonical import data_of, offsets_of
from sparkdistinct.values.xxh64 import Hashes, words_at_every_byte

Indices: TypeAlias = NDArray[np.int64]

_LONG = 128  # from this length on, lists are sorted faster one by one than all at once


class Blobs:
    """Binary values, each from its start up to its end, to be read in step with each other."""

    def __init__(self, values: pa.Array) -> None:
        self.values = values.cast(pa.large_binary())
        offsets = offsets_of(self.values)
        data = data_of(self.values)[offsets[0] : offsets[-1]]
        # The padding lets a header be read before its value is known to be long enough.
        self.words = words_at_every_byte(np.concatenate([data, np.zeros(32, np.uint8)]))
        self.starts, self.ends = offsets[:-1] - offsets[0], offsets[1:] - offsets[0]

    def numbers(self, at: Indices, size: int) -> Indices:
        """Read a little-endian number of so many bytes at each place."""
        return (self.words[at] & np.uint64((1 << 8 * size) - 1)).view(np.int64)

    def arrays(self, at: Indices, lengths: Indices) -> Hashes:
        """Read so many 64-bit words from each place."""
        places = np.repeat(at - 8 * starts_of(lengths), lengths) + 8 * np.arange(lengths.sum())
        return np.asarray(self.words[places])


def starts_of(lengths: Indices) -> Indices:
    return np.cumsum(lengths) - lengths


def ranges(starts: Indices, lengths: Indices) -> Indices:
    """Return `range(start, start + length)` of each pair, one after another."""
    return np.repeat(starts - starts_of(lengths), lengths) + np.arange(lengths.sum())


def chunks(weights: NDArray[Any], size: int) -> Iterator[slice]:
    """Cut a list into slices that weigh about `size`, or more where one item does."""
    marks = starts_of(weights) // size
    edges = [0, *(np.flatnonzero(np.diff(marks)) + 1).tolist(), len(weights)]
    return (slice(start, stop) for start, stop in pairwise(edges))


def pair_starts(owners: NDArray[Any], values: NDArray[Any]) -> NDArray[np.bool_]:
    """Mark each pair that differs from the one before it."""
    starts = np.ones(len(owners), bool)
    starts[1:] = (values[1:] != values[:-1]) | (owners[1:] != owners[:-1])
    return starts


def counts_below(hashes: Hashes, starts: Indices, lengths: Indices, limits: Hashes) -> Indices:
    """Count the hashes below its limit in each rising list."""
    low, high = np.zeros(len(starts), np.int64), lengths
    for _ in range(int(high.max(initial=0)).bit_length()):
        middle = (low + high - 1) // 2
        below = (low < high) & (hashes[starts + middle] < limits)
        low, high = np.where(below, middle + 1, low), np.where(below, high, middle)
    return low


def sorted_within(owners: Indices, hashes: Hashes) -> Hashes:
    """Sort the hashes of each owner. The owners are in order, and `hashes` may be overwritten."""
    if not len(owners) or len(owners) < _LONG * (owners[-1] + 1):
        return hashes[order_by(owners, hashes)]
    for start, stop in pairwise(np.searchsorted(owners, np.arange(owners[-1] + 2)).tolist()):
        hashes[start:stop].sort(kind="stable")  # it merges the runs that are in order already
    return hashes


def order_by(owners: Indices, hashes: Hashes) -> Indices:
    """Return `np.lexsort((hashes, owners))`, many times faster on sketches.

    NumPy sorts plain words far faster than it finds an order. So each word holds the owner, as
    many leading bits of the hash as fit, and the position. The few ties are settled afterwards.
    """
    place_bits = len(hashes).bit_length()
    hash_bits = 64 - place_bits - int(owners.max(initial=1)).bit_length()
    keys = hashes >> np.uint64(max(int(hashes.max(initial=0)).bit_length() - hash_bits, 0))
    keys |= owners.view(np.uint64) << np.uint64(hash_bits)
    keys <<= np.uint64(place_bits)
    keys |= np.arange(len(hashes), dtype=np.uint64)
    keys.sort(kind="stable")  # this sort merges the runs that are in order already
    order = (keys & np.uint64((1 << place_bits) - 1)).view(np.int64)
    keys >>= np.uint64(place_bits)
    hashes = hashes[order]
    tied = np.unique(keys[1:][(hashes[1:] < hashes[:-1]) & (keys[1:] == keys[:-1])])
    first = np.searchsorted(keys, tied)
    at = ranges(first, np.searchsorted(keys, tied, side="right") - first)
    order[at] = order[at][np.lexsort((hashes[at], keys[at]))]
    return order
