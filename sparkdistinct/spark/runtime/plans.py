"""What only a classic DataFrame's plan can do."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pyspark import StorageLevel
from pyspark.sql import DataFrame

from sparkdistinct.spark.runtime.error_causes import SPARK_ERRORS
from sparkdistinct.spark.runtime.sessions import is_connect


@contextmanager
def computed(df: DataFrame) -> Iterator[DataFrame]:
    """Keep the rows on the executors after their first use. Spark recomputes any that are lost.

    `localCheckpoint` cannot recompute, and `persist` would keep Spark from coalescing the
    partitions, and lend the rows to any other query with the same plan. A client of Spark
    Connect has only those two, and takes the first: the loss of an executor then fails the query.
    """
    spark = df.sparkSession
    if is_connect(spark):  # the server frees the rows when the client drops the DataFrame
        yield df.localCheckpoint()
        return
    level = spark.sparkContext._getJavaStorageLevel(StorageLevel.MEMORY_AND_DISK_DESER)
    rows = df._jdf.rdd().persist(level)
    try:
        yield DataFrame(spark._jsparkSession.createDataFrame(rows, df._jdf.schema()), spark)
    finally:
        with suppress(*SPARK_ERRORS):  # or else the garbage collector frees them
            rows.unpersist(False)
