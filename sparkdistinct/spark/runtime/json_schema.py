"""Spark's inference of JSON's schema, with keys that differ in case kept apart."""

import json
from collections.abc import Mapping

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType

from sparkdistinct.spark.runtime.sessions import is_at_least, is_connect, java_of

_CASE = "spark.sql.caseSensitive"


def infer_json_schema(
    spark: SparkSession, source: list[str] | DataFrame, options: Mapping[str, str]
) -> StructType:
    """`source` is the paths of files, or one column with an object in each row.

    Unless it minds case, Spark keeps one spelling of a key and loses the rows of the others.
    """
    options = {**options, "__globPaths__": "false", "recursiveFileLookup": "true"}
    if is_connect(spark):
        return _over_connect(spark, source, options)
    session = spark._jsparkSession.cloneSession()  # other threads may be using this one
    session.conf().set(_CASE, "true")
    reader, java = session.read().options(options), java_of(spark)
    sessions = java.org.apache.spark.sql.SparkSession
    active = sessions.getActiveSession()
    sessions.setActiveSession(session)  # Spark 3 takes the setting from this thread's session
    try:
        if isinstance(source, list):
            found = reader.json(java.PythonUtils.toSeq(source))
        else:
            rows = session.createDataFrame(source._jdf.rdd(), source._jdf.schema())
            found = reader.json(getattr(rows, "as")(java.org.apache.spark.sql.Encoders.STRING()))
    finally:
        sessions.setActiveSession(active.get() if active.isDefined() else spark._jsparkSession)
    return StructType.fromJson(json.loads(found.schema().json()))


def _over_connect(
    spark: SparkSession, source: list[str] | DataFrame, options: Mapping[str, str]
) -> StructType:
    if not isinstance(source, list) and not is_at_least(spark, 4, 2):
        raise ValueError(
            "Before Spark 4.2, Spark Connect reads only JSON with one object on each line, one "
            "spelling of each key, and the ending of its compression in its name. Read these "
            "files under spark-submit."
        )
    before = spark.conf.get(_CASE)
    spark.conf.set(_CASE, "true")
    try:
        return spark.read.options(**options).json(source).schema
    finally:
        spark.conf.set(_CASE, str(before))
