"""A store that Spark built, with every kind of metric, asked in one process and on Spark."""

import subprocess
import sys
from datetime import datetime, timezone
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from store_builder import build_store, rows

import sparkdistinct as sd
from sparkdistinct.sketches.kinds.table import KINDS
from sparkdistinct.store.query import request

pytestmark = pytest.mark.filterwarnings("ignore:The store has no data")

SIZES = {"mom": {"copies": 9}, "cpc": {"k": 32}}
METRICS = {
    **{name: {"column": "user", "method": name, **SIZES.get(name, {"k": 48})} for name in KINDS},
    "seen": {"column": "user", "k": 48, "events": True},
    "paid": {"column": "user", "k": 4096, "filter": "price > 7", "events": True},
    "billed": {"column": "user", "exact": True, "dimensions": ["customer"]},
    "revenue": {"sum": "price"},
}
SETS = ["kmv", "cvm", "theta", "billed"]


@pytest.fixture(scope="module")
def logs():
    random, count = np.random.default_rng(0), 3000
    return pd.DataFrame(
        {
            "time": pd.Timestamp(2026, 1, 5) + pd.to_timedelta(random.integers(0, 96, count), "h"),
            "user": random.integers(0, 700, count),
            "app": random.choice(["tv", "web", "é", None], count, p=[0.6, 0.3, 0.02, 0.08]),
            "customer": random.choice(["x", "y"], count),
            "price": random.integers(0, 10, count),
        }
    )


@pytest.fixture(scope="module")
def uri(spark, logs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    logs.assign(time=logs["time"].dt.as_unit("us")).to_parquet(folder / "logs.parquet")
    source = {"path": str(folder / "logs.parquet"), "time_column": "time"}
    config = {"store": str(folder / "store"), "source": source, "dimensions": ["app"]}
    sd.update_store(spark, {**config, "metrics": METRICS})
    return config["store"]


@pytest.fixture
def too_large(monkeypatch):
    monkeypatch.setattr(request, "LIMITS_BESIDE_SPARK", (0, 0))


def plain(frame):
    """Spark gives a time on this machine's clock, and pandas in UTC."""
    return [
        tuple(v.astimezone(timezone.utc) if isinstance(v, datetime) else v for v in row)
        for row in rows(frame)
    ]


@pytest.mark.parametrize(
    ("question", "asked"),
    [
        pytest.param(
            "rolling", {"metric": [*KINDS, "revenue"], "days": 3}, marks=pytest.mark.smoke
        ),
        ("count", {"metric": "kmv", "by": "app", "top": 3, "every": "day"}),
        ("count", {"metric": "kmv", "where": {"app": {"not": ["tv", "web", "é", None]}}}),
        ("change", {"metric": ["mom", "revenue"], "every": "day", "where": {"app": ["tv", None]}}),
        ("lifecycle", {"metric": SETS}),
        ("retention", {"metric": "kmv", "every": "day", "by": "app", "return_metric": "paid"}),
        ("overlap", {"metric": "cvm", "by": "app"}),
        ("experiment", {"metric": "paid", "of": "seen", "by": "app", "control": "tv"}),
        pytest.param(
            "funnel",
            {"steps": ["seen", ("seen", {"app": "tv"}), "paid"], "within": "1d"}
            | {"by": "app", "top": 3, "end": "2026-01-06"},
            marks=pytest.mark.smoke,
        ),
        ("events", {"metric": ["seen", "paid"]}),
        *(
            pytest.param(question, {"metric": metric, **more}, marks=pytest.mark.slow)
            for question, metric, more in [
                ("count", [*KINDS], {"by": "app"}),
                ("change", [*KINDS], {"days": 2, "by": "app"}),
                ("stickiness", SETS, {"days": 3}),
                ("days_active", SETS, {"days": 4}),
                ("retention", SETS, {"every": "day"}),
                ("overlap", SETS[:3], {"by": "app"}),
                ("frequency", "seen", {"by": "app", "every": "day"}),
                *(
                    ("funnel", kind, {"steps": [{"app": "tv"}, {"app": "web"}]})
                    for kind in SETS[:3]
                ),
            ]
        ),
    ],
)
def test_spark_gives_the_same_rows_as_one_process(spark, uri, too_large, question, asked):
    alone = getattr(sd.open_store(uri), question)(**asked)
    on_spark = getattr(sd.open_store(spark, uri), question)(**asked)
    # An experiment is collected, since its warnings depend on its answer.
    assert on_spark.inputFiles() or question == "experiment"
    assert on_spark.columns == list(alone)
    assert plain(on_spark) == plain(alone) != []


@pytest.mark.smoke
def test_a_small_answer_is_a_spark_frame_that_outlives_the_stores_files(spark, uri):
    asked = {"metric": "kmv", "every": "day", "end": "2026-01-09", "by": "app"}
    answer = sd.open_store(spark, uri).count(**asked)
    assert answer.inputFiles() == []
    assert answer.schema.simpleString() == (
        "struct<period:date,app:string,estimate:bigint,lower:bigint,upper:bigint,exact:boolean,"
        "missing_periods:int>"
    )
    assert plain(answer) == plain(sd.open_store(uri).count(**asked))


def test_the_hours_of_an_old_store_on_a_short_day_are_the_same_both_ways(spark, too_large):
    uri = Path(__file__).parents[2] / "fixtures" / "store_v1" / "hourly"
    found = rows(sd.open_store(uri).lifecycle(every="hour"))
    assert [row[:3] for row in found if row.exact and row.estimate] == [
        ("2026-03-08T01:00-05:00", "new", 20),
        ("2026-03-08T03:00-04:00", "new", 20),
        ("2026-03-08T03:00-04:00", "lapsed", 20),
    ]
    assert rows(sd.open_store(spark, uri).lifecycle(every="hour")) == found


def test_a_large_answer_stays_valid_after_its_day_has_left_the_store(spark, tmp_path, too_large):
    logs = pd.DataFrame({"time": ["2026-01-01", "2026-01-02"], "user": [1, 2]})
    store = sd.open_store(spark, build_store(tmp_path, logs))
    answer = store.count()
    store.drop(start="2026-01-02")
    assert answer.first().estimate == 2


@pytest.mark.parametrize("kind", KINDS)
def test_a_count_and_an_audience_are_those_of_the_merged_sketches(uri, kind):
    store = sd.open_store(uri)
    first, *others = map(sd.from_bytes, store.sketches()[kind].dropna())
    for each in others:
        first |= each
    assert store.audience(kind) == first
    assert sd.Estimate(*store.count(kind).iloc[0, :4]) == first.interval()


def test_an_audience_is_the_same_on_spark(spark, uri, too_large):
    assert sd.open_store(spark, uri).audience("cvm") == sd.open_store(uri).audience("cvm")


def test_a_metric_has_only_the_rows_of_its_own_dimensions(uri, logs):
    found = rows(sd.open_store(uri).count("billed", by="customer"))
    expected = logs.groupby("customer")["user"].nunique()
    assert [(*row[:2], row.exact) for row in found] == [(*each, True) for each in expected.items()]


@pytest.mark.parametrize(
    ("ask", "setting"),
    [
        (lambda store: store.count("billed", by="app"), r"not stored by app.*NAME\.dimensions"),
        (lambda store: store.count("kmv", where={"customer": "x"}), "not stored by customer"),
        (lambda store: store.lifecycle("mom"), 'only merge.*method = "kmv"'),
        (lambda store: store.funnel(["kmv", "theta"]), "the same method and seed"),
        (lambda store: store.funnel(["seen", "kmv"], within="1h"), "kmv keeps.*events = true"),
    ],
)
def test_a_question_that_a_metric_cannot_answer_names_the_setting(uri, ask, setting):
    with pytest.raises(ValueError, match=setting):
        ask(sd.open_store(uri))


def test_the_command_and_the_store_load_neither_spark_nor_the_writer(uri):
    program = f"""
import sys
from sparkdistinct.cli.main import main
assert main(["query", {uri!r}, "lifecycle", "--metric", "kmv"]) == 0
slow = ("pyspark", "py4j", "matplotlib", "scipy.stats", "sparkdistinct.store.update")
assert not [name for name in sys.modules if name.startswith(slow)]
"""
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)


def test_what_executors_run_needs_none_of_the_packages_that_read_a_store():
    modules = ["query.funnels", "query.retention", "query.experiments", "query.activity"]
    imports = "".join(
        f"import sparkdistinct.store.{name}\n" for name in [*modules, "update.packing"]
    )
    blocked = "import sys; sys.modules.update(msgspec=None, deltalake=None)\n"
    subprocess.run([sys.executable, "-c", blocked + imports], check=True)
