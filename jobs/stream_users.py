"""Keeps a store of users up to date from a stream of Parquet files. It may be killed at any time.

spark-submit jobs/stream_users.py conf/stream_users.toml --input logs --checkpoint DIR [--once]
"""

import sys

from pyspark.sql import DataFrame, SparkSession

import sparkdistinct as sd


def main(job: sd.Job) -> None:
    spark = SparkSession.builder.config(map=job.spark_conf).getOrCreate()

    schema = spark.read.parquet(job.args.input).schema
    views = spark.readStream.schema(schema).parquet(job.args.input)  # or Kafka, or any stream

    def add(batch: DataFrame, batch_id: int) -> None:
        # After a restart Spark replays its last batch. The store knows the id, and skips it.
        job.summary |= sd.update_store(
            spark, job.args.config, source=batch, mode="merge", batch_id=batch_id
        )

    writer = views.writeStream.foreachBatch(add).option("checkpointLocation", job.args.checkpoint)
    if job.args.once:
        writer.trigger(availableNow=True).start().awaitTermination()
    else:
        writer.trigger(processingTime="1 minute").start().awaitTermination()


if __name__ == "__main__":
    job = sd.Job("stream_users", "stream")
    job.parser.add_argument("--input", required=True, help="the folder in which the logs arrive")
    job.parser.add_argument("--checkpoint", required=True, help="where Spark keeps its progress")
    job.parser.add_argument("--once", action="store_true", help="stop when all files are read")
    sys.exit(job.run(main))
