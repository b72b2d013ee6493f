"""The few things that are asked of a file system, with one meaning on all of them.

Python reads local files, Hadoop's API the others, and a client of Spark Connect asks Spark.
"""

import io
import os
import re
from collections.abc import Sequence
from typing import BinaryIO

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, DataFrameReader, SparkSession

from sparkdistinct.sources.files import globs
from sparkdistinct.sources.files.paths import from_metadata, local_name, parts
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


def real_path(spark: SparkSession, path: str) -> str:
    name = own_name(spark, path)
    return f"file:{os.path.realpath(name)}" if name else path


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


def listed_by_spark(spark: SparkSession, paths: list[str], expand: bool) -> list[LogFile] | None:
    """Return the files under the paths that are not hidden, or None if a path is not there."""
    # Given one path alone, Spark would list what a stream has logged there, though it be gone.
    found = binary_files(spark, paths * (2 if len(paths) == 1 else 1), expand)
    if found is None:
        return None
    rows = found.selectExpr("path", "length", "unix_millis(modificationTime)").collect()
    return list({LogFile(*row) for row in rows})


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
