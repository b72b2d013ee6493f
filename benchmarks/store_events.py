"""What events cost: to build, to store and to ask, in time and in memory."""

import json
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyspark.sql import Window
from pyspark.sql import functions as F
from store_logs import current_size, noon, size_of, timed
from store_questions import python

import sparkdistinct as sd
from sparkdistinct.sketches.erasing import hashes_of
from sparkdistinct.sketches.kinds.table import spec_for
from sparkdistinct.store.format.changes import Change
from sparkdistinct.store.format.commit import commit, new_folder
from sparkdistinct.store.format.manifest import DataFile, Period
from sparkdistinct.store.format.rewriting import encoded, put
from sparkdistinct.store.format.schema import EVENTS, EVENTS_A_ROW
from sparkdistinct.store.format.settings import Metric, Settings
from sparkdistinct.store.format.storage import Storage

ACTIONS = {"viewers": "view", "carts": "cart", "buyers": "buy"}
USERS = 9000  # few enough that every one is sampled

# A process of its own, which has first answered the same question about a tiny store.
MEASURE = """
import json, re, sys, time
import sparkdistinct as sd

def megabytes(field):
    return int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024

tiny, large, question, keywords = *sys.argv[1:4], json.loads(sys.argv[4])
getattr(sd.open_store(tiny), question)(**keywords)
before, began = megabytes("VmRSS"), time.perf_counter()
answer = getattr(sd.open_store(large), question)(**keywords)
seconds, size = time.perf_counter() - began, answer.memory_usage(deep=True).sum() / 2**20
print(json.dumps([seconds, before, megabytes("VmHWM"), size]))
"""
BUSY_DAY = """
import sys
from harness import start_spark
import sparkdistinct as sd

logs, store = sys.argv[1:]
metrics = {"users": {"column": "user", "events": True}}
source = {"path": logs, "time_column": "time"}
sd.update_store(start_spark("2g"), {"store": store, "source": source, "metrics": metrics})
"""


def shop_events(spark, rows: int):
    """Visits of five events, minutes apart, over 30 days. A user makes ten visits on average."""

    def uniform(purpose: str, of):
        return F.shiftrightunsigned(F.xxhash64(F.lit(purpose), of), 11) / 2.0**53

    visit, chance = F.floor(F.col("id") / 5), uniform("action", F.col("id"))
    start = int(noon(0).timestamp()) - 43_200 + F.floor(visit * ((30 * 86_400 - 900) * 5 / rows))
    user = F.floor(uniform("user", visit) ** 2 * max(rows // 50, 1))
    return spark.range(rows, numPartitions=30).select(
        F.timestamp_seconds(start + F.col("id") % 5 * 180).alias("time"),
        user.alias("user"),
        F.when(chance < 0.85, "view").when(chance < 0.96, "cart").otherwise("buy").alias("action"),
        F.array(*map(F.lit, ("phone", "laptop")))[(user % 2).cast("int")].alias("device"),
        # One visit in ten is through another channel than the user's usual one.
        F.pmod(F.when(uniform("other", visit) < 0.1, visit).otherwise(user), F.lit(20)).alias(
            "channel"
        ),
    )


def exact_funnel(logs, seconds: int, by: str | None) -> list[int]:
    """One shuffle and one sort: each event carries the latest start from which it is reached.

    By groups, it keeps each user within a group. That is less work than the store's question, in
    which later steps count in any group.
    """
    step = F.array_position(F.array(*map(F.lit, ACTIONS.values())), F.col("action"))
    keys = [by] if by else []
    rows = logs.select(*keys, "user", F.unix_seconds("time").alias("at"), step.alias("step"))
    rows = rows.withColumn("from1", F.when(F.col("step") == 1, F.col("at")))
    earlier = Window.partitionBy(*keys, "user").orderBy("at", "step")
    earlier = earlier.rowsBetween(Window.unboundedPreceding, Window.currentRow)
    for n in range(2, len(ACTIONS) + 1):
        start = F.max(f"from{n - 1}").over(earlier)
        is_reached = (F.col("step") == n) & (F.col("at") - start <= seconds)
        rows = rows.withColumn(f"from{n}", F.when(is_reached, start))
    steps = [f"from{n}" for n in range(1, len(ACTIONS) + 1)]
    users = rows.groupBy(*keys, "user").agg(*(F.max(name).alias(name) for name in steps))
    found = users.groupBy(*keys).agg(*map(F.count, steps)).drop(*keys).collect()
    return np.sum(found, axis=0).tolist()


def shop_store(spark, logs: Path, store: Path, dimension: str, with_events: bool) -> Path:
    metrics = {
        name: {"column": "user", "filter": f"action = '{action}'", "events": with_events}
        for name, action in ACTIONS.items()
    }
    job = {"store": store, "dimensions": [dimension], "metrics": metrics}
    sd.update_store(spark, job | {"source": {"time_column": "time", "path": logs}})
    return store


def shop_logs(spark, folder: Path, rows: int) -> Path:
    logs = folder / f"shop-{rows}"
    if not (logs / "_SUCCESS").exists():
        shop_events(spark, rows).write.mode("overwrite").parquet(str(logs))
    return logs


def events(spark, folder: Path, args) -> None:
    """What events add to a build and to a store."""
    logs = shop_logs(spark, folder, args.rows)
    if args.prepare:
        return
    print(f"{args.rows:,} events in {size_of(logs.iterdir()) / 1e6:,.1f} MB of logs")
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        seconds, first = {}, min(logs.glob("*.parquet"))
        for kept in (False, True):
            shop_store(spark, first, Path(scratch, f"warm-{kept}"), "device", kept)
        for kept in (False, True):
            store = Path(scratch, str(kept))
            seconds[kept], _ = timed(partial(shop_store, spark, logs, store, "device", kept))
            print(f"events = {kept}: {seconds[kept]:.1f} s, {current_size(store) / 1e6:,.1f} MB")
        print(f"building with events takes {seconds[True] / seconds[False]:.2f} times as long")


def funnels(spark, folder: Path, args) -> None:
    """An ordered funnel from a store with 20 segments a day, beside the exact one on the logs."""
    logs, store = shop_logs(spark, folder, args.rows), folder / f"shop-store-{args.rows}"
    if not (store / "_delta_log").exists():
        shop_store(spark, logs, store, "channel", with_events=True)
    if args.prepare:
        return
    for by in (None, "channel"):
        slow, truth = timed(partial(exact_funnel, spark.read.parquet(str(logs)), 3600, by))
        print(f"exact funnel on the logs, by {by}: {slow:.1f} s for {truth}")

        def ask(*session, by=by):
            found = sd.open_store(*session, store).funnel(list(ACTIONS), within="1h", by=by or ())
            return found.toPandas() if session else found

        for name, session in {"with Spark": [spark], "without Spark": []}.items():
            runs = [timed(partial(ask, *session)) for _ in range(3)]
            fast, found = statistics.median(took for took, _ in runs), runs[0][1]
            print(
                f"  from the store {name}, median of 3: {fast:.2f} s, {fast / slow:.3f} of that, "
                f"for {found.groupby('step')['estimate'].sum().tolist()}"
            )


def written(folder: Path, days: int, events_a_day: int) -> Path:
    """Write a store of views and purchases with no Spark, unless that has been done."""
    path, spec = folder / f"events-{days}-{events_a_day}", spec_for("kmv", {})
    if (path / "_delta_log").exists():
        return path
    metrics = {"users": Metric("distinct", ("user",), events=True)}
    shape = (spec.method, spec.size, spec.groups, spec.seed)
    settings = Settings("day", "UTC", "time", None, "UTC", None, ["action"], metrics, *shape)
    storage, data, periods = Storage(path), new_folder(), {}
    hashes = np.sort(hashes_of(spec, list(range(USERS)), "integer"))
    sketch = sd.KmvSketch().update(np.arange(USERS)).to_bytes()
    for day in range(days):
        random, start, tables = np.random.default_rng(day), int(noon(day).timestamp()) - 43_200, []
        for action, count in {"view": events_a_day * 9 // 10, "buy": events_a_day // 10}.items():
            instants = np.arange(count) * USERS // count * 86_400 * 10**6
            instants = np.sort(instants + random.integers(0, 86_400 * 10**6, count))
            (user, second), microsecond = np.divmod(instants // 10**6, 86_400), instants % 10**6
            fields = [hashes[user].view(np.int64), start + second, np.ones(count, np.int64)]
            fields += [microsecond.astype(np.int32), np.full(count, len(action))]
            flat = pa.StructArray.from_arrays(fields, fields=list(EVENTS.value_type))
            lists = pa.ListArray.from_arrays([*range(0, count, EVENTS_A_ROW), count], flat)
            sketches = pa.array([sketch] + [None] * (len(lists) - 1), pa.binary())
            columns = {"action": [action] * len(lists), "users": sketches, "users__events": lists}
            tables.append(pa.table(columns))
        table, name = pa.concat_tables(tables), str(noon(day).date())
        file = put(storage, data, name, DataFile("a.parquet", 0), encoded(table), len(table))
        periods[name] = Period((file,), ("users",), ("action",), events_a_day)
    commit(storage, None, Change("run", periods, settings=settings, types={"users": "integer"}))
    return path


def measured(folder: Path, store: Path, question: str, **keywords) -> list[float]:
    """Return the seconds, the process's own MiB and its peak, and the answer's MiB."""
    tiny = written(folder, 1, 100)
    return json.loads(python("-c", MEASURE, tiny, store, question, json.dumps(keywords)))


def many_events(spark, folder: Path, args) -> None:
    """Ten times the events, on as many days or on ten times the days."""
    shapes = [(30, args.rows // 300), (30, args.rows // 30), (300, args.rows // 300)]
    stores = [written(folder, *shape) for shape in shapes]
    if args.prepare:
        return
    steps = [{"action": "view"}, {"action": "buy"}]
    for question, keywords in {"funnel": {"steps": steps, "within": "1h"}, "frequency": {}}.items():
        runs = [measured(folder, store, question, **keywords) for store in stores]
        for (days, a_day), (seconds, _, peak, _) in zip(shapes, runs, strict=True):
            print(
                f"{question} of {days * a_day:,} events on {days} days: {seconds:.1f} s, "
                f"{seconds / runs[0][0]:.1f} times the first, {peak:,.0f} MiB at most"
            )


def listed_events(spark, folder: Path, args) -> None:
    stores = {count: written(folder, 2, count // 2) for count in (200_000, 2_000_000, 10_000_000)}
    for count, store in {} if args.prepare else stores.items():
        seconds, own, peak, size = measured(folder, store, "events")
        print(
            f"events() of {count:,} events: {seconds:.1f} s and {peak - own:,.0f} MiB over the "
            f"process's own, {(peak - own) / size:.1f} times the answer's {size:,.0f} MiB"
        )


def busy_day(spark, folder: Path, args) -> None:
    """One segment of one day has every event. The build runs in a JVM of its own."""
    rows = args.rows * 3 // 10
    logs, start = folder / f"busy-{rows}", (int(noon(0).timestamp()) - 43_200) * 10**6
    if not (logs / "_SUCCESS").exists():
        time = F.timestamp_micros(start + F.col("id") * (86_400 * 10**6 // rows)).alias("time")
        user = F.pmod(F.xxhash64("id"), F.lit(USERS)).alias("user")
        spark.range(rows, numPartitions=4).select(time, user).write.parquet(str(logs), "overwrite")
    if args.prepare:
        return
    with tempfile.TemporaryDirectory(dir=folder) as store:
        script = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n{BUSY_DAY}"
        seconds, _ = timed(
            partial(subprocess.check_call, [sys.executable, "-c", script, logs, store])
        )
        least = rows // USERS // 2
        users = sd.open_store(store).frequency(up_to=least).estimate.iloc[-1]
        print(
            f"a day of {rows:,} events builds on a 2 GB heap in {seconds:.0f} s, to "
            f"{current_size(Path(store)) / 1e6:,.0f} MB; {users:,} users have {least:,} or more"
        )
