"""Theta sketches against the datasketches package, and what their merges keep."""

import itertools
import json
import operator
import random
import struct
import tracemalloc
from functools import reduce
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from library_bytes import contents, damaged, library, library_theta, theta_forms, theta_originals

import sparkdistinct as sd
from sparkdistinct.sketches.building import spec_of
from sparkdistinct.sketches.datasketches_kind import seed_hash
from sparkdistinct.sketches.erasing import without
from sparkdistinct.sketches.intersecting import intersect_all
from sparkdistinct.sketches.kinds import theta
from sparkdistinct.sketches.kinds.table import merge_all

FIXTURE = json.loads((Path(__file__).parents[1] / "fixtures" / "theta_v3.json").read_text())
KEYS = {
    "integers": lambda n: [i * 7919 - 1000 for i in range(n)],
    "strings": lambda n: [f"{'é' * (i % 23)}{i}" for i in range(n)],
    "floats": lambda n: [i / 7 for i in range(n)],
}


def stored(values, k=4096, **options):
    return sd.ThetaSketch(k, **options).update(np.asarray(values, np.int64)).to_bytes()


def trimmed(sketch):
    sketch.trim()
    return sketch.compact()


@pytest.mark.parametrize("case", FIXTURE["ours"], ids=lambda case: f"{case['keys']}-{case['n']}")
def test_the_bytes_that_we_write_never_change(case):
    built = sd.ThetaSketch(32, seed=case["seed"]).update(KEYS[case["keys"]](case["n"]))
    assert built.to_bytes().hex() == case["hex"]
    assert sd.from_bytes(bytes.fromhex(case["hex"])).estimate() == case["estimate"]


@pytest.mark.parametrize("keys", KEYS.values(), ids=KEYS)
@pytest.mark.parametrize("n", [0, 1, 2, 64, 65, 3000])
@pytest.mark.parametrize("seed", [9001, 2**40 + 3])
def test_our_bytes_are_those_of_the_library_at_equal_k(keys, n, seed):
    ours = sd.ThetaSketch(64, seed=seed).update(keys(n))
    assert ours.to_bytes() == trimmed(library_theta(keys(n), 6, seed=seed)).serialize()
    read = library().compact_theta_sketch.deserialize(ours.to_bytes(), seed)
    assert round(read.get_estimate()) == ours.estimate()


@pytest.mark.parametrize("n", [0, 1, 2, 9, 40, 300, 20_000])
def test_every_form_of_the_format_reads_alike(n):
    theirs = library_theta(range(n), 5 if n < 1000 else 9)
    for name, data in theta_forms(theirs).items():
        read = sd.from_bytes(data)
        assert read.to_bytes() == theirs.compact().serialize(), name
        assert read.estimate() == round(theirs.get_estimate())
        assert read.interval().exact != theirs.is_estimation_mode()


def test_gaps_of_every_width_are_unpacked():
    for width in range(1, 64):
        gaps = [1, 1, 1, (1 << width) - 1 - 99 * (width == 63), 1, 1, 1, 1, 1]
        bits = "".join(f"{gap:0{width}b}" for gap in gaps)
        bits += "0" * (-len(bits) % 8)
        head = bytes([1, 4, 3, width, 1, 26, 0xCC, 0x93, len(gaps)])
        data = head + int(bits, 2).to_bytes(len(bits) // 8, "big")
        assert contents(sd.from_bytes(data).to_bytes())[1] == list(itertools.accumulate(gaps))


def test_a_sketch_that_sampled_away_its_only_value_is_not_exactly_empty():
    found = sd.from_bytes(library_theta([1], p=0.001).compact().serialize()).interval()
    assert (found.value, found.exact) == (0, False)
    assert found.upper > 1000


def test_empty_text_bytes_and_arrays_are_skipped():
    for values in (["", "a"], [b"", b"a"], [[], [1]]):
        assert sd.ThetaSketch().update(values) == sd.ThetaSketch().update(values[1:])
        assert sd.ThetaSketch().update(values).estimate() == 1


def test_widening_a_number_keeps_its_hash():
    for narrow, wide in [(pa.int8(), pa.int64()), (pa.float32(), pa.float64())]:
        one, other = (sd.ThetaSketch().update(pa.array([-3, 0, 5], t)) for t in (narrow, wide))
        assert one == other


def test_a_value_whose_hash_is_zero_is_counted_and_can_be_read_back():
    assert sd.from_bytes(stored([0, 1], seed=8)).estimate() == 2


def test_set_operations_keep_what_the_library_keeps():
    # The exact sketch is far larger than the sample that it meets, and is not cut for that.
    inputs = [library_theta(range(9000), 13), library_theta(range(4000, 12_000), 10)]
    inputs.append(library_theta(range(2000, 70_000), 17))
    for a, b in itertools.permutations(inputs, 2):
        ours, theirs = (sd.from_bytes(each.compact().serialize()) for each in (a, b))
        both = library().theta_intersection()
        both.update(a)
        both.update(b)
        assert (ours & theirs).to_bytes() == both.get_result().serialize()
        assert (ours - theirs).to_bytes() == library().theta_a_not_b().compute(a, b).serialize()
        for part in (ours & theirs, ours - theirs):
            assert part.interval() == sd.from_bytes(part.to_bytes()).interval()


@pytest.mark.parametrize("k", [4096, 9604, 20_000])
def test_merging_stored_sketches_gives_the_sketch_of_all_their_values(k):
    parts = [range(0, 30_000), range(20_000, 90_000), range(89_000, 90_500), []]
    assert merge_all(stored(part, k) for part in parts).to_bytes() == stored(range(90_500), k)


def test_a_nearly_empty_intersection_does_not_shrink_a_union():
    sparse = sd.from_bytes(stored(range(50_000))) & sd.from_bytes(stored(range(49_960, 99_000)))
    assert len(contents(sparse.to_bytes())[1]) < 10
    merged = merge_all([sparse.to_bytes(), stored(range(10**6, 10**6 + 60_000))])
    assert len(contents(merged.to_bytes())[1]) == 4096


def test_exact_sketches_merge_exactly_up_to_a_limit():
    days = [stored(range(at, at + 4000)) for at in range(0, 280_000, 4000)]
    assert merge_all(days[:20]).interval() == sd.Estimate(80_000, 80_000, 80_000, exact=True)
    assert merge_all(days).to_bytes() == stored(range(280_000), 2**18)


spans = st.tuples(st.integers(0, 200), st.integers(0, 200), st.integers(2, 60), st.booleans())


@given(spans=st.lists(spans, min_size=2, max_size=6), draw=st.randoms(use_true_random=True))
def test_a_merge_is_the_same_in_any_order_and_through_any_bytes(spans, draw):
    def in_a_tree(combine, inputs):
        inputs = draw.sample(inputs, len(inputs))
        while len(inputs) > 1:
            at = draw.randrange(len(inputs) - 1)
            inputs[at : at + 2] = [combine(inputs[at : at + 2]).to_bytes()]
        return inputs[0]

    odd = sd.ThetaSketch(999).update(range(1, 400, 2))
    sketches = [sd.ThetaSketch(k).update(range(at, at + n)) for at, n, k, _ in spans]
    inputs = [
        (s & odd if span[3] else s).to_bytes() for s, span in zip(sketches, spans, strict=True)
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(theta, "LEAST_K_OF_SAMPLE", 12)
        patch.setattr(theta, "LEAST_K_OF_EXACT", 40)
        assert in_a_tree(merge_all, inputs) == merge_all(inputs).to_bytes()
        shared = intersect_all(inputs)
        assert shared == intersect_all(draw.sample(inputs, len(inputs)))
        chained = reduce(operator.and_, map(sd.from_bytes, inputs))
        assert contents(shared.to_bytes())[1] == contents(chained.to_bytes())[1]


@pytest.mark.parametrize(("k", "n"), [(16, 900), (300_000, 290_000), (300_000, 400_000)])
def test_partial_sketches_merge_at_the_size_and_seed_that_built_them(k, n):
    whole = sd.ThetaSketch(k, seed=5).update(np.arange(n))
    parts = [stored(part, k, seed=5) for part in (range(n // 2), [], range(n // 2, n))]
    merged = merge_all(parts, spec_of(whole))
    assert (merged, merged.k, merged.seed) == (whole, k, 5)


def test_bytes_of_another_seed_combine_only_with_that_seed():
    read = sd.from_bytes(stored([1, 2], seed=7))
    assert "seed=unknown" in repr(read)
    with pytest.raises(ValueError, match=r"ThetaSketch\(seed="):
        read.update([3])
    assert (read | sd.ThetaSketch(seed=7).update([3])).update([3, 4]).estimate() == 4
    with pytest.raises(sd.IncompatibleSketchError, match="different seeds"):
        read | sd.ThetaSketch().update([1])


def test_a_seed_that_the_library_refuses_is_refused():
    seed = next(seed for seed in itertools.count(50_000) if seed_hash(seed) == 0)
    with pytest.raises(ValueError, match="another seed"):
        sd.ThetaSketch(seed=seed)


@pytest.mark.parametrize("operation", ["merge", "intersection", "jaccard", "change", "share"])
def test_mixing_with_our_own_format_is_refused_with_the_reason(operation):
    for one, other in itertools.permutations([sd.ThetaSketch(), sd.KmvSketch()]):
        with pytest.raises(sd.IncompatibleSketchError, match=r"MurmurHash3.*neither can be conv"):
            getattr(one.update([1]), operation)(other.update([1]))


def test_a_key_can_be_erased_even_when_its_hash_is_theta():
    keys = [f"u{i}" for i in range(200)]
    read = sd.from_bytes(sd.ThetaSketch(16).update(keys).to_bytes())
    hashes = {key: contents(sd.ThetaSketch().update([key]).to_bytes())[1][0] for key in keys}
    ranked = sorted(keys, key=hashes.get)
    limit, kept = contents(without(read, [ranked[3], ranked[16]], "string").to_bytes())
    assert [*kept, limit] == [hashes[key] for key in ranked[:3] + ranked[4:16]]


@pytest.mark.parametrize("n", [33, 50, 3000])
def test_intervals_of_the_librarys_own_sketches_cover_the_truth(n):
    # The library stops at its own threshold, and may also sample: 400 trials of each.
    starts = range(0, 400 * n, n)
    for options in ({}, {"p": 0.3}):
        sketches = (library_theta(range(at, at + n), 5, **options) for at in starts)
        found = [sd.from_bytes(each.compact().serialize()).interval(0.1) for each in sketches]
        assert np.mean([each.lower <= n <= each.upper for each in found]) >= 0.87
        assert np.mean([each.value for each in found]) == pytest.approx(n, rel=0.04)


def test_a_cut_sketch_is_always_refused():
    for data in theta_originals():
        for length in random.Random(0).sample(range(len(data)), min(len(data), 60)):
            with pytest.raises(sd.CorruptSketchError):
                sd.from_bytes(data[:length])


def test_a_forged_sketch_is_refused_or_is_a_valid_one():
    refused = 0
    for data in damaged(theta_originals(), 3000):
        try:
            read = sd.from_bytes(data)
        except sd.CorruptSketchError:
            refused += 1
            continue
        limit, hashes = contents(read.to_bytes())
        assert hashes == sorted({each for each in hashes if 0 < each < limit})
        assert sd.from_bytes(read.to_bytes()).interval() == read.interval()
    assert refused > 2000


@pytest.mark.parametrize(
    "data",
    [
        struct.pack("<6BHQQ", 2, 3, 3, 0, 0, 26, 0x93CC, 2**24, 5),
        struct.pack("<6BHIQ", 1, 4, 3, 1, 4, 26, 0x93CC, 2**24, 5),
        struct.pack("<6BHQQQ", 3, 3, 2, 24, 24, 0, 0x93CC, 1, 99, 5),
    ],
    ids=["plain", "packed", "updatable"],
)
def test_a_forged_length_allocates_nothing(data):
    read = sd.from_bytes
    tracemalloc.start()
    with pytest.raises(sd.CorruptSketchError, match="cut short"):
        read(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500_000


def test_an_array_is_not_erased_on_a_guess_at_its_width():
    with pytest.raises(sd.UnsupportedTypeError, match="cannot be looked up"):
        without(sd.ThetaSketch().update([[1, 2]]), [[1, 2]], "array<integer>")
