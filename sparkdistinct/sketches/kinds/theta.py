"""The theta sketch: the k smallest hashes, in the bytes of Apache DataSketches.

docs/reference/datasketches.md defines what is read and written. `Theta.java` is this file's twin.
"""

from __future__ import annotations

import struct
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sparkdistinct.sketches import envelope, intervals
from sparkdistinct.sketches.bottom_k import BottomK, BottomKKind, Many
from sparkdistinct.sketches.datasketches_kind import (
    DEFAULT_SEED,
    DataSketchesKind,
    DataSketchesSketch,
    corrupt,
    seed_hash,
    seed_of,
)
from sparkdistinct.sketches.options import Accuracy
from sparkdistinct.sketches.ragged import Blobs, Indices
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.sketches.state import State
from sparkdistinct.values.datasketches_hashing import ANY_FAMILY, DataSketchesHashing
from sparkdistinct.values.limits import MAX_ENTRIES
from sparkdistinct.values.xxh64 import Hashes, words_at_every_byte

if TYPE_CHECKING:
    from typing_extensions import Unpack

# The bytes hold no k, so it is taken to be the number of hashes, or these if they are more. A merge
# keeps the least k and leaves bytes that give that k again, which is what makes it associative.
LEAST_K_OF_SAMPLE = 1 << 12  # an intersection may hold three hashes, and must not cut a union to 3
LEAST_K_OF_EXACT = 1 << 18  # exact sketches give no hint, and their union must stop somewhere

_ALL = (1 << 63) - 1  # the theta of a sketch that has dropped nothing
_ALPHA, _QUICK_SELECT, _COMPACT, _UNION = 1, 2, 3, 4
_BIG_ENDIAN, _READ_ONLY, _EMPTY, _IS_COMPACT, _ORDERED = 1, 2, 4, 8, 16
_FIRST_WORD = struct.Struct("<6BH")
_ONE = np.uint64(1)


class ThetaKind(DataSketchesKind, BottomKKind):
    name = "theta"
    title = "theta"
    number = 4
    hashing = DataSketchesHashing()
    has_count = False
    keeps_lineage = False
    stops_at_next_hash = False

    def bits(self, k: int) -> int:
        return 64

    def room(self, k: int) -> int:
        return k

    def entry_bytes(self, spec: Spec, key_bytes: int) -> tuple[float, float]:
        return 8, 8

    def resized(self, state: State, size: int) -> State:
        return replace(state, size=size)

    def recognises(self, data: bytes) -> bool:
        if len(data) < 3 or not 1 <= data[1] <= 4:
            return False
        return _ALPHA <= data[2] <= (_UNION if data[1] == 2 else _COMPACT)

    def write(self, record: envelope.Record) -> bytes:
        """Write serial version 3, because the library inside Spark 3.5 cannot read version 4."""
        count, flags = len(record.entries), _READ_ONLY | _IS_COMPACT | _ORDERED
        if record.threshold is not None:
            more = struct.pack("<QQ", count, record.threshold >> 1)
        else:
            more = struct.pack("<Q", count) if count > 1 else b""
            flags |= 0 if count else _EMPTY
        words = 1 + len(more) // 8
        first = _FIRST_WORD.pack(words, 3, _COMPACT, 0, 0, flags, seed_hash(record.seed))
        return first + more + envelope.write_exact(record.entries >> _ONE)

    def read(self, data: bytes) -> envelope.Record:
        _require(len(data) >= 8, "they are cut short")
        version, flags, hashed_seed = data[1], data[5], _FIRST_WORD.unpack_from(data)[-1]
        theta, hashes = _read_packed(data) if version == 4 else _read_plain(data)
        if version < 3 or not flags & _ORDERED:
            hashes = np.sort(hashes)
        _require(0 < theta <= _ALL, "theta is out of range")
        _require(bool(((hashes > 0) & (hashes < np.uint64(theta))).all()), "a hash is out of range")
        _require(bool((hashes[1:] > hashes[:-1]).all()), "the hashes repeat or are out of order")
        if version >= 3:
            _require(not flags & _BIG_ENDIAN, "they are big-endian")
            if flags & _EMPTY:
                _require(len(hashes) == 0, "they hold hashes, but are marked as empty")
                theta = _ALL

        # Version 1 has no hash of the seed, and Java writes none in an empty sketch.
        is_empty = theta == _ALL and len(hashes) == 0
        has_no_seed = version == 1 or (is_empty and not hashed_seed)
        seed = DEFAULT_SEED if has_no_seed else seed_of(hashed_seed)
        size = max(len(hashes), LEAST_K_OF_EXACT if theta == _ALL else LEAST_K_OF_SAMPLE)
        record: envelope.Record = self.blank(Spec(self.name, size, 1, seed))
        record = replace(record, entries=hashes << _ONE, family="" if is_empty else ANY_FAMILY)
        if theta == _ALL:
            return record
        return replace(record, encoding=envelope.THRESHOLD, threshold=theta << 1)

    def read_many(self, spec: Spec, sketches: Blobs) -> Many:
        """Read only the compact, ordered sketches of serial version 3 that `write` gives."""
        at, ends = sketches.starts, sketches.ends
        words = sketches.numbers(at, 1)
        body = at + 8 * words
        lengths = np.where(words > 1, sketches.numbers(at + 8, 4), (ends - body) // 8)
        is_compact = sketches.numbers(at + 1, 2) == (_COMPACT << 8 | 3)
        _require(bool((is_compact & (body + 8 * lengths == ends)).all()), "they are not compact")
        thetas, hashes = sketches.words[at + 16], sketches.arrays(body, lengths)
        return Many(words < 3, thetas << _ONE, lengths, hashes << _ONE)

    def sizes_when_read(self, spec: Spec, is_exact: NDArray[np.bool_], lengths: Indices) -> Indices:
        return np.maximum(lengths, np.where(is_exact, LEAST_K_OF_EXACT, LEAST_K_OF_SAMPLE))


class ThetaSketch(BottomK, DataSketchesSketch):
    """A KMV sketch with the hash and the bytes of Apache DataSketches, which other engines read.

    Size it with `k`, or with `epsilon` and `delta`, or with `rsd`. It is exact up to k values. It
    skips the empty string, as the library does, and combines only with other theta sketches.

    >>> import sparkdistinct as sd
    >>> monday = sd.ThetaSketch(k=4096).update(["ann", "bob", ""])
    >>> (sd.from_bytes(monday.to_bytes()) | sd.ThetaSketch().update(["bob", "cy"])).estimate()
    3
    """

    _kind = ThetaKind()

    def __init__(self, k: int | None = None, **options: Unpack[Accuracy]) -> None:
        self._start({"k": k, **options})

    def _merged(self, other: envelope.Record) -> envelope.Record:
        return replace(super()._merged(other), seed=max(self._state.seed, other.seed))

    def _bounds(self, delta: float) -> intervals.Bounds:
        # The bytes do not say whether theta is itself a hash, and these bounds hold either way.
        return intervals.sampled_counts(len(self._state.entries), self._rate, delta, stopped=False)


def _read_plain(data: bytes) -> tuple[int, Hashes]:
    """Return theta and the hashes of serial versions 1 to 3, which hold 8 bytes for each."""
    words, version, family, _, log_slots, flags = data[:6]
    words &= 0x3F
    is_table = version == 3 and family != _COMPACT  # a sketch that was stored while still updatable
    _require(words in ((3,) if is_table or version == 1 else (1, 2, 3)), "the header is not valid")
    _require(len(data) >= 8 * words, "they are cut short")
    count = _number(data, 8, 4) if words > 1 else int(version == 3 and not flags & _EMPTY)
    theta = _number(data, 16, 8) if words == 3 else _ALL
    _check_length(data, count, 8 * words + 8 * (1 << log_slots if is_table else count))
    hashes = np.frombuffer(data, "<u8", offset=8 * words).astype(np.uint64)
    if is_table:
        hashes = hashes[(hashes > 0) & (hashes < np.uint64(theta))]
        # An Alpha sketch may count hashes that theta has since passed.
        agrees = len(hashes) <= count if family == _ALPHA else len(hashes) == count
        _require(agrees, "the number of hashes is wrong")
    return theta, hashes


def _read_packed(data: bytes) -> tuple[int, Hashes]:
    """The same for version 4: the gaps between hashes at one width, the highest bit first."""
    words, _, family, width, count_bytes = data[:5]
    valid = words in (1, 2) and family == _COMPACT and 1 <= width <= 63 and 1 <= count_bytes <= 4
    _require(valid, "the header is not valid")
    start = 8 * words + count_bytes
    _require(len(data) >= start, "they are cut short")
    count = _number(data, 8 * words, count_bytes)
    _check_length(data, count, start + (count * width + 7) // 8)
    stream = words_at_every_byte(np.frombuffer(data + b"\0", np.uint8, offset=start))
    bit = np.arange(count, dtype=np.int64) * width
    at, shift = bit >> 3, (bit & 7).view(np.uint64)
    # A gap may reach into a ninth byte.
    ninth = stream[at + 1].byteswap() & np.uint64(0xFF)
    gaps = (stream[at].byteswap() << shift | ninth << shift >> np.uint64(8)) >> np.uint64(
        64 - width
    )
    return _number(data, 8, 8) if words == 2 else _ALL, np.cumsum(gaps)


def _number(data: bytes, at: int, size: int) -> int:
    return int.from_bytes(data[at : at + size], "little")


def _check_length(data: bytes, count: int, length: int) -> None:
    _require(len(data) >= length, "they are cut short")
    _require(len(data) == length, "there are bytes after the end")
    _require(count <= MAX_ENTRIES, f"they pass the limit of {MAX_ENTRIES:,} hashes")


def _require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise corrupt("theta", otherwise)
