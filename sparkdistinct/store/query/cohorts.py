"""Who is new, who came back and who left: questions that need all of the past."""

from itertools import accumulate, takewhile

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from sparkdistinct.spark.questions import sketch_difference, sketch_intersection, sketch_jaccard
from sparkdistinct.store.query.answer import Answer, fact
from sparkdistinct.store.query.calendar import Bucket, Span, Unit
from sparkdistinct.store.query.day_range import DayRange
from sparkdistinct.store.query.gaps import warn_of_columns
from sparkdistinct.store.query.series import in_time, series, side_by_side, stacked
from sparkdistinct.store.query.subject import Subject


def lifecycle(subject: Subject, days: DayRange, unit: Unit) -> Answer:
    subject.snapshot.check_sets(subject.metric)
    buckets, engine, facts = _buckets(subject, days, unit), subject.engine, []
    pasts = _pasts(buckets)
    for i, now in enumerate(buckets):
        if now.asked:
            facts += [
                fact(i, 0, [now], pasts[i], period=now.label, lifecycle="new"),
                fact(i, 1, [now], pasts[i], period=now.label, lifecycle="returning"),
                fact(i, 2, [buckets[i - 1], now], period=now.label, lifecycle="lapsed"),
            ]
    sketches = [
        sketch_difference("s", "seen", engine=engine),
        sketch_intersection("s", "seen", engine=engine),
        sketch_difference("last", "s", engine=engine),
    ]
    rows = stacked(subject, _with_past(subject, series(subject, buckets)), s=sketches)
    return Answer(subject, rows, facts).count()


def retention(
    subject: Subject, back: Subject | None, days: DayRange, unit: Unit, periods: int
) -> Answer:
    """`back` is what counts as a return, if that is not what makes a cohort."""
    subject.snapshot.check_sets(subject.metric, (back or subject).metric)
    buckets, engine = _buckets(subject, days, unit), subject.engine
    if back is None:
        returns, rows = buckets, series(subject, buckets).withColumn("back", F.col("s"))
    else:
        warn_of_columns(subject.snapshot, days.widened(unit), back.columns)
        # Nobody returns before the range, so those periods are not read.
        returns = [
            bucket if bucket.asked else Bucket("", [], 0, 0, asked=False)
            for bucket in back.calendar.with_past(days.spans, unit)
        ]
        rows = side_by_side({"s": (subject, buckets), "back": (back, returns)})

    facts, pasts = [], _pasts(buckets)
    for i, first in enumerate(buckets):
        for j, later in enumerate(takewhile(lambda b: b.asked, returns[i : i + periods + 1])):
            # A cohort's own period is missing only once.
            needs = (
                [first, later] if j else [max(first, later, key=lambda b: (b.missing, b.partial))]
            )
            facts.append(fact(i, j, needs, pasts[i], cohort=first.label, periods_later=j))

    ahead = F.collect_list("back").over(in_time(subject).rowsBetween(0, min(periods, len(buckets))))
    rows = _with_past(subject, rows).withColumn("ahead", ahead)
    rows = rows.withColumn("cohort", sketch_difference("s", "seen", engine=engine))
    rows = rows.select("i", *subject.groups, "cohort", F.posexplode("ahead").alias("j", "later"))
    answer = Answer(subject, rows, facts)
    answer.compute(s=sketch_intersection("cohort", "later", engine=engine))
    if back:
        answer.show(cohort_size=subject.estimate("cohort"))
    # Those who came back are part of the cohort, so their Jaccard index is their share of it.
    share = sketch_jaccard("s", "cohort", delta=subject.delta, engine=engine)
    return answer.count().ratio("share", F.when(subject.estimate("cohort") > 0, share))


def _buckets(subject: Subject, days: DayRange, unit: Unit) -> list[Bucket]:
    since = Span(min(subject.snapshot.days), days.widened(unit).last)
    subject.warn_of_gaps(since, unit.widened(days.spans))
    return subject.calendar.with_past(days.spans, unit)


def _pasts(buckets: list[Bucket]) -> list[Bucket]:
    """Return what the time before each bucket lacks. What precedes the store is not missing."""
    return list(
        accumulate(
            buckets,
            lambda past, b: Bucket("", [], past.missing + b.gaps, 0, past.partial or b.partial),
            initial=Bucket("", [], 0, 0),
        )
    )


def _with_past(subject: Subject, rows: DataFrame) -> DataFrame:
    """Add the sketches `last`, of the bucket before, and `seen`, of all the buckets before."""
    window = in_time(subject)
    seen = subject.merged(F.col("last"), window.rowsBetween(Window.unboundedPreceding, 0))
    return rows.withColumn("last", F.lag("s").over(window)).withColumn("seen", seen)
