"""From the options that name a source to that source."""

from pyspark.sql import DataFrame, SparkSession

from sparkdistinct.config.reading import INPUT_FORMATS
from sparkdistinct.sketches.sizing import check_choice
from sparkdistinct.sources.files.csv_layout import check_delimiter, check_encoding
from sparkdistinct.sources.files.listing import list_paths
from sparkdistinct.sources.files.paths import Paths, as_list
from sparkdistinct.sources.files.source import FileSource
from sparkdistinct.sources.frames import FrameSource, open_query, open_table
from sparkdistinct.sources.lake.opening import open_part_of_table, open_whole_table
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
        return _open_paths(spark, as_list(path), format, delimiter, encoding, stable_types)
    key = prefix + given[0]
    if format or delimiter or encoding:
        raise ValueError(f"A format, a delimiter and an encoding apply to files, not to {key}.")
    if not (text := (table or query or "").strip()):
        raise ValueError(f"{key} is empty.")
    return open_table(spark, text, key) if table else open_query(spark, text, key)


def _open_paths(
    spark: SparkSession,
    paths: list[str],
    format: str | None,
    delimiter: str | None,
    encoding: str | None,
    stable_types: bool,
) -> Source:
    if format is not None:
        check_choice("format", format, INPUT_FORMATS)
    delimiter = None if delimiter is None else check_delimiter(delimiter)
    encoding = None if encoding is None else check_encoding(encoding)
    if len(paths) == 1 and (table := open_whole_table(spark, paths[0])):
        return table
    listing = list_paths(spark, paths)
    if listing.tables:
        return open_part_of_table(spark, listing)
    return FileSource(spark, paths, listing.files, format, delimiter, encoding, stable_types)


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
    pass over them, and a malformed file is a `ValueError` that names it. The path of a Delta or
    Iceberg table gives its live rows.

    >>> import pathlib, sparkdistinct as sd
    >>> _ = pathlib.Path("users.csv").write_text("user;city\\n007;Oslo\\n7;Oslo\\n")
    >>> sd.count_distinct(sd.read_logs(spark, "users.csv"), "user").value
    2
    """
    return open_source(
        spark, path=paths, format=format, delimiter=delimiter, encoding=encoding
    ).read()
