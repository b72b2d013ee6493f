"""How many of each week's new users come back in later weeks.

spark-submit jobs/retention.py conf/retention.toml [--date DAY] [--output DIR]
"""

import sys

from pyspark.sql import SparkSession

import sparkdistinct as sd


def main(job: sd.Job) -> None:
    spark = SparkSession.builder.config(map=job.spark_conf).getOrCreate()

    # Read the logs that are new or have changed, and keep a sketch for each period and group.
    job.summary |= sd.update_store(spark, job.args.config, **job.update_options)

    store = sd.open_store(spark, job.config["store"])
    # A new day adds to the row of every earlier cohort, so the table starts with the store.
    answer = store.retention("users", end=job.end, every="week", periods=12)

    if job.output is None:
        answer.show(40, truncate=False)
    else:
        answer.write.parquet(job.output)


if __name__ == "__main__":
    sys.exit(sd.Job("retention", "store").run(main))
