"""Whole numbers that were written as floats: pandas saves the id 101 as 101.0 beside a null."""

import re

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.spark.names import quoted, resolve_path

# In the metadata of columns that hold the text of CSV or JSON just as it was spelled.
AS_SPELLED = "sparkdistinct.as_spelled"

INTEGER = re.compile(r"-?(0|[1-9][0-9]{0,18})([.]0+)?")
# Spark 3 gives JSON's 12345678.0 as 1.2345678E7.
_AS_FLOAT = "^-?((0|[1-9][0-9]{0,18})[.]0+|[1-9][.][0-9]{1,17}E([7-9]|1[0-8]))$"


def without_point_zero(text: str) -> str:
    return text.partition(".")[0] if INTEGER.fullmatch(text) else text


def sql_without_point_zero(text: str) -> str:
    number = f"try_cast({text} AS decimal(38, 18))"
    is_integer = f"{text} LIKE '%.%' AND {text} RLIKE '{_AS_FLOAT}' AND {number} % 1 = 0"
    return f"IF({is_integer}, CAST(CAST({number} AS decimal(38, 0)) AS string), {text})"


def counted_as(logs: DataFrame, name: str) -> Column:
    """Return the column as a store counts it: in logs of CSV or JSON, 101.0 is the key 101."""
    sql = quoted(*resolve_path(logs.schema, name))
    is_text = logs.selectExpr(sql).schema[0].dataType == T.StringType()
    is_spelled = any(AS_SPELLED in field.metadata for field in logs.schema)
    return F.expr(sql_without_point_zero(sql)) if is_text and is_spelled else F.col(sql)
