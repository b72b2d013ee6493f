"""Reads the folder of commits. The store's state is the merge of every whole commit in it."""

import shlex
import warnings
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import combinations

from pyspark.sql import SparkSession

from sparkdistinct.sources.files.file_system import binary_files
from sparkdistinct.sources.files.paths import shown
from sparkdistinct.spark.runtime.sessions import is_connect
from sparkdistinct.store.format import codec
from sparkdistinct.store.format.codec import Commit
from sparkdistinct.store.format.folder import Folder
from sparkdistinct.store.format.layout import (
    COMMIT,
    LOG,
    intent_of,
    number_of_commit,
    parse_file,
    run_of_commit,
)
from sparkdistinct.store.format.state import State, conflicts, merge
from sparkdistinct.store.format.versions import state_at

_ATTEMPTS = 50

# A run reads the same commit several times, and the one that it has just written.
_recent: deque[tuple[str, bytes, Commit]] = deque(maxlen=2)


@dataclass(frozen=True)
class Log:
    commits: dict[str, Commit]  # by file name, oldest first
    torn: list[str]  # still being written, cut short by a kill, or damaged
    # Commits that had been swept away and are here again, as when a backup is copied over a store.
    backups: dict[str, Commit] = field(default_factory=dict)

    @cached_property
    def state(self) -> State | None:
        states = [commit.state for commit in self.commits.values()]
        return reduce(merge, states) if states else None

    @property
    def next_version(self) -> int:
        return max(map(number_of_commit, (*self.commits, *self.torn)), default=0) + 1

    def backup_of(self, version: int) -> State | None:
        found = [
            each.state for name, each in self.backups.items() if number_of_commit(name) == version
        ]
        return reduce(merge, found) if found else None


def read_log(folder: Folder, *, repairing: bool = False) -> Log:
    """A damaged commit is an error, unless the caller is `repairing` it."""
    for _ in range(_ATTEMPTS):
        names = _commit_names(folder)
        try:
            contents = {name: folder.read(f"{LOG}/{name}") for name in names}
        except FileNotFoundError:
            continue
        log = _parse(contents, folder.uri, repairing)
        # A run that is killed in or after its commit leaves its intent behind.
        unswept = [n for n in names if len(names) > 1 or log.torn if _has_intent(folder, n)]
        # A commit is deleted only after a newer one is whole, which a second look will show.
        if names != _commit_names(folder):
            continue
        newest = max(map(number_of_commit, log.commits), default=0)
        damaged = [n for n in log.torn if n not in unswept and number_of_commit(n) > newest]
        if damaged and not repairing:
            path = f"{LOG}/{damaged[-1]}"
            if folder.read(path) != contents[damaged[-1]]:
                continue
            raise ValueError(
                f"The commit {folder.uri}/{path} is damaged. Restore it from a backup, or rebuild "
                f"it from the data files with: {command('repair', folder.uri)}"
            )
        return _fitting(_with_backups_apart(log, unswept), folder.uri)
    raise OSError(f"The commits in {folder.uri}/{LOG} keep changing. Try again.")


def write_commit(folder: Folder, name: str, commit: Commit) -> None:
    contents = codec.encode(commit)
    folder.create(f"{LOG}/{name}", contents)
    _recent.append((f"{folder.uri}/{LOG}/{name}", contents, commit))


def read_state(spark: SparkSession, uri: str, version: int | None = None) -> State:
    """Return the state of a store that must exist, as it is or as it was at a version."""
    folder = None if is_connect(spark) else Folder(spark, uri)
    log = read_log(folder) if folder else _read_remotely(spark, uri)
    state = existing(log, uri, folder)
    if version is not None:
        return log.backup_of(version) or state_at(state, version)
    if log.backups:
        warnings.warn(backup_notice(log, uri), stacklevel=4)
    return state


def existing(log: Log, uri: str, folder: Folder | None) -> State:
    if log.state is not None:
        return log.state
    if folder and any(map(parse_file, folder.sizes())):
        raise ValueError(
            f"There is no sketch store at {shown(uri)}, only its data files. If its first run was "
            f"cut short, run it again. If its {LOG} folder was lost, rebuild that with: "
            f"{command('repair', uri)}"
        )
    raise ValueError(
        f"There is no sketch store at {shown(uri)}. "
        "Check the path, or build one with sparkdistinct run."
    )


def backup_notice(log: Log, uri: str) -> str:
    version = number_of_commit(max(log.backups))
    return (
        f"A backup of version {version} was copied over the store, whose later versions still "
        f"count. To go back to the backup: {command('restore', uri, '--version', version)}. "
        "To discard it, vacuum the store."
    )


def command(action: str, uri: str, *words: object) -> str:
    """Return a `sparkdistinct store` command as a message gives it."""
    return shlex.join(["sparkdistinct", "store", action, shown(uri), *map(str, words)])


def _has_intent(folder: Folder, commit: str) -> bool:
    return folder.exists(intent_of(run_of_commit(commit)))


def _commit_names(folder: Folder) -> list[str]:
    return [name for name in folder.names(LOG) if COMMIT.fullmatch(name)]


def _read_remotely(spark: SparkSession, uri: str) -> Log:
    found = binary_files(spark, [f"{uri}/{LOG}"], expand=True)
    files = [] if found is None else found.select("path", "content").collect()
    contents = {path.rpartition("/")[2]: bytes(content) for path, content in files}
    names = sorted(filter(COMMIT.fullmatch, contents))
    return _fitting(_parse({name: contents[name] for name in names}, uri, False), uri)


def _parse(contents: dict[str, bytes], uri: str, repairing: bool) -> Log:
    commits = {}
    for name, data in contents.items():
        try:
            if commit := _decode(data, f"{uri}/{LOG}/{name}"):
                commits[name] = commit
        except ValueError as error:
            if isinstance(error, codec.NewerFormatError) or not repairing:
                raise
    return Log(commits, [name for name in contents if name not in commits])


def _decode(contents: bytes, path: str) -> Commit | None:
    for known_path, known_contents, known in tuple(_recent):
        if (known_path, known_contents) == (path, contents):
            return known
    if commit := codec.decode(contents, path):
        _recent.append((path, contents, commit))
    return commit


def _with_backups_apart(log: Log, unswept: Collection[str]) -> Log:
    def is_outdated(name: str) -> bool:
        return any(
            later.format_version > 1
            and number_of_commit(other) > number_of_commit(name)
            and later.state.has_seen(run_of_commit(name), number_of_commit(name))
            for other, later in log.commits.items()
        )

    awaiting = {p for name in unswept if name in log.commits for p in log.commits[name].parents}
    backups = {
        name: commit
        for name, commit in log.commits.items()
        if name not in awaiting and name not in unswept and is_outdated(name)
    }
    commits = {name: commit for name, commit in log.commits.items() if name not in backups}
    return replace(log, commits=commits, backups=backups)


def _fitting(log: Log, uri: str) -> Log:
    for (first, older), (second, newer) in combinations(log.commits.items(), 2):
        if found := conflicts(newer.state, older.state):
            raise ValueError(
                f"Two runs that do not fit each other wrote {uri} at the same moment: {found[0]}. "
                f"Of {first} and {second} in its {LOG} folder, delete the one that you do not "
                "want, and the data files that have its run in their names."
            )
    return log
