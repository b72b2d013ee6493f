"""The speed cases that are not a count over the logs. The first contender is the yardstick."""

import argparse
import statistics
import time
from collections.abc import Callable
from typing import Any

import contenders as c
import harness
import logs
import numpy as np
from pyspark.sql import Column, DataFrame, SparkSession, Window
from pyspark.sql import functions as F

import sparkdistinct as sd

SKETCHES = 100_000


def _case(title: str, runs: dict[str, harness.Runs]) -> dict[str, Any]:
    return {"title": title, "results": {name: found.summary() for name, found in runs.items()}}


def _sketches(spark: SparkSession, count: int, values: int) -> DataFrame:
    rows = spark.range(count * values).groupBy(F.col("id") % count)
    ours, theirs = sd.kmv_sketch("id", k=1 << c.LOG_K), F.theta_sketch_agg("id", c.LOG_K)
    return rows.agg(ours.alias("kmv"), theirs.alias("theta")).select("kmv", "theta")


def _merge(title: str, table: DataFrame, options: argparse.Namespace) -> dict[str, Any]:
    def merging(union: Column) -> Callable[[bool], Any]:
        return lambda warming: table.agg(union).collect()

    unions = {
        "theta_union_agg": merging(F.theta_sketch_estimate(F.theta_union_agg("theta", c.LOG_K))),
        "merge_sketches": merging(sd.sketch_estimate(sd.merge_sketches("kmv"))),
    }
    return _case(title, harness.race(table.sparkSession, unions, options.repeats, options.cap))


def merge_small(spark: SparkSession, options: argparse.Namespace) -> dict[str, Any]:
    count = round(SKETCHES * options.scale)
    path = options.work / f"sketches-{count}"
    if not (path / "_SUCCESS").exists():
        _sketches(spark, count, 100).write.mode("overwrite").parquet(str(path))
    title = f"Merging {count:,} sketches of 100 values, from Parquet"
    return _merge(title, spark.read.parquet(str(path)), options)


def merge_full(spark: SparkSession, options: argparse.Namespace) -> dict[str, Any]:
    # So many full sketches would take billions of rows to build, so 100 are repeated.
    repeats = round(SKETCHES * options.scale) // 100
    hundred = spark.createDataFrame(_sketches(spark, 100, 50_000).collect())
    title = f"Merging {100 * repeats:,} full sketches (100, repeated), from memory"
    return _merge(title, spark.range(repeats).crossJoin(F.broadcast(hundred)), options)


def local_update(spark: SparkSession, options: argparse.Namespace) -> dict[str, Any]:
    """The peer's Python binding takes one value a call."""
    import datasketches

    values = np.random.default_rng(0).integers(0, 1 << 62, round(10_000_000 * options.scale))

    def theta() -> None:
        update = datasketches.update_theta_sketch(c.LOG_K).update
        for value in values.tolist():
            update(value)

    def seconds(run: Callable[[], object]) -> float:
        start = time.perf_counter()
        run()
        return time.perf_counter() - start

    ways = {"datasketches theta": theta, "KmvSketch.update": lambda: sd.KmvSketch().update(values)}
    return {
        "title": f"Sketching {len(values):,} int64 values without Spark",
        "results": {
            name: {"seconds": statistics.median(seconds(run) for _ in range(3))}
            for name, run in ways.items()
        },
    }


def generated(spark: SparkSession, options: argparse.Namespace) -> dict[str, Any]:
    count = round(400_000_000 * options.scale)

    def counting(name: str) -> Callable[[bool], Any]:
        def run(warming: bool) -> Any:
            share = 10 if warming else 1
            ids = spark.range(count // share, numPartitions=80 // share)
            keys = ids.select(F.xxhash64("id").alias("key"))
            return c.CONTENDERS[name](c.Query(keys, "key", None))

        return run

    both = {name: counting(name) for name in (c.FLOOR, c.OURS)}
    title = f"Counting {count:,} distinct keys, generated on the fly in 80 tasks"
    return _case(title, harness.race(spark, both, options.repeats, options.cap))


def growth(spark: SparkSession, options: argparse.Namespace) -> dict[str, Any]:
    """Only the shuffle is compared, which is the same in every run."""

    def counting(tasks: int) -> Callable[[bool], Any]:
        def run(warming: bool) -> Any:
            rows = logs.generated(spark, 2 if warming else tasks, 5, options.scale)
            return c.CONTENDERS[c.OURS](c.Query(rows, "visitor", "region", ("count(*)",)))

        return run

    both = {f"{tasks:,} tasks": counting(tasks) for tasks in (256, 1024)}
    return _case("Five groups in more tasks", harness.race(spark, both, 1, options.cap))


def running(spark: SparkSession, options: argparse.Namespace) -> dict[str, Any]:
    count = round(1_000_000 * options.scale)
    rows = spark.range(count, numPartitions=1).withColumn("key", F.xxhash64("id") % (count // 4))

    def counting(column: Column) -> Callable[[bool], Any]:
        so_far = rows.select(column.over(Window.orderBy("id")).alias("n"))
        return lambda warming: so_far.agg(F.sum("n")).collect()

    both = {
        c.BUILT_IN: counting(F.approx_count_distinct("key")),
        c.OURS: counting(sd.approx_distinct_cvm("key")),
    }
    title = f"A running count over {count:,} rows"
    return _case(title, harness.race(spark, both, options.repeats, options.cap))


def stored(spark: SparkSession, options: argparse.Namespace) -> dict[str, Any]:
    rows = spark.read.parquet(*logs.EVENTS.stored(spark, options.work, options.scale))
    sketches = {
        c.HLL: F.hll_sketch_agg("visitor", c.LOG_K),
        c.CPC: sd.cpc_sketch("visitor", k=c.CPC_K),
    }
    results = {}
    for by in ("country", "page"):
        for name, sketch in sketches.items():
            lengths = rows.groupBy(by).agg(F.length(sketch).alias("n"))
            results[f"{name} by {by}"] = {"stored_bytes": lengths.agg(F.sum("n")).collect()[0][0]}
    return {"title": "Stored sketches", "results": results}


CASES = {
    "growth": growth,
    "running": running,
    "stored": stored,
    "merge-small": merge_small,
    "merge-full": merge_full,
    "local": local_update,
    "generated": generated,
}
