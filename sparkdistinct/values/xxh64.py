"""XXH64 (Yann Collet's specification) over whole arrays.

The `xxhash` library takes one value a call, which is a hundred times too slow for a column.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Hashes: TypeAlias = NDArray[np.uint64]
Seed: TypeAlias = Hashes | np.uint64

SPARK_SEED = np.uint64(42)  # where Spark's xxhash64 starts its chain

_IN_CACHE = 1 << 14  # words whose temporaries fit the processor's cache
_P1 = np.uint64(0x9E3779B185EBCA87)
_P2 = np.uint64(0xC2B2AE3D27D4EB4F)
_P3 = np.uint64(0x165667B19E3779F9)
_P4 = np.uint64(0x85EBCA77C2B2AE63)
_P5 = np.uint64(0x27D4EB2F165667C5)


def hash_words(words: Hashes, seed: Seed) -> Hashes:
    """Hash each word as 8 little-endian bytes, under one seed or a seed for each."""
    starts = np.broadcast_to(np.atleast_1d(seed) + _P5 + np.uint64(8), words.shape)
    hashes = np.empty_like(words)
    for at in range(0, len(words), _IN_CACHE):
        state = _round(words[at : at + _IN_CACHE])
        state ^= starts[at : at + _IN_CACHE]
        hashes[at : at + _IN_CACHE] = _avalanche(_mix(state, 27, _P1, _P4))
    return hashes


def hash_bytes(data: NDArray[np.uint8], offsets: NDArray[np.int64], seed: np.uint64) -> Hashes:
    """Hash each `data[offsets[i]:offsets[i + 1]]`."""
    words = words_at_every_byte(data[offsets[0] : offsets[-1]])
    at = offsets[:-1] - offsets[0]
    lengths = np.diff(offsets)
    state = np.full(len(at), seed) + _P5

    long = np.flatnonzero(lengths >= 32)
    state[long] = _stripes(words, at[long], lengths[long] >> 5, seed)
    state += lengths.view(np.uint64)
    at += lengths & ~31

    for taken in (0, 8, 16):
        rows = _rows((lengths & 24) > taken)
        state[rows] = _mix(state[rows] ^ _round(words[at[rows] + taken]), 27, _P1, _P4)
    at += lengths & 24
    rows = _rows((lengths & 4) > 0)
    half = words[at[rows]] & np.uint64(0xFFFFFFFF)
    state[rows] = _mix(state[rows] ^ (half * _P1), 23, _P2, _P3)
    at += lengths & 4
    for taken in (0, 1, 2):
        rows = _rows((lengths & 3) > taken)
        byte = words[at[rows] + taken] & np.uint64(0xFF)
        state[rows] = _mix(state[rows] ^ (byte * _P5), 11, _P1, np.uint64(0))
    return _avalanche(state)


def words_at_every_byte(data: NDArray[np.uint8]) -> Hashes:
    """Return a view whose i-th item is the little-endian word that starts at byte i."""
    padded = np.concatenate([data, np.zeros(8, np.uint8)])
    return np.ndarray((len(data) + 1,), "<u8", padded, strides=(1,))


def _stripes(
    words: Hashes, at: NDArray[np.int64], stripes: NDArray[np.int64], seed: np.uint64
) -> Hashes:
    """Consume the 32-byte stripes that start every long value."""
    zero = np.zeros(1, np.uint64)
    start = np.concatenate([zero + _P1 + _P2, zero + _P2, zero, zero - _P1]) + seed
    lanes = np.repeat(start[:, None], len(at), axis=1)
    within = np.arange(0, 32, 8)[:, None]
    rows = np.arange(len(at))
    for stripe in range(int(stripes.max(initial=0))):
        rows = rows[stripes[rows] > stripe]
        added = lanes[:, rows] + words[at[rows] + within + 32 * stripe] * _P2
        lanes[:, rows] = _rotate(added, 31) * _P1
    state = np.zeros(len(at), np.uint64)
    for lane, bits in zip(lanes, (1, 7, 12, 18), strict=True):
        state += _rotate(lane.copy(), bits)
    for lane in lanes:
        state = (state ^ _round(lane)) * _P1 + _P4
    return state


def _rows(mask: NDArray[np.bool_]) -> slice | NDArray[np.intp]:
    # Keys of one length are the usual case, and a slice costs no gather.
    return slice(None) if mask.all() else np.flatnonzero(mask)


def _round(words: Hashes) -> Hashes:
    state = _rotate(words * _P2, 31)
    state *= _P1
    return state


# The three below overwrite their argument, which saves a temporary.


def _rotate(state: Hashes, bits: int) -> Hashes:
    carried = state >> np.uint64(64 - bits)
    state <<= np.uint64(bits)
    state |= carried
    return state


def _mix(state: Hashes, bits: int, times: np.uint64, plus: np.uint64) -> Hashes:
    state = _rotate(state, bits)
    state *= times
    state += plus
    return state


def _avalanche(state: Hashes) -> Hashes:
    state ^= state >> np.uint64(33)
    state *= _P2
    state ^= state >> np.uint64(29)
    state *= _P3
    state ^= state >> np.uint64(32)
    return state
