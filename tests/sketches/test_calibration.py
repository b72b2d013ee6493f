"""A quick seeded part of benchmarks/calibration.py, and checks of the benchmark itself."""

import importlib
import itertools
from pathlib import Path

import numpy as np
import pytest

import sparkdistinct as sd
from sparkdistinct.sketches import fresh_coins

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    calibration = importlib.import_module("calibration")
    cells = importlib.import_module("calibration_cells")
    feeding = importlib.import_module("calibration_feeding")


def trials_of(experiment, wanted, seeds):
    list_cells, trial = cells.EXPERIMENTS[experiment]
    chosen = [cell for cell in list_cells() if wanted(cell)]
    assert chosen
    return calibration.run_trials(trial, chosen, range(seeds))


def assert_calibrated(found):
    """Hold coverage and bias to within three standard errors of their ideals."""
    for cell, trials in found.items():
        noise = 3 / len(trials) ** 0.5
        assert abs(calibration.coverage(cell, trials) - 0.955) < 0.005 + 0.21 * noise, cell
        # Inverting a mean of 32 minima overestimates a little.
        allowed = 0.015 * cell.truth if cell.column == cells.MOM else 0
        bias = abs(trials["value"].mean() - cell.truth)
        assert bias < allowed + noise * trials["value"].std(), cell


@pytest.fixture(scope="module")
def counts():
    return trials_of("small", lambda cell: cell.truth in (300, 432, 10_000), 700)


def test_counts_are_calibrated_just_past_the_fill_point_and_far_from_it(counts):
    assert_calibrated(counts)


def test_the_standard_error_is_that_of_the_theory(counts):
    for cell, trials in counts.items():
        n, k = cell.truth, cell.size
        theory = {cells.KMV: n * (n - k + 1) / (k - 2), cells.FRESH: n * (n - k) / (k - 1)}
        if cell.column in theory:
            assert trials["value"].std() == pytest.approx(theory[cell.column] ** 0.5, rel=0.08)


def test_different_seeds_give_independent_errors(counts):
    for (cell, trials), lag in itertools.product(counts.items(), (1, 2, 16)):
        assert abs(calibration.correlation(trials, lag)) < 3.5 / len(trials) ** 0.5, (cell, lag)


def test_neighbouring_seeds_sample_unrelated_values():
    samples = [set(sd.CvmSketch(k=1001, seed=s).update(range(20_000)).sample()) for s in range(21)]
    shared = [len(one & other) for one, other in itertools.pairwise(samples)]
    assert np.mean(shared) == pytest.approx(1000 * 1000 / 20_000, abs=5)


def test_counts_are_exact_until_the_sketch_fills():
    for cell, trials in trials_of("small", lambda cell: cell.truth <= cell.size, 10).items():
        assert calibration.describe(cell, trials) == "exact"


@pytest.mark.parametrize(
    ("experiment", "wanted"),
    [
        ("keys", lambda cell: cell.truth == 432 and cell.column == cells.KMV),
        ("partitions", lambda cell: cell.size == 320 and not cell.row.startswith("One")),
        ("sets", lambda cell: cell.row == "100,000; 100,000; 10,000"),
        ("sample", lambda cell: cell.row in ("count_where, half match", "sum, weights 0 to 99")),
        ("change", lambda cell: cell.row.endswith(("98,000; 90,000", "1,350"))),
        ("theta", lambda cell: cell.size == 2880),
        ("cpc", lambda cell: cell.size == 256 and 1000 <= cell.truth <= 10**4),
    ],
    ids=["keys", "partitions", "sets", "sample", "change", "theta", "cpc"],
)
def test_other_intervals_are_calibrated(experiment, wanted):
    assert_calibrated(trials_of(experiment, wanted, 250))


def test_a_change_is_known_twice_as_well_as_a_count_when_nine_in_ten_stay():
    found = trials_of("change", lambda cell: cell.row == "100,000; 100,000; 90,000", 30)
    spans = {cell.column: np.mean(each["upper"] - each["lower"]) for cell, each in found.items()}
    assert spans["change"] < spans["count of A"] / 2


def test_a_part_that_is_all_of_several_nested_supersets_is_still_covered():
    found = trials_of("parts", lambda c: c.row.count(";") == 4 and c.column == "intersection", 400)
    ((cell, trials),) = found.items()
    assert calibration.coverage(cell, trials) >= 0.935
    assert trials["value"].mean() == pytest.approx(cell.truth, rel=0.005)


def test_a_sum_that_a_few_values_carry_is_covered():
    heavy = trials_of("sample", lambda c: any(w in c.row for w in ("Pareto", "2%", "carr")), 200)
    for cell, trials in heavy.items():
        assert calibration.coverage(cell, trials) >= 0.935, cell


def test_a_tiny_overlap_of_large_sets_is_covered_even_when_none_of_it_is_sampled():
    found = trials_of("sets", lambda c: c.row.endswith("; 100") and c.column == "A & B", 200)
    ((cell, trials),) = found.items()
    unseen = trials[trials["value"] == 0]
    assert len(unseen) > 40
    assert calibration.coverage(cell, unseen) == 1
    assert calibration.coverage(cell, trials) > 0.95


@pytest.mark.parametrize("data", ["integers", "A2", "A3", "A6"])
def test_feeding_only_the_rows_that_matter_leaves_the_same_state(data):
    values, distinct = cells.stream(data), cells.distinct(data)
    lengths = [0, 289, 5000, 50_000]
    for sketch in (sd.KmvSketch(k=288, seed=5), sd.MomSketch(32, 9, seed=5)):
        whole = sd.from_bytes(sketch.to_bytes())
        low = feeding.low_hashes(cells.batches(data), 5, feeding.reach(sketch), lengths)
        for n, fed in zip(
            lengths, feeding.grow_sketch(sketch, distinct, low, lengths), strict=True
        ):
            assert fed == whole.update(distinct[:n])

    lengths = [289, 5000, 400_000]
    grown = feeding.grow_buffer(fresh_coins.Buffer(288, 5), values, cells.following(data), lengths)
    for n, fed in zip(lengths, grown, strict=True):
        whole = fresh_coins.Buffer(288, 5)
        whole.update(values[:n])
        assert (fed.p, fed.values) == (whole.p, whole.values)


def test_the_benchmark_resumes_and_gives_every_cell_the_same_seeds(tmp_path, monkeypatch):
    fair, narrow = (cells.Cell(row, "toy", 0, "", 0) for row in ("fair", "narrow"))
    asked = []

    def trial(seed, wanted):
        asked.append(seed)
        for cell in wanted:
            off = float(seed % (20 if cell == fair else 5) == 0)
            yield cell, sd.Estimate(off, off, off, exact=False)

    monkeypatch.setitem(cells.EXPERIMENTS, "toy", (lambda: [fair, narrow], trial))
    for _ in range(2):
        done = calibration.measure("toy", tmp_path, 100, stop=np.inf)
    assert asked == list(range(100))
    assert (len(done[fair]), len(done[narrow])) == (100, 100)
    assert [calibration.describe(*each) for each in done.items()] == ["95.0", "**80.0**"]
