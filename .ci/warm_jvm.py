"""A small Spark application. The classes that it loads are archived for the tests' JVMs."""

import tempfile

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

spark = SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false").getOrCreate()
spark.conf.set("spark.sql.shuffle.partitions", "2")
rows = spark.range(100).selectExpr("id % 3 AS g", "id", "string(id) AS text")
for name in ("parquet", "csv", "json"):
    with tempfile.TemporaryDirectory() as folder:
        rows.write.mode("overwrite").partitionBy("g").format(name).save(folder)
        spark.read.format(name).load(folder).collect()
rows.join(rows.groupBy("g").agg(F.collect_set("text")), "g").orderBy("g").collect()
spark.stop()
