"""Stores of every released format stay readable, and can be added to."""

import shutil
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest

import sparkdistinct as sd
from sparkdistinct.sketches.kinds.table import merge_all

pytestmark = pytest.mark.filterwarnings("ignore:The store has no data", "ignore:Logs of")

FIXTURES = Path(__file__).parents[2] / "fixtures" / "store_v1"
FIXTURES_2 = FIXTURES.with_name("store_v2")
APPS = ("tv", "=1+1 <b>$x$", None)


def visits(days):
    """Forty users on each of these days of March 2026, at 01:30 and 03:30 in New York."""
    return pd.DataFrame(
        (datetime(2026, 3, day, 1, 30) + timedelta(hours=n % 2 * 2), 10 * day + n, APPS[n % 3])
        for day in days
        for n in range(40)
    ).set_axis(["time", "user", "app"], axis="columns")


STORED = visits(day for day in range(2, 16) if day != 10)


@pytest.mark.smoke
def test_the_daily_store_gives_the_same_answers(spark):
    store = sd.open_store(spark, FIXTURES / "daily")
    weeks = store.count("users", every="week").collect()
    assert [(str(row.period), row.estimate, row.missing_periods) for row in weeks] == [
        ("2026-03-02", 100, 0),
        ("2026-03-09", 100, 1),
    ]
    merged = store.sketches().where("app = 'tv'").agg(sd.merge_sketches("users")).first()[0]
    expected = sd.KmvSketch(k=128, seed=7).update(STORED["user"][STORED["app"] == "tv"])
    assert sd.from_bytes(merged) == expected
    found = store.count("visits").first()
    assert found.lower < len(STORED) < found.upper


def test_the_hourly_store_gives_the_same_answers(spark):
    hours = sd.open_store(spark, FIXTURES / "hourly").count(every="hour").collect()
    assert len(hours) == 23
    assert [row[:2] for row in hours[1:3]] == [
        ("2026-03-08T01:00-05:00", 20),
        ("2026-03-08T03:00-04:00", 20),
    ]


def test_a_new_day_joins_the_old_store_without_counting_anyone_twice(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURES, tmp_path / "copy"))
    Path("logs").mkdir()
    visits([16]).to_parquet("logs/new.parquet", coerce_timestamps="us")
    summary = sd.update_store(spark, "daily.toml")
    assert summary["days_written"] == ["2026-03-16"]
    assert summary["days_kept"] == ["2026-03-02/2026-03-09", "2026-03-11/2026-03-15"]
    assert sd.open_store(spark, "daily").count("users", start="2026-03-15").first().estimate == 50


def test_an_old_store_is_protected_from_its_first_run_on(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURES, tmp_path / "copy"))
    Path("logs").mkdir()
    visits([15])[:10].to_parquet("logs/remnant.parquet", coerce_timestamps="us")
    assert sd.update_store(spark, "daily.toml")["version"] == 2
    assert sd.open_store(spark, "daily").count("users").first().estimate > 128
    (path,) = Path("daily/day=2026-03-04").iterdir()
    path.write_bytes(path.read_bytes().replace(b"parquet-mr", b"parquet-ms"))
    (problem,) = sd.open_store(spark, "daily").verify()
    assert problem == f"2026-03-04: {path.name} has been altered."


def test_an_old_store_that_has_lost_its_commits_is_repaired_and_runs_on(
    spark, tmp_path, monkeypatch
):
    monkeypatch.chdir(shutil.copytree(FIXTURES, tmp_path / "copy"))
    expected = sd.open_store(spark, "daily").count("visits", by="app").collect()
    shutil.rmtree("daily/_log")
    recovered = sd.repair_store(spark, "daily")["days_recovered"]
    assert recovered == ["2026-03-02/2026-03-09", "2026-03-11/2026-03-15"]
    Path("logs").mkdir()
    visits([2])[:10].to_parquet("logs/remnant.parquet", coerce_timestamps="us")
    assert sd.update_store(spark, "daily.toml")["days_written"] == []
    store = sd.open_store(spark, "daily")
    assert store.count("visits", by="app").collect() == expected
    assert store.describe()["time_zone"] == "America/New_York"


def by_day(store, metric):
    parts = {}
    for row in store.sketches().collect():
        if row[metric] is not None:
            parts.setdefault(row.day.day, []).append(row[metric])
    return {
        day: sum(some) if isinstance(some[0], int) else merge_all(some).estimate()
        for day, some in parts.items()
    }


@pytest.mark.smoke
def test_the_store_of_format_2_gives_the_same_answers_at_each_version(spark):
    store = sd.open_store(spark, FIXTURES_2 / "daily")
    assert store.verify() == []
    assert store.history().action.tolist() == ["erase", "merge", "drop", "run", "run"]
    assert by_day(store, "users") == {2: 39, 3: 39, 5: 10, 6: 40}
    assert by_day(store, "events") == {3: 40, 5: 10, 6: 40}
    assert by_day(store, "visits") == {2: 40, 3: 40, 5: 10}
    first = sd.open_store(spark, FIXTURES_2 / "daily", version=1)
    assert by_day(first, "revenue") == {day: 2 * visits([day]).user.sum() for day in range(2, 6)}


def test_the_store_of_format_2_remembers_its_drop_its_batch_and_its_erasure(
    spark, tmp_path, monkeypatch
):
    monkeypatch.chdir(shutil.copytree(FIXTURES_2, tmp_path / "copy"))
    visits([6]).to_parquet("batch.parquet", coerce_timestamps="us")
    batch = sd.read_logs(spark, "batch.parquet")
    assert (
        sd.update_store(spark, "daily.toml", source=batch, mode="merge", batch_id=9)["version"] == 5
    )
    Path("logs").mkdir()
    visits([1, 4]).to_parquet("logs/new.parquet", coerce_timestamps="us")
    assert sd.update_store(spark, "daily.toml")["days_written"] == ["2026-03-01"]
    store = sd.open_store(spark, "daily")
    store.restore(1, start="2026-03-05", end="2026-03-05")
    assert by_day(store, "users") == {1: 39, 2: 39, 3: 39, 5: 40, 6: 40}
