"""Runs contenders in turn on one Spark, and measures each run."""

import statistics
import threading
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import SparkSession

# A short query is noisy, so it goes on for more rounds until it has had this much time.
SHORT_SECONDS = 2.5
MOST_ROUNDS = 7
# One that takes longer than this is timed once.
LONG_SECONDS = 11


def start_spark(heap: str) -> SparkSession:
    """Start local Spark on every core, with its default settings but for these."""
    session = (
        SparkSession.builder.master("local[*]")
        .config("spark.driver.memory", heap)
        .config("spark.driver.extraJavaOptions", f"-Xms{heap} -XX:+AlwaysPreTouch")
        # Spark splits by the size of whole files, but a count reads one column of these wide ones.
        .config("spark.sql.files.maxPartitionBytes", "1g")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.retainedStages", "100000")  # each run reads the metrics of its stages
        .config("spark.ui.showConsoleProgress", "false")
        .getOrCreate()
    )
    session.sparkContext.setLogLevel("OFF")
    return session


@dataclass
class Runs:
    """All the timed runs of one contender. `failure` says why there are too few."""

    seconds: list[float] = field(default_factory=list)
    cpu_seconds: list[float] = field(default_factory=list)  # of Spark's tasks, in the JVM
    shuffle_bytes: int = 0
    peak_bytes: int = 0
    answer: Any = None
    failure: str | None = None

    def summary(self) -> dict[str, Any]:
        if self.failure:
            return {"failure": self.failure}
        sizes = {"shuffle_bytes": self.shuffle_bytes, "peak_bytes": self.peak_bytes}
        times = {"seconds": statistics.median(self.seconds), "runs": self.seconds}
        return {**times, "cpu_seconds": statistics.median(self.cpu_seconds), **sizes}


def race(
    spark: SparkSession,
    contenders: dict[str, Callable[[bool], Any]],
    repeats: int,
    cap: float,
    long_seconds: float = LONG_SECONDS,
) -> dict[str, Runs]:
    """Warm each up, then time rounds in rotating order. A contender is told if it is warming up.

    One that fails or passes the cap is not run again.
    """
    results = {name: Runs() for name in contenders}
    names = list(contenders)
    for name in names:
        _run(spark, contenders[name], Runs(), cap, warming=True)
    for round_ in range(1 if repeats == 1 else max(repeats, MOST_ROUNDS)):
        turn = round_ * len(names) // repeats % len(names)
        for name in names[turn:] + names[:turn]:
            seconds = results[name].seconds
            wanted = round_ < repeats or sum(seconds) < SHORT_SECONDS
            if wanted and not results[name].failure and min(seconds, default=0) < long_seconds:
                _run(spark, contenders[name], results[name], cap, warming=False)
    return results


def _run(
    spark: SparkSession, contender: Callable[[bool], Any], runs: Runs, cap: float, *, warming: bool
) -> None:
    context: Any = spark.sparkContext
    group = uuid.uuid4().hex
    context.setJobGroup(group, "benchmark", interruptOnCancel=True)
    context._jvm.System.gc()
    pools = context._jvm.java.lang.management.ManagementFactory.getMemoryPoolMXBeans()
    # Eden fills with garbage whatever runs. What outlives a collection is what a query holds.
    held = [pool for pool in pools if any(n in pool.getName() for n in ("Old", "Surv", "Tenured"))]
    for pool in held:
        pool.resetPeakUsage()
    before = sum(pool.getUsage().getUsed() for pool in held)

    timer = threading.Timer(cap, context.cancelJobGroup, [group])
    timer.start()
    start = time.perf_counter()
    try:
        runs.answer = contender(warming)
    except Exception as error:  # a peer that cannot finish is a result, not a crash
        late = time.perf_counter() - start >= cap
        runs.failure = f"over {cap:g} s" if late else f"failed: {str(error).splitlines()[0][:80]}"
    runs.seconds.append(time.perf_counter() - start)
    timer.cancel()

    context._jsc.sc().listenerBus().waitUntilEmpty()
    store, tracker = context._jsc.sc().statusStore(), context.statusTracker()
    while store.executorList(True).head().activeTasks():  # cancelled tasks take a moment to stop
        time.sleep(0.2)
    stages = {
        s for job in tracker.getJobIdsForGroup(group) for s in tracker.getJobInfo(job).stageIds
    }
    attempts = [store.lastStageAttempt(stage) for stage in stages]
    runs.shuffle_bytes = sum(attempt.shuffleWriteBytes() for attempt in attempts)
    runs.cpu_seconds.append(sum(attempt.executorCpuTime() for attempt in attempts) / 1e9)
    peak = sum(pool.getPeakUsage().getUsed() for pool in held) - before
    runs.peak_bytes = max(runs.peak_bytes, peak)
