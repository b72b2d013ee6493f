"""Rounding of hashes to their leading bits, and the packing that the rounding makes compact.

A full sketch needs a hash's size and enough bits to tell it from its neighbours, so it keeps
only the leading significant bits, as a float does. Rounding down keeps order, so it commutes
with taking the smallest, and merged sketches stay bit for bit those of the merged data.
"""

import numpy as np
from numpy.typing import NDArray

from sparkdistinct.sketches.ragged import Blobs, Indices, ranges, starts_of
from sparkdistinct.values.xxh64 import Hashes, words_at_every_byte

BLOCK = 32  # gaps that share a width
MAX_WIDTH = 56  # a gap and its offset within a byte fit one word

_ONE = np.uint64(1)
_POWERS = _ONE << np.arange(64, dtype=np.uint64)


def bits_for(k: int) -> int:
    """Return the bits kept at size k. Two disjoint sketches share a hash under 1 time in 100."""
    return min(max(32, 2 * k.bit_length() + 6), 50)


def round_down(hashes: Hashes, bits: int) -> Hashes:
    dropped = _dropped(hashes, bits)
    return hashes >> dropped << dropped


def to_codes(hashes: Hashes, bits: int) -> Hashes:
    """Number the rounded values in rising order, with no holes."""
    dropped = _dropped(hashes, bits)
    return (dropped << np.uint64(bits - 1)) + (hashes >> dropped)


def from_codes(codes: Hashes, bits: int) -> Hashes:
    dropped = np.maximum(codes >> np.uint64(bits - 1), _ONE) - _ONE
    hashes: Hashes = (codes - (dropped << np.uint64(bits - 1))) << dropped
    return hashes


def code_limit(bits: int) -> int:
    """Return the least number that is the code of no hash."""
    return (66 - bits) << (bits - 1)


def pack(codes: Hashes) -> bytes:
    """Write rising codes as a width for each block of gaps, then the gaps at those widths."""
    if len(codes) == 0:
        return b""
    gaps = np.diff(codes, prepend=np.uint64(0))
    widest = np.maximum.reduceat(gaps, np.arange(0, len(gaps), BLOCK))
    widths = np.maximum(_bit_length(widest), 1).astype(np.uint8)
    each, starts = _places(widths, len(gaps))
    return widths.tobytes() + scatter(gaps, starts, (int(each.sum()) + 7) // 8)


def scatter(numbers: Hashes, starts: NDArray[np.int64], length: int) -> bytes:
    """Return `length` bytes with each number at its bit offset, least significant bit first."""
    words = np.zeros(length // 8 + 2, "<u8")
    word, shift = starts >> 6, (starts & 63).view(np.uint64)
    np.bitwise_or.at(words, word, numbers << shift)
    np.bitwise_or.at(words, word + 1, numbers >> _ONE >> (np.uint64(63) - shift))
    return words.tobytes()[:length]


def packed_bytes(widths: NDArray[np.uint8], count: int) -> int:
    """Return how many bytes follow these widths."""
    unused = -count % BLOCK * int(widths[-1]) if count else 0
    return (BLOCK * int(widths.sum(dtype=np.int64)) - unused + 7) // 8


def unpack(widths: NDArray[np.uint8], stream: NDArray[np.uint8], count: int) -> Hashes:
    each, starts = _places(widths, count)
    words = words_at_every_byte(stream)[starts >> 3] >> (starts & 7).view(np.uint64)
    return np.cumsum(words & ((_ONE << each.view(np.uint64)) - _ONE))


def unpack_many(packed: Blobs, at: Indices, counts: Indices) -> Hashes:
    """Read what `pack` wrote at each of these places, one list of codes after another."""
    blocks, filled = -(-counts // BLOCK), counts > 0
    in_block = np.full(blocks.sum(), BLOCK)
    in_block[np.cumsum(blocks)[filled] - 1] = (counts[filled] - 1) % BLOCK + 1
    widths = np.repeat(packed.numbers(ranges(at, blocks), 1), in_block)
    first, counts, stream = starts_of(counts)[filled], counts[filled], (at + blocks)[filled]
    bit = starts_of(widths)
    bit += np.repeat(8 * stream - bit[first], counts)
    gaps = packed.words[bit >> 3] >> (bit & 7).view(np.uint64)
    gaps &= (_ONE << widths.view(np.uint64)) - _ONE
    sums = np.cumsum(gaps)  # it may wrap around, which the subtraction undoes
    codes: Hashes = sums - np.repeat(sums[first] - gaps[first], counts)
    return codes


def _places(widths: NDArray[np.uint8], count: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    each = np.repeat(widths.astype(np.int64), BLOCK)[:count]
    return each, np.cumsum(each) - each


def _bit_length(numbers: Hashes) -> NDArray[np.intp]:
    return np.searchsorted(_POWERS, numbers, side="right")


def _dropped(hashes: Hashes, bits: int) -> Hashes:
    # What lies above the kept bits is short enough to be a float exactly.
    above = hashes >> np.uint64(bits - 1) >> _ONE
    return np.frexp(above.astype(np.float64))[1].astype(np.uint64)
