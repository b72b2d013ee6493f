"""MurmurHash3 x64-128 (Austin Appleby's specification) over whole arrays.

The `mmh3` library takes one value a call, which is far too slow for a column.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sparkdistinct.values.xxh64 import Hashes, words_at_every_byte

_IN_CACHE = 1 << 14  # words whose temporaries fit the processor's cache
_C1 = np.uint64(0x87C37B91114253D5)
_C2 = np.uint64(0x4CF5AD432745937F)
_FIVE = np.uint64(5)
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)


# Makes one word of the hash's two.
Fold = Callable[[Hashes, Hashes], Hashes]


def first_word(first: Hashes, second: Hashes) -> Hashes:
    return first


def hash_words(words: Hashes, seed: int, fold: Fold = first_word) -> Hashes:
    """Hash each word as 8 little-endian bytes."""
    start = np.uint64(seed % 2**64 ^ 8)
    hashes = np.empty_like(words)
    for at in range(0, len(words), _IN_CACHE):
        first = _scramble(words[at : at + _IN_CACHE], _C1, 31, _C2)
        hashes[at : at + _IN_CACHE] = fold(*_finish(first ^ start, start))
    return hashes


def hash_bytes(
    data: NDArray[np.uint8], offsets: NDArray[np.int64], seed: int, fold: Fold = first_word
) -> Hashes:
    """Hash each `data[offsets[i]:offsets[i + 1]]`."""
    words = words_at_every_byte(data[offsets[0] : offsets[-1]])
    at, lengths = offsets[:-1] - offsets[0], np.diff(offsets)
    first = np.full(len(at), seed % 2**64, np.uint64)
    second = first.copy()

    blocks, rows = lengths >> 4, np.arange(len(at))
    for block in range(int(blocks.max(initial=0))):
        rows = rows[blocks[rows] > block]
        place, other = at[rows] + 16 * block, second[rows]
        one = _rotate(first[rows] ^ _scramble(words[place], _C1, 31, _C2), 27)
        first[rows] = one = (one + other) * _FIVE + np.uint64(0x52DCE729)
        other = _rotate(other ^ _scramble(words[place + 8], _C2, 33, _C1), 31)
        second[rows] = (other + one) * _FIVE + np.uint64(0x38495AB5)

    # A word of no bytes scrambles to zero, so every length of tail takes the same steps.
    at, tail = at + 16 * blocks, lengths & 15
    low = np.minimum(tail, 8)
    first ^= _scramble(words[at] & _LOW_BYTES[low], _C1, 31, _C2)
    second ^= _scramble(words[at + low] & _LOW_BYTES[tail - low], _C2, 33, _C1)
    return fold(*_finish(first ^ lengths.view(np.uint64), second ^ lengths.view(np.uint64)))


def _scramble(words: Hashes, before: np.uint64, bits: int, after: np.uint64) -> Hashes:
    return _rotate(words * before, bits) * after


def _rotate(words: Hashes, bits: int) -> Hashes:
    return words << np.uint64(bits) | words >> np.uint64(64 - bits)


def _finish(first: Hashes, second: Hashes | np.uint64) -> tuple[Hashes, Hashes]:
    first = first + second
    other = _avalanche(first + second)
    first = _avalanche(first) + other
    return first, first + other


def _avalanche(state: Hashes) -> Hashes:
    """Overwrites its argument, which saves a temporary."""
    state ^= state >> np.uint64(33)
    state *= np.uint64(0xFF51AFD7ED558CCD)
    state ^= state >> np.uint64(33)
    state *= np.uint64(0xC4CEB9FE1A85EC53)
    state ^= state >> np.uint64(33)
    return state
