"""How many there are: over a range, in each period, and in rolling windows."""

from collections.abc import Sequence

from pyspark.sql import functions as F

from sparkdistinct.store.query.answer import Answer, fact
from sparkdistinct.store.query.calendar import Bucket, Span, Unit
from sparkdistinct.store.query.day_range import DayRange
from sparkdistinct.store.query.series import Frame, series, stacked, windowed
from sparkdistinct.store.query.subject import Subject


def count(subject: Subject, days: DayRange, unit: Unit | None) -> Answer:
    buckets = buckets_of(subject, days, unit)
    facts = [
        fact(i, 0, [bucket], **({"period": bucket.label} if unit else {}))
        for i, bucket in enumerate(buckets)
    ]
    return Answer(subject, series(subject, buckets), facts).count()


def rolling(subject: Subject, days: DayRange, windows: Sequence[int]) -> Answer:
    subject.warn_of_gaps(days.reaching_back(max(windows)), days.spans)
    frames, whole = [Frame(n) for n in windows], subject.calendar.whole
    facts = [
        fact(day.toordinal(), j, [whole(frame.at(day))], period=str(day), window_days=frame.days)
        for day in days.days
        for j, frame in enumerate(frames)
    ]
    rows = windowed(subject, days.days, frames)
    sketches = [F.col(f"s{j}") for j in range(len(frames))]
    return Answer(subject, stacked(subject, rows, s=sketches), facts).count()


def buckets_of(subject: Subject, days: DayRange, unit: Unit | None) -> list[Bucket]:
    """Return a bucket for each unit, or one for the whole range, and warn of what they lack."""
    if unit is None:
        subject.warn_of_gaps(days.whole)
        return [subject.calendar.whole(days.whole)]
    spans = days.cut_by_bounds(unit)
    subject.warn_of_gaps(Span(spans[0].first, spans[-1].last), spans)
    return [bucket for span in spans for bucket in subject.calendar.cut(span, unit)]
