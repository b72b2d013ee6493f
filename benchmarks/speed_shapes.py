"""The shapes of query that the speed benchmark times, and who runs in each."""

import argparse
import statistics
import time
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import contenders as c
import harness
import logs
import numpy as np
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

import sparkdistinct as sd

DUCKDB = "DuckDB approx_count_distinct"
IN_EVERY_SHAPE = (c.FLOOR, c.OURS, c.REPLACED, c.BUILT_IN, c.HLL)
THETAS = (c.THETA, c.BUILT_IN_THETA)
SLOW = (c.EXACT, c.BUILT_IN_EQUAL_ERROR, c.NO_JAR, c.TWO_PASS, c.PANDAS)


@dataclass(frozen=True)
class Shape:
    title: str
    logs: logs.Logs
    by: str | None = None
    has_neighbours: bool = False
    also: tuple[str, ...] = ()
    key: str = "visitor"


SHAPES = {
    "beside": Shape(
        "no groups, with neighbours", logs.EVENTS, None, True, (c.BUILT_IN_EQUAL_ERROR, c.EXACT)
    ),
    "beside-100": Shape(
        "100 groups, with neighbours", logs.EVENTS, "country", True, (c.MOM, *THETAS, c.EXACT)
    ),
    "beside-zipf": Shape("30,000 Zipf groups, with neighbours", logs.EVENTS, "page", True),
    "alone": Shape("no groups", logs.EVENTS, also=(c.MOM, *THETAS, c.NO_JAR, c.TWO_PASS, c.PANDAS)),
    "alone-zipf": Shape("30,000 Zipf groups", logs.EVENTS, "page", also=THETAS),
    "tiny": Shape("1M tiny groups, 5M rows", logs.SESSIONS, "session", also=(c.EXACT,)),
    "bigint": Shape("no groups, 40M rows", logs.KEYS),
    "uuid": Shape("no groups, 40M UUIDs", logs.KEYS, key="uuid"),
}


def measure(shape: Shape, spark: SparkSession, options: argparse.Namespace) -> dict[str, Any]:
    session = spark.newSession()
    session.conf.set("spark.sql.files.openCostInBytes", "1g")  # one task for each file
    session.conf.set("spark.sql.execution.arrow.pyspark.enabled", "true")
    sd.register(session)
    files = shape.logs.stored(session, options.work, options.scale)
    rows = session.read.parquet(*files)
    query = c.Query(rows, shape.key, shape.by, shape.has_neighbours)
    # A limit or a sample would change the generated code, so most warm up on one whole file.
    one_file = session.read.parquet(files[0])
    few_rows = one_file.where(F.monotonically_increasing_id() % 10 == 0)

    def run(name: str, warming: bool) -> c.Counts:
        sample = few_rows if name in SLOW else one_file
        warm_up = c.Query(sample, shape.key, shape.by, shape.has_neighbours)
        return c.CONTENDERS[name](warm_up if warming else query)

    names = _entrants(shape, options)
    runs = harness.race(session, {n: partial(run, n) for n in names}, options.repeats, options.cap)
    results = {name: measured.summary() for name, measured in runs.items()}
    answers = {name: found.answer for name, found in runs.items() if not found.failure}
    if find_spec("duckdb") and not options.only:
        results[DUCKDB], answers[DUCKDB] = _duckdb(shape, files)
        truth = _ask_duckdb(shape, files, f"count(DISTINCT {shape.key})")
        for name in answers.keys() - {c.FLOOR}:
            results[name]["error"] = float(np.sqrt(np.mean((answers[name] / truth - 1) ** 2)))
    return {"title": shape.title, "rows": rows.count(), "results": results}


def _entrants(shape: Shape, options: argparse.Namespace) -> list[str]:
    also = shape.also if hasattr(F, "theta_sketch_agg") else ()  # only on the newest Sparks
    names = [name for name in c.CONTENDERS if name in (*IN_EVERY_SHAPE, *also)]
    if options.targets:
        names = [name for name in names if name not in SLOW]
    return [name for name in names if not options.only or name in (c.FLOOR, *options.only)]


def _duckdb(shape: Shape, files: list[str]) -> tuple[dict[str, Any], c.Counts]:
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        counts = _ask_duckdb(shape, files, f"approx_count_distinct({shape.key})")
        seconds.append(time.perf_counter() - start)
    return {"seconds": statistics.median(seconds)}, counts


def _ask_duckdb(shape: Shape, files: list[str], count: str) -> c.Counts:
    import duckdb

    columns = [f"{count} AS n", *["count(*)", "sum(amount)"] * shape.has_neighbours]
    groups = f"GROUP BY {shape.by} ORDER BY {shape.by}" if shape.by else ""
    with duckdb.connect() as database:
        text = f"SELECT {', '.join(columns)} FROM read_parquet(?) {groups}"
        return np.array(database.execute(text, [files]).fetchnumpy()["n"], dtype=float)
