"""One count in four ways: sketches of each partition, CVM, and Spark's own.

spark-submit jobs/partition_sketches.py conf/partition_sketches.toml
"""

import sys
from functools import reduce

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

import sparkdistinct as sd


def main(job: sd.Job) -> None:
    spark = SparkSession.builder.config(map=job.spark_conf).getOrCreate()

    source, count = job.config["input"], job.config["count"]
    logs = sd.read_logs(spark, source.pop("path"), **source)  # any DataFrame would do
    keys = job.columns(logs, count["columns"])

    # A Pandas UDAF sketches each partition. The driver merges those sketches, and sees no row.
    partitions = logs.groupBy(F.spark_partition_id().alias("partition"))
    for name, sketch_of in (("kmv", sd.kmv_sketch), ("median_of_means", sd.mom_sketch)):
        rows = partitions.agg(sketch_of(*keys, engine="pandas").alias("sketch")).collect()
        sketches = [sd.from_bytes(row.sketch) for row in rows]
        job.summary[name] = reduce(sd.Sketch.merge, sketches).estimate() if rows else 0

    # CVM with fresh coins samples each partition, then corrects for values that several hold.
    job.summary["cvm"] = sd.count_distinct(logs, keys, coins="fresh").value

    built_in = logs.select(*keys).dropna().agg(F.approx_count_distinct(F.struct("*")))
    job.summary["approx_count_distinct"] = built_in.collect()[0][0]


if __name__ == "__main__":
    sys.exit(sd.Job("partition_sketches", "count").run(main))
