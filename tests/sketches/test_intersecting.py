import operator
from functools import cache, reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparkdistinct as sd
from sparkdistinct.sketches.intersecting import intersect_all


@cache
def run(start, length, k=256):
    return sd.CvmSketch(k).update(np.arange(start, start + length))


def intersected(sketches):
    return intersect_all(sketch.to_bytes() for sketch in sketches)


plain = st.builds(
    run,
    st.sampled_from([0, 0, 10, 70]),
    st.sampled_from([0, 60, 250, 300, 300, 1000, 1100, 30_000, 31_000]),
    st.sampled_from([8, 256, 256, 9000]),
)


@given(
    st.lists(plain | st.builds(operator.sub, plain, plain), min_size=1, max_size=6), st.randoms()
)
def test_the_bytes_do_not_depend_on_order_or_repeats_and_no_input_is_passed(sketches, shuffler):
    found = intersected(sketches)
    assert intersected(shuffler.sample(sketches * 2, 2 * len(sketches))) == found
    ours = sd.from_bytes(found.to_bytes()).interval()
    for theirs in (sketch.interval() for sketch in sketches):
        assert ours.value <= theirs.value
        assert ours.upper <= theirs.upper or not theirs.exact


@pytest.mark.parametrize("length", [100, 5000])
def test_it_is_the_intersection_of_the_objects(length):
    days = [run(day * length // 10, length) for day in range(7)]
    assert intersected(days[:2]) == days[0] & days[1]
    assert intersected(days).sample().equals(reduce(operator.and_, days).sample())
    found = intersected(days).interval(0.001)
    assert found.lower <= 0.4 * length <= found.upper


def test_null_is_skipped_and_an_empty_sketch_empties_it():
    assert intersect_all([None, run(0, 900).to_bytes()]) == run(0, 900)
    assert intersect_all([None]) == sd.KmvSketch()
    assert intersected([run(0, 900), sd.CvmSketch()]).interval() == sd.Estimate(0, 0, 0, True)


def test_another_seed_is_refused_even_once_nothing_is_left():
    with pytest.raises(sd.IncompatibleSketchError, match="different seeds"):
        intersected([run(0, 5), run(5, 5), sd.CvmSketch(seed=1).update([1])])
    with pytest.raises(sd.IncompatibleSketchError, match="only merge"):
        intersected([sd.MomSketch()])
