"""What the kinds that keep the k smallest hashes share: sizing, bytes, state and set algebra.

A sketch holds every hash while there are at most k. After that it holds a threshold, the k-th
smallest rounded hash, and the hashes below it: a sample of the set at a known rate.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sparkdistinct.sketches import envelope, intervals, lineage, parts, precision, sizing
from sparkdistinct.sketches.envelope import NO_LINEAGE, require
from sparkdistinct.sketches.estimate import Estimate, around, exactly
from sparkdistinct.sketches.intervals import MAX_COUNT, Bounds
from sparkdistinct.sketches.kind import Kind
from sparkdistinct.sketches.options import DELTA
from sparkdistinct.sketches.precision import round_down
from sparkdistinct.sketches.ragged import Blobs, Indices
from sparkdistinct.sketches.sizing import Spec, check_fraction
from sparkdistinct.sketches.sketch import Sketch, check_is_sketch, run_starts, sorted_distinct
from sparkdistinct.values.limits import MAX_ENTRIES
from sparkdistinct.values.xxh64 import Hashes

if TYPE_CHECKING:
    from typing_extensions import Self


class Many(NamedTuple):
    """What merging needs of many sketches."""

    is_exact: NDArray[np.bool_]
    thresholds: Hashes  # of those that are not exact
    lengths: Indices
    hashes: Hashes  # those of one sketch after another


class BottomKKind(Kind):
    size_keywords = ("k",)
    intersects = True
    decided_by = "smallest hashes"
    keeps_lineage = True  # its bytes have room for one; an object must answer as its bytes do
    stops_at_next_hash = True  # a full sketch's threshold is known to be a hash of its own set

    def bits(self, k: int) -> int:
        """Return the leading bits that a full sketch keeps of each hash. 64 rounds nothing."""
        return precision.bits_for(k)

    def room(self, k: int) -> int:
        """Return how many hashes a full sketch holds. The next one up is its threshold."""
        return k - 1

    def shape(self, given: Mapping[str, Any], fresh: bool) -> tuple[int, int]:
        if "k" in given:
            return sizing.check_whole("k", given["k"], 1 if fresh else 2, MAX_ENTRIES), 1
        if "rsd" in given:
            return math.ceil(1 / sizing.target_rsd(given) ** 2) + 2, 1
        epsilon, delta = sizing.target_error(given)
        if given.get("sizing") != "proven":
            return _least_k(epsilon, delta), 1
        # Chernoff's bound on the number of hashes below each end of the allowed range.
        return 1 + math.ceil((2 + epsilon) * (1 + epsilon) / epsilon**2 * math.log(2 / delta)), 1

    def entry_bytes(self, spec: Spec, key_bytes: int) -> tuple[float, float]:
        # A gap between rounded hashes averages 2^bits / k; a block pays for its widest.
        gap = self.bits(spec.size) - math.log2(spec.size) + math.log2(math.log(precision.BLOCK)) + 2
        value = 4 + key_bytes if self.keeps_values else 0
        return gap / 8 + value, 8 + value

    def write(self, record: envelope.Record) -> bytes:
        if record.threshold is None:
            pieces = [envelope.write_exact(record.entries)]
        else:
            codes = precision.to_codes(record.entries, self.bits(record.size))
            pieces = [struct.pack("<Q", record.threshold), precision.pack(codes)]
        if record.values is not None:
            pieces.append(envelope.write_values(record.values))
        return envelope.seal(record, self.number, [*pieces, lineage.write(record.lineage)])

    def read(self, data: bytes) -> envelope.Record:
        record, count, rest = envelope.unseal(data, self.name)
        require(record.size >= 2 and record.groups == 1, "the size is not valid")
        require(record.encoding != envelope.REGISTERS, "the encoding is not valid")
        threshold = None
        if record.encoding == envelope.EXACT:
            entries = envelope.read_exact(rest, count)
        else:
            require(count < record.size, "there are too many entries")
            threshold = int(rest.take("<u8", 1)[0])
            entries = _read_packed(rest, count, self.bits(record.size), threshold)
        values = envelope.read_values(rest, count) if self.keeps_values else None
        if record.encoding in (envelope.CAPPED, envelope.PART):
            found = lineage.read(rest, record.encoding, count)
            record = replace(record, encoding=envelope.THRESHOLD, lineage=found)
        rest.finish()
        return replace(record, entries=entries, threshold=threshold, values=values)

    def read_many(self, spec: Spec, sketches: Blobs) -> Many:
        """Read the hashes of sketches that `write` gave for this spec, all at once."""
        exact, lengths, body = envelope.unseal_many(sketches, self.number, spec.size, spec.seed)
        least = np.where(exact, 8 * lengths, 8)
        require(bool((body + least < sketches.ends).all()), "they are cut short")
        hashes, is_plain = np.empty(lengths.sum(), np.uint64), np.repeat(exact, lengths)
        hashes[is_plain] = sketches.arrays(body[exact], lengths[exact])
        codes = precision.unpack_many(sketches, body[~exact] + 8, lengths[~exact])
        hashes[~is_plain] = precision.from_codes(codes, self.bits(spec.size))
        return Many(exact, sketches.words[body], lengths, hashes)

    def sizes_when_read(self, spec: Spec, is_exact: NDArray[np.bool_], lengths: Indices) -> Indices:
        """Return the size that `read` gives each of these sketches."""
        return np.full(len(lengths), spec.size)


class BottomK(Sketch):
    _kind: ClassVar[BottomKKind]
    _state: envelope.Record

    @property
    def k(self) -> int:
        """The most distinct values that are counted exactly."""
        return self._state.size

    def intersection(self, other: Sketch) -> Sketch:
        """Return the sketch of the values in both, as `self & other` does.

        It is counted as a fraction of the smaller input, so its estimate passes neither's.

        >>> import sparkdistinct as sd
        >>> (sd.KmvSketch().update([1, 2, 3]) & sd.KmvSketch().update([2, 3, 4])).estimate()
        2
        """
        shared, superset = self._shared(other), smaller(self, other._as_sample())
        ours, theirs = self._aligned(other)
        sampled = len((ours if superset is self else theirs).entries)
        limit = min(lineage.known_limit(each._as_sample()._state) for each in (self, other))
        return self._with(superset._part(shared, sampled, limit=limit)._state)

    def difference(self, other: Sketch) -> Sketch:
        """Return the sketch of the values in this one only, as `self - other` does.

        Its estimate and that of `self & other` add up to this one's.

        >>> import sparkdistinct as sd
        >>> (sd.KmvSketch().update([1, 2, 3]) - sd.KmvSketch().update([2, 3, 4])).estimate()
        1
        """
        ours, theirs = self._aligned(other)
        left = select(ours, ~_is_shared(ours, theirs))
        count = self.estimate() - self._overlap(other, ours, theirs)[0]
        return self._part(left, len(ours.entries), count)

    def jaccard(self, other: Sketch, delta: float = DELTA) -> Estimate:
        """Return the share of all values that are in both. That of two empty sets is 1.

        >>> import sparkdistinct as sd
        >>> sd.KmvSketch().update([1, 2, 3]).jaccard(sd.KmvSketch().update([2, 3, 4])).value
        0.5
        """
        delta = check_fraction("delta", delta)
        ours, theirs = self._aligned(other)
        count, hits = self._overlap(other, ours, theirs)
        either = len(ours.entries) + len(theirs.entries) - hits
        if ours.threshold is None and theirs.threshold is None:
            return exactly(hits / either if either else 1.0)
        if self._is_empty or other._is_empty:
            return exactly(0.0)
        union = intervals.sampled_counts(either, _rate(ours), delta, stopped=False)
        union = union.at(self.estimate() + other.estimate() - count)
        both = self._overlap_bounds(other, ours, theirs, hits, delta)
        return around(*map(float, parts.share(both, union, either, hits, delta)))

    def change(self, other: Sketch, delta: float = DELTA) -> Estimate:
        """Return the other's count less this one's. The change is real if its bounds exclude 0.

        Both sketches sample the same values, so the error comes only from the values that are in
        one set alone. Where the sets mostly overlap, it is far below the error of either count.

        >>> import sparkdistinct as sd
        >>> before = sd.KmvSketch().update(range(1_000_000))
        >>> found = before.change(sd.KmvSketch().update(range(20_000, 1_010_000)))
        >>> found.lower <= -10_000 <= found.upper < 0
        True
        """
        delta = check_fraction("delta", delta)
        ours, theirs = self._aligned(other)
        if self._is_exact and other._is_exact:
            return exactly(other.estimate() - self.estimate())
        if self._is_empty:
            return other.interval(delta)
        if other._is_empty:
            gone = self.interval(delta)
            return Estimate(-gone.value, -gone.upper, -gone.lower, exact=False)
        both = _hits(ours, theirs)
        gained, lost = len(theirs.entries) - both, len(ours.entries) - both
        low, high = (
            -lineage.known_limit(self._state),
            lineage.known_limit(other._as_sample()._state),
        )
        found = intervals.changes(gained, lost, _rate(ours), delta)
        value, lower, upper = (min(max(int(number), low), high) for number in found)
        return Estimate(value, lower, upper, exact=False)

    def share(self, other: Sketch, delta: float = DELTA) -> Estimate:
        """Return the part of this set that is also in the other, from 0 to 1. An empty set gives 0.

        It is the estimate of `self & other` over that of this sketch.

        >>> import sparkdistinct as sd
        >>> sd.KmvSketch().update([1, 2, 3, 4]).share(sd.KmvSketch().update([4, 5])).value
        0.25
        """
        delta = check_fraction("delta", delta)
        ours, theirs = self._aligned(other)
        if self._is_empty or other._is_empty:
            return exactly(0.0)
        hits = _hits(ours, theirs)
        if ours.threshold is None:
            return exactly(hits / len(ours.entries))
        both = self._overlap_bounds(other, ours, theirs, hits, delta)
        return around(
            *map(float, parts.share(both, self._bounds(delta), len(ours.entries), hits, delta))
        )

    def __and__(self, other: Sketch) -> Sketch:
        return self.intersection(other)

    def __sub__(self, other: Sketch) -> Sketch:
        return self.difference(other)

    @property
    def _rate(self) -> float:
        return _rate(self._state)

    def _shared(self, other: Sketch) -> envelope.Record:
        ours, theirs = self._aligned(other)
        if other._is_empty:
            ours = replace(ours, encoding=envelope.EXACT, threshold=None)
        shared = _is_shared(ours, theirs)
        kept = select(ours, shared)
        if kept.values is not None and len(kept.entries):
            # Under a collation the two sides may spell a value differently: keep the least.
            twins = select(theirs, _is_shared(theirs, ours))
            kept = _tidy(_join(kept, twins.entries, twins.values))
        return kept

    def _overlap(
        self, other: Sketch, ours: envelope.Record, theirs: envelope.Record
    ) -> tuple[int, int]:
        """Return the estimate of the values in both, and how many of them are in the sample."""
        superset, hits = smaller(self, other._as_sample()), _hits(ours, theirs)
        sampled = len((ours if superset is self else theirs).entries)
        return int(parts.count(superset.estimate(), sampled, hits)), hits

    def _overlap_bounds(
        self, other: Sketch, ours: envelope.Record, theirs: envelope.Record, hits: int, delta: float
    ) -> Bounds:
        superset = smaller(self, other._as_sample())
        sampled = len((ours if superset is self else theirs).entries)
        return parts.part(superset._bounds(delta), sampled, hits, delta)

    def _part(
        self, state: envelope.Record, sampled: int, count: int | None = None, limit: int = MAX_COUNT
    ) -> Self:
        """Return the sketch of a part, below whose threshold this set has `sampled` values."""
        if not self._kind.keeps_lineage:
            return self._with(replace(state, lineage=NO_LINEAGE))
        if count is None:
            count = int(parts.count(self.estimate(), sampled, len(state.entries)))
        found = lineage.narrowed(self._state, state, sampled, count, limit)
        return self._with(replace(state, lineage=found))

    def _aligned(self, other: Sketch) -> tuple[envelope.Record, envelope.Record]:
        """Return both states at one threshold and one rounding, so that they can be compared."""
        check_is_sketch(other)
        ours, theirs = self._state, other._as_sample()._state
        if self._is_empty or other._is_empty:
            return ours, theirs
        self._check_compatible(other)
        # A size that was only inferred from the bytes is no reason to drop a hash.
        size = (min if self._kind.records_shape else max)(ours.size, theirs.size)
        threshold = _lowest(ours, theirs)
        if threshold is None:
            return ours, theirs
        if ours.size == theirs.size and None not in (ours.threshold, theirs.threshold):
            return _below(ours, threshold), _below(theirs, threshold)  # rounded alike already
        # An exact side may hold more than the smaller size allows, and so lower the threshold.
        ours, theirs = self._fit(ours, size, threshold), self._fit(theirs, size, threshold)
        threshold = _lowest(ours, theirs)
        assert threshold is not None
        return _below(ours, threshold), _below(theirs, threshold)

    def _may_enter(self, hashes: Hashes) -> NDArray[np.bool_]:
        # Once the sketch is full, this one comparison discards nearly every row.
        return hashes <= np.uint64(self._greatest_useful())

    def _greatest_useful(self) -> int:
        return self._state.threshold or envelope.NO_THRESHOLD

    def _added(self, hashes: Hashes, values: pa.Array | None) -> envelope.Record:
        state = self._state
        if state.lineage.supersets:
            state = replace(state, lineage=NO_LINEAGE)  # the new values may lie outside them
        low = np.flatnonzero(self._may_enter(hashes))
        if len(low) == 0:
            return state
        joined = _join(state, hashes[low], None if values is None else values.take(low))
        return self._fit(joined, state.size, state.threshold)

    def _merged(self, other: envelope.Record) -> envelope.Record:
        state, threshold = self._state, _lowest(self._state, other)
        common = lineage.of_union(state.lineage, other.lineage)
        joined = _join(replace(state, lineage=common), other.entries, other.values)
        return lineage.settled(self._fit(joined, min(state.size, other.size), threshold), threshold)

    def _fit(self, state: envelope.Record, k: int, threshold: int | None) -> envelope.Record:
        """Return the sketch of size k of these unordered hashes."""
        if threshold is None:
            state = _tidy(replace(state, size=k))
            if len(state.entries) <= k:
                return state
        limit = envelope.NO_THRESHOLD if threshold is None else threshold
        state = _cut(state, k, self._kind.bits(k), limit)
        if len(state.entries) <= self._kind.room(k):
            return state
        beyond = state.entries[self._kind.room(k)]
        return _below(state, int(beyond))

    def _estimate(self) -> int:
        return lineage.estimate(self._state)

    def _interval(self, delta: float) -> Estimate:
        return around(*map(int, self._bounds(delta)))

    def _bounds(self, delta: float) -> Bounds:
        return lineage.bounds(self._state, delta)


def smaller(one: BottomK, other: BottomK) -> BottomK:
    """Return the sketch of the lesser estimate, whichever comes first."""
    if one.estimate() == other.estimate():
        return min(one, other, key=BottomK.to_bytes)
    return min(one, other, key=BottomK.estimate)


def _hits(ours: envelope.Record, theirs: envelope.Record) -> int:
    return int(_is_shared(ours, theirs).sum())


def _is_shared(ours: envelope.Record, theirs: envelope.Record) -> NDArray[np.bool_]:
    """Mark those of our hashes that they have too."""
    places = np.searchsorted(theirs.entries, ours.entries)
    return places < np.searchsorted(theirs.entries, ours.entries, side="right")


def _rate(state: envelope.Record) -> float:
    """Return the probability with which each distinct value was kept."""
    return 1.0 if state.threshold is None else state.threshold / 2.0**64


def _lowest(*states: envelope.Record) -> int | None:
    return min((s.threshold for s in states if s.threshold is not None), default=None)


def _join(state: envelope.Record, hashes: Hashes, values: pa.Array | None) -> envelope.Record:
    if state.values is not None:
        values = pa.concat_arrays([state.values, values])
    return replace(state, entries=np.concatenate([state.entries, hashes]), values=values)


def _tidy(state: envelope.Record) -> envelope.Record:
    """Sort the hashes and drop repeats. Of the values that share a hash, the least stays."""
    if state.values is None:
        return replace(state, entries=sorted_distinct(state.entries))
    pairs = pa.table({"hash": state.entries, "value": state.values})
    order = pc.sort_indices(pairs, [("hash", "ascending"), ("value", "ascending")]).to_numpy()
    order = order[run_starts(state.entries[order])]
    return replace(state, entries=state.entries[order], values=state.values.take(order))


def select(state: envelope.Record, keep: NDArray[np.bool_]) -> envelope.Record:
    entries = state.entries[keep]
    values = None if state.values is None else state.values.filter(keep)
    empty = state.threshold is None and len(entries) == 0
    return replace(state, entries=entries, values=values, family="" if empty else state.family)


def _below(state: envelope.Record, threshold: int) -> envelope.Record:
    return select(replace(state, threshold=threshold), state.entries < np.uint64(threshold))


def _cut(state: envelope.Record, k: int, bits: int, threshold: int) -> envelope.Record:
    """Round the hashes, and keep those below the threshold."""
    if threshold != envelope.NO_THRESHOLD:
        threshold = int(round_down(np.array([threshold], np.uint64), bits)[0])
    rounded = round_down(state.entries, bits)
    state = replace(
        state, size=k, encoding=envelope.THRESHOLD, threshold=threshold, entries=rounded
    )
    return _tidy(select(state, rounded < np.uint64(threshold)))


def _read_packed(rest: envelope.Cursor, count: int, bits: int, threshold: int) -> Hashes:
    rounded = int(precision.round_down(np.array([threshold], np.uint64), bits)[0])
    require(
        threshold in (rounded, envelope.NO_THRESHOLD) and threshold > 0,
        "the threshold is not valid",
    )
    widths = rest.take("u1", -(-count // precision.BLOCK))
    require(bool(((widths >= 1) & (widths <= precision.MAX_WIDTH)).all()), "a width is not valid")
    stream = rest.take("u1", precision.packed_bytes(widths, count))
    codes = envelope.rising(precision.unpack(widths, stream, count))
    require(int(codes.max(initial=0)) < precision.code_limit(bits), "a hash is out of range")
    hashes = precision.from_codes(codes, bits)
    require(int(hashes.max(initial=0)) < threshold, "a hash is out of range")
    return hashes


@lru_cache(maxsize=256)
def _least_k(epsilon: float, delta: float) -> int:
    """Return the least k that misses with probability delta at most, as n grows without end."""
    from scipy.special import gammainc, gammaincc

    def enough(k: int) -> bool:
        # The estimate over n is (k - 1) / Gamma(k).
        misses = gammainc(k, (k - 1) / (1 + epsilon)) + gammaincc(k, (k - 1) / (1 - epsilon))
        return bool(misses <= delta)

    return intervals.least(enough, 2, MAX_ENTRIES + 1)
