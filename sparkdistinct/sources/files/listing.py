"""Finds the data files under some paths, on any file system that Spark reads."""

import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from pyspark.sql import SparkSession

from sparkdistinct.sources.files import globs
from sparkdistinct.sources.files.file_system import files_under, own_name, real_path
from sparkdistinct.sources.files.paths import (
    GLOB,
    Paths,
    as_list,
    is_hidden,
    parts,
    qualified,
    shown,
)
from sparkdistinct.sources.files.roots import STREAM, Root, look_around
from sparkdistinct.sources.files.skipping import (
    committed_by_databricks,
    committed_by_stream,
    warn_of_skipped,
    without_markers,
)
from sparkdistinct.sources.source import LogFile

# What a shell's `logs/*` can bring in beside the logs.
_WORKING_FOLDERS = ("_temporary", "_spark_metadata")


class FoundFiles(NamedTuple):
    files: list[LogFile]  # sorted
    tables: list[Root]  # those that some of the files lie in; only they know which are live


def list_paths(spark: SparkSession, paths: Paths) -> FoundFiles:
    """Return the files that hold data: not the empty, hidden, unfinished or marker ones."""
    given = [qualified(spark, path) for path in as_list(paths)]
    if len(given) > 1:
        given = [path for path in given if os.path.basename(path) not in _WORKING_FOLDERS]
    found = set(_find_all(spark, given))
    files = sorted(file for file in found if file.size and not is_hidden(parts(file.path)[-1]))
    roots, hidden = look_around(spark, files, given)
    if tables := [root for root in roots if root.kind != STREAM]:
        return FoundFiles(files, tables)
    warn_of_skipped(hidden, "whose names start with . or _")
    files = committed_by_databricks(spark, files)
    for root in roots:
        inside = {file for file in files if root.holds(real_path(spark, file.path))}
        files = sorted({*files} - inside | committed_by_stream(spark, root.path, inside))
    is_one_file = len(given) == 1 and [parts(file.path) for file in files] == [parts(given[0])]
    return FoundFiles(files if is_one_file else without_markers(spark, files), [])


def missing(path: str) -> ValueError:
    return ValueError(f"There is no file or folder at {shown(path)}.")


def _find_all(spark: SparkSession, paths: list[str]) -> Iterator[LogFile]:
    plain = {path for path in paths if not own_name(spark, path) and not GLOB.search(path)}
    together = files_under(spark, sorted(plain), expand=False) if len(plain) > 1 else None
    yield from together or ()
    for path in paths:
        if together is None or path not in plain:
            yield from _find(spark, path)


def _find(spark: SparkSession, path: str) -> list[LogFile]:
    """A path that exists is taken literally, though it look like a glob."""
    literally = files_under(spark, [path], expand=False)
    # Spark does not check that a name like a glob exists: it just finds nothing there.
    if literally or (literally is not None and (own_name(spark, path) or not GLOB.search(path))):
        return literally
    choices = globs.alternatives(path.rstrip("/")) if GLOB.search(path) else []
    matches = [found for each in choices if (found := _matching(spark, each)) is not None]
    if not matches:
        raise missing(path)
    depth = len(parts(GLOB.split(path)[0] + "*")) - 1
    files = (file for found in matches for file in found)
    return [file for file in files if not any(map(is_hidden, parts(file.path)[depth:]))]


def _matching(spark: SparkSession, pattern: str) -> list[LogFile] | None:
    top = globs.above_any_depth(pattern)
    files = files_under(spark, [top], expand=True)
    if top == pattern or files is None:
        return files
    depth = len(parts(top))
    below = re.compile(globs.regex("/".join(parts(pattern)[depth:])) + "(?:/.*)?", re.DOTALL)
    return [file for file in files if below.fullmatch("/".join(parts(file.path)[depth:]))] or None
