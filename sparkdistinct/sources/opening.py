"""From the options that name a source to that source."""

from collections.abc import Sequence
from typing import Any, cast

from pyspark.sql import DataFrame, SparkSession

from sparkdistinct.config.reading import Reading
from sparkdistinct.sources.files.csv_layout import checked_options
from sparkdistinct.sources.files.listing import list_paths
from sparkdistinct.sources.files.paths import Paths, as_list
from sparkdistinct.sources.files.source import FileSource
from sparkdistinct.sources.frames import FrameSource, open_query, open_table
from sparkdistinct.sources.lake.opening import open_part_of_table, open_table_at
from sparkdistinct.sources.source import Source


def open_source(
    spark: SparkSession,
    *,
    path: Paths | None = None,
    table: str | None = None,
    query: str | None = None,
    frame: DataFrame | None = None,
    stable_types: bool = False,
    time_zone: str | None = None,
    prefix: str = "source.",
    **reading: Any,
) -> Source:
    """Open the one source that is named. A `frame` stands in for any other.

    With `stable_types`, a column's type does not depend on which files are read together.
    `time_zone` is that of times that name none, if not the session's. An error names an option with
    `prefix` before it. The other keywords are those of `Reading`.
    """
    if frame is not None:
        return FrameSource(frame)
    named = {"path": path, "table": table, "query": query}
    given = [key for key, value in named.items() if value is not None]
    if len(given) != 1:
        raise ValueError(f"Give exactly one of {prefix}path, {prefix}table and {prefix}query.")
    options = cast(Reading, {key: value for key, value in reading.items() if value is not None})
    if path is not None:
        paths, options = as_list(path), checked_options(options)
        time_zone = time_zone or str(spark.conf.get("spark.sql.session.timeZone"))
        if len(paths) == 1 and (found := open_table_at(spark, paths[0], time_zone)):
            return found
        listing = list_paths(spark, paths)
        if listing.tables:
            return open_part_of_table(spark, listing, time_zone)
        return FileSource(spark, paths, listing.files, options, stable_types)
    key = prefix + given[0]
    if options:
        raise ValueError(f"Options such as {min(options)} apply to files, not to {key}.")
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
    header_line: int | None = None,
    column_names: Sequence[str] | None = None,
) -> DataFrame:
    """Read files, folders or globs as one DataFrame, as the commands and the store read them.

    The format, and a CSV file's delimiter and header, are found from the files unless you name
    them. `column_names` is for CSV with no header. Files may differ in their columns.

    CSV and JSON are checked in this call, which takes a pass over them, and a malformed file is
    a `ValueError` that names it. The path of a Delta or Iceberg table gives its live rows.

    >>> import pathlib, sparkdistinct as sd
    >>> _ = pathlib.Path("users.csv").write_text("user;city\\n007;Oslo\\n7;Oslo\\n")
    >>> sd.count_distinct(sd.read_logs(spark, "users.csv"), "user").value
    2
    """
    return open_source(
        spark,
        path=paths,
        format=format,
        delimiter=delimiter,
        encoding=encoding,
        header_line=header_line,
        column_names=column_names,
    ).read()
