import datetime
import struct
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xxhash
from hypothesis import given
from hypothesis import strategies as st

import sparkdistinct as sd
from sparkdistinct.values.xxh64 import hash_bytes, hash_words

words = st.integers(0, 2**64 - 1)


@given(values=st.lists(st.binary(max_size=150), max_size=20), seed=words)
def test_bytes_hash_as_the_reference_library_does(values, seed):
    values += [bytes(range(length)) for length in range(0, 100, 3)]
    offsets = np.cumsum([0, *map(len, values)])
    hashes = hash_bytes(np.frombuffer(b"".join(values), np.uint8), offsets, np.uint64(seed))
    assert hashes.tolist() == [xxhash.xxh64_intdigest(value, seed) for value in values]


@given(word=words, seed=words)
def test_words_hash_as_the_reference_library_does(word, seed):
    found = hash_words(np.array([word], np.uint64), np.uint64(seed))
    assert int(found[0]) == xxhash.xxh64_intdigest(struct.pack("<Q", word), seed)


@pytest.mark.parametrize(
    ("narrow", "wide"),
    [
        (pa.array([1, -2], pa.int8()), pa.array([1, -2], pa.int64())),
        (pa.array([0.5, -0.0], pa.float32()), pa.array([0.5, 0.0])),
        (pa.array([Decimal("1.5"), Decimal(0)]), pa.array([Decimal("1.500"), Decimal("0.000")])),
        (pa.array(["é"]), pa.array(["é"], pa.large_string())),
        (pa.array([[1]], pa.list_(pa.int16(), 1)), pa.array([[1]], pa.large_list(pa.int64()))),
        (pa.array([1], pa.timestamp("s", "UTC")), pa.array([10**9], pa.timestamp("ns", "Japan"))),
    ],
)
def test_a_widened_type_gives_the_same_bytes(narrow, wide):
    assert sd.CvmSketch().update(narrow) == sd.CvmSketch().update(wide)


def test_nan_is_one_value_in_numpy_and_null_in_pandas():
    nans = np.array([0x7FF8000000000000, 0xFFF8000000000001], np.uint64).view(np.float64)
    assert sd.KmvSketch().update(nans).estimate() == 1
    assert sd.KmvSketch().update(pd.Series(nans)).estimate() == 0


def test_nanoseconds_are_refused_rather_than_merged():
    with pytest.raises(sd.UnsupportedTypeError, match="microseconds"):
        sd.KmvSketch().update(np.array([1, 2], "datetime64[ns]"))


def test_nesting_past_the_limit_is_refused():
    value = 1
    for _ in range(32):
        value = [value]
    assert sd.KmvSketch().update([value]).estimate() == 1
    with pytest.raises(sd.UnsupportedTypeError, match="32 deep"):
        sd.KmvSketch().update([[value]])


@pytest.mark.parametrize(
    ("value", "kind"),
    [
        (-(2**63), None),
        (True, None),
        (1e-300, None),
        ("naïve", None),
        (b"\xff\x00", None),
        (Decimal("-12.3400"), None),
        (datetime.date(1500, 3, 1), None),
        (datetime.datetime(2020, 1, 2, 3, 4, 5, 6), None),
        (datetime.datetime(2020, 1, 2, tzinfo=datetime.timezone.utc), None),
        (datetime.time(1, 2, 3, 4), None),
        (datetime.timedelta(-3, 5), None),
        ([[1, None], None, []], None),
        ([("a", None)], pa.map_(pa.string(), pa.int32())),
        ((1, None, ["x"]), pa.struct({"a": "int8", "b": "string", "c": pa.list_(pa.string())})),
    ],
)
def test_a_cvm_sketch_gives_back_the_value_that_it_kept(value, kind):
    stored = sd.CvmSketch().update(pa.array([value, None], kind)).to_bytes()
    assert sd.from_bytes(stored).sample().tolist() == [value]
