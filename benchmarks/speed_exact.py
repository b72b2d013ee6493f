"""Exact counts: our plan beside Spark's own and DuckDB, on the same SQL."""

import argparse
import math
import shutil
import statistics
import subprocess
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import harness
import logs
import pandas as pd
from pyspark.sql import SparkSession

import sparkdistinct as sd

OURS = "replaceCountDistinct"
SPARKS = ("count_distinct", "count_distinct, 8 partitions")
DUCKDB = "DuckDB, exact"
LONG_SECONDS = 6  # a query that takes longer is timed once
ALWAYS_REPEATED = math.inf  # for contenders so close that one run's noise could decide
SETTINGS = {
    OURS: {"spark.sparkdistinct.replaceCountDistinct": "true"},
    SPARKS[0]: {},
    SPARKS[1]: {"spark.sql.shuffle.partitions": "8"},
}

Files = Callable[[SparkSession, argparse.Namespace], list[str]]


@dataclass(frozen=True)
class Shape:
    title: str
    files: Files
    query: str  # of the table `t`
    long_seconds: float = LONG_SECONDS


def _generated(table: logs.Logs) -> Files:
    return lambda spark, options: table.stored(spark, options.work, options.scale)


def _store_sales(spark: SparkSession, options: argparse.Namespace) -> list[str]:
    """TPC-DS's largest table, from a generator that is not ours."""
    factor = f"{4 * options.scale:g}"
    folder = options.work / f"tpcds-{factor}"
    if not (folder / "_SUCCESS").exists():
        tool = shutil.which("tpcgen-cli")
        if tool is None:
            raise SystemExit("The TPC-DS cases need their generator: pip install tpcgen-cli")
        flags = ["-s", factor, "--tables=store_sales", "--overwrite", "-o", folder]
        subprocess.run([tool, "tpcds", "parquet", *flags], check=True)
        (folder / "_SUCCESS").touch()
    return sorted(map(str, folder.rglob("*.parquet")))


def _counts(by: str | None, *counts: str, total: str = "amount") -> str:
    columns = ", ".join([*filter(None, [by]), *counts, "count(*)", f"sum({total})"])
    return f"SELECT {columns} FROM t" + (f" GROUP BY {by}" if by else "")


def _like_query_28() -> str:
    """Six bands of quantity, each with a mean, a count and a distinct count of list prices."""
    bands = [
        f"""(SELECT floor(avg(ss_list_price)) AS mean{i}, count(ss_list_price) AS sales{i},
            count(DISTINCT ss_list_price) AS prices{i} FROM t
        WHERE ss_quantity BETWEEN {5 * i + 1} AND {5 * i + 5} AND (
            ss_list_price BETWEEN {25 * i + 10} AND {25 * i + 20}
            OR ss_coupon_amt BETWEEN {1500 * i + 400} AND {1500 * i + 1400}
            OR ss_wholesale_cost BETWEEN {12 * i + 5} AND {12 * i + 25})) b{i}"""
        for i in range(6)
    ]
    return f"SELECT * FROM {' CROSS JOIN '.join(bands)}"


EVENTS, ORDERS, VISITS = map(_generated, (logs.EVENTS, logs.ORDERS, logs.VISITS))
USERS = "count(DISTINCT visitor)"
BUYERS = "count(DISTINCT ss_customer_sk)"
BANDS = [f"amount BETWEEN {45 * i} AND {45 * i + 99}" for i in range(20)]
SHAPES = {
    "whole": Shape("5M integer users, no groups", EVENTS, _counts(None, USERS)),
    "100": Shape("The same, 100 groups", EVENTS, _counts("country", USERS)),
    "zipf": Shape("The same, 30,000 Zipf groups", EVENTS, _counts("page", USERS)),
    "text": Shape(
        "Text of 32 bytes, 100 groups", ORDERS, _counts("country", "count(DISTINCT token)")
    ),
    "three": Shape(
        "Three counts of different columns, 100 groups",
        ORDERS,
        _counts("country", USERS, "count(DISTINCT session)", "count(DISTINCT item)"),
    ),
    "filters": Shape(
        "20 counts of one column by FILTER, 100 groups",
        EVENTS,
        _counts("country", *(f"{USERS} FILTER (WHERE {band})" for band in BANDS)),
    ),
    "many": Shape(
        "256 tasks, 128M rows, 25 groups", VISITS, _counts("region", USERS, total="shop")
    ),
    "ten": Shape("10 distinct values", ORDERS, _counts(None, "count(DISTINCT status)")),
    "tiny": Shape("A million tiny groups", ORDERS, _counts("session", USERS)),
    "store": Shape(
        "TPC-DS: customers by store",
        _store_sales,
        _counts("ss_store_sk", BUYERS, total="ss_quantity"),
        ALWAYS_REPEATED,
    ),
    "item": Shape(
        "TPC-DS: customers by item",
        _store_sales,
        _counts("ss_item_sk", BUYERS, total="ss_quantity"),
        ALWAYS_REPEATED,
    ),
    "q28": Shape("TPC-DS: the shape of query 28", _store_sales, _like_query_28(), ALWAYS_REPEATED),
}


def measure(shape: Shape, spark: SparkSession, options: argparse.Namespace) -> dict[str, Any]:
    """Time each contender, and stop if any two give different answers."""
    files = shape.files(spark, options)
    names = [name for name in SETTINGS if not options.only or name in options.only]
    contenders = {name: partial(_ask, _session(spark, name, files), shape.query) for name in names}
    runs = harness.race(spark, contenders, options.repeats, options.cap, shape.long_seconds)
    results = {name: measured.summary() for name, measured in runs.items()}
    answers = [measured.answer for measured in runs.values() if not measured.failure]
    if find_spec("duckdb") and (not options.only or DUCKDB in options.only):
        results[DUCKDB], answer = _duckdb(shape.query, files, options)
        if answer is not None:
            answers.append(answer)
    if any(not _in_order(each).equals(_in_order(answers[0])) for each in answers[1:]):
        raise SystemExit(f"{shape.title}: the answers differ.")
    return {"title": shape.title, "rows": spark.read.parquet(*files).count(), "results": results}


def _session(spark: SparkSession, contender: str, files: list[str]) -> SparkSession:
    session = spark.newSession()
    if len(files) > 1:
        session.conf.set("spark.sql.files.openCostInBytes", "1g")  # one task for each file
    session.conf.set("spark.sql.execution.arrow.pyspark.enabled", "true")
    sd.register(session)
    for name, value in SETTINGS[contender].items():
        session.conf.set(name, value)
    session.read.parquet(*files).createOrReplaceTempView("t")
    few = session.read.parquet(*files[: max(len(files) // 16, 1)])
    if contender in SPARKS:  # it is slow enough to warm up on fewer
        few = few.where("monotonically_increasing_id() % 20 = 0")
    few.createOrReplaceTempView("few")
    return session


def _ask(session: SparkSession, query: str, warming: bool) -> pd.DataFrame:
    return session.sql(query.replace("FROM t", "FROM few") if warming else query).toPandas()


def _duckdb(
    query: str, files: list[str], options: argparse.Namespace
) -> tuple[dict[str, Any], pd.DataFrame | None]:
    """It gets as much memory and time as Spark. By default it would take what Spark's heap has."""
    import duckdb

    seconds: list[float] = []
    limits = {"memory_limit": f"{options.heap}b", "temp_directory": str(options.work / "duckdb")}
    with duckdb.connect(config=limits) as database:
        database.read_parquet(files).create_view("t")
        while len(seconds) < options.repeats and sum(seconds) < LONG_SECONDS:
            timer, start = threading.Timer(options.cap, database.interrupt), time.perf_counter()
            timer.start()
            try:
                answer = database.execute(query).df()
            except duckdb.InterruptException:
                return {"failure": f"over {options.cap:g} s"}, None
            except duckdb.OutOfMemoryException:
                return {"failure": "out of memory"}, None
            finally:
                timer.cancel()
            seconds.append(time.perf_counter() - start)
    return {"seconds": statistics.median(seconds), "runs": seconds}, answer


def _in_order(answer: pd.DataFrame) -> pd.DataFrame:
    """Leave out what the engines spell differently: the columns' names, and the numbers' types."""
    table = answer.set_axis(range(answer.shape[1]), axis="columns")
    columns = {place: _plain(table[place]) for place in table}
    return pd.DataFrame(columns).sort_values(0).reset_index(drop=True)


def _plain(column: "pd.Series[Any]") -> "pd.Series[Any]":
    return column.astype(object if isinstance(column.iloc[0], str) else float)


CASES = {f"exact/{name}": partial(measure, shape) for name, shape in SHAPES.items()}
