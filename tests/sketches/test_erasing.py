import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import sparkdistinct as sd
from sparkdistinct.sketches.erasing import without

NOON = datetime.datetime(2026, 1, 31, 12)


@pytest.mark.parametrize(
    ("kept", "erased", "text"),
    [
        ("bob", "007", "007"),
        (1, 2**62 + 1, str(2**62 + 1)),
        (1.0, 2.5, "2.50"),
        (Decimal("1.00"), Decimal("2.50"), "2.5"),
        (False, True, "true"),
        (b"a", b"\xff\x00", "0xff00"),
        (datetime.date.min, NOON.date(), "2026-01-31"),
        (NOON.replace(hour=1), NOON, "2026-01-31 12:00:00"),
        (pd.Timestamp(0, tz="UTC"), pd.Timestamp(NOON, tz="UTC"), "2026-01-31T13:00:00+01:00"),
        (datetime.time(1), datetime.time(12), "12:00:00"),
        ([1], [1, 2], "[1, 2]"),
    ],
)
@pytest.mark.parametrize("kind", [sd.KmvSketch, sd.CvmSketch])
def test_a_key_is_read_as_the_sketchs_type_from_text_or_as_itself(kind, kept, erased, text):
    both, rest = kind().update([kept, erased]), kind().update([kept])
    assert without(both, [text]) == without(both, [erased]) == without(rest, [text]) == rest


def test_a_key_of_several_columns_is_a_tuple_or_a_json_array():
    pairs = pd.DataFrame({"user": ["ann", "ann"], "device": [1, 2]})
    both, rest = sd.CvmSketch().update(pairs), sd.CvmSketch().update(pairs[1:])
    assert without(both, [("ann", 1)]) == without(both, ['["ann", "1"]']) == rest


@pytest.mark.parametrize("key", ["ann", "1.5", str(2**63), ("a", 1)])
def test_a_key_of_another_type_is_refused(key):
    with pytest.raises(ValueError, match="not of the sketch's type, integer"):
        without(sd.KmvSketch().update([1]), [key])


def test_erasing_the_last_key_gives_the_empty_sketch():
    assert without(sd.CvmSketch().update(["ann"]), ["ann"]) == sd.CvmSketch()


def test_a_full_sketch_keeps_its_threshold_and_loses_the_raw_key():
    full = sd.CvmSketch(50).update([f"user{i:04}" for i in range(5000)])
    key = full.sample()[7]
    left = sd.from_bytes(without(full, [key]).to_bytes())
    assert key.encode() not in left.to_bytes()
    assert left._state.threshold == full._state.threshold
    assert len(left.sample()) == 48


def test_the_key_whose_hash_is_the_threshold_leaves_no_trace():
    full = sd.CvmSketch(50).update(range(5000))
    key = sd.CvmSketch(51).update(range(5000)).sample().iloc[-1]
    left = sd.from_bytes(without(full, [key]).to_bytes())
    assert left._state.threshold == full._state.entries[-1]
    assert without(left, [key]) == left


def test_the_count_of_the_other_keys_stays_unbiased():
    keys, seeds = np.arange(400), 1500
    erased = keys[:200].tolist()
    counts = [without(sd.KmvSketch(10, seed=s).update(keys), erased) for s in range(seeds)]
    counts = np.array([sketch.estimate() for sketch in counts])
    assert abs(counts.mean() - 200) < 3 * counts.std() / seeds**0.5 < 10


def test_median_of_means_cannot_lose_a_key():
    with pytest.raises(sd.IncompatibleSketchError, match="Rebuild it"):
        without(sd.MomSketch().update([1]), [1])
