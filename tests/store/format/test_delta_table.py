"""Other engines read a store as the Delta table that it is, and cannot misread it."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake
from msgspec.structs import replace
from plain_store import PlainStore, xxh64

from sparkdistinct.store.format import commit
from sparkdistinct.store.format.delta_log import read_manifest
from sparkdistinct.store.format.manifest import Provenance
from sparkdistinct.store.format.rows import read_rows
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.store.spark_files import read_periods


@pytest.fixture
def store(tmp_path):
    store = PlainStore(tmp_path / "a store é")
    store.run({1: [1, 2, 3], 2: [1]})
    store.run({1: [1, 2]})
    return store


def test_a_delta_reader_gets_the_current_rows_and_has_the_same_versions(store):
    table = DeltaTable(store.path)
    assert (table.version(), table.metadata().partition_columns) == (2, ["day"])
    assert store.delta_counts() == {1: 2, 2: 1}


def test_a_path_is_taken_as_it_is_spelled(tmp_path):
    store = PlainStore(tmp_path / "#1 [a] *? 5%")
    store.run({1: [1]})
    assert store.erase([1])["version"] == 2
    assert store.counts() == {1: 0}


def test_an_hour_is_replaced_without_the_others_of_its_day(tmp_path):
    store = PlainStore(tmp_path, grain="hour")
    first, second = "2026-01-01T01:00+02:00", "2026-01-01T01:00+01:00"
    store.run({first: [1, 2], second: [3]})
    store.run({second: [3, 4, 5]})
    assert store.delta_counts("visits") == {1: 5}


def test_a_plain_parquet_read_fails(store, spark):
    with pytest.raises(pa.ArrowInvalid, match="READ-THIS-FOLDER-AS-A-DELTA-TABLE"):
        pd.read_parquet(store.path)
    one_run = PlainStore(store.path.with_name("other"))
    one_run.run({1: [1]})
    with pytest.raises(Exception, match=r"(?i)conflicting.directory"):
        spark.read.parquet(str(one_run.path)).collect()


def test_a_held_dataframe_stays_valid_until_its_version_is_vacuumed(store, spark):
    manifest = read_manifest(store.storage)
    held = read_periods(spark, store.storage, manifest, manifest.stored)
    store.run({1: [7], 2: [7, 8]})
    store.drop(start="2026-01-02")
    store.vacuum()
    assert sorted((row.day.day, row.visits) for row in held.collect()) == [(1, 2), (2, 1)]
    store.vacuum(older_than_days=0)
    with pytest.raises(ValueError, match="2026-01-01 to 2026-01-02 are gone"):
        read_periods(spark, store.storage, manifest, manifest.stored)


def test_other_libraries_read_a_theta_store_while_runs_commit(tmp_path):
    polars, datasketches = pytest.importorskip("polars"), pytest.importorskip("datasketches")
    store = PlainStore(tmp_path, "theta")

    def run(n):
        store.run({1: range(n), 2: range(n, 3 * n)})

    def users(rows):
        union = datasketches.theta_union(16)
        for data in rows["users"].to_pylist():
            union.update(datasketches.compact_theta_sketch.deserialize(data))
        return union.get_result().get_estimate()

    run(1)
    with ThreadPoolExecutor(1) as pool:
        runs = [pool.submit(run, n) for n in range(2, 26)]
        while True:
            is_last = runs[-1].done()
            rows = polars.read_delta(str(tmp_path)).sort("day").to_arrow()
            n = rows["visits"][0].as_py()
            assert (rows["visits"].to_pylist(), users(rows)) == ([n, 2 * n], 3 * n)
            counts = store.delta_counts()
            assert counts[2] == 2 * counts[1]
            if is_last:
                break
    assert n == 25
    store.run({1: range(20_000)})
    rows = polars.read_delta(str(tmp_path)).sort("day").head(1).to_arrow()
    assert round(users(rows)) == pytest.approx(store.counts()[1], abs=1)


def test_the_store_follows_another_engine_that_rewrites_and_vacuums_its_files(store):
    table = DeltaTable(store.path)
    table.optimize.z_order(["country"])
    table.vacuum(0, dry_run=False, enforce_retention_duration=False)
    assert not any(path.startswith("data/1") for path in store.files())
    assert (store.counts(), store.describe()["days_in_doubt"]) == ({1: 2, 2: 1}, [])
    store.run({2: [5, 6, 1]})
    store.erase([1])
    assert store.counts() == store.delta_counts() == {1: 1, 2: 2}
    assert xxh64(1).to_bytes(8, "little") not in store.all_bytes()


def test_old_versions_outlast_the_clean_up_of_the_delta_log(store):
    DeltaTable(store.path).create_checkpoint()
    for version in (0, 1):
        (store.path / "_delta_log" / f"{version:020}.json").unlink()
    store.restore(1)
    assert store.delta_counts() == {1: 3, 2: 1}


def test_a_column_that_a_period_lacks_is_null(store):
    manifest = read_manifest(store.storage)
    manifest.settings.dimensions.append("later")
    rows = read_rows(store.storage, manifest, ["2026-01-02"], ["later", "visits"])
    assert rows.to_pylist() == [{"period": "2026-01-02", "later": None, "visits": 1}]


def test_a_note_is_versioned_with_its_period_and_keeps_its_files(store):
    base, name = read_manifest(store.storage), "2026-01-02"
    change = commit.Change("run", {name: replace(base.periods[name], provenance=Provenance.LATE)})
    commit.commit(store.storage, base, change)
    assert not read_manifest(store.storage, 2).periods[name].in_doubt
    assert store.vacuum(older_than_days=0)["days_affected"] == ["2026-01-01"]
    assert (store.describe()["days_in_doubt"], store.delta_counts()) == ([name], {1: 2, 2: 1})


def test_a_folder_that_is_not_a_store_is_left_alone(tmp_path):
    write_deltalake(tmp_path / "table", pa.table({"day": [1]}))
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder" / "notes.txt").touch()
    for name, message in [
        ("table", "a Delta table, but not a sketch store"),
        ("folder", "holds other files, such as notes.txt"),
        ("a%20b", "takes the % for an escape"),
    ]:
        store = PlainStore(tmp_path / name)
        before = store.files()
        with pytest.raises(ValueError, match=message):
            store.run({1: [1]})
        assert store.files() == before


def test_a_file_system_that_deltalake_cannot_open_is_refused():
    with pytest.raises(ValueError, match=r"cannot open dbfs: paths\. Use a path or a mounted"):
        Storage("dbfs:/stores/users")


def test_a_mount_with_no_hard_links_is_refused_before_any_work(tmp_path, monkeypatch):
    def link(*_):
        raise OSError("Operation not supported")

    monkeypatch.setattr("os.link", link)
    with pytest.raises(ValueError, match="has no hard links"):
        PlainStore(tmp_path / "store").run({1: [1]})
    assert list(tmp_path.iterdir()) == []


def test_a_newer_format_is_refused(store, monkeypatch):
    monkeypatch.setattr(commit, "FORMAT", 5)
    store.run({3: [1]})
    with pytest.raises(ValueError, match=r"format version 5.*Upgrade"):
        store.describe()


def test_no_action_of_the_command_loads_pyspark(store):
    config = store.path.with_name("job.toml")
    config.write_text(
        f"store = '{store.path}'\nsource.time_column = 'time'\nmetrics.users = 'user'", "utf-8"
    )
    program = (
        "import sys\nfrom sparkdistinct.cli.main import main\n"
        "for action in 'describe history verify vacuum repair'.split():\n"
        "    assert main(['store', action, sys.argv[1]]) == 0\n"
        "assert 'pyspark' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program, config], check=True, capture_output=True)
