"""An erasure covers every sketch of the key, lasts, and leaves nothing to read the key from."""

import shutil
from dataclasses import replace

import pyarrow as pa
import pytest
from plain_store import PlainStore, follow, xxh64

import sparkdistinct as sd
from sparkdistinct.store.format.changes import Change
from sparkdistinct.store.format.commit import commit
from sparkdistinct.store.format.delta_log import read_manifest
from sparkdistinct.store.format.erasures import FOLDERS
from sparkdistinct.store.format.rewriting import without_keys
from sparkdistinct.store.format.settings import Metric, events_column
from sparkdistinct.store.manage import erase

KEY = 987_654_321


def spellings(number):
    signed = number - (number >> 63 << 64)
    texts = (str(number), str(signed), f"{number:x}")
    return [number.to_bytes(8, "little"), number.to_bytes(8, "big"), *map(str.encode, texts)]


@pytest.fixture
def store(tmp_path):
    store = PlainStore(tmp_path / "store")
    store.run({1: [KEY, 2, 3], 2: [2]})
    store.run({1: [KEY, 2]})
    return store


@pytest.mark.parametrize("method", ["kmv", "cvm", "theta"])
def test_no_file_has_the_key_or_its_hash_and_restore_still_works(tmp_path, method):
    store = PlainStore(tmp_path, method)
    store.run({1: [KEY, 2, 3]})
    store.run({1: [KEY, 2]})
    (own,) = store.empty().update([KEY])._state.entries.tolist()
    traces = [each for number in (KEY, xxh64(KEY), own, own >> 1) for each in spellings(number)]
    assert any(each in store.all_bytes() for each in traces)
    assert store.erase([KEY], metric="users")["metrics"] == ["users", "buyers"]
    assert not any(each in store.all_bytes() for each in traces)
    store.restore(1)
    assert store.delta_counts("users") == store.delta_counts("buyers") == {1: 2}


def test_an_erasure_outlives_a_lost_log_and_covers_a_metric_that_is_added_later(site):
    site.write("a", {1: [KEY, 2, 3]})
    site.update()
    store = PlainStore(site.store)
    store.erase([KEY, *range(100, 200)])
    store.vacuum(older_than_days=0)
    shutil.rmtree(site.store / "_delta_log")
    sd.repair_store(site.spark, site.uri)
    site.configure(metrics__again="USER")
    site.write("b", {2: [KEY, 99, 100, 199, 200]})
    site.update()
    assert store.counts() == store.counts("again") == {1: 2, 2: 2}
    assert store.describe()["days_in_doubt"] == []
    assert not any(each in store.all_bytes() for each in spellings(xxh64(KEY)))


@pytest.mark.parametrize(
    "accident", [shutil.rmtree, lambda path: next(path.iterdir()).write_text("")]
)
def test_runs_refuse_while_the_list_of_erased_keys_is_lost(store, accident):
    store.erase([KEY])
    accident(store.path / FOLDERS[0])
    store.run({3: [KEY, 2]})
    accident(store.path / FOLDERS[0])
    accident(store.path / FOLDERS[1])
    sd.repair_store(store.path)
    with pytest.raises(ValueError, match="a run would bring back") as refusal:
        store.run({3: [KEY, 2]})
    assert store.verify() == [str(refusal.value)]
    store.erase([KEY, 77])
    follow(refusal.value)
    store.run({3: [KEY, 2]})
    assert store.counts()[3] == 1


def test_a_backup_that_is_copied_over_the_store_cannot_bring_a_key_back(store, tmp_path):
    shutil.copytree(store.path, tmp_path / "backup")
    store.erase([KEY])
    store.drop(end="2026-01-01")
    store.vacuum(older_than_days=0)
    shutil.copytree(tmp_path / "backup", store.path, dirs_exist_ok=True)
    with pytest.raises(ValueError, match="no longer kept"):
        store.restore(2)
    store.erase([KEY])
    assert xxh64(KEY).to_bytes(8, "little") not in store.all_bytes()


def test_the_summary_names_what_may_still_hold_the_keys(store):
    others = {"pairs": ("user", "page"), "lowered": ("lower_user",), "pages": ("page",)}
    settings = replace(
        store.settings,
        metrics=store.settings.metrics | {k: Metric("distinct", v) for k, v in others.items()},
        columns={"lower_user": "lower(user)", "country": "upper(land)"},
        dimensions=["country", "user"],
    )
    commit(store.storage, read_manifest(store.storage), Change("run", settings=settings))
    with pytest.raises(ValueError, match="Name a metric"):
        store.erase([KEY])
    with pytest.warns(UserWarning, match="may remain in pairs, lowered, user"):
        summary = store.erase([KEY], metric="buyers")
    assert summary["metrics_not_covered"] == ["pairs", "lowered"]
    assert summary["dimensions_not_covered"] == ["user"]


def test_executors_share_the_files_of_a_large_store(store, spark, monkeypatch):
    monkeypatch.setattr(erase, "SPARK_FROM_BYTES", 0)
    monkeypatch.setattr(erase, "in_parallel", None)
    assert sd.open_store(spark, store.path).erase([KEY])["sketches_changed"] == 4
    assert (store.delta_counts(), store.counts(version=1)) == ({1: 1, 2: 1}, {1: 2, 2: 1})


def test_a_key_that_was_written_as_a_float_is_erased_as_the_store_counts_it(tmp_path):
    store = PlainStore(tmp_path)
    store.settings = replace(store.settings, trims_point_zero=True)
    store.run({1: ["101", "102"]})
    store.erase(["101.0"])
    assert store.counts() == {1: 1}


def test_a_damaged_file_stops_an_erasure(store):
    store.data_file(2).write_bytes(b"")
    with pytest.raises(ValueError, match="damaged files of 2026-01-02"):
        store.erase([KEY])
    store.drop(start="2026-01-02")
    store.vacuum(older_than_days=0)
    assert store.erase([KEY])["days_changed"] == ["2026-01-01"]
    assert store.verify() == []


def test_the_events_of_an_erased_key_go_with_it():
    def event(key):
        return {"hash": xxh64(key) - (xxh64(key) >> 63 << 64), "second": 5, "count": 1}

    data = sd.KmvSketch().update([1, KEY]).to_bytes()
    events = [[event(1), event(KEY)], None, [event(KEY)], []]
    table = pa.table({"users": [data, None, data, None], events_column("users"): events})
    cleaned, _ = without_keys(table, {"users": pa.array([xxh64(KEY)], pa.uint64()).to_numpy()})
    assert cleaned[events_column("users")].to_pylist() == [[event(1)], None, [], []]


def test_erasing_from_full_sketches_leaves_the_other_counts_unbiased(tmp_path):
    store, days = PlainStore(tmp_path, k=256), range(1, 29)
    store.run({day: range(10_000 * day, 10_000 * day + 2000) for day in days})
    store.erase([str(10_000 * day + n) for day in days for n in range(0, 2000, 2)])
    # Each count has a standard error of 9%, so their mean has one of 1.7%.
    assert sum(store.counts().values()) / len(days) == pytest.approx(1000, rel=0.05)
