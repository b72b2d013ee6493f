"""Where every stored sketch is exact, so is the answer, though it passes the sketches' size."""

import numpy as np
import pandas as pd
import pytest
from store_builder import build_store, distinct, rows

import sparkdistinct as sd
from sparkdistinct.sketches.kinds.table import spec_for
from sparkdistinct.store.query import known, merging, request

pytestmark = pytest.mark.filterwarnings("ignore:The store has no data")

SIZES = {"kmv": {"k": 64}, "cvm": {"k": 64}, "theta": {"k": 64}, "mom": {"copies": 7}}
METRICS = {name: distinct(spec=spec_for(name, size)) for name, size in SIZES.items()}
METRICS["seen"] = distinct(spec=spec_for("kmv", {"k": 64}), events=True)
METRICS["truth"] = distinct(spec=spec_for("kmv", {"k": 10_000}), events=True)
COUNTS = [
    ("count", {}),
    ("count", {"every": "week", "by": "app", "top": 2}),
    ("rolling", {"days": [1, 3, 7]}),
    ("rolling", {"days": [2, 9], "by": "app", "start": "2026-01-16"}),
    ("change", {"every": "week"}),
    ("change", {"days": 3, "lag": 2, "by": "app"}),
]
SETS = [
    ("stickiness", {"days": 5}),
    ("days_active", {"days": 10}),
    ("lifecycle", {"every": "week"}),
    ("retention", {"every": "day", "periods": 3}),
    ("overlap", {"by": "app"}),
    ("funnel", {"steps": [{"app": [0, 1]}, {"app": 2}]}),
]
EVENTS = [("frequency", {}), ("funnel", {"steps": [{"app": [0, 1]}, {"app": 2}], "within": "2d"})]


def logs_of(crowd=0):
    """Each app has up to 50 users a day, and app 0 has a `crowd` more on the fifth day."""
    random = np.random.default_rng(0)
    day, app = (each.ravel() for each in np.mgrid[:14, :3, :50][:2])
    day, app = np.append(day, [4] * crowd).astype(int), np.append(app, [0] * crowd).astype(int)
    times = pd.Timestamp(2026, 1, 5) + pd.to_timedelta(day * 86_400 + np.arange(len(day)), "s")
    return pd.DataFrame({"time": times, "user": random.integers(0, 900, len(day)), "app": app})


@pytest.fixture(scope="module")
def uri(tmp_path_factory):
    return build_store(tmp_path_factory.mktemp("exact"), logs_of(), METRICS, ["app"])


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    return build_store(tmp_path_factory.mktemp("mixed"), logs_of(crowd=200), METRICS, ["app"])


@pytest.mark.parametrize(
    ("metric", "question", "asked"),
    [
        *((metric, *each) for metric in SIZES for each in COUNTS),
        *((metric, *each) for metric in ("kmv", "theta") for each in SETS),
        *(("seen", *each) for each in EVENTS),
    ],
)
def test_small_sketches_answer_as_a_sketch_that_holds_everyone(uri, metric, question, asked):
    ask = getattr(sd.open_store(uri), question)
    pd.testing.assert_frame_equal(ask(metric=metric, **asked), ask(metric="truth", **asked))


def test_windows_are_the_same_however_their_hashes_are_cut_into_bands(uri, monkeypatch):
    monkeypatch.setattr(known, "_BAND", 7)
    store = sd.open_store(uri)
    assert store.rolling("kmv", by="app").equals(store.rolling("truth", by="app"))


def test_a_weeks_change_is_that_of_plain_sets(uri):
    logs = logs_of()
    first, second = logs.groupby(logs.time.dt.isocalendar().week).user.nunique()
    (week,) = rows(sd.open_store(uri).change("kmv", start="2026-01-12"))
    assert first > 9 * 64
    assert (week.previous, week.current, week.exact) == (first, second, True)
    assert week.relative_lower == week.relative_upper == (second - first) / first


@pytest.mark.parametrize("metric", ["kmv", "mom"])
def test_only_the_rows_that_need_a_sampled_sketch_are_estimates(mixed, metric):
    store, asked = sd.open_store(mixed), {"start": "2026-01-07", "days": 3}
    found, truth = store.rolling(metric, **asked), store.rolling("truth", **asked)
    assert [each.day for each in found.period[~found.exact]] == [9, 10, 11]
    assert found[found.exact].equals(truth[found.exact])
    assert list(store.count(metric, by="app").exact) == [False, True, True]
    found, truth = (store.change(each, start="2026-01-06", days=1) for each in (metric, "truth"))
    assert [each.day for each in found.period[~found.exact]] == [9, 10]
    assert found[found.exact].equals(truth[found.exact])


def test_a_share_is_exact_where_its_window_is(mixed):
    store, asked = sd.open_store(mixed), {"start": "2026-01-07", "days": 3}
    found, truth = store.stickiness("kmv", **asked), store.stickiness("truth", **asked)
    assert found.exact.sum() == 9
    assert found[found.exact].equals(truth[found.exact])
    assert ((found.lower <= found.estimate) & (found.estimate <= found.upper)).all()


def test_each_group_has_its_own_allowance_and_beyond_it_gets_the_usual_estimate(uri, monkeypatch):
    store = sd.open_store(uri)
    monkeypatch.setattr(merging, "EXACT_BYTES", 8 * 1000)
    assert store.count("kmv", by="app").exact.all()
    assert sd.Estimate(*store.count("kmv").iloc[0, :4]) == store.audience("kmv").interval()
    assert not store.audience("kmv").interval().exact


def test_spark_is_exact_in_the_same_rows(spark, mixed, monkeypatch):
    monkeypatch.setattr(request, "LIMITS_BESIDE_SPARK", (0, 0))
    asked = {"metric": "kmv", "every": "week", "by": "app"}
    found = rows(sd.open_store(spark, mixed).count(**asked))
    assert found == rows(sd.open_store(mixed).count(**asked))
    assert [row.exact for row in found] == [False] + [True] * 5
