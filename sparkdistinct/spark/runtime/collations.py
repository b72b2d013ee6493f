"""The one expression of Spark's that has no function."""

from pyspark.sql import Column, SparkSession

from sparkdistinct.spark.runtime.sessions import is_connect, java_of


def sort_key(session: SparkSession, text: Column) -> Column | None:
    """Return the bytes by which a collation compares strings, or None over Spark Connect."""
    if is_connect(session):
        return None
    sql = java_of(session).org.apache.spark.sql
    bridge = sql.classic.ExpressionUtils
    return Column(bridge.column(sql.catalyst.expressions.CollationKey(bridge.expression(text._jc))))
