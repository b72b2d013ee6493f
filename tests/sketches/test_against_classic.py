"""The production sketches against the literal estimators, and the sizes against their theorems."""

import math
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sparkdistinct as sd
from sparkdistinct import classic
from sparkdistinct.classic import minima
from sparkdistinct.sketches import fresh_coins
from sparkdistinct.sketches.kinds.table import spec_for
from sparkdistinct.values.canonical import fields_of, key_of
from sparkdistinct.values.hashing import hash_values


def uniform_hashes(values, seed):
    key = key_of(fields_of(pa.StructArray.from_arrays([pa.array(values)], ["key"])))
    return hash_values(key, seed) / 2.0**64


def assert_buffer_is_algorithm_d(stream, draws, size, cuts):
    buffer, values = fresh_coins.Buffer(size, seed=0), pa.array(stream)
    for start, end in pairwise([0, *sorted(cuts), len(stream)]):
        buffer.update(values[start:end], np.array(draws[start:end]))
    literal = classic.algorithm_d(stream, size, draws=draws)
    assert buffer.p == literal.p
    assert dict(zip(buffer.values.to_pylist(), buffer.volatilities, strict=True)) == literal.buffer


@pytest.mark.smoke
@settings(max_examples=300)
@given(
    stream=st.lists(st.integers(0, 12), min_size=1, max_size=80),
    size=st.integers(1, 10),
    cuts=st.lists(st.integers(0, 80), max_size=8),
    coins=st.integers(0, 2**32),
    as_text=st.booleans(),
)
def test_the_buffer_is_algorithm_d_for_any_batch_boundaries(stream, size, cuts, coins, as_text):
    draws = np.random.default_rng(coins).random(len(stream)).tolist()
    stream = [f"v{value}" for value in stream] if as_text else stream
    assert_buffer_is_algorithm_d(stream, draws, size, [min(cut, len(stream)) for cut in cuts])


@pytest.mark.parametrize("name", [f"A{number}" for number in range(1, 9)])
@pytest.mark.parametrize("size", [1, 300])
def test_the_buffer_is_algorithm_d_on_knuths_streams(name, size):
    stream, rng = classic.knuth_stream(name, 70_000).tolist(), np.random.default_rng(size)
    draws = rng.random(len(stream)).tolist()
    assert_buffer_is_algorithm_d(stream, draws, size, rng.integers(len(stream), size=3))


@given(
    stream=st.lists(st.integers(0, 200), min_size=1, max_size=300),
    k=st.integers(2, 40),
    seed=st.integers(0, 1000),
)
def test_kmv_is_the_literal_estimator_given_the_same_hashes(stream, k, seed):
    hashes = dict(zip(stream, uniform_hashes(stream, seed), strict=True))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(minima, "uniform_hashes", lambda value, count, seed: [hashes[value]])
        literal = classic.k_minimum_values(stream, k)
    # At exactly k values the literal one already estimates, and ours still knows the count.
    expected = k if len(hashes) == k else pytest.approx(literal, abs=0.5001)
    assert sd.KmvSketch(k=k, seed=seed).update(stream).estimate() == expected


@pytest.mark.parametrize("seed", range(5))
def test_shared_coin_cvm_is_algorithm_d_with_hashes_for_draws_and_so_is_kmv(seed):
    stream = classic.knuth_stream("A7", 20_000).tolist()
    literal = classic.algorithm_d(stream, 99, draws=uniform_hashes(stream, seed).tolist())
    cvm, kmv = (kind(k=100, seed=seed).update(stream) for kind in (sd.CvmSketch, sd.KmvSketch))
    assert set(cvm.sample()) == set(literal.buffer)
    assert cvm.estimate() == pytest.approx(literal.estimate, abs=0.5001)
    assert cvm.interval() == kmv.interval()


def mom_errors(n, copies, groups, trials):
    """Return the log errors of the sketch, and of the estimator with independent hashes."""
    values = np.arange(n)
    ours = [sd.MomSketch(copies, groups, seed=s).update(values).estimate() for s in range(trials)]
    literal = [classic.median_of_means(range(n), copies, groups, seed=s) for s in range(trials)]
    return np.log(np.array(ours) / n), np.log(np.array(literal) / n)


def test_mom_errs_as_the_literal_median_of_means_does():
    ours, literal = mom_errors(n=240, copies=4, groups=3, trials=1000)
    assert stats.ks_2samp(ours, literal).pvalue > 0.01
    assert ours.std() == pytest.approx(literal.std(), rel=0.08)


def test_mom_errs_less_than_the_literal_one_when_it_has_just_filled():
    ours, literal = mom_errors(n=61, copies=20, groups=3, trials=700)
    assert 0.7 < ours.std() / literal.std() < 0.9
    assert ours.mean() == pytest.approx(literal.mean(), abs=0.02)


def test_the_proven_median_of_means_has_charikars_sizes():
    sketch = sd.MomSketch(epsilon=0.1, delta=0.05, sizing="proven")
    assert (sketch.copies, sketch.groups) == (400, 33)  # 4 / 0.1^2, and 11 ln 20 rounded up


def test_the_proven_buffer_is_the_least_of_knuths_theorem():
    options = {"epsilon": 0.1, "delta": 0.1, "sizing": "proven", "max_rows": 10**6}
    assert spec_for("cvm", options, fresh=True).size == 2014  # the figure in his note


@pytest.mark.parametrize(("epsilon", "delta"), [(0.02, 0.05), (0.1, 0.001), (0.5, 0.3)])
@pytest.mark.parametrize("load", [1.01, 2, 1e6])
def test_the_proven_k_keeps_its_promise_with_room_to_spare(epsilon, delta, load):
    k = sd.KmvSketch(epsilon=epsilon, delta=delta, sizing="proven").k
    n = math.ceil(k * load)
    kth = stats.beta(k, n - k + 1)
    missed = kth.cdf((k - 1) / n / (1 + epsilon)) + kth.sf((k - 1) / n / (1 - epsilon))
    assert missed < delta / 2
    assert k > sd.KmvSketch(epsilon=epsilon, delta=delta).k


@pytest.mark.parametrize("sizing", ["exact", "proven"])
@pytest.mark.parametrize("method", ["kmv", "cvm", "mom"])
@pytest.mark.parametrize("epsilon", [0.02, 0.1])
def test_plan_gives_the_entries_and_bytes_of_real_sketches(method, sizing, epsilon):
    planned = sd.plan(epsilon, 0.05).set_index(["method", "sizing"]).loc[method, sizing]
    kind = {"kmv": sd.KmvSketch, "cvm": sd.CvmSketch, "mom": sd.MomSketch}[method]
    sketch = kind(epsilon=epsilon, delta=0.05, sizing=sizing).update(np.arange(planned.entries))
    assert sketch.interval().exact
    assert len(sketch.to_bytes()) == planned.max_bytes
    assert not sketch.update([-1]).interval().exact
    sketch.update(np.arange(1_000_000))
    assert len(sketch.to_bytes()) == pytest.approx(planned.full_bytes, rel=0.06)


def test_plan_gives_the_proven_buffer_for_fresh_coins():
    planned = sd.plan(0.1, 0.1, max_rows=10**6).set_index(["method", "sizing"])
    assert planned.loc[("cvm, fresh coins", "proven"), "size"] == "k=2014"
