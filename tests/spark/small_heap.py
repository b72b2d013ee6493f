"""Jobs that press on a small heap. test_memory.py runs this file, which prints their results."""

import json
import sys
import time
from pathlib import Path

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

import sparkdistinct as sd


def many_counts(spark, folder):
    """Every group sees each of its 5,000 values again and again, in both tasks."""
    rows = spark.range(1_800_000, numPartitions=2).selectExpr("id % 50 AS g", "id div 50 % 5000 v")
    counts = [sd.approx_distinct_cvm(F.col("v") + i) for i in range(8)]
    found = rows.groupBy("g").agg(*counts, F.count("*")).collect()
    return sorted({tuple(row[1:]) for row in found})


def many_counts_off_the_fast_path(spark, folder):
    session = spark.newSession()
    session.conf.set("spark.sparkdistinct.fastPath", "false")
    return many_counts(session, folder)


def long_values(spark, folder):
    """The sketches hold more than the heap, and compress so well that one task merges them all."""
    rows = spark.range(540_000, numPartitions=2).selectExpr("id % 60 g", "rpad(id, 1000, 'x') v")
    sketches = rows.groupBy("g").agg(sd.cvm_sketch("v").alias("s"))
    return sorted({row[0] for row in sketches.select(sd.sketch_estimate("s")).collect()})


def exact_long_values(spark, folder):
    """Both sides of the shuffle get more than Spark grants, and the one reducer gets it all."""
    session = spark.newSession()
    session.conf.set("spark.sql.shuffle.partitions", "1")
    rows = session.range(300_000, numPartitions=2).selectExpr("rpad(id % 250000, 1000, 'x') v")
    return _exact_count_and_spills(rows.agg(sd.exact_distinct("v")))


def exact_huge_group(spark, folder):
    """The hash of a long is one to one, and leaves nothing to pack."""
    rows = spark.range(300_000_000, numPartitions=2).selectExpr("id div 300000000 g", "id")
    return _exact_count_and_spills(rows.groupBy("g").agg(sd.exact_distinct(F.xxhash64("id"))))


def _exact_count_and_spills(query):
    """Returns the count, and whether each of the two steps that hold sets has spilled."""
    (row,) = query.collect()
    plan, spilled = query._jdf.queryExecution().executedPlan().executedPlan(), []
    while len(spilled) < 2:
        if plan.nodeName().endswith("ExactCount"):
            spilled.append(plan.metrics().apply("numSpills").value() > 0)
        plan = plan.plan() if plan.nodeName().endswith("QueryStage") else plan.children().head()
    return [row[-1], *spilled]


def lost_shuffle(spark, folder):
    """Loses the shuffle files when part of the output is written, so Spark computes them again."""
    session = spark.newSession()
    session.conf.set("spark.sql.adaptive.enabled", "false")
    session.conf.set("spark.sql.shuffle.partitions", "6")
    lost = folder / "lost"

    def shuffle_files(ending):
        return set((folder / "local").rglob(f"shuffle_{ending}"))

    older = shuffle_files("*")

    def lose_files_once(partition):
        if partition == 2 and not lost.exists():
            lost.touch()
            for path in shuffle_files("*") - older:
                path.unlink()
        return partition

    def keep_first_half(ids):
        """At first the idle task runs as long as the busy one. The second time it ends at once."""
        while ids[0] == 500_000 and not (lost.exists() or shuffle_files("*.index") - older):
            time.sleep(0.1)
        return ids < 500_000

    rows = session.range(1_000_000, numPartitions=2)
    rows = rows.where(F.pandas_udf(keep_first_half, "boolean")("id"))
    counts = rows.groupBy((F.col("id") % 250_000).alias("g")).agg(
        sd.approx_distinct_cvm("id"), sd.approx_distinct_kmv(-F.col("id"))
    )
    first = F.when(F.monotonically_increasing_id() % (1 << 33) == 0, F.spark_partition_id())
    marked = counts.withColumn("first", first).toDF("g", "n", "m", "first")
    losing = F.pandas_udf(lambda ids: ids.map(lose_files_once, na_action="ignore"), "double")
    marked.withColumn("first", losing("first")).write.parquet(str(folder / "out"))
    written = session.read.parquet(str(folder / "out")).groupBy("n", "m").count().collect()
    return [lost.exists(), *written]


def main(folder, heap, *jobs):
    spark = (
        SparkSession.builder.master("local[2,3]")
        .config("spark.driver.memory", heap)
        .config("spark.local.dir", str(folder / "local"))
        .config("spark.io.encryption.enabled", "true")
        .config("spark.sql.shuffle.partitions", "4")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .getOrCreate()
    )
    for job in jobs:
        print(json.dumps({job: globals()[job](spark, folder)}), flush=True)
    spark.stop()


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
