"""Reads the folder of commits. The store's state is the merge of every whole commit in it."""

import re
from dataclasses import dataclass
from functools import reduce
from itertools import combinations

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession

from sparkdistinct.sources.files.formats import reader
from sparkdistinct.sources.files.paths import shown
from sparkdistinct.spark.runtime.sessions import is_connect
from sparkdistinct.store.format.folder import Folder
from sparkdistinct.store.format.state import RUN, State, conflicts, from_json, merge

LOG, WORK = "_log", "_work"
COMMIT = re.compile(rf"(?P<number>\d{{10}})_(?P<run>{RUN})\.json")
_ATTEMPTS = 50


@dataclass(frozen=True)
class Log:
    commits: dict[str, State]  # by file name, oldest first
    torn: list[str]  # still being written, or cut short by a kill

    @property
    def state(self) -> State | None:
        return reduce(merge, self.commits.values()) if self.commits else None


def read_log(folder: Folder) -> Log:
    for _ in range(_ATTEMPTS):
        names = _commit_names(folder)
        try:
            contents = {name: folder.read(f"{LOG}/{name}") for name in names}
        except FileNotFoundError:
            continue
        log = _parse(contents, folder.uri)
        # A run that is killed while it writes its commit leaves its intent behind.
        damaged = [n for n in log.torn if not folder.exists(f"{WORK}/{run_of_commit(n)}.json")]
        # A commit is deleted only after a newer one is whole, which a second look will show.
        if names != _commit_names(folder):
            continue
        if damaged and not log.commits:
            path = f"{LOG}/{damaged[-1]}"
            if folder.read(path) != contents[damaged[-1]]:
                continue
            raise ValueError(
                f"The commit {folder.uri}/{path} is damaged. Restore it from a backup, or delete "
                "it and run again to rebuild the days whose logs are still there."
            )
        return log
    raise OSError(f"The commits in {folder.uri}/{LOG} keep changing. Try again.")


def read_state(spark: SparkSession, uri: str) -> State:
    """Return the state of a store that must exist."""
    log = _read_remotely(spark, uri) if is_connect(spark) else read_log(Folder(spark, uri))
    state = log.state
    if state is None:
        raise ValueError(
            f"There is no sketch store at {shown(uri)}. "
            "Check the path, or build one with sparkdistinct run."
        )
    return state


def run_of_commit(name: str) -> str:
    return name.partition("_")[2].removesuffix(".json")


def _commit_names(folder: Folder) -> list[str]:
    return [name for name in folder.names(LOG) if COMMIT.fullmatch(name)]


def _read_remotely(spark: SparkSession, uri: str) -> Log:
    try:
        files = reader(spark, "binaryFile").load(f"{uri}/{LOG}").select("path", "content").collect()
    except AnalysisException as error:
        if "PATH_NOT_FOUND" not in str(error):
            raise
        files = []
    contents = {path.rpartition("/")[2]: bytes(content) for path, content in files}
    return _parse(
        {name: contents[name] for name in sorted(contents) if COMMIT.fullmatch(name)}, uri
    )


def _parse(contents: dict[str, bytes], uri: str) -> Log:
    parsed = {name: from_json(data, f"{uri}/{LOG}/{name}") for name, data in contents.items()}
    commits = {name: state for name, state in parsed.items() if state}
    for (first, older), (second, newer) in combinations(commits.items(), 2):
        if found := conflicts(newer, older):
            raise ValueError(
                f"Two runs that do not fit each other wrote {uri} at the same moment: {found[0]}. "
                f"Of {first} and {second} in its {LOG} folder, delete the one that you do not "
                "want, and run again with --force."
            )
    return Log(commits, [name for name in parsed if name not in commits])
