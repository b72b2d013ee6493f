"""The one door to the storage of sources. No other module asks which kind it is.

Python reads local files, Hadoop's API the others, and a client of Spark Connect asks Spark.
"""

import glob
import io
import os
import re
import stat
from collections.abc import Iterable, Iterator, Sequence
from typing import BinaryIO

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, DataFrameReader, SparkSession

from sparkdistinct.sources.files import globs
from sparkdistinct.sources.files.paths import from_metadata, is_hidden, local_name, parent, parts
from sparkdistinct.sources.source import LogFile
from sparkdistinct.spark.runtime import hadoop
from sparkdistinct.spark.runtime.error_classes import error_classes
from sparkdistinct.spark.runtime.sessions import is_connect


def reader(spark: SparkSession, format: str) -> DataFrameReader:
    """Return a reader that takes paths literally, skips no file and infers nothing from folders."""
    return spark.read.format(format).options(
        __globPaths__=False,
        recursiveFileLookup=True,
        ignoreCorruptFiles=False,
        ignoreMissingFiles=False,
    )


def own_name(spark: SparkSession, path: str) -> str | None:
    """Return the path for Python's file functions, if they see the files that Spark sees."""
    return None if is_connect(spark) else local_name(path)


def can_seek(spark: SparkSession) -> bool:
    """Say whether `open_file` can read a part of a file without fetching all of it."""
    return not is_connect(spark)


def real_path(spark: SparkSession, path: str) -> str:
    name = own_name(spark, path)
    return f"file:{os.path.realpath(name)}" if name else path


def real_folders(spark: SparkSession, files: Iterable[LogFile]) -> set[str]:
    """Return where the files really lie. Each folder's links are followed once."""
    folders = set[str]()
    for file in files:
        is_link = os.path.islink(own_name(spark, file.path) or "")
        folders.add(parent(real_path(spark, file.path) if is_link else file.path))
    return {real_path(spark, folder) for folder in folders}


def open_file(spark: SparkSession, path: str) -> BinaryIO:
    if name := own_name(spark, path):
        return open(name, "rb")
    if not is_connect(spark):
        return io.BufferedReader(hadoop.HadoopFile(spark, path), 1 << 16)
    found = binary_files(spark, [path], expand=False)
    for (content,) in [] if found is None else found.select("content").collect():
        return io.BytesIO(content)
    raise FileNotFoundError(f"There is no file at {path}.")


def existing(spark: SparkSession, folder: str, names: Sequence[str]) -> list[str]:
    """Return those of the names that are in the folder."""
    if name := own_name(spark, folder):
        return [each for each in names if os.path.exists(os.path.join(name, each))]
    if is_connect(spark):
        return names_like(spark, folder, f"{{{','.join(names)}}}")
    return hadoop.existing(spark, folder, names)


def names_like(spark: SparkSession, folder: str, glob: str) -> list[str]:
    """Return the names in a folder that match. Spark Connect does not show hidden files."""
    if name := own_name(spark, folder):
        pattern = re.compile("|".join(map(globs.regex, globs.alternatives(glob))), re.DOTALL)
        return list(filter(pattern.fullmatch, os.listdir(name)))
    if not is_connect(spark):
        return hadoop.names_like(spark, folder, glob)
    found = binary_files(spark, [f"{globs.escaped(folder)}/{glob}"], expand=True)
    files = [] if found is None else found.inputFiles()
    return list({parts(from_metadata(file))[len(parts(folder))] for file in files})


def files_under(spark: SparkSession, paths: list[str], expand: bool) -> list[LogFile] | None:
    """Return the files, not hidden, at or below paths or globs. None if one is not there."""
    local = [name for path in paths if (name := own_name(spark, path))]
    if len(local) == len(paths):
        # Hadoop negates a set with ^ or !, and Python only with !.
        matches = [
            glob.glob(name.replace("[^", "[!")) if expand else [name] * os.path.lexists(name)
            for name in local
        ]
        files = [file for names in matches for name in names for file in _walk(name)]
        return files if all(matches) else None
    paths = [path.replace("\\", "\\\\") if expand else path for path in paths]
    # Given one path alone, Spark would list what a stream has logged there, though it be gone.
    if (found := binary_files(spark, paths * (2 if len(paths) == 1 else 1), expand)) is None:
        return None
    rows = found.selectExpr("path", "length", "unix_millis(modificationTime)").collect()
    return list({LogFile(*row) for row in rows})


def _walk(name: str) -> Iterator[LogFile]:
    """List a local path in Python: Spark would run a task for each folder."""
    status = os.stat(name)
    if stat.S_ISREG(status.st_mode):
        yield LogFile(f"file:{name}", status.st_size, status.st_mtime_ns // 1_000_000)
        return
    if not stat.S_ISDIR(status.st_mode):
        raise ValueError(f"{name} is a pipe or a device, which Spark cannot read. Save it first.")
    for entry in os.listdir(name):
        if not is_hidden(entry):
            yield from _walk(os.path.join(name, entry))


def binary_files(spark: SparkSession, paths: list[str], expand: bool) -> DataFrame | None:
    """Return a row for each file under the paths, or None if a path is not there."""
    try:
        found = reader(spark, "binaryFile").option("__globPaths__", expand).load(paths)
        _ = found.schema  # Spark Connect looks only when it is asked something
    except AnalysisException as error:
        if "PATH_NOT_FOUND" not in error_classes(error):
            raise
        return None
    return found
