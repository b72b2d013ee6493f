"""What each engine offers. The modules `jvm` and `pandas_engine` are the two."""

from typing import Protocol

from pyspark.sql import Column, DataFrame, SparkSession

from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.sketches.sketch import Sketch
from sparkdistinct.spark.call import Call

RESULT_COLUMNS = ("estimate", "lower", "upper", "exact")


class EngineModule(Protocol):
    def column(self, session: SparkSession, call: Call, columns: list[Column]) -> Column:
        """Return the Column of one function."""

    def sketch(self, df: DataFrame, columns: list[Column], spec: Spec) -> Sketch:
        """Return the sketch of a whole batch DataFrame, on the driver."""

    def count_groups(
        self, df: DataFrame, columns: list[Column], by: list[Column], spec: Spec, delta: float
    ) -> DataFrame:
        """Return the group columns, then RESULT_COLUMNS."""


def with_result_columns(counts: DataFrame, fields: list[Column]) -> DataFrame:
    """Put these in the place of the last column, which is named as the last result is."""
    named = (field.alias(name) for field, name in zip(fields, RESULT_COLUMNS, strict=True))
    return counts.select("*", *named).drop(counts[RESULT_COLUMNS[-1]])
