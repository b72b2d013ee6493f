"""A part is never larger than its whole."""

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

PARTS = Path(__file__).parent.parent / "fixtures" / "sketch_parts_v1.json"


@cache
def run(start, length, k=256, seed=0, kind=sd.KmvSketch):
    return kind(k, seed=seed).update(np.arange(start, start + length))


def assert_within(part, whole, deltas=(0.05, 0.9, 1e-9)):
    part = sd.from_bytes(part.to_bytes())
    assert part.estimate() <= whole.estimate()
    for delta in deltas:
        ours, theirs = part.interval(delta), whole.interval(delta)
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


@settings(max_examples=150)
@given(first=sketches, steps=st.lists(st.tuples(st.booleans(), sketches), min_size=1, max_size=4))
def test_each_step_of_a_nested_expression_stays_within_all_that_contains_it(first, steps):
    part, wholes = first, []
    for intersect, other in steps:
        wholes += [part, other] if intersect else [part]
        part = sd.from_bytes((part & other if intersect else part - other).to_bytes())
    for whole in wholes:
        assert_within(part, whole)


def test_a_part_that_is_clearly_smaller_than_its_wholes_has_the_plain_encoding():
    a, b = run(0, 50_000, 9604), run(25_000, 60_000, 9604)
    assert [part.to_bytes()[6] for part in (a & b, a - b, b - a, a & a)] == [1] * 4
    assert (run(0, 500, 9604) & a).to_bytes()[6] == 3


def test_a_union_of_parts_of_one_whole_stays_within_it():
    few, many, others = run(0, 200), run(100, 30_000), run(150, 20_000)
    x, y, z = few & many, few - many, few - others
    assert_within(x | y | z, few)
    assert x | x == x | sd.KmvSketch() == x & x == x
    assert (x | y) | z == x | (z | y)


def test_a_union_of_parts_of_two_wholes_of_one_size_is_held_to_neither():
    many = run(0, 3000)
    both = (run(0, 200) & many) | (run(200, 200) & many)
    assert both.interval().lower <= 400 <= both.interval().upper


@pytest.mark.parametrize("kind", [sd.KmvSketch, sd.CvmSketch])
def test_a_part_that_takes_more_values_forgets_its_whole(kind):
    part = run(0, 3, kind=kind) & run(0, 30_000, kind=kind)
    assert part.interval().upper == 3
    assert part.update([-1]).interval().upper > 3


def test_a_later_filter_and_a_change_stay_within_the_whole():
    for seed in range(10):
        few, many = (run(0, n, 256, seed, sd.CvmSketch) for n in (100, 30_000))
        assert (few & many).count_where(lambda v: v >= 0).upper <= 100
        change = (few & many).change(few - many)
        assert -100 <= change.lower <= change.upper <= 100


@pytest.mark.parametrize("stored", json.loads(PARTS.read_text()), ids=lambda each: each["name"])
def test_a_stored_part_opens_whole_and_is_still_written_so(stored):
    part = sd.from_bytes(bytes.fromhex(stored["bytes"]))
    assert list(astuple(part.interval())) == stored["interval"]
    runs = [run(0, n, 40, 0, type(part)) for n in stored["sets"]]
    assert part.to_bytes() == reduce(operator.and_, runs).to_bytes()
    assert part.to_bytes().hex() == stored["bytes"]
