"""History, restore, drop and vacuum, from Python and from the command line."""

import json

import pytest
from plain_store import PlainStore

from sparkdistinct.cli.main import main

FIRST, SECOND = {1: 3, 2: 3}, {1: 2, 2: 4, 3: 1}


@pytest.fixture
def store(tmp_path, set_day):
    """The second run shrank the first day, grew the second and added the third."""
    set_day(10)
    store = PlainStore(tmp_path / "store")
    store.run({1: ["ann", "bob", "cy"], 2: ["ann", "bob", "cy"]})
    store.run({1: ["ann", "bob"], 2: ["ann", "bob", "cy", "di"], 3: ["ann"]})
    return store


def test_each_version_holds_what_it_did(store):
    assert store.history().drop(columns="time").values.tolist() == [
        [2, "run", ["2026-01-01/2026-01-03"], ["2026-01-01"], True],
        [1, "run", ["2026-01-01/2026-01-02"], [], True],
    ]
    assert (store.counts(version=1), store.counts()) == (FIRST, SECOND)
    with pytest.raises(ValueError, match=r"no version 3\. Its versions go from 1 to 2"):
        store.counts(version=3)


def test_a_restore_is_a_new_version_and_can_be_undone_for_some_days(store):
    assert store.restore(1)["days_dropped"] == ["2026-01-03"]
    assert store.delta_counts() == FIRST
    assert store.restore(2, start="2026-01-02")["version"] == 4
    store.vacuum(older_than_days=0)
    assert (store.delta_counts(), store.verify(), store.leftovers()) == (SECOND | {1: 3}, [], set())


def test_runs_delete_old_versions_but_only_a_vacuum_deletes_one_that_was_larger(store, set_day):
    set_day(41)
    store.run({4: ["ann"]})
    with pytest.raises(ValueError, match="Version 1 of 2026-01-02 is no longer kept"):
        store.restore(1)
    assert store.restore(1, end="2026-01-01", dry_run=True)["days_restored"] == ["2026-01-01"]
    assert store.vacuum(older_than_days=100)["versions_deleted"] == 0
    assert store.vacuum()["versions_deleted"] == 1
    assert (store.describe()["history_bytes"], store.leftovers()) == (0, set())


def test_a_bare_vacuum_spares_keep_history_days(store, set_day):
    store.run({4: ["ann"]}, history_days=90)
    store.drop(end="2026-01-02")
    assert store.vacuum()["versions_deleted"] == 0
    set_day(99)
    assert main(["store", "vacuum", str(store.path)]) == 0
    store.restore(2)
    assert store.counts() == SECOND


def test_a_vacuum_spares_the_files_of_a_run_that_has_not_yet_committed(store, monkeypatch, set_day):
    monkeypatch.undo()
    store.storage.write(unlisted := "data/1/day=2026-01-09/part-0.parquet", b"")
    store.storage.write("notes.txt", b"")
    store.vacuum(older_than_days=0)
    assert store.leftovers() == {unlisted, "notes.txt"}
    set_day(50_000)
    store.vacuum()
    assert store.leftovers() == {"notes.txt"}


def test_a_dry_run_of_each_action_writes_nothing(store):
    before = store.files()
    assert store.restore(1, dry_run=True)["days_restored"] == ["2026-01-01/2026-01-02"]
    assert store.drop(start="2026-01-03", dry_run=True)["days_dropped"] == ["2026-01-03"]
    assert store.vacuum(older_than_days=0, dry_run=True)["versions_deleted"] == 2
    assert store.erase(["cy"], dry_run=True)["sketches_changed"] == 6
    assert store.files() == before


def test_a_mistaken_action_is_refused_and_changes_nothing(store):
    before = store.files()
    for act, message in [
        (store.drop, "Say which days"),
        (lambda: store.drop(start="2027-01-01"), "no day from 2027-01-01.*holds 2026-01-01 to"),
        (lambda: store.restore("1"), "no version '1'"),
        (lambda: store.erase("ann"), "keys must be a list"),
        (lambda: store.erase([]), "No key was given"),
        (lambda: store.erase(["ann"], metric="user"), "Did you mean 'users'"),
        (lambda: store.vacuum(older_than_days=-1), "must be 0 or more"),
        (PlainStore(store.path / "typo").vacuum, "There is no sketch store"),
    ]:
        with pytest.raises(ValueError, match=message):
            act()
    store._version = 1
    with pytest.raises(ValueError, match="shows version 1, which cannot change"):
        store.vacuum()
    assert store.files() == before


def test_the_command_has_every_action(store, capsys, tmp_path):
    def call(action, *words, status=0):
        assert main(["store", action, str(store.path), *words]) == status
        return capsys.readouterr().out

    assert json.loads(call("describe"))["metrics"]["users"] == "user"
    assert json.loads(call("drop", "--date", "2026-01-03"))["days_dropped"] == ["2026-01-03"]
    assert json.loads(call("restore", "2"))["version"] == 4
    assert json.loads(call("history", "--format", "json"))[1]["action"] == "drop"
    assert "restore" in call("history")
    (tmp_path / "keys").write_bytes(b"cy\r\nnobody\r\n")
    erased = call("erase", "di", "--keys-file", str(tmp_path / "keys"), "--metric", "users")
    assert json.loads(erased)["days_changed"] == ["2026-01-01/2026-01-02"]
    assert json.loads(call("vacuum", "--older-than-days", "0"))["versions_deleted"] == 2
    assert json.loads(call("repair"))["days_recovered"] == []
    assert (call("verify"), store.counts()) == ("The store is sound.\n", SECOND | {2: 2})
    store.data_file(1).unlink()
    assert "is missing" in call("verify", status=1)


@pytest.mark.filterwarnings("ignore")
def test_runs_respect_a_restore_and_a_drop(site, set_day):
    set_day(5)
    site.configure(source__expire_after_days="never")
    site.write("a", {1: [1, 2, 3], 2: [1, 2, 3], 4: [1]})
    site.update()
    site.write("a", {1: [1, 2], 2: [1, 2, 3, 4], 3: [1], 4: [1]})
    assert site.update()["days_shrunk"] == ["2026-01-01"]
    store = PlainStore(site.store)
    store.restore(1)
    store.drop(start="2026-01-04")
    site.update()
    assert store.counts() == {1: 3, 2: 4, 3: 1}, "it catches up, but does not shrink again"

    site.configure(source__expire_after_days="never", keep_days=3)
    site.update(start="2026-01-04", end="2026-01-04", force=True)
    assert store.counts() == {2: 4, 3: 1, 4: 1}
    store.restore(1, end="2026-01-01")
    assert store.counts()[1] == 3
