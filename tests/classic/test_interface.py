import doctest
import importlib
import math
from functools import partial

import numpy as np
import pytest

from sparkdistinct import classic

BY_HASH = {
    "one_minimum": classic.one_minimum,
    "mean_of_minima": partial(classic.mean_of_minima, copies=4),
    "median_of_means": partial(classic.median_of_means, copies=4, groups=3),
    "k_minimum_values": partial(classic.k_minimum_values, k=8),
    "modulus_over_minimum": classic.modulus_over_minimum,
    "sampling_by_levels": partial(classic.sampling_by_levels, epsilon=1),
}
ESTIMATORS = BY_HASH | {
    "d": lambda stream, seed: classic.algorithm_d(stream, 20, seed=seed).estimate,
    "m": lambda stream, seed: classic.algorithm_m(stream, 20, seed=seed)[20],
    "x": partial(classic.algorithm_x, s=20),
    "row_sampling": partial(classic.row_sampling, rate=0.5),
}


@pytest.mark.parametrize("name", classic.__all__)
def test_every_export_has_an_example_that_runs(name):
    exported = getattr(classic, name)
    scope = vars(importlib.import_module(exported.__module__))
    example = doctest.DocTestParser().get_doctest(exported.__doc__, dict(scope), name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > 0
    assert failed == 0


@pytest.mark.parametrize("name", ESTIMATORS)
def test_empty_stream_counts_zero(name):
    assert ESTIMATORS[name]([], seed=0) == 0


@pytest.mark.parametrize("name", ESTIMATORS)
def test_answer_depends_on_the_seed_and_not_on_the_container(name):
    estimate = ESTIMATORS[name]
    assert estimate(iter(range(600)), seed=1) == estimate(np.arange(600), seed=np.int64(1))
    assert len({estimate(range(600), seed=seed) for seed in range(6)}) > 1


@pytest.mark.parametrize("library", ["polars", "pandas"])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_series_is_read_as_its_values_and_a_frame_as_its_rows(name, library):
    frame = pytest.importorskip(library).DataFrame({"a": range(300), "b": range(1, 301)})
    estimate = partial(ESTIMATORS[name], seed=1)
    assert estimate(frame["a"]) == estimate(frame[["a"]]) == estimate(range(300))
    if name not in ("modulus_over_minimum", "sampling_by_levels"):  # these take integers only
        assert estimate(frame) == estimate([(a, a + 1) for a in range(300)])


@pytest.mark.parametrize("name", BY_HASH)
def test_hashing_estimators_ignore_order_and_repeats(name):
    values = list(range(600))
    assert BY_HASH[name](values) == BY_HASH[name](values[::-1] + values[:99])


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("seed", [-1, 0.5, None])
def test_bad_seed_is_refused(name, seed):
    with pytest.raises(ValueError, match=r"seed=.*Pass an integer of at least 0"):
        ESTIMATORS[name]([], seed=seed)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: classic.algorithm_d("a", 0), "s=0.*at least 1"),
        (lambda: classic.algorithm_d("a", True), "s=True.*integer"),
        (lambda: classic.algorithm_d("a", 1, p=0), "p=0.*above 0"),
        (lambda: classic.algorithm_d("ab", 1, draws=[0.5]), "longer.*one draw for each"),
        (lambda: classic.algorithm_d("a", 1, draws=[0.5, 0.5]), "shorter.*one draw for each"),
        (lambda: classic.algorithm_d("a", 1, draws=[1.0]), "draw 1.0.*below 1"),
        (lambda: classic.algorithm_d("a", 1, draws=[0.0]), "draw 0.0.*above 0"),
        (lambda: classic.algorithm_m("a", 0), "max_s=0.*at least 1"),
        (lambda: classic.algorithm_x("a", 1), "s=1.*at least 2"),
        (lambda: classic.k_minimum_values("a", 1), "k=1.*at least 2"),
        (lambda: classic.mean_of_minima("a", 2.5), "copies=2.5.*integer"),
        (lambda: classic.median_of_means("a", 1, 0), "groups=0.*at least 1"),
        (lambda: classic.one_minimum([object()]), "type object.*Convert"),
        (lambda: classic.polynomial_hash(0), "k=0.*at least 1"),
        (lambda: classic.modulus_over_minimum("a"), "'a'.*Map each value to an integer"),
        (lambda: classic.modulus_over_minimum([-1]), "-1.*from 0 to"),
        (lambda: classic.modulus_over_minimum([2**61 - 1]), "from 0 to"),
        (lambda: classic.sampling_by_levels([1], math.nan), "epsilon=nan.*above 0"),
        (lambda: classic.sampling_by_levels([1], 0.5, copies=0), "copies=0.*at least 1"),
        (lambda: classic.row_sampling("a", 2), "rate=2.*at most 1"),
        (lambda: classic.knuth_stream("A9"), "'A9'.*'A1' to 'A8'"),
        (lambda: classic.knuth_stream("A1", -1), "length=-1.*at least 0"),
    ],
)
def test_bad_argument_names_its_cause_and_its_fix(call, message):
    with pytest.raises(ValueError, match=message):
        call()
