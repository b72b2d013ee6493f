"""Compare our methods with Spark's built-ins on logs, as a TOML file says.

spark-submit jobs/compare.py conf/compare.toml
"""

import sys

from pyspark.sql import SparkSession

import sparkdistinct as sd


def main(job: sd.Job) -> None:
    spark = SparkSession.builder.config(map=job.spark_conf).getOrCreate()

    source, contest = job.config["input"], job.config["compare"]
    logs = sd.read_logs(spark, source.pop("path"), **source)  # any DataFrame would do
    keys = job.columns(logs, contest.pop("columns"))
    groups = job.columns(logs, contest.pop("by", []))

    # Each method counts several times, and is judged against the exact count.
    comparison = sd.compare(logs, keys, by=groups, **contest, **job.config["accuracy"])

    job.write(comparison)  # the table on stdout, and the files that [output] names


if __name__ == "__main__":
    sys.exit(sd.Job("compare", "compare").run(main))
