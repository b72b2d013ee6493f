"""Count distinct values in logs, as a TOML file says.

spark-submit jobs/count_distinct.py conf/count_distinct.toml
"""

import sys

from pyspark.sql import SparkSession

import sparkdistinct as sd


def main(job: sd.Job) -> None:
    spark = SparkSession.builder.config(map=job.spark_conf).getOrCreate()

    source, count = job.config["input"], job.config["count"]
    logs = sd.read_logs(spark, source.pop("path"), **source)  # any DataFrame would do
    keys = job.columns(logs, count["columns"])
    groups = job.columns(logs, count.get("by", []))

    # For a bare number beside other aggregates: logs.agg(sd.approx_distinct_cvm(*keys), ...)
    counts = sd.count_distinct(logs, keys, by=groups or None, **job.config["accuracy"])

    job.write(counts)  # each count with its bounds, where [output] says


if __name__ == "__main__":
    sys.exit(sd.Job("count_distinct", "count").run(main))
