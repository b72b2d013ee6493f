"""Stores of every released format stay readable, and can be added to."""

import gzip
import json
import shutil
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest
from deltalake import DeltaTable
from plain_store import PlainStore, follow, xxh64

import sparkdistinct as sd
from sparkdistinct.store.format import clock, old_formats
from sparkdistinct.store.format.delta_log import read_manifest
from sparkdistinct.store.format.rows import read_rows
from sparkdistinct.store.format.schema import table_schema
from sparkdistinct.store.format.writing import migrate

pytestmark = pytest.mark.filterwarnings("ignore:The store has no data", "ignore:Logs of")

FIXTURES = Path(__file__).parents[2] / "fixtures" / "store_v1"
FIXTURES_2 = FIXTURES.with_name("store_v2")
FIXTURES_3 = FIXTURES.with_name("store_v3")
FIXTURES_4 = FIXTURES.with_name("store_v4")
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
    assert found.lower == found.upper == len(STORED)


def test_the_hourly_store_gives_the_same_answers(spark):
    hours = sd.open_store(spark, FIXTURES / "hourly").count(every="hour").collect()
    assert len(hours) == 23
    assert [row[:2] for row in hours[1:3]] == [
        ("2026-03-08T01:00-05:00", 20),
        ("2026-03-08T03:00-04:00", 20),
    ]


def copied(fixtures, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(fixtures, tmp_path / "copy"))
    Path("logs").mkdir()
    return PlainStore("daily")


def test_a_new_day_joins_the_old_store_without_counting_anyone_twice(spark, tmp_path, monkeypatch):
    store = copied(FIXTURES, tmp_path, monkeypatch)
    visits([16]).to_parquet("logs/new.parquet", coerce_timestamps="us")
    summary = sd.update_store(spark, "daily.toml")
    assert (summary["version"], summary["days_written"]) == (2, ["2026-03-16"])
    assert summary["days_kept"] == ["2026-03-02/2026-03-09", "2026-03-11/2026-03-15"]
    assert sd.open_store(spark, "daily").count("users", start="2026-03-15").first().estimate == 50
    path = store.path / read_manifest(store.storage).periods["2026-03-04"].files[0].path
    path.write_bytes(path.read_bytes().replace(b"parquet-mr", b"parquet-ms"))
    assert store.verify() == [f"2026-03-04: {path.relative_to('daily')} has been altered."]


@pytest.mark.parametrize("name", ["store_v1/daily", "store_v1/hourly", "store_v2/daily"])
def test_a_migration_changes_no_row_version_or_note(name, tmp_path, monkeypatch):
    def contents():
        latest = read_manifest(store.storage)
        columns = table_schema(latest.settings, latest.types).names
        versions = [latest.at(n) for n in range(1, latest.version + 1)]
        rows = [read_rows(store.storage, each, sorted(each.stored), columns) for each in versions]
        notes = latest.with_files(lambda *_: ())
        return rows, notes.periods, notes.kept, notes.history, notes.settings, notes.types

    store = PlainStore(shutil.copytree(FIXTURES.parent / name, tmp_path / "store"))
    files, before = store.files(), contents()
    monkeypatch.setattr(clock, "now", lambda: 1e10)
    assert (store.verify(), store.vacuum()["versions_deleted"]) == ([], 0)
    assert store.files() == files
    migrate(store.storage, read_manifest(store.storage))
    assert (contents(), store.verify(), store.leftovers()) == (before, [], set())
    assert store.delta_counts() == store.counts()
    assert str(xxh64(30, seed=7)).encode() not in store.all_bytes()


def test_an_old_store_that_has_lost_its_commits_is_repaired_and_runs_on(
    spark, tmp_path, monkeypatch
):
    store = copied(FIXTURES, tmp_path, monkeypatch)
    expected = store.counts("visits")
    shutil.rmtree("daily/_log")
    recovered = sd.repair_store(spark, "daily")["days_recovered"]
    assert recovered == ["2026-03-02/2026-03-09", "2026-03-11/2026-03-15"]
    visits([2])[:10].to_parquet("logs/remnant.parquet", coerce_timestamps="us")
    sd.update_store(spark, "daily.toml")
    assert store.counts("visits") == expected
    assert store.describe()["time_zone"] == "America/New_York"


def test_a_store_of_format_2_that_has_lost_its_commits_keeps_its_drop_and_knows_of_its_erasure(
    tmp_path, monkeypatch
):
    store = copied(FIXTURES_2, tmp_path, monkeypatch)
    expected = store.counts()
    next(Path("daily/_log").iterdir()).write_text("{")
    with pytest.raises(ValueError, match="store repair") as refusal:
        store.describe()
    follow(refusal.value)
    assert store.delta_counts() == expected
    (problem,) = store.verify()
    assert "erase those keys again" in problem


def test_a_migration_never_deletes_days_that_a_lost_commit_listed(tmp_path, monkeypatch):
    store = copied(FIXTURES, tmp_path, monkeypatch)
    expected = store.counts()
    max(Path("daily/_log").iterdir()).unlink()
    with pytest.raises(ValueError, match="No commit lists day=2026-03") as refusal:
        store.drop(end="2026-03-02")
    follow(refusal.value)
    assert store.delta_counts() == expected


def test_a_damaged_file_of_an_old_store_can_be_mended_after_its_migration(tmp_path, monkeypatch):
    store = copied(FIXTURES_2, tmp_path, monkeypatch)
    (path,) = Path("daily/day=2026-03-05").iterdir()
    saved = path.read_bytes()
    path.write_bytes(saved[:100])
    store.drop(start="2026-03-06")
    path.write_bytes(saved)
    assert (store.counts(), store.verify()) == ({2: 39, 3: 39, 5: 10}, [])


@pytest.mark.smoke
def test_the_store_of_format_2_gives_the_same_answers_at_each_version():
    store = PlainStore(FIXTURES_2 / "daily")
    assert store.history().action.tolist() == ["erase", "merge", "drop", "run", "run"]
    assert store.counts("users") == {2: 39, 3: 39, 5: 10, 6: 40}
    assert store.counts("events") == {3: 40, 5: 10, 6: 40}
    assert store.counts("visits") == {2: 40, 3: 40, 5: 10}
    assert store.counts("revenue", 1) == {day: 2 * visits([day]).user.sum() for day in range(2, 6)}


def test_the_store_of_format_2_remembers_its_drop_its_batch_and_its_erasure(
    spark, tmp_path, monkeypatch
):
    store = copied(FIXTURES_2, tmp_path, monkeypatch)
    visits([6]).to_parquet("batch.parquet", coerce_timestamps="us")
    batch = sd.read_logs(spark, "batch.parquet")
    summary = sd.update_store(spark, "daily.toml", source=batch, mode="merge", batch_id=9)
    assert summary["version"] == 5
    visits([1, 4]).to_parquet("logs/new.parquet", coerce_timestamps="us")
    assert sd.update_store(spark, "daily.toml")["days_written"] == ["2026-03-01"]
    store.restore(1, start="2026-03-05", end="2026-03-05")
    assert store.counts() == {1: 39, 2: 39, 3: 39, 5: 40, 6: 40}


@pytest.mark.smoke
@pytest.mark.filterwarnings("ignore:The store has no data")
def test_the_stores_of_format_3_give_the_same_answers_at_each_version():
    store = PlainStore(FIXTURES_3 / "daily")
    assert store.verify() == []
    assert store.history().action.tolist() == ["erase", "merge", "drop", "run", "run"]
    assert store.counts("users") == store.delta_counts("billed") == {2: 39, 3: 39, 5: 10, 6: 40}
    assert store.counts("hits", 1) == dict.fromkeys(range(2, 6), 40)
    assert store.counts("visits")[2] == pytest.approx(40, abs=1)
    assert len(sd.open_store(store.path).events("users")) == 128
    hours = sd.open_store(FIXTURES_3 / "hourly").count(every="hour")
    assert hours.estimate.dropna().tolist() == [19, 20]


@pytest.mark.smoke
def test_the_store_of_format_4_gives_the_same_answers_at_each_version():
    store = PlainStore(FIXTURES_4 / "daily")
    assert store.verify() == []
    actions = ["repair", "optimize", "erase", "merge", "merge", "drop", "run", "run"]
    assert store.history().action.tolist() == actions
    counts = {2: 39, 3: 39, 5: 10, 6: 40, 7: 1}
    assert store.counts("users") == store.delta_counts("billed") == counts
    assert store.counts("hits", 1) == dict.fromkeys(range(2, 6), 40)
    burst = sd.open_store(store.path).events("users", start="2026-03-07")
    assert set(burst.time.sort_values().diff().dropna()) == {pd.Timedelta("250ms")}
    assert len(burst) == 5000
    by_app = {"metric": "billed", "where": {"app": "tv"}, "end": "2026-03-02"}
    assert sd.open_store(store.path, version=2).count(**by_app).estimate[0] == 14
    assert sd.open_store(store.path, version=1).count(**by_app).estimate.isna().all()


@pytest.mark.parametrize("fixtures", [FIXTURES_3, FIXTURES_4])
def test_a_delta_store_remembers_its_drop_its_batch_and_its_erasure(
    spark, tmp_path, monkeypatch, fixtures
):
    store = copied(fixtures, tmp_path, monkeypatch)
    history = store.history().action.tolist()
    visits([1, 4]).to_parquet("logs/new.parquet", coerce_timestamps="us")
    assert sd.update_store(spark, "daily.toml")["days_written"] == ["2026-03-01"]
    visits([6]).to_parquet("batch.parquet", coerce_timestamps="us")
    replay = {"source": sd.read_logs(spark, "batch.parquet"), "mode": "merge", "batch_id": 9}
    assert sd.update_store(spark, "daily.toml", **replay)["days_written"] == []
    store.restore(1, start="2026-03-05", end="2026-03-05")
    counts = {1: 39, 2: 39, 3: 39, 5: 40, 6: 40}
    assert counts.items() <= store.counts().items() == store.counts("billed").items()
    assert (store.history().action.tolist()[2:], store.verify()) == (history, [])


def test_format_3_keeps_its_doubts_and_knows_which_batches_a_restore_undid():
    def period(version, last_batch, **notes):
        return {"rows": 1, "version": version, "batches": {"": [[1, last_batch]]}, **notes}

    path = next((FIXTURES_3 / "daily" / "_manifests").iterdir())
    document = json.loads(gzip.decompress(path.read_bytes())) | {
        "periods": {
            "2026-03-01": period(3, 1, batch_rows=True, partial=["hits"]),
            "2026-03-02": {"rows": 1, "version": 1, "in_doubt": True, "expired": True},
            "2026-03-03": {"rows": 1, "version": 1, "unfinished": True},
            "2026-03-04": {"rows": 1, "version": 1, "expired": True},
        },
        "kept": {"2026-03-01": [period(1, 1, until=2), period(2, 2, until=3)]},
    }
    manifest = old_formats.decoded(None, json.dumps(document).encode())
    periods = list(manifest.periods.values())
    assert [each.is_exact(["users"]) for each in periods] == [True, False, False, True]
    assert [each.exceeds_source for each in periods] == [False, True, False, True]
    assert (periods[0].is_exact(["hits"]), periods[0].batched.has_rows) == (False, True)
    included = {each.id: periods[0].batched.includes(each.version) for each in manifest.ledger}
    assert included == {"1": True, "2": False}


def test_a_store_of_format_3_is_repaired_and_follows_a_compaction(tmp_path, monkeypatch):
    store = copied(FIXTURES_3, tmp_path, monkeypatch)
    expected = store.counts()
    DeltaTable("daily").optimize.z_order(["app"])
    assert (store.counts(), store.describe()["version"]) == (expected, 6)
    shutil.rmtree("daily/_delta_log")
    sd.repair_store("daily")
    assert (store.delta_counts(), store.verify()) == (expected, [])
