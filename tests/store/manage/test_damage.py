"""Damage to the store is seen, and is mended as far as the logs and the data files allow."""

import shutil

import pytest
from plain_store import PlainStore, follow

import sparkdistinct as sd
from sparkdistinct.store.format.delta_log import read_manifest
from sparkdistinct.store.format.rows import damaged_periods, read_rows

COUNTS = {2: 3, 3: 1}


@pytest.fixture
def store(tmp_path):
    store = PlainStore(tmp_path / "store")
    store.run({1: [1], 2: [1, 2]})
    shutil.copytree(store.path, tmp_path / "backup")
    store.run({2: [1, 2, 3], 3: [1]})
    store.drop(end="2026-01-01")
    return store


DAMAGES = {
    "is missing": lambda path: shutil.rmtree(path.parent),
    "has 0 bytes": lambda path: path.write_bytes(b""),
    "has 500 bytes": lambda path: path.write_bytes(path.read_bytes()[:500]),
    "cannot be read": lambda path: path.write_bytes(
        path.read_bytes().replace(b"Norway", b"Norwax", 1)
    ),
}


@pytest.mark.parametrize("fault", DAMAGES)
def test_a_damaged_file_gives_no_answer(store, fault):
    DAMAGES[fault](store.data_file(3))
    manifest = read_manifest(store.storage)
    with pytest.raises(ValueError, match=f"files of 2026-01-03 .*{fault}.*--force with no range"):
        read_rows(store.storage, manifest, manifest.stored, ["country"])
    (problem,) = store.verify()
    assert fault.replace("cannot be read", "has been altered") in problem
    with pytest.warns(UserWarning, match="2026-01-03 are missing or damaged"):
        assert sd.repair_store(store.path)["days_damaged"] == ["2026-01-03"]


def test_a_missing_file_is_found_among_many(tmp_path):
    store = PlainStore(tmp_path)
    manifest = store.run({f"20{year:02}-01-01": [1] for year in range(70)})
    store.data_file(1).unlink()
    assert damaged_periods(store.storage, manifest, manifest.stored, checksums=False) == {
        "2026-01-01"
    }


@pytest.mark.filterwarnings("ignore")
def test_a_damaged_day_is_rebuilt_from_its_logs_but_not_from_a_straggler(site):
    for day in (1, 2):
        site.write(f"{day}", {day: range(100)})
    site.update()
    store = PlainStore(site.store)
    saved = store.data_file(1).read_bytes()
    for day in (1, 2):
        store.data_file(day).write_bytes(b"")
    site.write("1", {1: [777]})
    assert site.update(force=True)["days_damaged"] == ["2026-01-01"]
    store.data_file(1).write_bytes(saved)
    site.update()
    assert store.counts() == {1: 101, 2: 100}


def _commit(path, version):
    return path / "_delta_log" / f"{version:020}.json"


def _old_log(path):
    shutil.rmtree(path / "_delta_log")
    shutil.copytree(path.with_name("backup") / "_delta_log", path / "_delta_log")


ACCIDENTS = {
    "a commit is cut": lambda path: _commit(path, 3).write_bytes(
        _commit(path, 3).read_bytes()[:99]
    ),
    "the last commit is empty": lambda path: _commit(path, 3).write_bytes(b""),
    "the last commit is lost": lambda path: _commit(path, 3).unlink(),
    "an early commit is lost": lambda path: _commit(path, 1).unlink(),
    "the log is lost": lambda path: shutil.rmtree(path / "_delta_log"),
    "the log is an old copy": _old_log,
    "the manifest is cut": lambda path: next(path.glob("_delta_log/_sparkdistinct/*")).write_bytes(
        b"\x1f\x8b"
    ),
    "only the data is left": lambda path: [shutil.rmtree(each) for each in path.glob("_*")],
}


@pytest.mark.parametrize("accident", ACCIDENTS)
def test_a_damaged_log_is_refused_and_then_rebuilt_with_its_history(store, accident):
    ACCIDENTS[accident](store.path)
    before = store.files()
    with pytest.raises(ValueError, match="sparkdistinct store repair") as refusal:
        store.run({4: [1]})
    assert store.verify() == [str(refusal.value)]
    assert sd.repair_store(store.path, dry_run=True)["days_dropped"] == ["2026-01-01"]
    assert store.files() == before
    follow(refusal.value)
    assert (store.delta_counts(), store.verify()) == (COUNTS, [])
    assert all(data in store.files().values() for data in before.values()), "nothing is deleted"
    store.restore(1)
    assert store.delta_counts() == {1: 1, 2: 2}


def test_a_store_with_no_manifest_left_is_never_taken_for_a_new_one(store):
    for folder in ("_delta_log", "data/_manifests"):
        shutil.rmtree(store.path / folder)
    with pytest.raises(ValueError, match="is lost"):
        store.run({4: [1]})
    with pytest.raises(ValueError, match="copy the store back from a backup"):
        sd.repair_store(store.path)
