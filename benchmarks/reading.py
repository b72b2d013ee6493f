"""Counting CSV and JSON lines, against Spark's own reader with a given schema.

    python benchmarks/reading.py [--megabytes 1000] [--only size|width]

`size` counts one column of one clean file. `width` reads files of few rows and many columns.
"""

import argparse
import json
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import duckdb
from pyspark.sql import DataFrame, SparkSession

import sparkdistinct as sd

ROWS = """
    SELECT 'u' || hash(i) % 1000000 AS user, '2026-01-05T10:00:' || (10 + i % 50) || 'Z' AS time,
        'country' || i % 50 AS country, '/products/item/' || hash(i) % 50000 AS page, i % 977 AS ms,
        'Mozilla/5.0 (X11; Linux x86_64)' AS agent
    FROM range({rows}) AS numbers(i)
"""
SCHEMA = "user string, time string, country string, page string, ms long, agent string"
FILES = {  # the format, how DuckDB writes it, and about the bytes of a row
    "CSV": ("csv", "FORMAT csv", 96),
    "CSV, all quoted": ("csv", "FORMAT csv, FORCE_QUOTE *", 108),
    "JSON lines": ("json", "FORMAT json", 153),
}


def count(rows: DataFrame) -> float:
    return sd.count_distinct(rows, "user").value


def race(contenders: dict[str, Callable[[], Any]], repeats: int) -> dict[str, float]:
    """Return each one's median time, of runs in turn. All must give one answer."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    answers = set()
    for _ in range(repeats):
        for name, run in contenders.items():
            start = time.perf_counter()
            answers.add(run())
            seconds[name].append(time.perf_counter() - start)
    assert len(answers) == 1, answers
    return {name: statistics.median(runs) for name, runs in seconds.items()}


def readers(spark: SparkSession, file: Path, format: str, schema: str) -> dict[str, Any]:
    sparks = spark.read.format(format).option("header", True).schema(schema)
    return {
        "Spark": lambda: count(sparks.load(str(file))),
        "read_logs": lambda: count(sd.read_logs(spark, file)),
    }


def by_size(spark: SparkSession, folder: Path, megabytes: int, repeats: int) -> None:
    print("| File | MB | Spark, s | `sd.read_logs` |\n|---|--:|--:|--:|")
    for name, (format, options, row_bytes) in FILES.items():
        file = folder / f"logs.{format}"
        for wanted, runs in ((50, 1), (megabytes, repeats)):  # the first only warms the JVM up
            rows = ROWS.format(rows=wanted * 10**6 // row_bytes)
            duckdb.sql(f"COPY ({rows}) TO '{file}' ({options})")
            own, ours = race(readers(spark, file, format, SCHEMA), runs).values()
        size = f"{file.stat().st_size / 1e6:,.0f}"
        print(f"| {name} | {size} | {own:.1f} | {ours / own:.2f} times |", flush=True)
        file.unlink()


def by_width(spark: SparkSession, folder: Path) -> None:
    print("| File | Columns | Spark, s | `sd.read_logs`, s |\n|---|--:|--:|--:|")
    for format in ("csv", "json"):
        for width in (100, 1000, 10_000):
            names, file = ["user", *(f"c{n}" for n in range(1, width))], folder / f"wide.{format}"
            rows = [[f"v{row}"] * width for row in range(10)]
            if format == "csv":
                file.write_text("".join(",".join(row) + "\n" for row in (names, *rows)))
            else:
                records = (dict(zip(names, row, strict=True)) for row in rows)
                file.write_text("".join(json.dumps(record) + "\n" for record in records))
            schema = ", ".join(f"{name} string" for name in names)
            own, ours = race(readers(spark, file, format, schema), 3).values()
            print(f"| {format.upper()} | {width:,} | {own:.2f} | {ours:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", choices=["size", "width"])
    args = parser.parse_args()
    builder = SparkSession.builder.master("local[*]").config("spark.ui.enabled", "false")
    spark = builder.config("spark.ui.showConsoleProgress", "false").getOrCreate()
    spark.sparkContext.setLogLevel("OFF")
    with tempfile.TemporaryDirectory() as folder:
        if args.only != "width":
            by_size(spark, Path(folder), args.megabytes, args.repeats)
        if args.only != "size":
            by_width(spark, Path(folder))


if __name__ == "__main__":
    main()
