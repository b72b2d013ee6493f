"""The hash of a canonical value. `spark/hashing.py` and the accelerator's `Keys` give the same."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparkdistinct.values.canonical import Canonical, data_of, offsets_of
from sparkdistinct.values.xxh64 import SPARK_SEED, Hashes, hash_bytes, hash_words


class Hashed(NamedTuple):
    """A hash for every row, the rows that count, and the type family that a sketch records."""

    hashes: Hashes
    valid: NDArray[np.bool_]
    family: str


class Hashing(ABC):
    """A way from keys to hashes, which are uniform over all 64 bits. Each kind names its own."""

    title: str  # of the hash function
    in_spark = False  # whether `spark/hashing.py` gives the same hashes in Spark's own functions

    # The type families whose hash depends on more than the family says, such as an item's width.
    ambiguous: tuple[str, ...] = ()

    @abstractmethod
    def hash_keys(self, key: Canonical, seed: int) -> Hashed: ...


class Xxh64Hashing(Hashing):
    title = "XXH64"
    in_spark = True

    def hash_keys(self, key: Canonical, seed: int) -> Hashed:
        return Hashed(hash_values(key, seed), key.valid, key.family)


def hash_values(column: Canonical, seed: int) -> Hashes:
    """Return a hash for every row. Null has a hash too, for its place inside a container."""
    start = hash_words(np.array([seed], np.int64).view(np.uint64), SPARK_SEED)[0]
    if column.words is not None:
        hashes = hash_words(column.words, start)
    elif column.blobs is not None:
        hashes = hash_bytes(data_of(column.blobs), offsets_of(column.blobs), start)
    elif column.offsets is None:
        hashes = hash_words(np.full(len(column.valid), len(column.parts), np.uint64), start)
        for field in column.parts:
            hashes = hash_words(hash_values(field, seed), hashes)
    else:
        items = hash_items(column, seed)
        running = np.concatenate([np.zeros(1, np.uint64), np.bitwise_xor.accumulate(items)])
        folded = running[column.offsets[1:]] ^ running[column.offsets[:-1]]
        hashes = hash_words(folded, hash_words(np.diff(column.offsets).view(np.uint64), start))
    hashes[~column.valid] = start
    return hashes


def hash_items(column: Canonical, seed: int) -> Hashes:
    """Hash each item of an array with its position, or each value of a map with its key."""
    assert column.offsets is not None
    if len(column.parts) == 2:
        places = hash_values(column.parts[0], seed)
    else:
        starts = np.repeat(column.offsets[:-1], np.diff(column.offsets))
        places = (np.arange(len(starts)) - starts).view(np.uint64)
    return hash_words(hash_values(column.parts[-1], seed), hash_words(places, SPARK_SEED))
