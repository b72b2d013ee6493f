"""The vectorised MurmurHash3, against the mmh3 library."""

import numpy as np
import pyarrow as pa
import pytest

from sparkdistinct.values import murmur3
from sparkdistinct.values.canonical import data_of, offsets_of

mmh3 = pytest.importorskip("mmh3")


def first_word(data, seed):
    return mmh3.hash64(data, seed, signed=False)[0]


@pytest.mark.parametrize("seed", [0, 9001, 2**32 - 1])
def test_bytes_of_every_length_hash_as_the_reference_does(seed):
    draw = np.random.default_rng(0)
    blobs = [draw.bytes(length) for length in [5, *draw.permutation(70), 1000, 0]]
    column = pa.array(blobs, pa.large_binary())[1:]
    found = murmur3.hash_bytes(data_of(column), offsets_of(column), seed)
    assert found.tolist() == [first_word(blob, seed) for blob in blobs[1:]]


def test_a_word_hashes_as_its_eight_bytes():
    words = np.random.default_rng(0).integers(0, 2**64, 20_000, np.uint64)
    expected = [first_word(word.to_bytes(8, "little"), 9001) for word in words.tolist()]
    assert murmur3.hash_words(words, 9001).tolist() == expected
