"""CPC against the `datasketches` package, which stands for every other engine."""

import json
import random
from dataclasses import astuple
from pathlib import Path

import datasketches
import numpy as np
import pytest

import sparkdistinct as sd
from sparkdistinct.sketches import cpc_library

STORED = json.loads((Path(__file__).parent.parent / "fixtures" / "cpc_v1.json").read_text())
# With 256 rows these give each of the format's layouts, from a short list to a sliding window.
COUNTS = [0, 1, 10, 100, 500, 20_000]


def of_library(values, log_k=8, seed=9001):
    sketch = datasketches.cpc_sketch(log_k, seed)
    for value in values:
        sketch.update(value)
    return sketch


def merged(sketch, seed=9001):
    union = datasketches.cpc_union(sketch.lg_k, seed)
    union.update(sketch)
    return union.get_result()


@pytest.mark.parametrize("n", COUNTS)
@pytest.mark.parametrize("key", [int, lambda i: i / 4 - 1, lambda i: "é" * (i % 20) + f"{i}"])
@pytest.mark.parametrize("seed", [9001, 77])
def test_the_bytes_are_the_librarys(n, key, seed):
    values = [key(i) for i in range(n)]
    theirs = merged(of_library(values, seed=seed), seed)
    ours = sd.CpcSketch(256, seed=seed).update(values)
    assert ours.to_bytes() == theirs.serialize()
    assert sd.from_bytes(theirs.serialize()).estimate() == round(theirs.get_estimate())


@pytest.mark.parametrize(
    ("seed", "keys"),
    [(8, range(50_000)), (7, [f"u{i:06}" for i in range(50_000)])],
    ids=["numbers", "text"],
)
def test_a_seed_that_equals_the_length_of_the_keys_counts_them_rightly(seed, keys):
    assert sd.CpcSketch(seed=seed).update(keys).estimate() == pytest.approx(50_000, rel=0.025)


def test_every_column_reaches_the_library():
    hashes = np.arange(64, dtype=np.uint64) << np.uint64(26) | np.uint64(5)
    each = [next(cpc_library.sketches_of(hashes[[i]], 4096)) for i in range(64)]
    together = cpc_library.union(4096, *cpc_library.sketches_of(hashes, 4096))
    assert cpc_library.union(4096, *each) == together
    assert together[8] == 64


def test_another_engines_sketch_keeps_its_running_estimate_until_it_is_merged():
    theirs = of_library(range(5000))
    read = sd.from_bytes(theirs.serialize())
    assert (read.to_bytes(), read.estimate()) == (theirs.serialize(), round(theirs.get_estimate()))
    assert read | sd.KmvSketch() == read | read == sd.CpcSketch(256).update(range(5000)) != read


def test_unequal_sizes_merge_at_the_smaller():
    large, small = sd.CpcSketch(4096).update(range(9000)), sd.CpcSketch(64).update(range(-9, 9))
    assert large | small == small | large == sd.CpcSketch(64).update(range(-9, 9000))


def test_a_seed_that_the_bytes_do_not_reveal_still_merges_only_with_itself():
    ours = sd.CpcSketch(seed=7).update([1])
    read = sd.from_bytes(ours.to_bytes())
    assert (read | ours).update([2]).estimate() == 2
    with pytest.raises(ValueError, match=r"CpcSketch\(seed=\.\.\.\)"):
        read.update([2])
    with pytest.raises(sd.IncompatibleSketchError, match="different seeds"):
        read | sd.CpcSketch().update([1])


@pytest.mark.parametrize(
    ("options", "k"),
    [
        ({}, 8192),
        ({"k": 1000}, 1024),
        ({"k": 2}, 16),
        ({"rsd": 0.011}, 4096),
        ({"sizing": "proven"}, 32768),
    ],
)
def test_the_size_is_the_least_power_of_two_that_will_do(options, k):
    assert sd.CpcSketch(**options).k == k


@pytest.mark.parametrize("n", COUNTS)
def test_cut_bytes_are_refused_and_damaged_ones_do_no_harm(n):
    data, draw = sd.CpcSketch(256).update(range(n)).to_bytes(), random.Random(1)
    for damaged in (*(data[:end] for end in range(3, len(data))), data + bytes(4)):
        with pytest.raises(sd.CorruptSketchError, match="not a whole CPC sketch"):
            sd.from_bytes(damaged)
    refused = 0
    for _ in range(1000):
        damaged = bytearray(data)
        for _ in range(draw.choice([1, 3, 20])):
            damaged[draw.randrange(3, len(data))] = draw.choice([0, 255, draw.randrange(256)])
        try:
            sketch = sd.from_bytes(damaged)
            assert (sketch | sketch).interval().value >= 0
        except sd.CorruptSketchError:
            refused += 1
    assert refused > 600


@pytest.mark.parametrize("kept", STORED, ids=lambda each: str(each["values"]))
def test_a_stored_sketch_opens_unchanged_and_is_still_written_so(kept):
    assert list(astuple(sd.from_bytes(bytes.fromhex(kept["bytes"])).interval())) == kept["interval"]
    assert sd.CpcSketch(256).update(range(kept["values"])).to_bytes().hex() == kept["bytes"]


def test_a_large_sketch_that_pythons_own_library_wrote_still_opens():
    """At this size it codes the window differently from Java, and can read only its own way."""
    hashes = np.random.default_rng(0).integers(0, 1 << 26, 1_500_000, dtype=np.uint64)
    data = cpc_library.union(1 << 21, *cpc_library.sketches_of(hashes, 1 << 21))
    assert sd.from_bytes(data).to_bytes() == data
