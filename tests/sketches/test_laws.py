"""The laws that every sketch obeys."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sparkdistinct as sd
from sparkdistinct.sketches.building import spec_of
from sparkdistinct.sketches.kinds import table


def maker(name):
    """Return a function that makes an empty sketch of this kind with a given capacity."""
    keywords = table.KINDS[name].size_keywords

    def new(size=12, **more):
        sizes = (size,) if len(keywords) == 1 else (size // 3, 3)
        return table.CLASSES[name](**dict(zip(keywords, sizes, strict=True)), **more)

    return new


KINDS = {name: maker(name) for name in table.KINDS}
SAMPLING = [table.CLASSES[name] for name, kind in table.KINDS.items() if kind.intersects]
every_kind = pytest.mark.parametrize("new", KINDS.values(), ids=KINDS)
values = st.lists(st.integers(0, 90), max_size=60)


@every_kind
@given(a=values, b=values, c=values)
def test_merging_is_associative_commutative_and_idempotent(new, a, b, c):
    x, y, z = (new().update(part) for part in (a, b, c))
    assert ((x | y) | z).to_bytes() == (x | (y | z)).to_bytes()
    assert (x | y).to_bytes() == (y | x).to_bytes()
    assert (x | x).to_bytes() == x.to_bytes()


@every_kind
@given(parts=st.lists(values, max_size=5), random=st.randoms())
def test_bytes_do_not_depend_on_batches_or_order(new, parts, random):
    whole = [value for part in parts for value in part]
    random.shuffle(whole)
    updated, merged = new(), new()
    for part in parts:
        updated = table.merge_all([updated.update(part).to_bytes()], spec_of(updated))
        merged |= new().update(part)
    assert updated.to_bytes() == merged.to_bytes() == new().update(whole).to_bytes()


@pytest.mark.parametrize("kind", SAMPLING)
@given(sizes=st.tuples(*[st.integers(2, 40)] * 2), a=values.filter(len), b=values.filter(len))
def test_unequal_sizes_merge_at_the_smaller(kind, sizes, a, b):
    assert kind(sizes[0]).update(a) | kind(sizes[1]).update(b) == kind(min(sizes)).update(a + b)


def test_unequal_sizes_merge_across_roundings():
    a, b = np.arange(300_000), np.arange(200_000, 500_000)
    merged = sd.KmvSketch(70_000).update(a) | sd.KmvSketch(500).update(b)
    assert merged == sd.KmvSketch(500).update(np.arange(500_000))


@every_kind
def test_the_count_is_exact_up_to_the_kinds_limit_and_says_so(new):
    spec = spec_of(new())
    limit = table.kind_of(spec).exact_limit(spec)
    for n in range(limit + 1):
        assert new().update(list(range(n)) * 2).interval() == sd.Estimate(n, n, n, exact=True)
    assert not new().update(range(limit + 1)).interval().exact


@pytest.mark.parametrize("name", KINDS)
def test_estimates_are_unbiased_with_the_promised_error(name):
    new, n, size, seeds = KINDS[name], 30_000, 256 if name == "cpc" else 300, 400
    ratios = np.array([new(size, seed=s).update(np.arange(n)).estimate() / n for s in range(seeds)])
    promised = {"mom": 1.35**0.5, "cpc": 0.69}.get(name, 1) / size**0.5
    assert abs(ratios.mean() - 1) < 3 * promised / seeds**0.5
    assert ratios.std() == pytest.approx(promised, rel=0.1)


@every_kind
@pytest.mark.parametrize("other", KINDS.values(), ids=KINDS)
def test_an_empty_sketch_is_the_identity_for_any_kind_size_and_seed(new, other):
    full, empty = new(30).update([f"u{i}" for i in range(99)]), other(3, seed=5).update([None])
    assert (full | empty).to_bytes() == (empty | full).to_bytes() == full.to_bytes()
    assert new() | empty == empty | new()
    assert sd.from_bytes(empty.to_bytes()).estimate() == 0


@every_kind
def test_merging_changes_neither_side(new):
    a, b, empty = new().update(range(50)), new().update(range(40, 99)), new()
    before = a.to_bytes(), b.to_bytes()
    (a | b).update(range(999))
    (a | empty).update(range(999))
    assert (a.to_bytes(), b.to_bytes()) == before
    assert pickle.loads(pickle.dumps(a)) == a


@every_kind
def test_sketches_that_would_miscount_are_refused_by_cause(new):
    ours = new(seed=0).update([1])
    with pytest.raises(sd.IncompatibleSketchError, match=r"seeds \(0 and 7\).*seed=0"):
        ours | new(seed=7).update([1])
    if not isinstance(ours, sd.ThetaSketch | sd.CpcSketch):  # whose bytes record no type
        with pytest.raises(sd.IncompatibleSketchError, match=r"types \(integer and string\)"):
            ours | new().update(["1"])
        with pytest.raises(sd.IncompatibleSketchError, match="types"):
            ours.update([1.0])
    with pytest.raises(sd.IncompatibleSketchError, match="kinds"):
        ours | (sd.MomSketch() if isinstance(ours, sd.KmvSketch) else sd.KmvSketch()).update([1])
    with pytest.raises(sd.IncompatibleSketchError, match="from_bytes"):
        ours | ours.to_bytes()


def test_median_of_means_of_another_shape_is_refused():
    with pytest.raises(sd.IncompatibleSketchError, match="copies=4, groups=3"):
        sd.MomSketch(4, 3).update([1]) | sd.MomSketch(3, 4).update([1])


@every_kind
def test_a_failed_update_changes_nothing(new):
    sketch = new().update([1, 2])
    with pytest.raises(sd.UnsupportedTypeError, match="int64"):
        sketch.update(np.array([*range(100_000), 2**63], np.uint64))
    assert sketch.estimate() == 2


@every_kind
def test_every_container_of_the_same_values_gives_the_same_bytes(new):
    numbers = [2**62 + 1, 2**62, -5]
    forms = [
        np.array(numbers),
        pd.Series([*numbers, None], dtype="Int64"),
        pd.Series(numbers, dtype="category"),
        pd.Index(numbers),
        pd.DataFrame({"a": numbers}),
        pa.chunked_array([numbers[:1], [], [*numbers[1:], None]], pa.int64()),
        pa.array([7, *numbers])[1:],
        iter(numbers),
        set(numbers),
    ]
    assert {new().update(form).to_bytes() for form in forms} == {new().update(numbers).to_bytes()}
    assert new().update(numbers).estimate() == 3


@pytest.mark.parametrize("values", ["abc", 7, {"a": [1]}, [1, "a"], [object()], pd.DataFrame()])
def test_what_is_not_a_column_is_refused(values):
    with pytest.raises(sd.UnsupportedTypeError):
        sd.KmvSketch().update(values)


def test_shared_coin_cvm_and_kmv_are_one_estimator():
    keys = np.arange(50_000)
    assert sd.CvmSketch(500).update(keys).interval() == sd.KmvSketch(500).update(keys).interval()


def test_an_estimate_outside_its_bounds_cannot_be_built():
    with pytest.raises(ValueError, match="between its bounds"):
        sd.Estimate(5, 6, 7, exact=False)
