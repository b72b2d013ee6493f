"""Whether a count really rose or fell, from one period or window to the next."""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparkdistinct.spark.questions import sketch_change
from sparkdistinct.store.format.periods import DAY
from sparkdistinct.store.query.answer import Answer, Fact, fact
from sparkdistinct.store.query.calendar import Span, Unit
from sparkdistinct.store.query.day_range import DayRange
from sparkdistinct.store.query.series import Frame, in_time, series, stacked, windowed
from sparkdistinct.store.query.subject import BOUNDS, Subject


def of_periods(subject: Subject, days: DayRange, unit: Unit) -> Answer:
    first, last = days.widened(unit)
    if first > min(subject.snapshot.days):
        first = unit.around(first - DAY).first
    subject.warn_of_gaps(Span(first, last), unit.widened(days.spans))
    buckets = subject.calendar.with_previous(days.spans, unit)
    facts = [
        fact(i, 0, [buckets[i - 1], now], period=now.label)
        for i, now in enumerate(buckets)
        if now.asked
    ]
    rows = series(subject, buckets).withColumn("last", F.lag("s").over(in_time(subject)))
    return _answer(subject, rows, facts)


def of_windows(subject: Subject, days: DayRange, windows: Sequence[int]) -> Answer:
    subject.warn_of_gaps(days.reaching_back(2 * max(windows)), days.spans)
    pairs, whole = [(Frame(n), Frame(n, ago=n)) for n in windows], subject.calendar.whole
    facts = [
        fact(day.toordinal(), j, needs, period=str(day), window_days=now.days)
        for day in days.days
        for j, (now, last) in enumerate(pairs)
        for needs in [[whole(last.at(day)), whole(now.at(day))]]
    ]
    rows = windowed(subject, days.days, [frame for pair in pairs for frame in pair])
    sketches = [F.col(f"s{n}") for n in range(2 * len(pairs))]
    return _answer(subject, stacked(subject, rows, s=sketches[::2], last=sketches[1::2]), facts)


def _answer(subject: Subject, rows: DataFrame, facts: Sequence[Fact]) -> Answer:
    """The rows have the sketches `last` and `s`."""
    answer = Answer(subject, rows, facts)
    answer.compute(previous=subject.interval("last"), current=subject.interval("s"))
    answer.show(previous=F.col("previous.estimate"), current=F.col("current.estimate"))
    answer.estimate(_difference(subject)).ratio("relative", _relative())
    real = (F.col("found.lower") > 0) | (F.col("found.upper") < 0)
    # A week that lacks a day is smaller for that reason alone.
    return answer.show(significant=F.when(answer.complete, real))


def _difference(subject: Subject) -> Column:
    if subject.snapshot.has_sets(subject.metric):
        return sketch_change("last", "s", delta=subject.delta, engine=subject.engine)
    # With no sample in common, take bounds that hold however the two errors are related.
    return F.struct(
        (F.col("current.estimate") - F.col("previous.estimate")).alias("estimate"),
        (F.col("current.lower") - F.col("previous.upper")).alias("lower"),
        (F.col("current.upper") - F.col("previous.lower")).alias("upper"),
        (F.col("current.exact") & F.col("previous.exact")).alias("exact"),
    )


def _relative() -> Column:
    """Divide each bound of the change by the bound of the previous count that moves it outwards."""
    change, lower, upper = (F.col(f"found.{bound}").cast("double") for bound in BOUNDS)
    base, least, most = (F.col(f"previous.{bound}").cast("double") for bound in BOUNDS)
    lowest = lower / F.when(lower > 0, most).otherwise(least)
    relative = F.struct(
        (change / base).alias("estimate"),
        F.greatest(lowest, F.least(change / base, F.lit(-1.0))).alias("lower"),
        (upper / F.when(upper > 0, least).otherwise(most)).alias("upper"),
    )
    return F.when(least > 0, relative)
