"""A day's share of the window that ends with it."""

from pyspark.sql import Column
from pyspark.sql import functions as F

from sparkdistinct.store.query.answer import Answer, fact, share_of
from sparkdistinct.store.query.calendar import Span
from sparkdistinct.store.query.day_range import DayRange
from sparkdistinct.store.query.series import Frame, windowed
from sparkdistinct.store.query.subject import Subject


def stickiness(subject: Subject, days: DayRange, window: int) -> Answer:
    subject.snapshot.check_sets(subject.metric)
    subject.warn_of_gaps(days.reaching_back(window), days.spans)
    facts, whole = [], subject.calendar.whole
    for day in days.days:
        before = whole(Frame(window - 1, ago=1).at(day))
        facts.append(fact(day.toordinal(), 0, [whole(Span(day, day))], before, period=str(day)))
    answer = Answer(subject, windowed(subject, days.days, [Frame(1), Frame(window)]), facts)
    answer.compute(part=subject.interval("s0"), whole=subject.interval("s1"))
    answer.show(day_count=F.col("part.estimate"), window_count=F.col("whole.estimate"))
    # The window's sample says a large share best. It holds few of a small day's values, and then
    # the day's own sketch knows more.
    answer.compute(sampled=share_of(subject, "s0", "s1"), divided=_quotient())
    narrower = _width("divided") < _width("sampled")
    return answer.estimate(F.when(narrower, F.col("divided")).otherwise(F.col("sampled")))


def _quotient() -> Column:
    """Add the two relative errors as squares. They tend to cancel, so that is on the safe side."""
    part, whole = F.col("part.estimate"), F.col("whole.estimate")
    down = F.hypot(F.log(part / F.col("part.lower")), F.log(F.col("whole.upper") / whole))
    up = F.hypot(F.log(F.col("part.upper") / part), F.log(whole / F.col("whole.lower")))
    share = F.least(part / whole, F.lit(1.0))
    quotient = F.struct(
        share.alias("estimate"),
        (share * F.exp(-down)).alias("lower"),
        F.least(share * F.exp(up), F.lit(1.0)).alias("upper"),
        (F.col("part.exact") & F.col("whole.exact")).alias("exact"),
    )
    return F.when((F.col("part.lower") > 0) & (F.col("whole.lower") > 0), quotient)


def _width(interval: str) -> Column:
    return F.col(f"{interval}.upper") - F.col(f"{interval}.lower")
