"""Finds the data files under some paths, on any file system that Spark reads."""

import glob
import os
import re
import stat
from collections.abc import Iterator

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession

from sparkdistinct.sources.files.formats import reader
from sparkdistinct.sources.files.paths import (
    GLOB,
    Paths,
    as_list,
    local_name,
    parts,
    qualified,
    shown,
)
from sparkdistinct.sources.source import LogFile
from sparkdistinct.spark.runtime.sessions import is_connect

_MARKER = re.compile(
    r"(readme|license|notice|success|done|manifest)(\.txt|\.json)?|thumbs\.db|desktop\.ini"
    r"|.*\.(md|crc|md5|sha256|done|tmp|inprogress|_copying_)",
    re.IGNORECASE,
)

# What a shell's `logs/*` can bring in beside the logs.
_WORKING_FOLDERS = ("_temporary", "_spark_metadata")


def list_log_files(spark: SparkSession, paths: Paths) -> list[LogFile]:
    """Return the files that hold data, sorted: not the empty, hidden, unfinished or marker ones."""
    given = [qualified(spark, path) for path in as_list(paths)]
    found, remote = list[LogFile](), []
    for path in given:
        name = None if is_connect(spark) else local_name(path)
        if len(given) > 1 and os.path.basename(path) in _WORKING_FOLDERS:
            continue
        if name and os.path.lexists(name):
            found += _walk(spark, name)
        elif name and "{" not in name:
            # Hadoop negates a set with ^, and Python with !.
            if not (matches := glob.glob(name.replace("[^", "[!"), recursive=True)):
                raise missing(path)
            found += _visible(path, [file for match in matches for file in _walk(spark, match)])
        elif GLOB.search(path):
            # Spark does not check that a name like a glob exists: it just finds nothing there.
            literally = _ask_spark(spark, [path])
            found += literally or _visible(path, _ask_spark(spark, [path], expand=True))
        else:
            remote.append(path)
    found += _ask_spark(spark, remote) if remote else []
    is_one_file = len(given) == 1 and [parts(file.path) for file in found] == [parts(given[0])]
    return sorted(
        file
        for file in set(found)
        if file.size
        and not _is_hidden(parts(file.path)[-1])
        and (is_one_file or not _MARKER.fullmatch(parts(file.path)[-1]))
    )


def missing(path: str) -> ValueError:
    return ValueError(f"There is no file or folder at {shown(path)}.")


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or (name.startswith("_") and "=" not in name)


def _visible(pattern: str, files: list[LogFile]) -> list[LogFile]:
    """Leave out what lies in a hidden folder that a glob happens to match."""
    depth = len(parts(GLOB.split(pattern)[0] + "*")) - 1
    return [file for file in files if not any(map(_is_hidden, parts(file.path)[depth:]))]


def _walk(spark: SparkSession, name: str) -> Iterator[LogFile]:
    """List a local path in Python: Spark would run a task for each folder."""
    status = os.stat(name)
    if stat.S_ISREG(status.st_mode):
        yield LogFile(f"file:{name}", status.st_size, status.st_mtime_ns // 1_000_000)
        return
    if not stat.S_ISDIR(status.st_mode):
        raise ValueError(f"{name} is a pipe or a device, which Spark cannot read. Save it first.")
    entries = os.listdir(name)
    if "_delta_log" in entries or ".hoodie" in entries:
        raise ValueError(
            f"{name} is a Delta or Hudi table, whose files also hold deleted rows. "
            "Load it with its own reader, and call sd.count_distinct."
        )
    if "_spark_metadata" in entries:  # a stream's output, whose log says which files are whole
        yield from _ask_spark(spark, [f"file:{name}"])
        return
    for entry in entries:
        if not _is_hidden(entry):
            yield from _walk(spark, os.path.join(name, entry))


def _ask_spark(spark: SparkSession, paths: list[str], expand: bool = False) -> list[LogFile]:
    try:
        listing = reader(spark, "binaryFile").option("__globPaths__", expand).load(paths)
    except AnalysisException as error:
        found = re.search(r"Path does not exist: (.*?)\.?(?: SQLSTATE|$)", str(error), re.M)
        if not found:
            raise
        raise missing(found[1]) from None
    rows = listing.selectExpr("path", "length", "unix_millis(modificationTime)").collect()
    return [LogFile(*row) for row in rows]
