"""What a store costs as it grows: to add a day, to keep its history, and to ask.

python benchmarks/store.py FOLDER [--only CELL ...] [--rows 100000000] [--days 1000] [--prepare]
"""

import argparse
import shutil
import statistics
import tempfile
import uuid
import warnings
from functools import partial
from pathlib import Path
from unittest.mock import patch

from harness import start_spark
from pyspark.sql import functions as F
from store_events import busy_day, events, funnels, listed_events, many_events
from store_logs import GROUPS, config, current_size, noon, size_of, stored, timed, write_log
from store_questions import cold, groups, growth, warm

import sparkdistinct as sd
from sparkdistinct.cli.sample_logs import video_views
from sparkdistinct.store.format import clock

ADDED_DAYS = 10  # the first three warm up


def add_a_day(spark, folder: Path, args) -> None:
    built = {days: stored(spark, folder / f"stored-{days}", days) for days in (30, args.days)}
    if args.prepare:
        return
    seconds = {days: [] for days in built}
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        homes = {days: shutil.copytree(built[days], Path(scratch, str(days))) for days in built}
        for n in range(ADDED_DAYS):
            for days in sorted(homes, reverse=n % 2 == 0):
                write_log(homes[days] / "logs" / f"{days + n:04}.parquet", days + n)
                took, summary = timed(lambda days=days: sd.update_store(spark, config(homes[days])))
                assert summary["periods_written"] == 1, summary
                seconds[days].append(took)
    for days, (_, _, _, *runs) in seconds.items():
        print(
            f"adding a day to {days} days, median of {len(runs)}: {statistics.median(runs):.2f} s "
            f"({min(runs):.2f} to {max(runs):.2f})"
        )


def erased(spark, folder: Path, args) -> None:
    """Each run adds a day to 30, in a store with no erased key or with 100,000."""
    built, seconds = stored(spark, folder / "stored-30", 30), {0: [], 100_000: []}
    if args.prepare:
        return
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        homes = {keys: shutil.copytree(built, Path(scratch, str(keys))) for keys in seconds}
        sd.open_store(homes[100_000] / "store").erase(range(100_000))
        for n in range(ADDED_DAYS):
            for keys in sorted(homes, reverse=n % 2 == 0):
                write_log(homes[keys] / "logs" / f"{30 + n:04}.parquet", 30 + n)
                run = partial(sd.update_store, spark, config(homes[keys]))
                seconds[keys].append(timed(run)[0])
    none, many = (statistics.median(each[3:]) for each in seconds.values())
    print(
        f"a run takes {many:.2f} s with 100,000 erased keys, {many / none:.2f} times {none:.2f} s"
    )


def history(spark, folder: Path, args) -> None:
    """Each night's file has late rows of the day before, so each run replaces a day."""
    home = folder / "nights"
    for day in range(len(list(home.glob("logs/????.parquet"))), args.nights):
        write_log(home / "logs" / f"{day:04}.parquet", day)
        if day:
            write_log(home / "logs" / f"{day:04}-late.parquet", day - 1, rows=100, seed=1)
        with patch.object(clock, "now", noon(day + 1).timestamp):
            sd.update_store(spark, config(home))
    current, everything = current_size(home / "store"), size_of(home.glob("store/**/*"))
    print(
        f"after {args.nights} nights: {current / 1e6:.2f} MB of current files, to which the "
        f"history and the log add {everything / current - 1:.0%}"
    )


def table(spark, folder: Path, args) -> None:
    """The table is partitioned by a date that is not the time column."""
    for days in (30, args.days * 3 // 10):
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            home, name = Path(scratch), f"views_{days}"
            for day in range(days + 1):
                write_log(home / "logs" / f"dt={noon(day).date()}" / "part.parquet", day)
            spark.sql(
                f"CREATE TABLE {name} (time timestamp, viewer_id bigint, country bigint, dt date) "
                f"USING parquet PARTITIONED BY (dt) LOCATION '{home / 'logs'}'"
            )
            spark.catalog.recoverPartitions(name)
            sd.update_store(spark, config(home, table=name), end=noon(days - 1).date())
            spark.sparkContext.setJobGroup(group := uuid.uuid4().hex, "a nightly run")
            summary = sd.update_store(spark, config(home, table=name))
            assert summary["periods_written"] == 1, summary
            rows, size = read_by(spark, group)
            print(f"a nightly run on a table of {days} days reads {rows:,} rows, {size:,} bytes")


def read_by(spark, group: str) -> tuple[int, int]:
    """Return the rows and the bytes that Spark's tasks have read in a group of jobs."""
    context, tracker = spark.sparkContext._jsc.sc(), spark.sparkContext.statusTracker()
    context.listenerBus().waitUntilEmpty()
    numbers = {
        n for job in tracker.getJobIdsForGroup(group) for n in tracker.getJobInfo(job).stageIds
    }
    stages = [context.statusStore().lastStageAttempt(number) for number in numbers]
    return sum(each.inputRecords() for each in stages), sum(each.inputBytes() for each in stages)


def rolling(spark, folder: Path, args) -> None:
    home = stored(spark, folder / "groups", 30, rows=GROUPS, countries=GROUPS)
    if args.prepare:
        return
    store, last = sd.open_store(spark, home / "store"), noon(29).date()
    questions = {
        "count": lambda: store.count(by="country"),
        "rolling": lambda: store.rolling(start=last, end=last, days=30, by="country"),
    }
    seconds, totals = {name: [] for name in questions}, set()
    for _ in range(3):
        for name, ask in questions.items():
            took, rows = timed(lambda ask=ask: ask().select("estimate").collect())
            seconds[name].append(took)
            totals.add(sum(row.estimate for row in rows))
    assert len(totals) == 1, totals
    count, window = (min(each) for each in seconds.values())
    print(
        f"30 days of {GROUPS:,} groups, best of 3: count {count:.1f} s, "
        f"rolling for one date {window:.1f} s, {window / count:.2f} times as long"
    )


def month(spark, folder: Path, args) -> None:
    home = folder / f"month-{args.rows}"
    if not (home / "logs" / "_SUCCESS").exists():
        views = video_views(spark, args.rows, days=30).select("time", "viewer_id", "country")
        views.write.mode("overwrite").parquet(str(home / "logs"))
    sd.update_store(spark, config(home))
    if args.prepare:
        return

    def from_logs():
        return spark.read.parquet(str(home / "logs")).agg(F.count_distinct("viewer_id")).first()[0]

    def from_store():
        return sd.open_store(spark, home / "store").count().first()

    slow, truth = min(timed(from_logs) for _ in range(2))
    runs = [timed(from_store) for _ in range(7)]
    first, found = runs[0]
    fast = statistics.median(seconds for seconds, _ in runs)
    size = current_size(home / "store")
    print(f"count_distinct of {args.rows:,} rows, best of 2: {slow:.1f} s for {truth:,}")
    print(f"store, median of 7: {fast:.2f} s (first {first:.2f} s), {slow / fast:.0f} times faster")
    print(f"  {found.estimate:,} ({found.lower:,} to {found.upper:,}) from {size / 1e6:.1f} MB")


CELLS = {
    cell.__name__: cell
    for cell in (
        *(add_a_day, erased, history, table, rolling, month, cold, warm, groups, growth),
        *(events, funnels, many_events, listed_events, busy_day),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the logs and stores are kept between runs")
    parser.add_argument("--only", nargs="+", choices=CELLS, default=list(CELLS))
    parser.add_argument(
        "--rows", type=int, default=100_000_000, help="for month, and for the cells of events"
    )
    parser.add_argument("--days", type=int, default=1000, help="in the store that gets a day added")
    parser.add_argument("--nights", type=int, default=100, help="of history")
    parser.add_argument("--scale", type=float, default=1.0, help="of the questions with no Spark")
    parser.add_argument("--heap", default="4g")
    parser.add_argument("--prepare", action="store_true", help="build the stores, and time nothing")
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "The store has no data")
    spark, folder = start_spark(args.heap), args.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    for name in args.only:
        CELLS[name](spark, folder, args)


if __name__ == "__main__":
    main()
