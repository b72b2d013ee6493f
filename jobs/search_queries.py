"""Distinct search queries in each hour.

spark-submit jobs/search_queries.py conf/search_queries.toml [--date DAY] [--output DIR]
"""

import sys

from pyspark.sql import SparkSession

import sparkdistinct as sd


def main(job: sd.Job) -> None:
    spark = SparkSession.builder.config(map=job.spark_conf).getOrCreate()

    # Read the logs that are new or have changed, and keep a sketch for each period and group.
    job.summary |= sd.update_store(spark, job.args.config, **job.update_options)

    store = sd.open_store(spark, job.config["store"])
    answer = store.count("queries", start=job.start, end=job.end, every="hour")

    if job.output is None:
        answer.show(40, truncate=False)
    else:
        answer.write.parquet(job.output)


if __name__ == "__main__":
    sys.exit(sd.Job("search_queries", "store").run(main))
