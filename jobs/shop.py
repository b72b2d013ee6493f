"""A shop's ordered funnel, an experiment on its buyers, and each customer's bill.

spark-submit jobs/shop.py conf/shop.toml [--from DAY --to DAY] [--output DIR]
"""

import sys

from pyspark.sql import SparkSession

import sparkdistinct as sd


def main(job: sd.Job) -> None:
    spark = SparkSession.builder.config(map=job.spark_conf).getOrCreate()
    job.summary |= sd.update_store(spark, job.args.config, **job.update_options)

    store, start, end = sd.open_store(spark, job.config["store"]), job.start, job.end
    steps = ["viewers", "carts", "buyers"]
    answers = {
        # These steps in this order, within a week. It needs `events = true`.
        "funnel": store.funnel(steps, within="7d", start=start, end=end),
        "experiment": store.experiment(
            "buyers", of="viewers", by="arm", control="a", start=start, end=end
        ),
        # With `exact = true`, this is never an estimate.
        "billing": store.count("billed", by="customer", every="month", start=start, end=end),
    }
    for name, answer in answers.items():
        if job.output is None:
            answer.show(40, truncate=False)
        else:
            answer.write.parquet(f"{job.output}/{name}")


if __name__ == "__main__":
    sys.exit(sd.Job("shop", "store").run(main))
