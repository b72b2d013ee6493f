"""Spark's inference of a schema from JSON that is in a column, which Python reaches only lately."""

from pyspark.sql import DataFrame
from pyspark.sql.types import StructType

from sparkdistinct.spark.runtime.sessions import is_at_least, is_connect, java_of


def infer_json_schema(texts: DataFrame, corrupt_column: str) -> StructType:
    """`texts` has one column, with an object in each row."""
    spark = texts.sparkSession
    reader = spark.read.option("columnNameOfCorruptRecord", corrupt_column)
    if not is_connect(spark):
        strings = getattr(texts._jdf, "as")(java_of(spark).org.apache.spark.sql.Encoders.STRING())
        return reader._df(reader._jreader.json(strings)).schema
    if not is_at_least(spark, 4, 2):
        raise ValueError(
            "Before Spark 4.2, Spark Connect reads only JSON with one object on each line, and "
            "with the ending of its compression in its name. Read these files under spark-submit."
        )
    return reader.json(texts).schema
