"""Kills and races, on a file system that makes almost no promises."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from sparkdistinct.store.format.commit_log import read_log
from sparkdistinct.store.format.folder import Folder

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


def every_moment(site, weak):
    """Run once, and return a copy of the store as it was after each step of each write."""
    copies = site.folder / "moments"
    copies.mkdir()
    site.store.mkdir(exist_ok=True)
    weak.watch(str(site.store), str(copies))
    try:
        site.update()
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
        for name in site.files():
            if name.startswith("_work/") and not site.files()[name].endswith(b"}"):
                (site.store / name).unlink()  # a torn intent stays for a day
        site.assert_tidy()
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


def overtaken(site, weak, step, slow, between):
    """Hold one run before a step, do something else meanwhile, and let it go on."""
    weak.holdBefore(step)
    with ThreadPoolExecutor(1) as pool:
        held = pool.submit(site.update, **slow)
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
        r"delete .*/day=2026-01-02/.*",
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


def test_runs_started_together_lose_and_double_nothing(site):
    stage_a_change(site)
    with ThreadPoolExecutor(3) as pool:
        for run in [pool.submit(site.update) for _ in range(3)]:
            run.result()
    assert site.counts() == AFTER
    site.update()
    site.assert_tidy()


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


def test_a_run_on_a_slow_clock_still_replaces_what_it_saw(site):
    stage_a_change(site)
    (commit,) = site.store.glob("_log/*")
    document = json.loads(commit.read_text())
    document["periods"]["2026-01-02"]["run"] = "9000000000000000-00000000"
    commit.write_text(json.dumps(document))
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


def test_a_damaged_commit_is_an_error_and_not_an_empty_store(site, spark):
    site.write("a", {1: [1]})
    site.update()
    (commit,) = site.store.glob("_log/*")
    whole = commit.read_text()
    for contents, message in [
        (whole[:40], "is damaged"),
        ("[]", "not a commit"),
        (whole.replace('"files":["', '"files":["../'), "not a commit"),
        (whole.replace('"version":1', '"version":2'), "Upgrade sparkdistinct"),
    ]:
        commit.write_text(contents)
        before = site.files()
        for act in (site.update, lambda: read_log(Folder(spark, site.uri))):
            with pytest.raises(ValueError, match=message):
                act()
        assert site.files() == before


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
