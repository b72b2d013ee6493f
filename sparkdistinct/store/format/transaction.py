"""The steps by which a run changes a store. docs/store-format.md says why they are safe.

1. `announce` writes which periods the run is about to replace.
2. Spark writes their files into the run's own folder.
3. `move_in` moves each file beside those of its day, under a name that no other run uses.
4. `commit` writes one new file, which lists them. Once it is whole, the run has happened.
5. `sweep` deletes what can never be read again, whichever run left it.
"""

import json
import re
import secrets
import time
from collections.abc import Iterable
from contextlib import suppress

from sparkdistinct.store.format.commit_log import LOG, WORK, Log, read_log, run_of_commit
from sparkdistinct.store.format.folder import Folder
from sparkdistinct.store.format.periods import slot_of
from sparkdistinct.store.format.state import (
    DATA_FILE,
    PERIOD,
    RUN,
    State,
    folder_of,
    from_json,
    merge,
    tag_of,
    to_json,
)

Intents = dict[str, list[str] | None]  # each unswept run's periods; None if that file is torn

_DAY_OF_MICROSECONDS = 86_400 * 10**6


def new_run(known: Iterable[str]) -> str:
    """Return a name that sorts after those of all known runs, even if this clock is behind."""
    started = max([time.time_ns() // 1000, *(_started(run) + 1 for run in known)])
    return f"{started:016d}-{secrets.token_hex(4)}"


def read_intents(folder: Folder) -> Intents:
    intents: Intents = {}
    for name in folder.names(WORK):
        if re.fullmatch(rf"{RUN}\.json", name):
            with suppress(FileNotFoundError):
                intents[name.removesuffix(".json")] = _periods(folder.read(f"{WORK}/{name}"))
    return intents


def staging(run: str) -> str:
    return f"{WORK}/{run}"


def announce(folder: Folder, run: str, periods: list[str]) -> None:
    folder.create(f"{staging(run)}.json", json.dumps({"periods": periods}).encode())


def withdraw(folder: Folder, run: str) -> None:
    """Undo steps 1 and 2."""
    folder.delete(staging(run), with_contents=True)
    folder.delete(f"{staging(run)}.json")


def move_in(folder: Folder, run: str, period: str) -> list[str]:
    """Return the names that the period's files now have."""
    staged = "{}/period={}_{}".format(staging(run), *slot_of(period))
    parts = [name for name in folder.names(staged) if re.fullmatch(r"[^._].*\.parquet", name)]
    names = [f"{tag_of(period)}_{run}_{number}.parquet" for number in range(len(parts))]
    for part, name in zip(parts, names, strict=True):
        folder.move(f"{staged}/{part}", folder_of(period), name)
    return names


def commit(folder: Folder, run: str, log: Log, change: State) -> None:
    before = log.state
    number = max((int(name[:10]) for name in (*log.commits, *log.torn)), default=0) + 1
    after = merge(before, change) if before else change
    folder.create(f"{LOG}/{number:010d}_{run}.json", to_json(after))


def sweep(folder: Folder) -> None:
    """Only names that a run makes are ever deleted, and only when a whole commit outdates them."""
    intents, log = read_intents(folder), read_log(folder)
    state = log.state
    if state is None:
        return
    for run, periods in intents.items():
        if periods is None:
            # It is being written now, or else its run was killed before it wrote anything more.
            if _started(run) < time.time_ns() // 1000 - _DAY_OF_MICROSECONDS:
                folder.delete(f"{staging(run)}.json")
        elif all(state.run_of(period) >= run for period in periods):
            # First, so that the run, should it be alive, has nothing left to move in.
            folder.delete(staging(run), with_contents=True)
            _sweep_data(folder, state, periods)
            folder.delete(f"{staging(run)}.json")
    for name in folder.names(WORK):
        if re.fullmatch(RUN, name) and not folder.exists(f"{staging(name)}.json"):
            folder.delete(staging(name), with_contents=True)
    _sweep_log(folder, log)


def _sweep_data(folder: Folder, state: State, periods: list[str]) -> None:
    owners = {tag_of(period): state.run_of(period) for period in periods}
    for day in sorted(set(map(folder_of, periods))):
        for name in folder.names(day):
            parts = DATA_FILE.fullmatch(name)
            if parts and parts["run"] < owners.get(parts["tag"], ""):
                folder.delete(f"{day}/{name}")


def _sweep_log(folder: Folder, log: Log) -> None:
    *earlier, (last, newest) = log.commits.items()
    for name, state in earlier:
        if merge(state, newest) == newest:
            folder.delete(f"{LOG}/{name}")
    for name in log.torn:
        # With its intent gone, its run has finished or can change nothing. Look again to see which.
        path = f"{LOG}/{name}"
        if name < last and not folder.exists(f"{staging(run_of_commit(name))}.json"):
            with suppress(FileNotFoundError):
                if from_json(folder.read(path), path) is None:
                    folder.delete(path)


def _periods(intent: bytes) -> list[str] | None:
    try:
        return [period for period in json.loads(intent)["periods"] if PERIOD.fullmatch(period)]
    except (ValueError, KeyError, TypeError):
        return None


def _started(run: str) -> int:
    return int(run[:16])
