"""The speed cases for Parquet dictionaries, `sd.profile`, and grouped counts with no jar.

In each case the first contender is the yardstick.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import harness
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

import sparkdistinct as sd

DICTIONARIES = "spark.sparkdistinct.dictionaries"
FILES = 8


def _draw(stream: str, pool: int) -> Column:
    return F.pmod(F.xxhash64(F.lit(stream), "id"), F.lit(pool))


def _text(number: Column) -> Column:
    return F.concat(F.lit("value-"), number.cast("string"))


def _stored(
    spark: SparkSession, options: argparse.Namespace, name: str, rows: int, **columns: Column
) -> DataFrame:
    """Write a table unless it is there already, and read it."""
    path = options.work / f"{name}-{rows}"
    if not (path / "_SUCCESS").exists():
        made = spark.range(rows, numPartitions=FILES).withColumns(columns).drop("id")
        made.write.mode("overwrite").parquet(str(path))
    return spark.read.parquet(str(path))


def _by_rows(spark: SparkSession, contender: Callable[[bool], Any], warming: bool) -> Any:
    spark.conf.set(DICTIONARIES, "false")
    try:
        return contender(warming)
    finally:
        spark.conf.unset(DICTIONARIES)


def _race(
    spark: SparkSession,
    options: argparse.Namespace,
    title: str,
    rows: int,
    contenders: dict[str, Callable[[bool], Any]],
) -> dict[str, Any]:
    runs = harness.race(spark, contenders, options.repeats, options.cap)
    return {"title": title, "rows": rows, "results": {n: r.summary() for n, r in runs.items()}}


def dictionary(spark: SparkSession, options: argparse.Namespace) -> dict[str, Any]:
    table = _stored(spark, options, "pages", options.rows, page=_text(_draw("page", 10_000)))

    def counting(aggregate: Callable[[str], Column]) -> Callable[[bool], Any]:
        return lambda warming: table.agg(aggregate("page")).collect()

    ours = counting(sd.approx_distinct_cvm)
    contenders = {
        "floor": counting(lambda key: F.max(F.xxhash64(key))),
        "CVM Column": ours,
        "CVM Column, dictionaries off": partial(_by_rows, spark, ours),
        "approx_count_distinct 5%": counting(F.approx_count_distinct),
    }
    title = "10,000 dictionary-encoded strings, no groups"
    return _race(spark, options, title, options.rows, contenders)


def profile(spark: SparkSession, options: argparse.Namespace) -> dict[str, Any]:
    rows = options.rows // 16
    columns = {f"key{i}": _draw(f"key{i}", 1 << 40) for i in range(10)}
    for i in range(20):
        pool = 10 ** (1 + i % 4)
        columns[f"code{i}"] = _draw(f"code{i}", pool)
        columns[f"label{i}"] = _text(_draw(f"label{i}", pool))
    table = _stored(spark, options, "wide", rows, **columns)

    def builtin(warming: bool) -> Any:
        return table.agg(*map(F.approx_count_distinct, columns)).collect()

    contenders = {
        "approx_count_distinct 5% on each": builtin,
        "sd.profile": lambda warming: sd.profile(table),
    }
    return _race(spark, options, "50 columns, 40 of them dictionary-encoded", rows, contenders)


def no_jar(
    title: str, group: Callable[[], Column], share: float, spark: SparkSession, options: Any
) -> dict[str, Any]:
    rows, name = int(options.rows * share), "-".join(title.replace("%", "").split())
    table = _stored(spark, options, name, rows, user=_draw("user", 10_000_000), group=group())
    few = table.where(F.monotonically_increasing_id() % 10 == 0)

    def exact(warming: bool) -> Any:
        return (few if warming else table).groupBy("group").agg(F.count_distinct("user")).toArrow()

    def ours(warming: bool) -> Any:
        counts = sd.count_distinct(few if warming else table, "user", by="group", engine="pandas")
        return counts.select("group", "estimate").toArrow()

    contenders = {"count_distinct": exact, "sd.count_distinct, no jar": ours}
    return _race(spark, options, f"No jar, {title}", rows, contenders)


def _zipf() -> Column:
    return F.floor(F.pow(F.lit(100_001), _draw("zipf", 1 << 30) / (1 << 30)))


def _heavy() -> Column:
    return F.when(_draw("heavy", 10) > 0, 0).otherwise(1 + _draw("light", 999))


# Spark's exact count is slow, so the grouped cases have a share of the rows.
CASES: dict[str, Callable[[SparkSession, argparse.Namespace], dict[str, Any]]] = {
    "dictionary": dictionary,
    "profile": profile,
    "no-jar/hundred": partial(no_jar, "100 groups", partial(_draw, "hundred", 100), 5 / 12),
    "no-jar/heavy": partial(no_jar, "one group of 90%", _heavy, 5 / 12),
    "no-jar/zipf": partial(no_jar, "100000 Zipf groups", _zipf, 5 / 24),
    "no-jar/tiny": partial(no_jar, "1M tiny groups", partial(_draw, "tiny", 10**6), 5 / 24),
}
