"""Times our counts beside Spark's own, and prints the tables of the manual's page on performance.

    python benchmarks/speed.py              every case
    python benchmarks/speed.py --targets    only the main tables, without the slow contenders
    python benchmarks/speed.py --exact      only the table of exact counts
    python benchmarks/speed.py tiny uuid    only these cases
    python benchmarks/speed.py --publish    also write those tables into the page

Each finished case is kept in the work folder, so an interrupted run goes on where it stopped.
"""

import argparse
import json
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import harness
import pyspark
import side_cases
import speed_exact
import speed_report
import speed_scan
from pyspark.sql import SparkSession
from speed_shapes import SHAPES, measure

Case = Callable[[SparkSession, argparse.Namespace], dict[str, Any]]
CASES: dict[str, Case] = {
    **{name: partial(measure, shape) for name, shape in SHAPES.items()},
    **speed_scan.CASES,
    **side_cases.CASES,
    **speed_exact.CASES,
}
TARGETS = [
    case for case in (*SHAPES, *speed_report.IN_RATIOS) if case not in ("alone-zipf", "bigint")
]
PAGE = Path(__file__).resolve().parents[1] / "docs/reference/performance.md"
SPARK = ".".join(pyspark.__version__.split(".")[:2])


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("cases", nargs="*", metavar="CASE", help=" ".join(CASES))
    add("--targets", action="store_true", help="only the main tables, without the slow peers")
    add("--exact", action="store_true", help="only the table of exact counts")
    add("--only", action="append", metavar="CONTENDER", help="time just this one and the floor")
    add("--scale", type=float, default=1, help="a factor on the number of rows")
    add("--repeats", type=int, default=3, help="the least runs of a short query; 1 runs each once")
    add("--cap", type=float, default=120, help="seconds before a run is cancelled")
    add("--heap", default="6g")
    add("--work", type=Path, default=Path(tempfile.gettempdir(), "sparkdistinct-speed"))
    add("--again", action="store_true", help="measure finished cases again")
    add("--publish", action="store_true", help="rewrite the tables in the manual")
    options = parser.parse_args()
    if set(options.cases) - set(CASES):
        parser.error(f"the cases are {' '.join(CASES)}")
    if options.publish and (options.only or options.scale != 1):
        parser.error("--publish takes whole cases, so leave out --only and --scale")
    options.rows = round(24_000_000 * options.scale)
    return options


def saved_as(folder: Path, case: str) -> Path:
    return folder / f"{case.replace('/', '-')}.json"


def main() -> None:
    options = parse_options()
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    warnings.filterwarnings("ignore", "PySpark does not yet fully support pandas")
    warnings.filterwarnings("ignore", "toPandas attempted Arrow")  # said of each cancelled run
    part = "-only" if options.only else "-targets" if options.targets else ""
    results = options.work / f"results-{options.rows}{part}"
    (results / SPARK).mkdir(parents=True, exist_ok=True)
    suited = speed_exact.CASES if options.exact else TARGETS if options.targets else CASES
    for case in options.cases or suited:
        saved = saved_as(results / SPARK, case)
        if saved.exists() and not (options.again or options.only):
            continue
        start = time.perf_counter()
        found = CASES[case](harness.start_spark(options.heap), options)
        saved.write_text(json.dumps(found))
        print(speed_report.details(found), file=sys.stderr)
        print(f"{case} took {time.perf_counter() - start:.0f} s\n", file=sys.stderr, flush=True)

    files = {case: saved_as(results / SPARK, case) for case in CASES}
    cases = {case: json.loads(file.read_text()) for case, file in files.items() if file.exists()}
    tables = {} if options.exact else speed_report.main_tables(cases)
    if not options.targets:
        tables |= speed_report.exact(cases)
    if not (options.targets or options.exact):
        tables |= speed_report.others(cases)
    print("\n\n".join(tables.values()))
    if options.publish:
        if missing := [case for case in suited if case not in cases]:
            sys.exit(f"Nothing is published until these are measured too: {' '.join(missing)}")
        speed_report.rewrite(PAGE, tables)


if __name__ == "__main__":
    main()
