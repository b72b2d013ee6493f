"""History, restore, drop, vacuum and erase, from Python and from the command line."""

import json
import shutil

import pytest

import sparkdistinct as sd
from sparkdistinct.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:Logs of", "ignore:The store's .* shrank")

FIRST, SECOND = {1: 3, 2: 3}, {1: 2, 2: 4, 3: 1}
KEYS = {"accuracy__method": "cvm", "source__expire_after_days": 100_000}


@pytest.fixture(scope="module")
def two_versions(site_at, tmp_path_factory):
    site = site_at(tmp_path_factory.mktemp("versions"))
    site.configure(**KEYS)
    site.write("a", {1: ["ann@x", "bob", "cy"], 2: ["ann@x", "bob", "cy"]})
    site.update()
    site.write("a", {1: ["ann@x", "bob"], 2: ["ann@x", "bob", "cy", "di"], 3: ["ann@x"]})
    with pytest.warns(UserWarning, match="shrank"):
        site.update()
    return site


@pytest.fixture
def stored(site, two_versions):
    """The second run shrank the first day, grew the second and added the third."""
    site.configure(**KEYS)
    shutil.copytree(two_versions.logs, site.logs, dirs_exist_ok=True)
    shutil.copytree(two_versions.store, site.store)
    return site


def test_each_version_answers_as_it_did_and_plain_spark_sees_only_the_last(stored, spark):
    history = stored.open().history()
    assert history.drop(columns="time").values.tolist() == [
        [2, "run", ["2026-01-01/2026-01-03"], ["2026-01-01"], True],
        [1, "run", ["2026-01-01/2026-01-02"], [], True],
    ]
    old = stored.open(version=1)
    assert {row.period.day: row.estimate for row in old.count(every="day").collect()} == FIRST
    assert spark.read.parquet(stored.uri).count() == 3
    with pytest.raises(ValueError, match="shows version 1, which cannot change"):
        old.vacuum()
    with pytest.raises(ValueError, match=r"no version 3\. Its versions go from 1 to 2"):
        stored.open(version=3)


def test_after_a_restore_the_next_run_catches_up_but_does_not_shrink_again(stored):
    assert stored.open().restore(1)["days_dropped"] == ["2026-01-03"]
    assert stored.counts() == FIRST
    stored.update()
    assert stored.counts() == SECOND | {1: 3}
    stored.open().restore(2, end="2026-01-01")
    assert stored.counts() == SECOND
    stored.assert_tidy()


def test_runs_clear_old_versions_but_only_a_vacuum_clears_one_that_was_larger(stored, set_day):
    set_day(5000)
    stored.update()
    assert [path.parent.name for path in stored.store.glob("_history/*/*")] == ["day=2026-01-01"]
    store = stored.open()
    with pytest.raises(ValueError, match="Version 1 of 2026-01-02 is no longer kept"):
        store.restore(1)
    assert store.restore(1, end="2026-01-01", dry_run=True)["days_restored"] == ["2026-01-01"]
    assert store.vacuum(older_than_days=10_000)["versions_deleted"] == 0
    assert store.vacuum()["versions_deleted"] == 1
    assert list(stored.store.glob("_history/*/*")) == []
    assert stored.counts() == SECOND


def test_a_dropped_day_comes_back_only_when_it_is_asked_for(stored):
    stored.open().drop(start="2026-01-02", end="2026-01-02")
    stored.write("late", {2: ["eve"]})
    assert stored.update(force=True)["days_missing"] == ["2026-01-02"]
    stored.update(start="2026-01-02", end="2026-01-02", force=True)
    assert stored.counts() == SECOND | {2: 5}


def test_keep_days_drops_older_days_and_they_stay_restorable(stored, set_day):
    set_day(4)
    stored.configure(keep_days=2, **KEYS)
    assert stored.update()["days_dropped"] == ["2026-01-01"]
    assert stored.update()["version"] == 3
    stored.open().restore(2)
    assert stored.counts() == SECOND


def test_a_dry_run_of_each_action_writes_nothing(stored):
    store, before = stored.open(), stored.files()
    assert store.restore(1, dry_run=True)["days_restored"] == ["2026-01-01/2026-01-02"]
    assert store.drop(start="2026-01-03", dry_run=True)["days_dropped"] == ["2026-01-03"]
    assert store.vacuum(dry_run=True)["versions_deleted"] == 2
    assert store.erase(["cy"], dry_run=True)["sketches_changed"] == 3
    assert stored.files() == before


def test_an_erased_key_leaves_every_file_and_does_not_return_from_the_logs(stored, spark):
    shutil.copytree(stored.store, stored.folder / "backup")

    def raw_keys():
        files = [str(path) for path in stored.store.rglob("*.parquet")]
        rows = spark.read.option("recursiveFileLookup", True).parquet(*files).collect()
        return {key for row in rows for key in sd.from_bytes(row.users).sample()}

    assert stored.open().erase(["ann@x"], metric="users")["sketches_changed"] == 5
    assert raw_keys() == {"bob", "cy", "di"}
    stored.configure(metrics__again="user", **KEYS)
    stored.update(force=True)
    assert stored.counts() == {1: 1, 2: 3, 3: 0}
    assert sd.from_bytes(stored.rows()["2026-01-01"][0]["again"]).estimate() == 1

    shutil.copytree(stored.folder / "backup", stored.store, dirs_exist_ok=True)
    with pytest.warns(UserWarning, match="A backup"):
        stored.open().restore(2)
    assert raw_keys() == {"bob", "cy", "di"}
    assert not any(b"ann@x" in contents for contents in stored.files().values())


def test_erasing_from_full_sketches_leaves_the_other_counts_unbiased(site):
    site.configure(accuracy__k=256)
    days = range(1, 29)
    site.write("a", {day: range(10_000 * day, 10_000 * day + 2000) for day in days})
    site.update()
    site.open().erase([str(10_000 * day + n) for day in days for n in range(0, 2000, 2)])
    # Each count has a standard error of 9%, so their mean has one of 1.7%.
    assert sum(site.counts().values()) / len(days) == pytest.approx(1000, rel=0.05)


def test_a_mistaken_action_is_refused_and_changes_nothing(stored):
    store, before = stored.open(), stored.files()
    for act, message in [
        (store.drop, "Say which days"),
        (lambda: store.drop(start="2027-01-01"), "no day from 2027-01-01.*holds 2026-01-01 to"),
        (lambda: store.restore("1"), "no version '1'"),
        (lambda: store.erase("ann"), "keys must be a list"),
        (lambda: store.erase([]), "No key was given"),
        (lambda: store.erase(["ann"], metric="user"), "Did you mean 'users'"),
        (lambda: store.vacuum(older_than_days=-1), "must be 0 or more"),
    ]:
        with pytest.raises(ValueError, match=message):
            act()
    assert stored.files() == before


def test_the_command_has_every_action(stored, capsys):
    def call(action, *words, status=0):
        assert main(["store", action, str(stored.config), *words]) == status
        return capsys.readouterr().out

    assert json.loads(call("describe"))["metrics"] == {"users": "user"}
    assert json.loads(call("drop", "--date", "2026-01-03"))["days_dropped"] == ["2026-01-03"]
    assert json.loads(call("restore", "2"))["version"] == 4
    assert [line.split()[3] for line in call("history").splitlines()[1:3]] == ["restore", "drop"]
    (stored.folder / "keys").write_bytes(b"cy\r\nnobody\r\n")
    erased = call("erase", "di", "--keys-file", str(stored.folder / "keys"), "--metric", "users")
    assert json.loads(erased)["days_changed"] == ["2026-01-01/2026-01-02"]
    assert json.loads(call("vacuum"))["versions_deleted"] == 3
    assert json.loads(call("repair"))["days_recovered"] == []
    assert (call("verify"), stored.counts()) == ("The store is sound.\n", SECOND | {2: 2})
    stored.data_file(1).unlink()
    assert "is missing" in call("verify", status=1)
