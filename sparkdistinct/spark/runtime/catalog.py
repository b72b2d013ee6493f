"""What a session remembers of its catalog's tables."""

import re

from pyspark.sql import SparkSession

from sparkdistinct.spark.runtime.sessions import is_connect


def forget_listed_files(spark: SparkSession, query: str) -> None:
    """Make the query list its tables' files again, also those under its views."""
    if not is_connect(spark):
        spark._jsparkSession.sessionState().catalog().invalidateAllCachedTables()
        return
    # A client can only refresh tables by name, and only a plan's text has those.
    plans = spark.sql(f"EXPLAIN EXTENDED {query}").collect()[0][0]
    for database, table in set(re.findall(r"SubqueryAlias spark_catalog\.(\w+)\.(\w+)", plans)):
        spark.catalog.refreshTable(f"spark_catalog.`{database}`.`{table}`")
