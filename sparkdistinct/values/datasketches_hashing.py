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

ANY_FAMILY = "any"  # DataSketches records no type

_ITEM_TYPES = {pa.int32(): "<u4", pa.int64(): "<u8"}


class DataSketchesHashing(Hashing):
    title = "MurmurHash3"
    ambiguous = ("array<integer>",)

    def hash_keys(self, key: Canonical, seed: int) -> Hashed:
        valid, run = key.valid, _as_bytes(key)
        if run is not None:
            hashes = murmur3.hash_bytes(*run, seed)
            valid = valid & ~_is_blank(key.family, *run)
        elif key.family in ("integer", "float") and key.words is not None:
            hashes = murmur3.hash_words(key.words, seed)
        else:
            # No other engine has a hash for this type, so our own stands for the value.
            hashes = murmur3.hash_words(hash_values(key, 0), seed)
        # The format has no room for a hash of zero.
        return Hashed(np.maximum(hashes & ~np.uint64(1), np.uint64(2)), valid, ANY_FAMILY)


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
