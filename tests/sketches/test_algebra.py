import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparkdistinct as sd

sets = st.sets(st.integers(0, 40))


def of(values, k=100, kind=sd.CvmSketch):
    return kind(k).update(list(values))


@given(a=sets, b=sets, c=sets)
def test_nested_expressions_of_small_sets_are_exact(a, b, c):
    found = ((of(a) | of(b)) - of(c)) | (of(a) & of(c))
    assert found == of(((a | b) - c) | (a & c))
    assert of(a).jaccard(of(b)).value == (len(a & b) / len(a | b) if a | b else 1)


@given(a=sets, b=sets, c=sets, sizes=st.lists(st.integers(2, 12), min_size=3, max_size=3))
def test_a_sampled_expression_holds_just_its_members_below_the_threshold(a, b, c, sizes):
    found = (of(a, sizes[0]) | of(b, sizes[1])) - of(c, sizes[2])
    by_hash = of((a | b) - c)
    below = by_hash._state.entries < np.uint64(found._state.threshold or 2**64 - 1)
    assert found.sample().tolist() == by_hash.sample()[below].tolist()
    assert sd.from_bytes(found.to_bytes()) == found


def test_a_small_overlap_of_large_sets_gets_a_wide_interval():
    a = sd.KmvSketch(1000).update(np.arange(1_000_000))
    b = sd.KmvSketch(1000).update(np.arange(999_990, 2_000_000))
    found = (a & b).interval()
    assert (found.value, found.lower, found.exact) == (0, 0, False)
    assert 3000 < found.upper < 4500  # 3.7 unseen values at a rate of one in a thousand


def test_an_overlap_that_was_not_sampled_is_no_identity():
    a, b = of(range(10_000)), of(range(10_000, 20_000))
    assert not ((a & b) | of([1])).interval().exact


def test_the_empty_set_behaves_as_one():
    full, empty = of(range(1000)), sd.KmvSketch(2, seed=9)
    assert full - empty == full
    assert (full & empty).interval() == (empty - full).interval() == sd.Estimate(0, 0, 0, True)
    assert full.jaccard(empty) == sd.Estimate(0, 0, 0, True)


@given(a=sets, b=sets)
def test_change_and_share_of_small_sets_are_exact(a, b):
    change, share = len(b) - len(a), len(a & b) / len(a) if a else 0
    assert of(a).change(of(b)) == sd.Estimate(change, change, change, exact=True)
    assert of(a).share(of(b)) == sd.Estimate(share, share, share, exact=True)


@given(a=sets, b=sets, sizes=st.tuples(*[st.integers(2, 30)] * 2))
def test_the_change_back_is_the_opposite_of_the_change(a, b, sizes):
    there, back = of(a, sizes[0]).change(of(b, sizes[1])), of(b, sizes[1]).change(of(a, sizes[0]))
    assert (there.value, there.lower, there.upper) == (-back.value, -back.upper, -back.lower)


def test_the_change_from_nothing_is_the_count():
    assert sd.KmvSketch().change(of(range(5000))) == of(range(5000)).interval()


def test_equal_samples_do_not_prove_that_nothing_changed():
    same = of(range(5000))
    change, share = same.change(same), same.share(same)
    assert change.lower < change.value == 0 < change.upper
    assert share.lower < share.value == share.upper == 1


@pytest.mark.parametrize("kind", [sd.MomSketch, sd.CpcSketch])
def test_a_kind_with_no_sample_says_that_it_only_merges(kind):
    mom, kmv = kind().update([1]), sd.KmvSketch().update([1])
    for question in (
        lambda: mom & mom,
        lambda: mom - mom,
        lambda: kmv.jaccard(mom),
        lambda: mom.change(mom),
        lambda: kmv.share(mom),
    ):
        with pytest.raises(sd.IncompatibleSketchError, match="only merge"):
            question()


def test_the_sample_is_uniform_over_distinct_values_not_rows():
    rows = np.concatenate([np.arange(100), np.zeros(5000, int)])
    drawn = np.concatenate([sd.CvmSketch(11, seed=s).update(rows).sample() for s in range(500)])
    counts = np.bincount(drawn, minlength=100)
    assert ((counts - 50) ** 2 / 45).sum() < 140  # chi-squared, 99 degrees of freedom


def test_text_that_is_not_utf8_comes_back_in_the_sample():
    text = pa.array([b"caf\xe9", b"tea"]).view(pa.string())
    assert sorted(sd.CvmSketch().update(text).sample()) == ["caf\udce9", "tea"]


def test_a_later_filter_and_a_weighted_sum_are_bounded():
    sketch = sd.CvmSketch(4000).update(np.arange(200_000).repeat(2))
    thirds, total = (
        sketch.count_where(lambda v: v % 3 == 0),
        sketch.sum(lambda v: v, max_weight=2e5),
    )
    assert 0.9 * 66_667 < thirds.lower <= 66_667 <= thirds.upper < 1.1 * 66_667
    assert 0.92 * 2e10 < total.lower <= 199_999 * 100_000 <= total.upper < 1.08 * 2e10
    assert sketch.count_where(lambda v: v >= 0) == sketch.interval()


def test_a_sum_with_no_stated_limit_has_no_upper_bound_unless_it_is_exact():
    found = of(range(1000)).sum(lambda v: v % 2)
    assert 300 < found.lower <= 500 < found.upper == np.inf
    assert of(range(1000)).sum(lambda v: -(v % 2), max_weight=0).lower == -np.inf
    assert of(range(10)).sum(lambda v: v - 5) == sd.Estimate(-5, -5, -5, exact=True)


def test_a_sum_of_signed_weights_is_bounded_on_both_sides():
    found = of(range(9000), 1000).sum(lambda v: v % 3 - 1, min_weight=-1, max_weight=1)
    assert -1200 < found.lower <= 0 <= found.upper < 1200


def test_a_sum_of_ones_is_the_count_of_a_part_too():
    part = of(range(90)) & of(range(30, 500))
    assert part.sum(lambda v: v * 0 + 1).value == part.estimate()


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"max_weight": 5}, "weighs 8, which is past max_weight=5"),
        ({"min_weight": 1}, "weighs 0, which is past min_weight=1"),
        ({"max_weight": float("nan")}, "must be a number"),
    ],
)
def test_a_weight_past_its_stated_limit_is_refused(limits, message):
    with pytest.raises(ValueError, match=message):
        of(range(9)).sum(lambda v: v, **limits)


@pytest.mark.parametrize("condition", [lambda v: True, lambda v: v, lambda v: v.where(v > 3) * 0])
def test_a_condition_that_is_not_a_column_of_truths_is_refused(condition):
    with pytest.raises(ValueError, match="condition must give"):
        of(range(9)).count_where(condition)
