"""Daily, weekly and monthly active users.

spark-submit jobs/active_users.py conf/active_users.toml [--date DAY] [--output DIR]
"""

import sys

from pyspark.sql import SparkSession

import sparkdistinct as sd


def main(job: sd.Job) -> None:
    spark = SparkSession.builder.config(map=job.spark_conf).getOrCreate()

    # Read the logs that are new or have changed, and keep a sketch for each period and group.
    job.summary |= sd.update_store(spark, job.args.config, **job.update_options)

    store = sd.open_store(spark, job.config["store"])
    # Each window merges the stored days. No log is read again.
    answer = store.rolling("users", start=job.start, end=job.end, days=(1, 7, 30))

    if job.output is None:
        answer.show(40, truncate=False)
    else:
        answer.write.parquet(job.output)


if __name__ == "__main__":
    sys.exit(sd.Job("active_users", "store").run(main))
