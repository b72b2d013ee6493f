from functools import reduce
from operator import or_

import numpy as np
import pyarrow as pa
import pytest

import sparkdistinct as sd
from sparkdistinct.sketches.bulk import EXACT, Samples
from sparkdistinct.sketches.kinds.table import empty, spec_for
from sparkdistinct.sketches.ragged import order_by


@pytest.mark.parametrize("method", ["kmv", "cvm", "theta"])
@pytest.mark.parametrize("k", [2, 33, 5000])
def test_a_bulk_union_is_the_merge_of_the_sketches(method, k):
    random, spec = np.random.default_rng(k), spec_for(method, {"k": k})
    sizes = random.choice([0, 1, k // 2, k - 1, k, k + 1, 5 * k], 60)
    stored = [empty(spec).update(random.choice(8 * k, n, replace=False)).to_bytes() for n in sizes]
    targets = random.integers(0, 30, len(stored))
    decoded = Samples.decode(spec, pa.array([b"", *stored])[1:])
    merged = decoded.union(np.arange(len(stored)), targets, 31)
    for target in range(31):
        own = (sd.from_bytes(stored[n]) for n in np.flatnonzero(targets == target))
        state = reduce(or_, own, empty(spec))._state
        hashes = merged.hashes[merged.starts[target] :][: merged.lengths[target]]
        assert hashes.tolist() == state.entries.tolist()
        assert merged.thresholds[target] == (state.threshold or EXACT)


@pytest.mark.parametrize("distinct", [2, 3, 40])
def test_many_repeats_of_few_values_merge_as_they_do_one_by_one(distinct):
    spec = spec_for("kmv", {"k": 2})
    for first in range(0, 3000, 100):
        values = first + np.arange(120) % distinct
        stored = [empty(spec).update([n]).to_bytes() for n in values[:distinct].tolist()]
        merged = Samples.decode(spec, pa.array(stored)).union(values - first, values * 0, 1)
        assert merged.sketch(sd.from_bytes(stored[0])) == empty(spec).update(values)


def test_damaged_bytes_and_other_seeds_are_refused():
    spec, data = spec_for("kmv", {"k": 8}), sd.KmvSketch(k=8).update(range(99)).to_bytes()
    other = sd.KmvSketch(k=8, seed=1).update([1]).to_bytes()
    for bad in (data[:-1], data[:40] + bytes([data[40] ^ 1]) + data[41:], b"", other):
        with pytest.raises(sd.CorruptSketchError):
            Samples.decode(spec, pa.array([data, bad]))


def test_hashes_that_differ_only_in_their_last_bits_are_put_in_order():
    random = np.random.default_rng(0)
    hashes = random.integers(0, 4, 500, np.uint64) << np.uint64(62) | random.integers(
        0, 9, 500, np.uint64
    )
    owners = random.integers(0, 7, 500)
    assert order_by(owners, hashes).tolist() == np.lexsort((hashes, owners)).tolist()
