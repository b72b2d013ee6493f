"""What a session remembers of its catalog's tables."""

from pyspark.sql import SparkSession

from sparkdistinct.spark.runtime.sessions import is_connect


def forget_listed_files(spark: SparkSession) -> None:
    """Make the next query list its tables' files again. Cached data stays cached."""
    if not is_connect(spark):
        spark._jsparkSession.sessionState().catalog().invalidateAllCachedTables()
