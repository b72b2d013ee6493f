"""HLL sketches through the datasketches package, and the families that are only named."""

import numpy as np
import pytest
from library_bytes import damaged, hll_originals, library, library_hll

import sparkdistinct as sd
from sparkdistinct.sketches import hll

TWO_ERRORS = 0.04550026389635842  # the chance that a normal error passes two standard errors


@pytest.mark.parametrize("bits", [4, 6, 8])
@pytest.mark.parametrize("lg_k", [4, 7, 8, 12, 16])
def test_the_estimate_and_bounds_are_the_librarys(bits, lg_k):
    for n in (1, 7, 8, 24, 25, 384, 385, 7000):
        sketch = library_hll(range(n), lg_k, bits)
        for data in (sketch.serialize_compact(), sketch.serialize_updatable()):
            found = hll.interval(data, TWO_ERRORS)
            assert found.value == hll.estimate(data) == round(sketch.get_estimate())
            assert found.lower == pytest.approx(sketch.get_lower_bound(2), abs=1.001)
            assert found.upper == pytest.approx(sketch.get_upper_bound(2), abs=1.001)
            assert not found.exact


def test_only_an_empty_sketch_is_exact():
    assert hll.interval(library_hll([]).serialize_compact(), 0.05) == sd.Estimate(0, 0, 0, True)


def test_the_interval_widens_as_delta_falls():
    data = library_hll(range(50_000)).serialize_compact()
    found = [hll.interval(data, delta) for delta in (0.9, 0.3, 0.05, 0.01, 1e-4, 1e-12, 1e-300)]
    assert (np.diff([each.lower for each in found]) < 0).all()
    assert (np.diff([each.upper for each in found]) > 0).all()


@pytest.mark.parametrize("merged", [False, True])
def test_intervals_cover_the_truth(merged):
    n, found = 2000, []
    for start in range(0, 500 * n, n):
        union = library().hll_union(7)
        for part in np.array_split(np.arange(start, start + n), 1 + merged):
            union.update(library_hll(part.tolist(), 7))
        found.append(hll.interval(union.get_result().serialize_compact(), 0.2))
    assert np.mean([each.lower <= n <= each.upper for each in found]) == pytest.approx(
        0.8, abs=0.05
    )


def test_a_cut_sketch_is_always_refused():
    for data in hll_originals():
        assert hll.estimate(data) >= 0
        for length in range(3, len(data)):
            with pytest.raises(sd.CorruptSketchError, match="cut short"):
                hll.estimate(data[:length])


def test_forged_sketches_never_crash_the_library():
    refused = 0
    for data in filter(hll.is_hll, damaged(hll_originals(), 6000)):
        try:
            assert hll.interval(data, 0.05).lower >= 0
        except sd.CorruptSketchError:
            refused += 1
    assert refused > 2500


def test_other_families_are_named():
    known = library()
    sketches = {
        "KLL": known.kll_floats_sketch(),
        "REQ": known.req_floats_sketch(),
        "Quantiles": known.quantiles_floats_sketch(),
        "Frequent Items": known.frequent_strings_sketch(5),
        "Count-Min": known.count_min_sketch(3, 8),
        "t-digest": known.tdigest_double(),
    }
    for name, sketch in sketches.items():
        for _ in range(2):
            with pytest.raises(sd.CorruptSketchError, match=f"the {name} family"):
                sd.from_bytes(sketch.serialize())
            sketch.update("a" if name in ("Frequent Items", "Count-Min") else 1.0)
    with pytest.raises(sd.CorruptSketchError, match=r"the HLL family.*hll_union_agg"):
        sd.from_bytes(library_hll([1]).serialize_compact())
