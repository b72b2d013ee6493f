"""Each writer is killed at each of its steps, and overtaken there by another."""

import itertools
import os
import shutil
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from plain_store import PlainStore, xxh64

from sparkdistinct.store.format import commit, delta_table
from sparkdistinct.store.format.delta_log import read_head, read_manifest
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.store.manage.repair import repair_store

FIXTURES = Path(__file__).parents[2] / "fixtures"
BEFORE = {1: 2, 2: 3}


class Killed(BaseException):
    pass


def kill():
    raise Killed


@contextmanager
def at_step(step, event):
    """Call `event` before that change to the store. After a kill, nothing more is changed."""
    state, lock = {"left": step, "killed": False}, threading.Lock()

    def tick():
        with lock:
            state["left"] -= 1
            is_now = state["left"] == -1
            state["killed"] |= is_now and event is kill
        if is_now or state["killed"]:
            event()

    def counted(real):
        return lambda *args: (tick(), real(*args))[1]

    def delete(storage, paths, real=Storage.delete):
        # Before the first file, and in the middle.
        paths = list(paths)
        for some in filter(None, (paths[: len(paths) // 2], paths[len(paths) // 2 :])):
            tick()
            real(storage, some)

    with pytest.MonkeyPatch.context() as patch, suppress(Killed):
        patch.setattr(Storage, "write", counted(Storage.write))
        patch.setattr(Storage, "delete", delete)
        patch.setattr(delta_table, "append", counted(delta_table.append))
        yield state


def each_step(origin, tmp_path, action, event, **options):
    """Yield a copy of the store for each step of the action, after the event has met it there."""
    for step in itertools.count():
        store = PlainStore(tmp_path / str(step), **options)
        if origin:
            shutil.copytree(origin, store.path)
        with at_step(step, event if event is kill else lambda s=store: event(s)) as state:
            action(store)
        if state["left"] >= 0:
            assert step > 3
            return
        yield store


@pytest.fixture(scope="module")
def origin(tmp_path_factory):
    store = PlainStore(tmp_path_factory.mktemp("origin"))
    store.run({1: [1, 2, 3], 2: [1, 2, 3]})
    store.run({1: [1, 2]})
    return store.path


ACTIONS = {
    "run": (lambda store: store.run({2: [1, 2, 3, 4], 3: [1]}), {1: 2, 2: 4, 3: 1}),
    "drop": (lambda store: store.drop(end="2026-01-01"), {2: 3}),
    "restore": (lambda store: store.restore(1), {1: 3, 2: 3}),
    "vacuum": (lambda store: store.vacuum(older_than_days=0), BEFORE),
    "erase": (lambda store: store.erase([1]), {1: 1, 2: 2}),
}


@pytest.mark.parametrize("name", ACTIONS)
def test_a_killed_writer_has_done_all_or_nothing_and_can_be_repeated(
    origin, tmp_path, name, set_day
):
    action, after = ACTIONS[name]
    set_day(5000)
    for store in each_step(origin, tmp_path, action, kill):
        assert store.counts() == store.delta_counts() in (BEFORE, after)
        action(store)
        assert (store.counts(), store.verify()) == (after, [])
        store.run({9: [9]})
        store.vacuum()
        assert store.leftovers() == set()


def test_verify_tells_of_a_killed_erasure_for_as_long_as_the_key_is_there(origin, tmp_path):
    key = xxh64(1).to_bytes(8, "little")
    seen = [
        (key in store.all_bytes(), any("erasure was cut short" in each for each in store.verify()))
        for store in each_step(origin, tmp_path, ACTIONS["erase"][0], kill)
    ]
    assert seen[0] == (True, False), "it had not begun"
    assert (True, True) in seen
    assert (True, False) not in seen[1:]


def test_a_killed_first_run_is_finished_by_the_next(tmp_path):
    def run(store):
        store.run({1: [1, 2]})

    for store in each_step(None, tmp_path, run, kill):
        run(store)
        assert store.counts("visits") == store.delta_counts("visits") == {1: 2}


def test_a_killed_repair_can_be_repeated(origin, tmp_path):
    def repair(store):
        (store.path / "_delta_log" / f"{2:020}.json").write_text("{")
        repair_store(store.path)

    for store in each_step(origin, tmp_path, repair, kill):
        repair_store(store.path)
        assert (store.counts(), store.counts(version=1)) == (BEFORE, {1: 3, 2: 3})


def test_a_killed_migration_loses_nothing(tmp_path):
    def drop(store):
        store.drop(start="2026-03-06")

    old = FIXTURES / "store_v2" / "daily"
    versions = {n: PlainStore(old).counts(version=n) for n in range(1, 6)}
    for store in each_step(old, tmp_path, drop, kill):
        assert {n: store.counts(version=n) for n in versions} == versions
        drop(store)
        store.restore(2)
        assert (store.delta_counts(), store.verify()) == (versions[2], [])
        assert not any(path.startswith(("_log/0", "_history", "day=")) for path in store.files())


def test_two_migrations_at_once_both_take_effect(tmp_path):
    def drop(day):
        return lambda store: store.drop(start=day, end=day)

    old = FIXTURES / "store_v2" / "daily"
    for store in each_step(old, tmp_path, drop("2026-03-02"), drop("2026-03-06")):
        assert (store.delta_counts(), store.leftovers()) == ({3: 39, 5: 10}, set())


@pytest.mark.parametrize(
    ("held", "other", "outcomes"),
    [
        ("run", "drop", [{2: 4, 3: 1}]),
        ("run", "erase", [{1: 1, 2: 3, 3: 0}]),
        ("erase", "run", [{1: 1, 2: 3, 3: 0}]),
        ("run", "vacuum", [{1: 2, 2: 4, 3: 1}]),
        ("restore", "erase", [{1: 2, 2: 2}]),
        ("erase", "restore", [{1: 2, 2: 2}]),
        ("erase", "vacuum", [{1: 1, 2: 2}]),
        ("erase", "erase", [{1: 1, 2: 2}]),
        ("drop", "restore", [{2: 3}, {1: 3, 2: 3}]),
    ],
)
def test_two_writers_at_once_both_take_effect(origin, tmp_path, held, other, outcomes):
    for store in each_step(origin, tmp_path, ACTIONS[held][0], ACTIONS[other][0]):
        assert store.counts() == store.delta_counts() in outcomes
        assert (store.verify(), store.leftovers()) == ([], set())
        if "erase" in (held, other):
            assert xxh64(1).to_bytes(8, "little") not in store.all_bytes()


def test_a_restore_never_commits_files_that_a_vacuum_has_deleted(origin, tmp_path):
    def restore(store):
        with suppress(ValueError):
            store.restore(1)

    found = set()
    for store in each_step(origin, tmp_path, restore, ACTIONS["vacuum"][0]):
        assert store.verify() == []
        found.add(store.delta_counts()[1])
    assert found == {2, 3}


@pytest.mark.parametrize("is_new", [True, False])
def test_two_writers_that_add_to_one_new_day_each_count_once(origin, tmp_path, is_new):
    def add(users):
        return lambda store: store.run({5: users}, adding=True)

    for store in each_step(None if is_new else origin, tmp_path, add([1, 2]), add([2, 3, 4])):
        assert (store.delta_counts()[5], store.delta_counts("visits")[5]) == (4, 5)


def test_of_two_first_runs_with_different_seeds_one_wins(tmp_path):
    def run(seed):
        def run(store):
            try:
                PlainStore(store.path, seed=seed).run({seed: [1, 2]})
            except ValueError as error:
                refusals.append(str(error))

        return run

    refusals, winners = [], set()
    for store in each_step(None, tmp_path, run(1), run(2)):
        seed = read_manifest(store.storage).settings.seed
        assert store.counts() == {seed: 2}
        assert refusals.pop() == f"accuracy.seed is {3 - seed}, but the store has {seed}"
        winners.add(seed)
    assert (winners, refusals) == ({1, 2}, [])


def test_many_threads_lose_and_double_nothing(tmp_path):
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda n: PlainStore(tmp_path).run({1: [n]}, adding=True), range(12)))
    store = PlainStore(tmp_path)
    assert store.delta_counts() == store.delta_counts("visits") == {1: 12}


@pytest.mark.slow
def test_real_processes_that_race_and_are_killed_leave_a_sound_store(tmp_path):
    store = PlainStore(tmp_path)
    store.run({1: [0]})
    program = (
        "import sys, plain_store\n"
        "store, day = plain_store.PlainStore(sys.argv[1]), int(sys.argv[2])\n"
        "for n in range(10_000): store.run({day: [n], day + 10: [n]}, adding=True, history_days=0)"
    )
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    racers = [
        subprocess.Popen([sys.executable, "-c", program, tmp_path, day], env=env) for day in "23"
    ]
    try:
        while (
            min(
                read_head(store.storage)
                .manifest.stored.get(f"2026-01-0{day}", commit.Period())
                .rows
                for day in "23"
            )
            < 12
        ):
            assert [racer.poll() for racer in racers] == [None, None]
            time.sleep(0.1)
    finally:
        for racer in racers:
            racer.kill()
            racer.wait()
    counts = store.delta_counts()
    assert counts == store.counts("visits") == counts | {12: counts[2], 13: counts[3]}
    assert store.verify() == []
