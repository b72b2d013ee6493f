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

DUCKDB = "DuckDB"
IN_EVERY_SHAPE = (c.FLOOR, c.OURS, c.CPC, c.HLL)
BUILT_INS = (c.BUILT_IN, c.REPLACED)
THETAS = (c.THETA, c.BUILT_IN_THETA)
SLOW = (c.EXACT, c.BUILT_IN_EQUAL_ERROR, c.NO_JAR, c.TWO_PASS, c.PANDAS)
NEIGHBOURS = ("count(*)", "sum(amount)")
MANY_TASKS = 256


@dataclass(frozen=True)
class Shape:
    title: str
    logs: logs.Logs | None  # with none, the rows are made on the fly
    by: str | None = None
    neighbours: tuple[str, ...] = ()
    peers: tuple[str, ...] = BUILT_INS
    also: tuple[str, ...] = ()  # in a full run
    key: str = "visitor"
    long_seconds: float = harness.LONG_SECONDS


SHAPES = {
    "many": Shape(
        "256 tasks, 25 groups",
        logs.VISITS,
        "region",
        ("count(*)",),
        (*BUILT_INS, c.UNBOUNDED),
        long_seconds=30,  # its first round is much slower than the later ones
    ),
    "many-moderate": Shape("256 tasks, 1,500 groups", logs.VISITS, "shop", ("count(*)",), ()),
    "many-generated": Shape("256 tasks, 100 groups, generated", None, "region", ("count(*)",), ()),
    "beside": Shape(
        "no groups, with neighbours",
        logs.EVENTS,
        neighbours=NEIGHBOURS,
        also=(c.BUILT_IN_EQUAL_ERROR, c.EXACT),
    ),
    "beside-100": Shape(
        "100 groups, with neighbours",
        logs.EVENTS,
        "country",
        NEIGHBOURS,
        also=(c.MOM, *THETAS, c.EXACT),
    ),
    "beside-zipf": Shape("30,000 Zipf groups, with neighbours", logs.EVENTS, "page", NEIGHBOURS),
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
    # A limit or a sample would change the generated code, so most warm up on some whole tasks.
    if shape.logs:
        files = shape.logs.stored(session, options.work, options.scale)
        rows = session.read.parquet(*files)
        some_tasks = session.read.parquet(*files[: max(len(files) // 8, 1)])
    else:
        rows = logs.generated(session, MANY_TASKS, 100, options.scale)
        some_tasks = logs.generated(session, MANY_TASKS // 8, 100, options.scale / 2)
    few_rows = some_tasks.where(F.monotonically_increasing_id() % 10 == 0)

    def run(name: str, warming: bool) -> c.Counts:
        sample = few_rows if name in SLOW else some_tasks
        query = c.Query(sample if warming else rows, shape.key, shape.by, shape.neighbours)
        return c.CONTENDERS[name](query)

    names = _entrants(shape, options)
    contenders = {name: partial(run, name) for name in names}
    runs = harness.race(session, contenders, options.repeats, options.cap, shape.long_seconds)
    results = {name: measured.summary() for name, measured in runs.items()}
    answers = {name: found.answer for name, found in runs.items() if not found.failure}
    # On one machine DuckDB has no tasks to speak of, and its exact count of so many rows is slow.
    if shape.logs and shape.logs.files < MANY_TASKS and find_spec("duckdb") and not options.only:
        results[DUCKDB], answers[DUCKDB] = _duckdb(shape, files)
        truth = _ask_duckdb(shape, files, f"count(DISTINCT {shape.key})")
        for name in answers.keys() - {c.FLOOR}:
            results[name]["error"] = float(np.sqrt(np.mean((answers[name] / truth - 1) ** 2)))
    return {"title": shape.title, "rows": rows.count(), "results": results}


def _entrants(shape: Shape, options: argparse.Namespace) -> list[str]:
    is_full = hasattr(F, "theta_sketch_agg") and not options.targets  # only on the newest Sparks
    entered = (*IN_EVERY_SHAPE, *shape.peers, *(shape.also if is_full else ()))
    names = [name for name in c.CONTENDERS if name in entered]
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

    columns = [f"{count} AS n", *shape.neighbours]
    groups = f"GROUP BY {shape.by} ORDER BY {shape.by}" if shape.by else ""
    with duckdb.connect() as database:
        text = f"SELECT {', '.join(columns)} FROM read_parquet(?) {groups}"
        return np.array(database.execute(text, [files]).fetchnumpy()["n"], dtype=float)
