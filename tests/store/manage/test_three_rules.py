"""Only what is meant to delete data does, Delta's version never goes back, and other engines may
only read and tidy."""

import json
import shutil
import subprocess

import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable, TableFeatures, write_deltalake
from plain_store import PlainStore, follow, xxh64
from store_builder import build_store

import sparkdistinct as sd
from sparkdistinct.cli.main import main

COUNTS = {1: 3, 2: 2}
CHANGED = "Another engine has changed the rows, the schema or the protocol.*store repair"


@pytest.fixture
def store(tmp_path):
    store = PlainStore(tmp_path / "store")
    store.run({1: [1, 2], 2: [1, 2]})
    store.run({1: [1, 2, 3]})
    return store


def lose_log(store):
    shutil.rmtree(store.path / "_delta_log")


def vacuum_as_trino_does(store):
    live = {path.removeprefix(f"{store.path}/") for path in DeltaTable(store.path).file_uris()}
    store.storage.delete(p for p in store.files().keys() - live if not p.startswith("_delta_log/"))


def commit_by_hand(store, edit):
    """Commit what `edit` makes of the last commit's metadata."""
    last = max((store.path / "_delta_log").glob("*.json"))
    actions = map(json.loads, last.read_text().splitlines())
    (metadata,) = (each["metaData"] for each in actions if "metaData" in each)
    lines = map(json.dumps, edit(metadata))
    last.with_stem(f"{int(last.stem) + 1:020}").write_text("\n".join(lines))


def map_columns(metadata):
    schema = json.loads(metadata["schemaString"])
    for n, field in enumerate(schema["fields"], 1):
        mapping = {"id": n, "physicalName": field["name"]}
        field["metadata"] |= {f"delta.columnMapping.{k}": v for k, v in mapping.items()}
    metadata["configuration"]["delta.columnMapping.mode"] = "name"
    protocol = {"minReaderVersion": 2, "minWriterVersion": 5}
    return [{"protocol": protocol}, {"metaData": metadata | {"schemaString": json.dumps(schema)}}]


def restore_as_spark_does(store):
    """It also brings back the schema of that version."""
    first = (store.path / "_delta_log" / f"{1:020}.json").read_text().splitlines()
    DeltaTable(store.path).restore(1)
    with (store.path / "_delta_log" / f"{3:020}.json").open("a") as commit:
        if "metaData" not in (store.path / "_delta_log" / f"{3:020}.json").read_text():
            commit.write("\n" + next(line for line in first if '"metaData"' in line))


def rows_of(store):
    return pa.table(DeltaTable(store.path).to_pyarrow_table())


CHANGES = {
    "delete": lambda store: DeltaTable(store.path).delete("visits = 2"),
    "update": lambda store: DeltaTable(store.path).update({"visits": "99"}),
    "append": lambda store: write_deltalake(store.path, rows_of(store), mode="append"),
    "restore": lambda store: DeltaTable(store.path).restore(1),
    "restore with the schema": restore_as_spark_does,
    "deletion vectors": lambda store: DeltaTable(store.path).alter.add_feature(
        TableFeatures.DeletionVectors, allow_protocol_versions_increase=True
    ),
    "column mapping": lambda store: commit_by_hand(store, map_columns),
    "another schema": lambda store: write_deltalake(
        store.path,
        rows_of(store)
        .select(["day", "visits"])
        .replace_schema_metadata()
        .cast(pa.schema({"day": pa.date32(), "visits": pa.int64()})),
        mode="overwrite",
        schema_mode="overwrite",
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_another_engines_change_is_refused_until_repair_undoes_it(store, change):
    CHANGES[change](store)
    before, version = store.files(), DeltaTable(store.path).version()
    for action in (
        store.counts,
        lambda: store.run({3: [1]}),
        lambda: store.erase([1]),
        store.vacuum,
    ):
        with pytest.raises(ValueError, match=CHANGED):
            action()
    assert store.files() == before
    (undone,) = sd.repair_store(store.path)["commits_undone"]
    assert undone.startswith("3: ")
    assert DeltaTable(store.path).version() > version
    assert store.counts() == store.delta_counts("visits") == COUNTS
    store.restore(1)
    assert (store.delta_counts(), store.verify()) == ({1: 2, 2: 2}, [])


def test_a_compaction_is_a_version_and_is_kept_when_a_later_change_is_undone(store):
    table = DeltaTable(store.path)
    table.alter.set_table_properties({"delta.logRetentionDuration": "interval 60 days"})
    table.optimize.z_order(["country"])
    table.vacuum(0, dry_run=False, enforce_retention_duration=False)
    assert "optimize" in store.history().action.tolist()
    assert store.describe()["version"] == table.version()
    table.update({"visits": "99"})
    assert sd.repair_store(store.path)["days_in_doubt"] == []
    assert store.delta_counts("visits") == COUNTS


def test_where_only_another_engines_files_are_left_they_are_kept_in_doubt(store):
    table = DeltaTable(store.path)
    table.update({"visits": "99"}, predicate="visits = 3")
    table.vacuum(0, dry_run=False, enforce_retention_duration=False)
    assert sd.repair_store(store.path)["days_in_doubt"] == ["2026-01-01"]
    store.vacuum(older_than_days=0)
    assert (store.delta_counts(), store.verify()) == (COUNTS, [])


def test_an_erasure_leaves_no_trace_in_the_change_data_feed(store):
    table = DeltaTable(store.path)
    table.alter.set_table_properties({"delta.enableChangeDataFeed": "true"})
    table.update({"visits": "99"})
    assert any(path.startswith("_change_data/") for path in store.files())
    with pytest.raises(ValueError, match=CHANGED) as refusal:
        store.erase([1])
    follow(refusal.value)
    store.erase([1])
    assert xxh64(1).to_bytes(8, "little") not in store.all_bytes()


def test_trinos_vacuum_takes_only_replaced_versions(store):
    store.erase([2])
    vacuum_as_trino_does(store)
    assert store.counts() == {1: 2, 2: 1}
    assert all("kept from version" in problem for problem in store.verify())
    store.vacuum()
    assert store.verify() == []
    lose_log(store)  # the vacuum has put the spare copies back
    sd.repair_store(store.path)
    store.run({3: [1, 2]})
    assert store.counts() == {1: 2, 2: 1, 3: 1}


def test_repair_after_a_failed_erasure_brings_back_every_day(store, set_day):
    DeltaTable(store.path).alter.set_table_properties({"delta.appendOnly": "true"})
    with pytest.raises(OSError, match="Cannot commit"):
        store.erase([1])
    lose_log(store)
    before = store.files()
    sd.repair_store(store.path)
    assert before.items() <= store.files().items()
    set_day(50_000)
    store.vacuum()
    assert store.counts() == COUNTS
    (problem,) = store.verify()
    assert "Erase the same keys again" in problem


def test_a_vacuum_spares_unlisted_files_while_a_day_lacks_its_own(store, set_day):
    moved = store.data_file(2).rename(store.data_file(2).with_name("only-copy.parquet"))
    set_day(50_000)
    store.vacuum()
    assert moved.exists()


def back_up(store, flags):
    subprocess.run(["cp", flags, f"{store.path}/.", store.path.with_name("backup")], check=True)
    return PlainStore(store.path.with_name("backup"))


def test_a_backup_stays_current_across_a_repair(store):
    for n in range(25):  # past a checkpoint
        store.run({2: [1, 2, 10 + n]})
    back_up(store, "-r")
    lose_log(store)
    sd.repair_store(store.path)
    store.run({3: [1]})
    backup = back_up(store, "-r")
    assert backup.counts() == backup.delta_counts() == {1: 3, 2: 3, 3: 1}
    assert backup.verify() == []


def test_every_incremental_backup_is_sound(store):
    for day in range(3, 8):
        store.run({day: [1], 2: range(day)})
        backup = back_up(store, "-ru")
        assert (backup.counts(), backup.verify()) == (store.counts(), [])
    lose_log(backup)
    sd.repair_store(backup.path)
    assert backup.counts() == store.counts()


@pytest.mark.parametrize("runs", [1, 2])
def test_going_back_to_a_backup_takes_a_new_folder_whatever_its_age(store, runs):
    backup = back_up(store, "-r")
    for n in range(runs):
        store.run({3: [n]})
    shutil.copytree(backup.path, store.path, dirs_exist_ok=True)
    assert (store.counts(), store.verify()) == (COUNTS | {3: 1}, [])
    store.path.rename(store.path.with_name("aside"))
    shutil.copytree(backup.path, store.path)
    assert (store.counts(), store.verify()) == (COUNTS, [])


def test_a_script_can_tell_that_an_erasure_left_something_uncovered(tmp_path):
    logs = pd.DataFrame({"time": ["2026-01-01"] * 2, "user": [1, 2]})
    for dimensions, status in (([], 0), (["user"], 3)):
        path = build_store(tmp_path / str(status), logs, dimensions=dimensions)
        assert main(["store", "erase", str(path), "1"]) == status
