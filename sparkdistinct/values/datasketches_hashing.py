"""A key's hash as Spark's `theta_sketch_agg` takes it. The twin of `DataSketchesKeyHash`.

DataSketches keeps the top 63 bits of the hash. Here they stay at the top of the word, so that a
hash is uniform over 64 bits as those of the other kinds are.
"""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sparkdistinct.values import murmur3
from sparkdistinct.values.canonical import Canonical, data_of, offsets_of
from sparkdistinct.values.hashing import Hashed, Hashing, hash_values
from sparkdistinct.values.xxh64 import Hashes

ANY_FAMILY = "any"  # DataSketches records no type
ROW_BITS = 26  # of the largest CPC sketch that the format allows

_ITEM_TYPES = {pa.int32(): "<u4", pa.int64(): "<u8"}


class DataSketchesHashing(Hashing):
    title = "MurmurHash3"
    ambiguous = ("array<integer>",)

    def hash_keys(self, key: Canonical, seed: int) -> Hashed:
        valid, run = key.valid, _as_bytes(key)
        if run is not None:
            hashes = murmur3.hash_bytes(*run, seed, self.fold)
            valid = valid & ~_is_blank(key.family, *run)
        elif key.family in ("integer", "float") and key.words is not None:
            hashes = murmur3.hash_words(key.words, seed, self.fold)
        else:
            # No other engine has a hash for this type, so our own stands for the value.
            hashes = murmur3.hash_words(hash_values(key, 0), seed, self.fold)
        return Hashed(hashes, valid, ANY_FAMILY)

    def fold(self, first: Hashes, second: Hashes) -> Hashes:
        # The format has no room for a hash of zero.
        return np.asarray(np.maximum(first & ~np.uint64(1), np.uint64(2)))


class CpcHashing(DataSketchesHashing):
    def fold(self, first: Hashes, second: Hashes) -> Hashes:
        """Return 32 bits of the second word, then 6 for its leading zeros, then the first's last.

        The low half is CPC's column and row. The high half makes it a uniform hash of which only
        low values can change a large sketch, as with the other kinds.
        """
        high = second >> np.uint64(32)
        high_bits, low_bits = (np.frexp(half)[1] for half in (high, second.astype(np.uint32)))
        zeros = np.minimum(np.where(high > 0, 32 - high_bits, 64 - low_bits), 63).astype(np.uint64)
        # Where a key of up to 8 bytes is as long as the seed, the two words are 2x and 3x of one
        # number. The library then uses only the even rows, and counts far too few.
        is_degenerate = first * np.uint64(3) == second * np.uint64(2)
        row = first >> is_degenerate.astype(np.uint64) & np.uint64((1 << ROW_BITS) - 1)
        return np.asarray(high << np.uint64(32) | zeros << np.uint64(ROW_BITS) | row)


def _as_bytes(key: Canonical) -> tuple[NDArray[np.uint8], NDArray[np.int64]] | None:
    """Return the data and offsets of a key that DataSketches hashes as a run of bytes."""
    if key.blobs is not None and key.family != "decimal":
        return data_of(key.blobs), offsets_of(key.blobs)
    if key.family != "array<integer>" or key.parts[0].arrow_type not in _ITEM_TYPES:
        return None
    items = key.parts[0]  # a null item is the word 0, as it is to Spark
    assert items.words is not None
    assert key.offsets is not None
    words = items.words.astype(_ITEM_TYPES[items.arrow_type])
    return words.view(np.uint8), key.offsets * words.itemsize


def _is_blank(
    family: str, data: NDArray[np.uint8], offsets: NDArray[np.int64]
) -> NDArray[np.bool_]:
    """Mark the empty keys, which Spark skips. A collated key is its sort key here."""
    if family.startswith("string collate") and not family.startswith("string collate UTF8_"):
        # ICU's sort key of an empty string has only separators, the bytes 0 and 1.
        offsets = np.concatenate([[0], np.cumsum(data > 1)])[offsets]
    return np.equal(offsets[1:], offsets[:-1])
