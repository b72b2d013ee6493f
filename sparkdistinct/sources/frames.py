"""Sources that Spark itself resolves: a table of its catalog, a query and a DataFrame."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

from pyspark.errors import ParseException
from pyspark.sql import DataFrame, SparkSession

from sparkdistinct.sources.source import Source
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


def open_table(spark: SparkSession, table: str, key: str) -> Source:
    with _blaming(key):
        # A session remembers a table's files, and would miss those that others have added.
        spark.catalog.refreshTable(table)
        return _resolved(spark.table(table), f"the table {table}")


def open_query(spark: SparkSession, query: str, key: str) -> Source:
    text = re.sub(r";\s*(--[^\n']*\s*)*\Z", "", query)
    with _blaming(key):
        forget_listed_files(spark)
        try:
            # Spark runs a command as soon as it has parsed it. None parses as a subquery.
            return _resolved(spark.sql(f"SELECT * FROM (\n{text}\n)"), "the query")
        except ParseException as error:
            raise ValueError(
                f"{key} must be one SELECT statement: {root_cause(str(error))}"
            ) from None


def _resolved(frame: DataFrame, name: str) -> Source:
    _ = frame.schema  # Spark Connect looks at a plan only when it is asked something
    return FrameSource(frame, name)


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except SPARK_ERRORS as error:
        raise ValueError(f"{key}: {root_cause(str(error))}") from None
