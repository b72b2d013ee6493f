"""A part is counted from the smallest set that is known to contain it."""

import json
import operator
from dataclasses import astuple
from functools import cache, reduce
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparkdistinct as sd
from sparkdistinct.sketches import intervals, parts

FIXTURES = Path(__file__).parent.parent / "fixtures"
CAPPED = json.loads((FIXTURES / "sketch_parts_v1.json").read_text())
WITH_STEPS = json.loads((FIXTURES / "sketch_parts_v2.json").read_text())


@cache
def run(start, length, k=256, seed=0, kind=sd.KmvSketch):
    return kind(k, seed=seed).update(np.arange(start, start + length))


def assert_within(part, superset, deltas=(0.05, 0.9, 1e-9)):
    part = sd.from_bytes(part.to_bytes())
    assert part.estimate() <= superset.estimate()
    for delta in deltas:
        ours, theirs = part.interval(delta), superset.interval(delta)
        assert ours.value == part.estimate()
        assert ours.lower <= theirs.lower
        assert ours.upper <= theirs.upper


@pytest.mark.parametrize("seed", range(5))
def test_500_users_among_2_million_are_at_most_500(seed):
    few, many = (run(0, n, 9604, seed) for n in (500, 2_000_000))
    for part in (few & many, many & few, few - (many - few)):
        assert_within(part, few)


sketches = st.builds(
    run,
    st.sampled_from([0, 0, 10, 500]),
    st.sampled_from([0, 3, 60, 250, 257, 300, 1000, 1100, 5000, 30_000]),
    st.sampled_from([8, 256, 256, 256, 4096]),
)


def stored(sketch):
    return sd.from_bytes(sketch.to_bytes())


@settings(max_examples=100)
@given(first=sketches, steps=st.lists(st.tuples(st.booleans(), sketches), min_size=1, max_size=4))
def test_each_step_of_a_nested_expression_splits_the_one_before(first, steps):
    part = first
    for intersect, other in steps:
        both, rest = stored(part & other), stored(part - other)
        assert both.interval() == (other & part).interval()
        assert both.estimate() + rest.estimate() == part.estimate()
        assert part.share(other).value == both.estimate() / max(part.estimate(), 1)
        assert_within(rest, part, [0.05])
        assert both.estimate() <= other.estimate()
        if part.estimate() != other.estimate():
            assert_within(both, min(part, other, key=sd.Sketch.estimate), [0.05])
        for exact in (each for each in (part, other) if each.interval().exact):
            assert both.interval().upper <= exact.estimate()
        part = both if intersect else rest


@pytest.mark.parametrize(
    ("a", "b", "both", "error"),
    [
        (57_000, 4400, 4400, 0.009),
        (100_000, 500, 500, 0.010),
        (300_000, 15_000, 10_500, 0.030),
        (100_000, 100_000, 50_000, 0.009),
    ],
)
def test_a_share_of_arrays_has_the_error_of_the_ratio_and_is_covered(a, b, both, error):
    rng, k = np.random.default_rng(0), 9604
    top = min(1.1 * k / b, 1)  # no hash above it can matter
    found = []
    for _ in range(400):
        only_a, shared, only_b = (
            rng.random(rng.binomial(n, top)) * top for n in (a - both, both, b - both)
        )
        sets = np.append(only_a, shared), np.append(only_b, shared)
        rates = [np.partition(each, k - 1)[k - 1] if len(each) > k else 1 for each in sets]
        below = [(each < min(rates)).sum() for each in (*sets, shared)]
        found.append((*rates, min(b, k - 1), *below))
    rate_a, rate_b, kept_b, in_a, in_b, hits = np.array(found).T
    first = intervals.sampled_counts(k - 1, rate_a, 0.05, True)
    second = intervals.sampled_counts(kept_b, rate_b, 0.05, rate_b < 1)
    overlap = parts.overlap(first, second, in_a, in_b, hits, 0.05)
    share = parts.share(overlap.both, first, in_a, hits, 0.05)
    assert np.sqrt(np.mean((share.value * a / both - 1) ** 2)) < 1.15 * error
    truths = (both, a - both, b - both, both / a)
    for bounds, truth in zip((*overlap, share), truths, strict=True):
        assert np.mean((bounds.lower <= truth) & (truth <= bounds.upper)) > 0.92


def test_a_lift_of_7_percent_in_a_share_keeps_its_sign():
    def share(start, buyers, seed):
        viewers, bought = (run.__wrapped__(start, n, 9604, seed) for n in (57_000, buyers))
        return viewers.share(bought).value

    lifts = [share(10**6, 4703, seed) / share(0, 4372, seed) - 1 for seed in range(30)]
    assert min(lifts) > 0.03
    assert np.mean(lifts) == pytest.approx(4703 / 4372 - 1, abs=0.01)


def test_new_and_returning_users_add_up_to_the_day():
    day, before = run(190_000, 15_571, 9604), run(0, 200_000, 9604)
    assert (day - before).estimate() + (day & before).estimate() == day.estimate()


def test_a_few_users_nearly_all_inside_a_large_set_are_not_counted_low():
    # As at the default size among 200,000, one value in 21 is sampled.
    found = [
        (sd.KmvSketch(256, seed=s).update(range(-2, 48)) & run.__wrapped__(0, 5333, 256, s))
        for s in range(300)
    ]
    # Only the runs that sample none of the 50, and so say half, are low.
    assert np.mean([each.estimate() for each in found]) == pytest.approx(48, rel=0.06)
    assert all(each.interval().lower <= 48 for each in found)


def test_a_set_with_no_value_in_the_sample_is_split_in_half():
    few, many = run(0, 4), run(0, 100_000)
    assert (few & many).interval() == (few - many).interval() == sd.Estimate(2, 0, 4, False)
    assert few.share(many) == sd.Estimate(0.5, 0, 1, False)


def test_a_union_of_parts_of_one_set_stays_within_it():
    few, many, others = run(0, 200), run(100, 30_000), run(150, 20_000)
    x, y, z = few & many, few - many, few - others
    assert_within(x | y | z, few)
    assert (x | y).estimate() == 200
    assert x | x == x | sd.KmvSketch() == x & x == x
    assert (x | y) | z == x | (z | y)


def test_a_union_of_parts_of_two_sets_of_one_size_is_counted_from_neither():
    many = run(0, 3000)
    both = (run(0, 200) & many) | (run(200, 200) & many)
    assert both.interval().lower <= 400 <= both.interval().upper


@pytest.mark.parametrize("kind", [sd.KmvSketch, sd.CvmSketch])
def test_a_part_that_takes_more_values_forgets_its_superset(kind):
    part = run(0, 3, kind=kind) & run(0, 30_000, kind=kind)
    assert part.interval().upper == 3
    assert part.update([-1]).interval().upper > 3


def test_a_later_filter_and_a_change_stay_within_the_superset():
    for seed in range(10):
        few, many = (run(0, n, 256, seed, sd.CvmSketch) for n in (100, 30_000))
        assert (few & many).count_where(lambda v: v >= 0).upper <= 100
        change = (few & many).change(few - many)
        assert -100 <= change.lower <= change.upper <= 100


@pytest.mark.parametrize("kept", CAPPED + WITH_STEPS, ids=lambda each: each["name"])
def test_a_stored_part_opens_unchanged_and_can_be_narrowed(kept):
    part = sd.from_bytes(bytes.fromhex(kept["bytes"]))
    assert list(astuple(part.interval())) == kept["interval"]
    assert part.to_bytes().hex() == kept["bytes"]
    assert part | part == part
    assert_within(part - run(0, 10, 40, 0, type(part)), part)


@pytest.mark.parametrize("kept", WITH_STEPS, ids=lambda each: each["name"])
def test_a_part_is_still_written_as_it_was_stored(kept):
    kind = type(sd.from_bytes(bytes.fromhex(kept["bytes"])))
    runs = [run(0, n, 40, 0, kind) for n in kept["sets"]]
    assert reduce(operator.and_, runs).to_bytes().hex() == kept["bytes"]
