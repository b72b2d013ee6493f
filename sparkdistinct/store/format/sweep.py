"""Puts each file where the commits say that it belongs, whichever run left it.

Only names that a run makes are ever touched. A file goes from its day's folder to the history and
from there away, never back, so sweeps need no order among themselves.
"""

import re
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from enum import Enum, auto

from sparkdistinct.store.format import clock, codec, layout
from sparkdistinct.store.format.commit_log import Log, read_log
from sparkdistinct.store.format.folder import Folder
from sparkdistinct.store.format.intents import Intent, read_intents
from sparkdistinct.store.format.layout import LOG, WORK, FileName, intent_of, parse_file, staging_of
from sparkdistinct.store.format.state import State

_TORN_INTENT_DAYS = 1
_ABANDONED_DAYS = 7


class Role(Enum):
    CURRENT = auto()
    KEPT = auto()
    OUTDATED = auto()  # no commit can need it again
    UNCOMMITTED = auto()


def role_of(file: FileName, state: State) -> Role:
    for period in state.versions_of(file.period):
        if any(each.name == file.name for each in period.files):
            return Role.CURRENT if period is state.periods[file.period] else Role.KEPT
        if period.run == file.run:
            return Role.OUTDATED if file.writer < period.writer else Role.UNCOMMITTED
    return Role.OUTDATED if file.run < state.run_of(file.period) else Role.UNCOMMITTED


def sweep(
    folder: Folder,
    *,
    own: tuple[str, Intent] | None = None,
    covers: Callable[[str], bool] = lambda _: False,
    abort_before: str = "",
) -> set[str]:
    """Finish with the runs that are over, and with those older than `abort_before`.

    Any other run may be alive. What it has put into the periods that the caller `covers` is only
    moved to the history, where it finds it again should it still commit. Returns the names of the
    files that were moved before any commit was seen to list them.
    """
    intents, log = read_intents(folder) | dict([own] if own else []), read_log(folder)
    state = log.state
    if state is None:
        return set()
    _sweep_log(folder, log, intents)
    set_aside: set[str] = set()
    for run, intent in intents.items():
        age = (clock.now() - layout.started(run)) / clock.SECONDS_A_DAY
        if intent is None:
            # It is being written now, or else its run was killed before it wrote anything more.
            if age > _TORN_INTENT_DAYS or run < abort_before:
                folder.delete(intent_of(run))
            continue
        is_newer = [state.run_of(each) > run for each in intent.periods]
        is_overtaken = is_newer and all(is_newer) and not intent.amends
        if run in state.versions or is_overtaken or run < abort_before or age > _ABANDONED_DAYS:
            # First, so that the run, should it be alive, has nothing left to move in.
            folder.delete(staging_of(run), with_contents=True)
            set_aside |= _tidy(folder, log, {*intent.periods, *intent.cleared}, run, discard=True)
            folder.delete(intent_of(run))
        else:
            set_aside |= _tidy(folder, log, set(filter(covers, intent.periods)), run)
    for name in folder.names(WORK):
        if re.fullmatch(layout.RUN, name) and not folder.exists(intent_of(name)):
            folder.delete(staging_of(name), with_contents=True)
    return set_aside


def _tidy(
    folder: Folder, log: Log, periods: Collection[str], run: str, *, discard: bool = False
) -> set[str]:
    """Sweep these periods' files. Of those that no commit lists yet, touch only that run's."""
    state = log.state
    assert state is not None
    backed_up = {
        file.name
        for backup in log.backups.values()
        for _, period in backup.state.every_version()
        for file in period.files
    }

    def files_in(home: str, among: Iterable[str]) -> Iterable[tuple[str, FileName, Role]]:
        for name in among:
            file = parse_file(name)
            if file and file.period in periods:
                role = role_of(file, state)
                if role is Role.KEPT or file.name not in backed_up:
                    yield f"{home}/{name.rpartition('/')[2]}", file, role

    set_aside, uncommitted = set(), []
    for day in sorted({period[:10] for period in periods}):
        home, history = layout.folder_of(day), layout.history_of(day)
        for path, file, role in files_in(home, folder.names(home)):
            if role is Role.OUTDATED:
                folder.delete(path)
            elif role is Role.KEPT:
                _retire(folder, path, file)
            elif role is Role.UNCOMMITTED and file.writer == run:
                _retire(folder, path, file)
                set_aside.add(file.name)
        sizes = folder.sizes(history)
        copies = list(files_in(history, sizes))
        for path, file, role in copies:
            # A move that was killed, or that raced another, leaves a short copy beside a whole one.
            longest = max(sizes[other] for other, twin, _ in copies if twin.name == file.name)
            if role is Role.OUTDATED or sizes[path] < longest:
                folder.delete(path)
            elif role is Role.UNCOMMITTED and file.writer == run and discard:
                uncommitted.append((path, file))
    if uncommitted and (latest := read_log(folder).state):
        for path, file in uncommitted:
            if role_of(file, latest) in (Role.UNCOMMITTED, Role.OUTDATED):
                folder.delete(path)
    return set_aside


def _retire(folder: Folder, path: str, file: FileName) -> None:
    try:
        folder.move(path, layout.new_history_path(file.period, file.name))
    except OSError:
        if folder.exists(path):  # or else another sweep has moved it
            raise


def _sweep_log(folder: Folder, log: Log, unswept: Collection[str]) -> None:
    """This comes before any intent goes: an outdated commit that outlasts them is a backup's."""
    for name, commit in log.commits.items():
        if layout.run_of_commit(name) in unswept:
            for parent in commit.parents:
                folder.delete(f"{LOG}/{parent}")
    newest = layout.number_of_commit(max(log.commits))
    for name in log.torn:
        # A later commit has passed it over. Should its run be alive, it will find it gone.
        path = f"{LOG}/{name}"
        if layout.number_of_commit(name) < newest or (
            layout.number_of_commit(name) == newest and layout.run_of_commit(name) not in unswept
        ):
            with suppress(FileNotFoundError):
                if codec.decode(folder.read(path), path) is None:
                    folder.delete(path)
