"""Kills and races, on a file system that makes almost no promises."""

import os
import pkgutil
import re
import shutil
import signal
import subprocess
import sys
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path

import pytest

import sparkdistinct as sd
from sparkdistinct.store.format.commit_log import read_log
from sparkdistinct.store.format.folder import Folder

pytestmark = pytest.mark.filterwarnings("ignore:The store's .* (shrank|was dropped)")

FIXTURES = Path(__file__).parents[2] / "fixtures"
BEFORE, AFTER = {1: 2, 2: 3}, {1: 2, 2: 1, 3: 4}


@pytest.fixture
def site(site_at, weak, tmp_path):
    return site_at(tmp_path, "weak:")


def stage_a_change(site):
    """Store two days. Then the second is corrected, and a third arrives."""
    site.write("a", {1: [1, 2]})
    site.write("b", {2: [1, 2, 3]})
    site.update()
    site.write("b", {2: [9], 3: [1, 2, 3, 4]})


def every_moment(site, weak, action=None):
    """Act once, and return a copy of the store as it was after each step of each write."""
    copies = site.folder / "moments"
    copies.mkdir()
    site.store.mkdir(exist_ok=True)
    weak.watch(str(site.store), str(copies))
    try:
        (action or site.update)()
    finally:
        weak.watch(None, None)
    return sorted(copies.iterdir())


def go_back_to(site, moment):
    shutil.rmtree(site.store)
    shutil.copytree(moment, site.store)


def shape(site):
    """Sum up a moment. No run ever looks into another's own folder, so that counts as one."""
    files = site.files()
    inside = {name for name in files if re.match(r"_work/[^/]+/", name)}
    return bool(inside), frozenset((name, len(files[name])) for name in files.keys() - inside)


def assert_settled(site):
    for name, contents in site.files().items():
        if name.startswith("_work/") and not contents.endswith(b"}"):
            (site.store / name).unlink()  # a torn intent stays for a day
    site.assert_tidy()


def asked(site):
    daily = site.open().count(every="day").collect()
    return {row.period.day: row.estimate for row in daily}


def test_a_kill_at_any_step_leaves_a_good_state_and_the_next_run_finishes(site, weak):
    stage_a_change(site)
    moments, final = every_moment(site, weak), site.rows()
    seen, states = set(), []
    for moment in moments:
        go_back_to(site, moment)
        states.append(site.counts())
        if shape(site) in seen:
            continue
        seen.add(shape(site))
        assert asked(site) == states[-1], moment.name
        site.update()
        assert site.rows() == final, moment.name
        assert_settled(site)
    commit = states.index(AFTER)
    assert states == [BEFORE] * commit + [AFTER] * (len(states) - commit)
    assert commit > 20
    assert len(seen) >= 12


def test_a_first_run_killed_in_its_commit_leaves_no_store_and_the_next_builds_it(site, weak):
    site.write("a", {1: [1, 2]})
    torn = next(moment for moment in every_moment(site, weak) if list(moment.glob("_log/*")))
    go_back_to(site, torn)
    with pytest.raises(ValueError, match="no sketch store"):
        site.open()
    site.update()
    assert site.counts() == {1: 2}
    site.assert_tidy()


def overtaken(site, weak, step, slow, between, action=None):
    """Hold one run before a step, do something else meanwhile, and let it go on."""
    weak.holdBefore(step)
    with ThreadPoolExecutor(1) as pool:
        held = pool.submit(action or site.update, **slow)
        try:
            assert weak.awaitHeld(), held.exception(0)
            between()
        finally:
            weak.release()
        return held.result()


@pytest.mark.parametrize(
    "step",
    [
        r"create .*/_work/[^/]+\.json",
        r"create .*/_SUCCESS",
        r"rename to .*/day=2026-01-03/.*",
        r"create .*/_log/.*",
        r"rename to .*/_history/day=2026-01-02/.*",
    ],
)
def test_a_run_that_saw_older_logs_never_undoes_a_newer_one(site, weak, step):
    stage_a_change(site)

    def newer_run():
        # A file is added, not changed, so that the held run can still read what it listed.
        site.write("c", {2: [7, 8], 3: [5]})
        site.update()

    overtaken(site, weak, step, {}, newer_run)
    assert site.counts() == {1: 2, 2: 3, 3: 5}
    assert site.update()["periods_written"] == 0
    site.assert_tidy()


@pytest.mark.parametrize("step", [r"rename to .*/day=.*", r"create .*/_log/.*"])
def test_two_first_runs_for_different_days_both_count(site, weak, step):
    site.write("a", {1: [1, 2], 2: [1, 2, 3]})
    overtaken(site, weak, step, {"end": "2026-01-01"}, lambda: site.update(start="2026-01-02"))
    assert asked(site) == BEFORE
    site.write("b", {3: [1]})
    assert site.update()["days_written"] == ["2026-01-03"]
    site.assert_tidy()


def assert_joined_by_the_next_commit(site):
    """A race may leave two commits, and a run with nothing to write makes no third."""
    assert site.counts() == asked(site) == AFTER
    assert site.update()["periods_written"] == 0
    assert len(list(site.store.glob("day=*/*"))) == len(AFTER)
    site.write("c", {4: [1]})
    assert site.update()["days_written"] == ["2026-01-04"]
    assert site.counts() == AFTER | {4: 1}
    site.assert_tidy()


def test_runs_started_together_lose_and_double_nothing(site):
    stage_a_change(site)
    with ThreadPoolExecutor(3) as pool:
        for run in [pool.submit(site.update) for _ in range(3)]:
            run.result()
    assert_joined_by_the_next_commit(site)


def test_two_commits_that_share_a_number_count_until_the_next_joins_them(site, weak):
    stage_a_change(site)
    slow = {"end": "2026-01-02"}
    overtaken(site, weak, r"create .*/_log/.*", slow, lambda: site.update(start="2026-01-03"))
    assert [int(path.name[:10]) for path in site.store.glob("_log/*")] == [2, 2]
    assert_joined_by_the_next_commit(site)


def test_the_slower_of_two_first_runs_that_disagree_is_refused(site, weak):
    site.write("a", {1: [1, 2]})

    def other_seed():
        site.configure(accuracy__seed=7)
        site.update()

    with pytest.raises(ValueError, match=r"accuracy\.seed is 0, but the store has 7"):
        overtaken(site, weak, r"create .*/_work/[^/]+\.json", {}, other_seed)
    assert site.counts() == {1: 2}
    site.assert_tidy()


def test_commits_that_disagree_are_never_mixed(site, weak):
    site.write("a", {1: [1, 2], 2: [1]})

    def other_seed():
        site.configure(accuracy__seed=7)
        site.update(start="2026-01-02")

    with pytest.raises(ValueError, match="at the same moment"):
        overtaken(site, weak, r"create .*/_log/.*", {"end": "2026-01-01"}, other_seed)
    with pytest.raises(ValueError, match="delete the one that you do not want"):
        site.open()


def test_a_run_on_a_slow_clock_still_replaces_what_it_saw(site, set_day):
    set_day(300)
    stage_a_change(site)
    set_day(10)
    site.update()
    assert site.counts() == AFTER


def test_files_that_the_store_did_not_write_are_neither_deleted_nor_read(site):
    stage_a_change(site)
    strangers = [
        "notes.txt",
        "_log/x.json",
        "_work/mine/x",
        "_work/y.json",
        "day=2026-01-02/a.parquet",
    ]
    for name in strangers:
        (site.store / name).parent.mkdir(exist_ok=True)
        (site.store / name).write_text("mine")
    site.update()
    assert asked(site) == AFTER
    assert [site.files()[name] for name in strangers] == [b"mine"] * len(strangers)


def test_a_torn_intent_is_swept_once_it_is_a_day_old(site):
    site.write("a", {1: [1]})
    old, young = (f"{int(time.time() - age)}000000-00000000.json" for age in (90_000, 60))
    (site.store / "_work").mkdir(parents=True)
    for name in (old, young):
        (site.store / "_work" / name).write_text('{"per')
    site.update()
    assert [path.name for path in site.store.glob("_work/*")] == [young]


def resealed(commit):
    body = commit.rpartition(',"checksum"')[0]
    return f'{body},"checksum":"{zlib.crc32(body.encode()):08x}"}}'


def test_a_damaged_commit_is_an_error_and_not_an_empty_store(site, spark):
    site.write("a", {1: [1]})
    site.update()
    (commit,) = site.store.glob("_log/*")
    whole = commit.read_text()
    for contents, message in [
        (whole[:40], "is damaged"),
        ("[]", "not a commit"),
        (whole.replace('"rows":1', '"rows":9'), "is damaged"),
        (resealed(whole.replace('"files":["', '"files":["../')), "not a commit"),
        (resealed(whole.replace('"version":2', '"version":3', 1)), "Upgrade sparkdistinct"),
    ]:
        commit.write_text(contents)
        before = site.files()
        for act in (site.update, lambda: read_log(Folder(spark, site.uri))):
            with pytest.raises(ValueError, match=message):
                act()
        assert site.files() == before


def test_a_file_that_will_not_be_deleted_is_an_error_and_is_tried_again(site, weak):
    stage_a_change(site)
    weak.refuseToDelete(r".*/_log/.*")
    try:
        with pytest.raises(OSError, match=r"Cannot delete .*the next run tries again"):
            site.update()
    finally:
        weak.refuseToDelete(None)
    site.update()
    assert site.counts() == AFTER
    site.assert_tidy()


def test_output_that_never_arrives_is_an_error_and_not_a_zero(site, weak):
    site.configure(filter="user > 0")
    site.write("a", {1: [1, 2]})
    weak.loseWrites(r".*/_work/.*\.parquet")
    try:
        with pytest.raises(OSError, match="Spark made 1 rows, but 0 arrived"):
            site.update()
    finally:
        weak.loseWrites(None)
    assert site.files() == {}


def test_spark_checks_the_files_of_a_long_remote_store(site):
    site.write("a", {day: [day] for day in range(1, 21)})
    site.update()
    assert site.open().count().first().estimate == 20
    path = site.data_file(7)
    path.write_bytes(path.read_bytes().replace(b"parquet-mr", b"parquet-ms"))
    shutil.rmtree(site.data_file(9).parent)
    with pytest.raises(ValueError, match=r"2026-01-07, 2026-01-09 are damaged.*has been altered"):
        site.open().count()


def lose_the_log(site):
    shutil.rmtree(site.store / "_log")


def merge_a_batch(site):
    rows = site.spark.sql("SELECT timestamp'2026-01-02 12:00:00' AS time, 50L AS user")
    return site.update(source=rows, mode="merge", batch_id=1)


# What each does to a store that went from BEFORE to AFTER.
ACTIONS = {
    "restore": (lambda site: site.open().restore(1), BEFORE),
    "drop": (lambda site: site.open().drop(start="2026-01-03"), {1: 2, 2: 1}),
    "vacuum": (lambda site: site.open().vacuum(), AFTER),
    "erase": (lambda site: site.open().erase([1]), {1: 1, 2: 1, 3: 3}),
    "merge": (merge_a_batch, {1: 2, 2: 2, 3: 4}),
    "repair": (lambda site: sd.repair_store(site.spark, site.uri), AFTER),
}


@pytest.fixture(scope="module")
def corrected_site(site_at, weak, tmp_path_factory):
    site = site_at(tmp_path_factory.mktemp("corrected"), "weak:")
    stage_a_change(site)
    with pytest.warns(UserWarning, match="shrank"):
        site.update()
    return site


@pytest.fixture
def corrected(site, corrected_site):
    shutil.copytree(corrected_site.logs, site.logs, dirs_exist_ok=True)
    shutil.copytree(corrected_site.store, site.store)
    return site


@pytest.mark.parametrize("name", ACTIONS)
def test_an_action_that_is_killed_has_happened_or_not_and_can_be_repeated(corrected, weak, name):
    site, (action, outcome) = corrected, ACTIONS[name]
    if name == "repair":
        lose_the_log(site)
    start, moments = site.counts(), every_moment(site, weak, lambda: action(site))
    states, shapes = [], {}
    for moment in moments:
        go_back_to(site, moment)
        states.append(site.counts())
        shapes[shape(site)] = moment
        if states[-1]:
            assert site.open().verify() == [], moment.name
    commit = states.index(outcome)
    assert states == [start] * commit + [outcome] * (len(states) - commit)
    # The actions that start Spark jobs are repeated from fewer moments.
    for moment in list(shapes.values())[:: 5 if name in ("erase", "merge") else 1]:
        go_back_to(site, moment)
        action(site)
        assert site.counts() == outcome, moment.name
        assert site.open().verify() == [], moment.name


def test_a_run_after_a_killed_restore_leaves_only_current_rows_in_the_day_folders(corrected, weak):
    site = corrected
    moments = every_moment(site, weak, lambda: site.open().restore(1))
    go_back_to(site, next(m for m in moments if len(list(m.glob("day=2026-01-02/*"))) == 2))
    site.update()
    assert site.counts() == AFTER
    assert site.data_file(2).exists()


@pytest.mark.parametrize(
    ("held", "other", "outcome"),
    [
        ("restore", "vacuum", BEFORE),
        ("restore", "erase", {1: 1, 2: 2}),
        ("drop", "erase", {1: 1, 2: 1}),
        ("vacuum", "restore", BEFORE),
        ("erase", "merge", {1: 1, 2: 2, 3: 3}),
        ("merge", "erase", {1: 1, 2: 2, 3: 3}),
        ("erase", "restore", {1: 1, 2: 2}),
    ],
)
def test_two_actions_that_commit_at_once_both_take_effect(corrected, weak, held, other, outcome):
    site, slow, fast = corrected, ACTIONS[held][0], ACTIONS[other][0]
    overtaken(site, weak, r"create .*/_log/.*", {}, lambda: fast(site), lambda: slow(site))
    assert site.counts() == outcome
    assert site.open().verify() == []


@pytest.mark.parametrize("name", ["restore", "erase", "merge"])
def test_a_sweep_puts_back_a_file_that_was_committed_as_it_moved_it(corrected, weak, name):
    site, (action, outcome) = corrected, ACTIONS[name]
    with ThreadPoolExecutor(2) as pool:
        try:
            weak.holdBefore(r"create .*/_log/.*")
            acting = pool.submit(action, site)
            assert weak.awaitHeld()
            # This run has nothing to write, and takes the action's files for a dead run's.
            weak.holdBefore(r"rename to .*/_history/day=.*")
            sweeping = pool.submit(site.update)
            assert weak.awaitHeld()
            weak.release()
            acting.result()
        finally:
            weak.release()
            weak.release()
        sweeping.result()
    assert site.counts() == asked(site) == outcome
    assert site.open().verify() == []
    site.assert_tidy()


@pytest.mark.parametrize(
    ("name", "reader", "sweep_ends"),
    [
        ("restore", "sparkdistinct.store.format.folder.Folder.copy", False),
        ("erase", "sparkdistinct.store.update.erase.read_files", False),
        ("erase", "sparkdistinct.store.update.erase.read_files", True),
    ],
)
def test_an_action_finds_a_replaced_file_that_a_sweep_moves_from_under_it(
    site, weak, monkeypatch, name, reader, sweep_ends
):
    (action, outcome), read = ACTIONS[name], pkgutil.resolve_name(reader)
    stage_a_change(site)

    def read_after_the_move(*args, **keywords):
        monkeypatch.setattr(reader, read)
        weak.holdBefore(None if sweep_ends else r"delete .*/_work/[^/]+\.json")
        weak.release()
        assert running.result() if sweep_ends else weak.awaitHeld()
        return read(*args, **keywords)

    with ThreadPoolExecutor(1) as pool:
        weak.holdBefore(r"rename to .*/_history/day=2026-01-02/.*")
        running = pool.submit(site.update)
        try:
            assert weak.awaitHeld()
            monkeypatch.setattr(reader, read_after_the_move)
            action(site)
        finally:
            weak.release()
        running.result()
    assert site.counts() == outcome
    assert site.open().verify() == []


def test_a_run_in_flight_cannot_bring_an_erased_key_back(corrected, weak):
    site = corrected
    site.write("c", {3: [5], 4: [1, 6]})
    overtaken(site, weak, r"create .*/_log/.*", {}, lambda: site.open().erase([1]))
    assert site.counts() == {1: 1, 2: 1, 3: 4, 4: 1}
    assert site.open().verify() == []


@pytest.mark.parametrize("step", [r"create .*/_work/[^/]+\.json", r"create .*/_log/.*"])
def test_two_batches_at_once_are_each_added_once(site, weak, step):
    site.configure(metrics__events__count=True)

    def merge(user):
        rows = site.spark.sql(f"SELECT timestamp'2026-01-01 12:00:00' AS time, {user} AS user")
        site.update(source=rows, mode="merge", batch_id=user)

    merge(0)
    overtaken(site, weak, step, {}, lambda: merge(2), lambda: merge(1))
    assert (site.counts(), site.rows()["2026-01-01"][0]["events"]) == ({1: 3}, 3)


@pytest.mark.filterwarnings("ignore:Logs of")
def test_the_upgrade_from_format_1_survives_a_kill(site, weak):
    shutil.copytree(FIXTURES / "store_v1" / "daily", site.store)
    config = (FIXTURES / "store_v1" / "daily.toml").read_text()
    site.config.write_text(
        config.replace('"daily"', f'"{site.uri}"').replace('"logs"', f'"{site.logs}"')
    )
    site.write_table("new", {"time": [datetime(2026, 3, 16)], "user": [1], "app": ["tv"]})
    before, moments = site.rows(), every_moment(site, weak)
    after, shapes = site.rows(), {}
    assert after.keys() - before.keys() == {"2026-03-16"}
    for moment in moments:
        go_back_to(site, moment)
        assert site.rows() in (before, after)
        shapes[frozenset((p.name, p.stat().st_size) for p in moment.glob("_log/*"))] = moment
    for moment in list(shapes.values())[1:]:
        go_back_to(site, moment)
        site.update()
        assert site.rows() == after, moment.name
        assert_settled(site)
        assert site.open().verify() == []


@pytest.mark.deployment
def test_real_processes_that_are_killed_or_race_leave_a_good_store(site_at, tmp_path):
    site = site_at(tmp_path)
    site.write("a", {1: [1, 2]})
    site.update()
    site.write("b", {day: range(day) for day in range(2, 31)})
    command = [sys.executable, "-m", "sparkdistinct", "run", site.config]

    with subprocess.Popen(command, start_new_session=True) as doomed:
        while doomed.poll() is None and not list(site.store.glob("day=2026-01-05/*")):
            time.sleep(0.002)
        os.killpg(doomed.pid, signal.SIGKILL)
    assert asked(site) == {1: 2}

    assert [run.wait() for run in [subprocess.Popen(command) for _ in range(2)]] == [0, 0]
    assert asked(site) == {1: 2} | {day: day for day in range(2, 31)}
    site.write("c", {31: [1]})  # the race may have left two commits, which the next one joins
    site.update()
    site.assert_tidy()
