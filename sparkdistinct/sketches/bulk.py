"""Decodes and merges many bottom-k sketches at once, as arrays.

`Samples.union` gives what `Sketch.merge` gives, hash for hash. Nothing here loops over sketches.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sparkdistinct.sketches import envelope, precision
from sparkdistinct.sketches.bottom_k import BottomKKind
from sparkdistinct.sketches.building import as_sample, sampling_kind
from sparkdistinct.sketches.envelope import require
from sparkdistinct.sketches.kinds import theta
from sparkdistinct.sketches.kinds.table import from_bytes, kind_of
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.sketches.sketch import Sketch
from sparkdistinct.values.canonical import data_of, offsets_of
from sparkdistinct.values.xxh64 import Hashes, words_at_every_byte

Indices: TypeAlias = NDArray[np.int64]

# The threshold of a sketch that holds every hash in full. It is above any other threshold, so the
# lowest threshold of several sketches is this one only if all of them are exact.
EXACT = np.uint64(envelope.NO_THRESHOLD)
_ROUNDED = EXACT - np.uint64(1)  # rounded, yet nothing was cut
_ANY_SIZE = np.iinfo(np.int32).max
_CHUNK = 1 << 16  # hashes merged at once, so that the work stays in the CPU's cache
_CRC_OF_SEALED = 0x2144DF1C  # the CRC-32 of any bytes that end in their own CRC-32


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
        return np.asarray(np.logical_and(full, self._kind.records_shape))

    @property
    def _kind(self) -> BottomKKind:
        return sampling_kind(self.spec)

    @classmethod
    def decode(cls, spec: Spec, sketches: pa.Array) -> Samples:
        """Read sketches that were built with this spec. None may be null."""
        sketches = sketches.cast(pa.large_binary())
        offsets = offsets_of(sketches)
        data = data_of(sketches)[offsets[0] : offsets[-1]]
        # The padding lets a header be read before its sketch is known to be long enough.
        words = words_at_every_byte(np.concatenate([data, np.zeros(32, np.uint8)]))
        at, ends = offsets[:-1] - offsets[0], offsets[1:] - offsets[0]
        if not kind_of(spec).records_shape:
            return cls(spec, *_decode_theta(words, at, ends))
        checksums = set(map(zlib.crc32, sketches.to_numpy(zero_copy_only=False)))
        require(checksums <= {_CRC_OF_SEALED}, "the checksum does not match, so they are corrupt")
        return cls(spec, *_decode_sealed(spec, words, at, ends))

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
        first, limits = self.starts[rows[cut]], limits[cut]
        low, high = np.zeros(len(cut), np.int64), counts[cut]
        for _ in range(int(high.max(initial=0)).bit_length()):
            middle = (low + high - 1) // 2
            below = (low < high) & (self.hashes[first + middle] < limits)
            low, high = np.where(below, middle + 1, low), np.where(below, high, middle)
        counts[cut] = low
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
        if self._kind.records_shape:
            return np.full(count, self.spec.size)
        exact = self.thresholds[rows] == EXACT
        least = np.where(exact, theta.LEAST_K_OF_EXACT, theta.LEAST_K_OF_SAMPLE)
        filled = ~exact | (self.lengths[rows] > 0)
        sizes = np.full(count, _ANY_SIZE, np.int64)
        np.minimum.at(sizes, targets[filled], np.maximum(self.lengths[rows], least)[filled])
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
        owners, hashes, lengths = tidied(hashes[order_by(owners, hashes)])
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


def _field(words: Hashes, at: Indices, size: int) -> Indices:
    return (words[at] & np.uint64((1 << 8 * size) - 1)).view(np.int64)


def _plain(words: Hashes, at: Indices, lengths: Indices) -> Hashes:
    return np.asarray(
        words[np.repeat(at - 8 * starts_of(lengths), lengths) + 8 * np.arange(lengths.sum())]
    )


def _decode_sealed(
    spec: Spec, words: Hashes, at: Indices, ends: Indices
) -> tuple[Hashes, Indices, Hashes]:
    """Read the header of `envelope`, then the hashes. What may follow them is not needed."""
    kind = sampling_kind(spec)
    signature = int.from_bytes(envelope.MAGIC + bytes([envelope.VERSION, kind.number]), "little")
    exact, lengths = _field(words, at + 6, 1) == envelope.EXACT, _field(words, at + 25, 4)
    as_built = (
        (_field(words, at, 6) == signature)
        & (_field(words, at + 9, 4) == spec.size)
        & (words[at + 17].view(np.int64) == spec.seed)
    )
    require(bool((as_built | (exact & (lengths == 0))).all()), "they have another size or seed")
    body = at + 29 + _field(words, at + 7, 2)
    require(bool((body + np.where(exact, 8 * lengths, 8) < ends).all()), "they are cut short")

    thresholds = np.where(exact, EXACT, np.minimum(words[body], _ROUNDED))
    hashes, is_plain = np.empty(lengths.sum(), np.uint64), np.repeat(exact, lengths)
    hashes[is_plain] = _plain(words, body[exact], lengths[exact])
    codes = _unpack(words, body[~exact] + 8, lengths[~exact])
    hashes[~is_plain] = precision.from_codes(codes, kind.bits(spec.size))
    return thresholds, lengths, hashes


def _unpack(words: Hashes, at: Indices, lengths: Indices) -> Hashes:
    """Do what `precision.unpack` does, for many sketches."""
    blocks, filled = -(-lengths // precision.BLOCK), lengths > 0
    in_block = np.full(blocks.sum(), precision.BLOCK)
    in_block[np.cumsum(blocks)[filled] - 1] = (lengths[filled] - 1) % precision.BLOCK + 1
    widths = np.repeat(_field(words, ranges(at, blocks), 1), in_block)
    first, lengths, stream = starts_of(lengths)[filled], lengths[filled], (at + blocks)[filled]
    bit = starts_of(widths)
    bit += np.repeat(8 * stream - bit[first], lengths)
    gaps = words[bit >> 3] >> (bit & 7).view(np.uint64)
    gaps &= (np.uint64(1) << widths.view(np.uint64)) - np.uint64(1)
    sums = np.cumsum(gaps)  # it may wrap around, which the subtraction undoes
    codes: Hashes = sums - np.repeat(sums[first] - gaps[first], lengths)
    return codes


def _decode_theta(words: Hashes, at: Indices, ends: Indices) -> tuple[Hashes, Indices, Hashes]:
    """Read the compact, ordered sketches of serial version 3 that `ThetaKind.write` gives."""
    header_words = _field(words, at, 1)
    body = at + 8 * header_words
    lengths = np.where(header_words > 1, _field(words, at + 8, 4), (ends - body) // 8)
    compact = (_field(words, at + 1, 2) == 0x0303) & (body + 8 * lengths == ends)
    require(bool(compact.all()), "they are not compact theta sketches")
    one = np.uint64(1)
    thresholds = np.where(header_words == 3, words[at + 16] << one, EXACT)
    return thresholds, lengths, _plain(words, body, lengths) << one
