"""Merges many bottom-k sketches at once, as arrays. Each kind decodes its own bytes.

`Samples.union` gives what `Sketch.merge` gives, hash for hash. Nothing here loops over sketches.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sparkdistinct.sketches import envelope, precision
from sparkdistinct.sketches.bottom_k import BottomKKind
from sparkdistinct.sketches.building import as_sample, sampling_kind
from sparkdistinct.sketches.kinds.table import from_bytes
from sparkdistinct.sketches.ragged import (
    Blobs,
    Indices,
    chunks,
    counts_below,
    pair_starts,
    ranges,
    sorted_within,
    starts_of,
)
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.sketches.sketch import Sketch
from sparkdistinct.values.xxh64 import Hashes

# The threshold of a sketch that holds every hash in full. It is above any other threshold, so the
# lowest threshold of several sketches is this one only if all of them are exact.
EXACT = np.uint64(envelope.NO_THRESHOLD)
_ROUNDED = EXACT - np.uint64(1)  # rounded, yet nothing was cut
_ANY_SIZE = np.iinfo(np.int32).max
_CHUNK = 1 << 16  # hashes merged at once, so that the work stays in the CPU's cache


@dataclass(frozen=True)
class Samples:
    """A list of sketches. Each is the rising hashes below its threshold, one after another."""

    spec: Spec
    thresholds: Hashes
    lengths: Indices
    hashes: Hashes

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def starts(self) -> Indices:
        return starts_of(self.lengths)

    @property
    def bits(self) -> int:
        """The leading bits that the sketches which are not exact keep of each hash."""
        return self._kind.bits(self.spec.size)

    @property
    def stopped(self) -> NDArray[np.bool_]:
        """Whether each threshold is known to be the next hash of its own set."""
        full = (self.lengths == self.spec.size - 1) & (self.thresholds < _ROUNDED)
        return np.asarray(np.logical_and(full, self._kind.stops_at_next_hash))

    @property
    def _kind(self) -> BottomKKind:
        return sampling_kind(self.spec)

    @classmethod
    def decode(cls, spec: Spec, sketches: pa.Array) -> Samples:
        """Read sketches that were built with this spec. None may be null."""
        exact, thresholds, lengths, hashes = sampling_kind(spec).read_many(spec, Blobs(sketches))
        return cls(spec, np.where(exact, EXACT, np.minimum(thresholds, _ROUNDED)), lengths, hashes)

    @classmethod
    def concat(cls, parts: Sequence[Samples]) -> Samples:
        fields = zip(*((each.thresholds, each.lengths, each.hashes) for each in parts), strict=True)
        return cls(parts[0].spec, *map(np.concatenate, fields))

    def sketch(self, like: Sketch) -> Sketch:
        """Return the only sketch of the list. `like` is one that went into it, and is not empty."""
        (threshold,) = self.thresholds
        state = replace(
            as_sample(like)._state, entries=self.hashes, encoding=envelope.EXACT, threshold=None
        )
        if threshold != EXACT:
            stored = envelope.NO_THRESHOLD if threshold == _ROUNDED else int(threshold)
            state = replace(state, encoding=envelope.THRESHOLD, threshold=stored)
        return from_bytes(self._kind.write(state))

    def count_below(self, rows: Indices, limits: Hashes) -> Indices:
        """Count the hashes that each of these sketches holds below its limit."""
        counts = self.lengths[rows]
        cut = np.flatnonzero((limits < self.thresholds[rows]) & (counts > 0))
        counts[cut] = counts_below(self.hashes, self.starts[rows[cut]], counts[cut], limits[cut])
        return counts

    def union(
        self, rows: Indices, targets: Indices, count: int, whole: NDArray[np.bool_] | bool = False
    ) -> Samples:
        """Merge each of these sketches into its target. A target that gets none is empty.

        A `whole` target that gets only exact sketches stays exact, even beyond the spec's size.
        """
        if len(rows) == count and (targets == np.arange(count)).all():
            return self.take(rows)
        order = np.argsort(targets, kind="stable")
        rows, targets = rows[order], targets[order]
        thresholds = np.full(count, EXACT)
        np.minimum.at(thresholds, targets, self.thresholds[rows])
        sizes = self._merged_sizes(rows, targets, count)
        sizes = np.where(whole & (thresholds == EXACT), _ANY_SIZE, sizes)
        guesses = self._guessed_limits(rows, targets, thresholds, sizes)
        merged = self._merge_below(rows, targets, guesses, sizes)
        short = (guesses < thresholds) & (merged.thresholds == guesses)
        if not short.any():
            return merged
        # These were not full after all.
        again = self._merge_below(rows[short[targets]], targets[short[targets]], thresholds, sizes)
        return Samples.concat([merged, again]).take(np.arange(count) + count * short)

    def take(self, rows: Indices) -> Samples:
        hashes = self.hashes[ranges(self.starts[rows], self.lengths[rows])]
        return Samples(self.spec, self.thresholds[rows], self.lengths[rows], hashes)

    def _guessed_limits(
        self, rows: Indices, targets: Indices, thresholds: Hashes, sizes: Indices
    ) -> Hashes:
        """Guess a hash below which each merge is already full, so that the rest need no sorting.

        Hashes are uniform, so twice as many as fit are seldom too few, even with repeats.
        """

        def below(limits: Hashes) -> NDArray[Any]:
            return np.bincount(targets, self.count_below(rows, limits[targets]), len(limits))

        offered = below(thresholds)
        share = (2 * sizes + 32) / np.maximum(offered, 1)
        guesses = (thresholds * np.minimum(share, 0.7)).astype(np.uint64)
        guesses = np.where(share < 0.7, precision.round_down(guesses, self.bits), thresholds)
        # A guess that leaves nothing out might make a sample of a set that is exact.
        return np.where(below(guesses) < offered, guesses, thresholds)

    def _merge_below(
        self, rows: Indices, targets: Indices, limits: Hashes, sizes: Indices
    ) -> Samples:
        """The targets are in order, and each has a limit and a size."""
        taken = self.count_below(rows, limits[targets])

        def merge(chunk: slice) -> Samples:
            inputs = slice(*np.searchsorted(targets, [chunk.start, chunk.stop]))
            hashes = self.hashes[ranges(self.starts[rows[inputs]], taken[inputs])]
            owners = np.repeat(targets[inputs] - chunk.start, taken[inputs])
            sampled = bool((self.thresholds[rows[inputs]] != EXACT).all())
            return Samples(
                self.spec, *self._fit(owners, hashes, limits[chunk], sizes[chunk], sampled)
            )

        weights = np.bincount(targets, taken, len(limits))
        return Samples.concat(list(map(merge, chunks(weights, _CHUNK))))

    def _merged_sizes(self, rows: Indices, targets: Indices, count: int) -> Indices:
        """A merge has the least size of its sketches that are not empty."""
        exact, lengths = self.thresholds[rows] == EXACT, self.lengths[rows]
        filled = ~exact | (lengths > 0)
        sizes = np.full(count, _ANY_SIZE, np.int64)
        own = self._kind.sizes_when_read(self.spec, exact[filled], lengths[filled])
        np.minimum.at(sizes, targets[filled], own)
        return sizes

    def _fit(
        self, owners: Indices, hashes: Hashes, thresholds: Hashes, sizes: Indices, is_rounded: bool
    ) -> tuple[Hashes, Indices, Hashes]:
        """Make sketches of unordered hashes, whose owners are in order."""

        def tidied(hashes: Hashes) -> tuple[Indices, Hashes, Indices]:
            first = np.flatnonzero(pair_starts(owners, hashes))
            kept = owners[first]
            return kept, hashes[first], np.diff(np.searchsorted(kept, np.arange(len(sizes) + 1)))

        def rounded(sampled: NDArray[np.bool_]) -> Hashes:
            return np.where(sampled[owners], precision.round_down(hashes, self.bits), hashes)

        exact = thresholds == EXACT
        if not (is_rounded or exact.all()):
            hashes = rounded(~exact)
        owners, hashes, lengths = tidied(sorted_within(owners, hashes))
        if (overflows := exact & (lengths > sizes)).any():
            owners, hashes, lengths = tidied(rounded(overflows))
            thresholds = np.where(overflows, _ROUNDED, thresholds)
        room = sizes - (self.spec.size - self._kind.room(self.spec.size))
        full = (thresholds != EXACT) & (lengths > room)
        if not full.any():
            return thresholds, lengths, hashes
        starts, lengths = starts_of(lengths), np.where(full, room, lengths)
        thresholds = np.where(full, hashes.take(starts + room, mode="clip"), thresholds)
        return thresholds, lengths, hashes[ranges(starts, lengths)]
