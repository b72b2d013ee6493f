"""From the options that name a source to that source."""

from pyspark.sql import DataFrame, SparkSession

from sparkdistinct.sources.files.paths import Paths
from sparkdistinct.sources.files.source import FileSource
from sparkdistinct.sources.frames import FrameSource, open_query, open_table
from sparkdistinct.sources.source import Source


def open_source(
    spark: SparkSession,
    *,
    path: Paths | None = None,
    table: str | None = None,
    query: str | None = None,
    frame: DataFrame | None = None,
    format: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    stable_types: bool = False,
    prefix: str = "source.",
) -> Source:
    """Open the one source that is named. A `frame` stands in for any other.

    With `stable_types`, a column's type does not depend on which files are read together. An error
    names an option with `prefix` before it.
    """
    if frame is not None:
        return FrameSource(frame)
    named = {"path": path, "table": table, "query": query}
    given = [key for key, value in named.items() if value is not None]
    if len(given) != 1:
        raise ValueError(f"Give exactly one of {prefix}path, {prefix}table and {prefix}query.")
    if path is not None:
        return FileSource(spark, path, format, delimiter, encoding, stable_types)
    key = prefix + given[0]
    if format or delimiter or encoding:
        raise ValueError(f"A format, a delimiter and an encoding apply to files, not to {key}.")
    if not (text := (table or query or "").strip()):
        raise ValueError(f"{key} is empty.")
    return open_table(spark, text, key) if table else open_query(spark, text, key)


def read_logs(
    spark: SparkSession,
    paths: Paths,
    format: str | None = None,
    *,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> DataFrame:
    """Read files, folders or globs as one DataFrame, as the commands and the store read them.

    The format, and a CSV file's delimiter and encoding, are found from the files unless you name
    them. Files may differ in their columns. CSV and JSON are checked in this call, which takes a
    pass over them, and a malformed file is a `ValueError` that names it.

    >>> import pathlib, sparkdistinct as sd
    >>> _ = pathlib.Path("users.csv").write_text("user;city\\n007;Oslo\\n7;Oslo\\n")
    >>> sd.count_distinct(sd.read_logs(spark, "users.csv"), "user").value
    2
    """
    return open_source(
        spark, path=paths, format=format, delimiter=delimiter, encoding=encoding
    ).read()
