"""What it costs to ask a store with no Spark, beside Spark and DuckDB in the same run."""

import compileall
import json
import statistics
import subprocess
import sys
from pathlib import Path

from store_logs import GROUPS, config, stored, timed

import sparkdistinct as sd
from sparkdistinct.cli.sample_logs import video_views

DEMO_ROWS, DEMO_DAYS = 3_000_000, 60

START_SPARK = """
from pyspark.sql import SparkSession
SparkSession.builder.master("local[*]").getOrCreate().range(1).count()
"""
ROLLING_SQL = """
WITH visits AS (SELECT DISTINCT time::DATE AS day, viewer_id FROM read_parquet(?)),
windows AS (SELECT day AS last, unnest([1, 7, 30]) AS days FROM (SELECT DISTINCT day FROM visits))
SELECT count(DISTINCT viewer_id) FROM windows JOIN visits ON day > last - days AND day <= last
GROUP BY last, days ORDER BY last, days
"""
# The peak counts only what the question adds to a process that has already answered a tiny one.
MEASURE = """
import json, re, sys, time, warnings
import sparkdistinct as sd

def megabytes(field):
    return int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024

warnings.simplefilter("ignore")
ask = getattr(sd.open_store(sys.argv[1]), sys.argv[2])
ask(end="2020-01-01", by="country", where={"country": 0})
before, seconds = megabytes("VmRSS"), []
for _ in range(3):
    began = time.perf_counter()
    ask(by="country")
    seconds.append(time.perf_counter() - began)
print(json.dumps([min(seconds), megabytes("VmHWM") - before]))
"""


def demo_store(spark, folder: Path, scale: float) -> Path:
    home = folder / f"demo-{scale}"
    if not (home / "store" / "_delta_log").exists():
        views = video_views(spark, int(DEMO_ROWS * scale), days=DEMO_DAYS)
        views.write.mode("overwrite").parquet(str(home / "logs"))
        sd.update_store(spark, config(home) | {"dimensions": ["country", "device"]})
    return home


def python(*arguments) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def median_time(action, runs: int) -> float:
    return statistics.median(timed(action)[0] for _ in range(runs))


def cold(spark, folder: Path, args) -> None:
    home = demo_store(spark, folder, args.scale)
    if args.prepare:
        return
    compileall.compile_dir(Path(sd.__file__).parent, quiet=1)  # as pip does when it installs
    ours = median_time(lambda: python("-m", "sparkdistinct", "query", home / "store", "rolling"), 5)
    theirs = median_time(lambda: python("-c", START_SPARK), 3)
    print(
        f"a cold query of rolling, median of 5: {ours:.2f} s; starting Spark to count one row, "
        f"median of 3: {theirs:.2f} s; ratio {ours / theirs:.2f}"
    )


def warm(spark, folder: Path, args) -> None:
    import duckdb

    home = demo_store(spark, folder, args.scale)
    if args.prepare:
        return
    store, database = sd.open_store(home / "store"), duckdb.connect()
    database.sql("SET TimeZone = 'UTC'")

    def exactly():
        return database.execute(ROLLING_SQL, [f"{home}/logs/*.parquet"]).fetchall()

    error = (store.rolling().estimate / [count for (count,) in exactly()] - 1).abs().max()
    ours, theirs = median_time(store.rolling, 7), median_time(exactly, 3)
    print(
        f"rolling in a running process, median of 7: {ours:.2f} s; DuckDB on the logs, median of "
        f"3: {theirs:.2f} s; ratio {ours / theirs:.2f}; the largest error is {error:.1%}"
    )


def groups(spark, folder: Path, args) -> None:
    count = int(GROUPS * args.scale)
    name = "groups" if count == GROUPS else f"groups-{count}"
    uri = stored(spark, folder / name, 30, rows=count, countries=count) / "store"
    if args.prepare:
        return

    def alone():
        return sd.open_store(uri).count(by="country").estimate.sum()

    def on_spark():
        merged = sd.sketch_interval(sd.merge_sketches("viewers")).alias("found")
        rows = sd.open_store(spark, uri).sketches().groupBy("country").agg(merged)
        return sum(row[0] for row in rows.orderBy("country").select("found.estimate").collect())

    (ours, total), (theirs, same) = (min(timed(ask) for _ in range(3)) for ask in (alone, on_spark))
    assert total == same, (total, same)
    print(
        f"count of 30 days by {count:,} groups, best of 3: {ours:.1f} s with no Spark; "
        f"{theirs:.1f} s with the accelerator's Columns on Spark; ratio {ours / theirs:.2f}"
    )


def growth(spark, folder: Path, args) -> None:
    """Each group has 10 rows a day."""
    count = int(2000 * args.scale)
    shapes = {"base": (30, count), "days": (300, count), "groups": (30, 10 * count)}
    homes = {
        name: stored(spark, folder / f"growth-{days}-{n}", days, rows=10 * n, countries=n)
        for name, (days, n) in shapes.items()
    }
    if args.prepare:
        return
    for question in ("count", "lifecycle"):
        found = {
            name: json.loads(python("-c", MEASURE, home / "store", question))
            for name, home in homes.items()
        }
        seconds, megabytes = found.pop("base")
        print(f"{question} of 30 days by {count:,} groups: {seconds:.2f} s and {megabytes:.0f} MB")
        for name, (took, used) in found.items():
            print(
                f"  with ten times the {name}: {took / seconds:.1f} times the time, "
                f"{used / megabytes:.1f} times the memory"
            )
