"""Sources that Spark itself resolves: a table of its catalog, a query and a DataFrame."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from pyspark.errors import ParseException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.sources.files.file_system import files_under
from sparkdistinct.sources.files.paths import from_metadata, parts
from sparkdistinct.sources.source import FILE, LogFile, Source
from sparkdistinct.spark.runtime.catalog import forget_listed_files
from sparkdistinct.spark.runtime.error_causes import SPARK_ERRORS, root_cause


class FrameSource(Source):
    def __init__(self, frame: Any, name: str = "the DataFrame") -> None:
        frame = frame.to_spark() if hasattr(type(frame), "to_spark") else frame  # pandas on Spark
        if not hasattr(type(frame), "isStreaming"):
            kind = f"{type(frame).__module__.partition('.')[0]}.{type(frame).__name__}"
            raise ValueError(
                f"The source must be a Spark DataFrame, but is a {kind}. "
                "spark.createDataFrame makes one."
            )
        if frame.isStreaming:
            raise ValueError(
                f"Cannot count {name}, which is a stream. Pass each batch from foreachBatch."
            )
        self.name = name
        self._frame: DataFrame = frame

    def read(self, names: Collection[str] | None = None) -> DataFrame:
        return self._frame


class _TableOfFiles(FrameSource):
    files: Mapping[str, LogFile]

    def __init__(self, frame: DataFrame, name: str, files: list[LogFile]) -> None:
        super().__init__(frame, name)
        self.files = {"/".join(parts(file.path)): file for file in sorted(files) if file.size}
        self._uris = {self.file_name(uri): uri for uri in frame.inputFiles()}

    def read(self, names: Collection[str] | None = None) -> DataFrame:
        return self._frame if names is None else self.read_with_files(names).drop(FILE)

    def read_with_files(self, names: Collection[str]) -> DataFrame:
        # Spark opens only the files that pass a condition on `_metadata`.
        file, scheme = F.col("_metadata.file_path"), "^[^/]*/+"
        wanted = [re.sub(scheme, "", self._uris[name]) for name in names]
        return self._frame.where(F.regexp_replace(file, scheme, "").isin(wanted)).withColumn(
            FILE, file
        )

    def file_name(self, uri: str) -> str:
        return "/".join(parts(from_metadata(uri)))


def open_table(spark: SparkSession, table: str, key: str) -> Source:
    with _blaming(key):
        # A session remembers a table's files, and would miss those that others have added.
        spark.catalog.refreshTable(table)
        frame, name = spark.table(table), f"the table {table}"
        _ = frame.schema
    files = _files_of(spark, table, frame)
    return FrameSource(frame, name) if files is None else _TableOfFiles(frame, name, files)


def _files_of(spark: SparkSession, table: str, frame: DataFrame) -> list[LogFile] | None:
    """Return None unless the table holds just the rows of its files, as a view need not."""
    with suppress(*SPARK_ERRORS):
        details = spark.sql(f"DESCRIBE TABLE EXTENDED {table}").collect()
        provider = [row[1].lower() for row in details if row[0] == "Provider"][-1:]
        if {*provider} & {"parquet", "orc", "json", "csv", "hive"}:
            _ = frame.select("_metadata.file_path").schema  # Hive's own readers lack it
            paths = [re.sub("^file:/+", "file:/", from_metadata(uri)) for uri in frame.inputFiles()]
            return files_under(spark, paths, expand=False)
    return None


def open_query(spark: SparkSession, query: str, key: str) -> Source:
    text = re.sub(r";\s*(--[^\n']*\s*)*\Z", "", query)
    # Spark runs a command as soon as it has parsed it. None parses as a subquery.
    select = f"SELECT * FROM (\n{text}\n)"
    with _blaming(key):
        try:
            forget_listed_files(spark, select)
            frame = spark.sql(select)
            _ = frame.schema  # Spark Connect looks at a plan only when it is asked something
            return FrameSource(frame, "the query")
        except ParseException as error:
            raise ValueError(
                f"{key} must be one SELECT statement: {root_cause(str(error))}"
            ) from None


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except SPARK_ERRORS as error:
        raise ValueError(f"{key}: {root_cause(str(error))}") from None
