"""Who is in a segment, and who is in several: audiences, overlaps and funnels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from pyspark.sql import functions as F

from sparkdistinct.sketches.kinds.table import from_bytes
from sparkdistinct.sketches.sketch import Sketch
from sparkdistinct.spark.questions import sketch_intersection, sketch_jaccard, sketch_union
from sparkdistinct.store.format.periods import day_of, listed
from sparkdistinct.store.query.answer import Answer, fact, share_of
from sparkdistinct.store.query.calendar import Unit
from sparkdistinct.store.query.counts import buckets_of
from sparkdistinct.store.query.day_range import DayRange
from sparkdistinct.store.query.series import series, side_by_side, stacked
from sparkdistinct.store.query.snapshot import Snapshot
from sparkdistinct.store.query.subject import BOUNDS, Condition, Subject, Where, conditions_of

Step: TypeAlias = str | Mapping[str, Any] | tuple[str, Mapping[str, Any]]

MAX_SEGMENTS = 200
MAX_STEPS = 20


def audience(subject: Subject, days: DayRange) -> Sketch:
    subject.snapshot.check_distinct(subject.metric)
    if not subject.calendar.whole(days.whole).stored:
        held = listed(map(day_of, subject.snapshot.holding(subject.columns)))
        raise ValueError(
            f"The store has no day with {' and '.join(subject.columns)} in {days.whole}. "
            f"It has {held or 'none at all'}."
        )
    (row,) = series(subject, buckets_of(subject, days, None)).select("s").collect()
    return from_bytes(row.s)


def overlap(subject: Subject, days: DayRange) -> Answer:
    subject.snapshot.check_sets(subject.metric)
    if len(subject.by) != 1:
        raise ValueError("An overlap is between the values of one dimension. Name one in by.")
    (bucket,), engine = buckets_of(subject, days, None), subject.engine
    segments = subject.read(bucket.stored).select("g0").distinct()
    if segments.limit(MAX_SEGMENTS + 1).count() > MAX_SEGMENTS:
        raise ValueError(
            f"{subject.by[0]} has more than {MAX_SEGMENTS} values, too many to compare in pairs. "
            "Choose some with where or top."
        )
    each = series(subject, [bucket]).select("g0", "s")
    a, b = F.col("g0"), F.col("g1")
    pairs = each.toDF("g0", "a").join(each.toDF("g1", "b"), (a < b) | (a.isNotNull() & b.isNull()))
    named = replace(subject, by=["segment_a", "segment_b"], top=None)
    answer = Answer(named, pairs.withColumn("i", F.lit(0)), [fact(0, 0, [bucket])])
    answer.compute(
        s=sketch_intersection("a", "b", engine=engine), either=sketch_union("a", "b", engine=engine)
    )
    jaccard = sketch_jaccard("a", "b", delta=subject.delta, engine=engine)
    return answer.count().ratio("jaccard", F.when(subject.estimate("either") > 0, jaccard))


def funnel(steps: Sequence[tuple[str, Subject]], days: DayRange, unit: Unit | None) -> Answer:
    """Each step has a name. All are counted over the periods that can answer all of them."""
    needed = [column for _, step in steps for column in step.columns]
    subjects = [replace(step, beside=needed) for _, step in steps]
    subject, engine = subjects[0], subjects[0].engine
    subject.snapshot.check_sets(*(step.metric for step in subjects))
    buckets = buckets_of(subject, days, unit)
    facts = [
        fact(i, j, [bucket], **({"period": bucket.label} if unit else {}), step=j + 1, name=name)
        for i, bucket in enumerate(buckets)
        for j, (name, _) in enumerate(steps)
    ]
    rows = side_by_side({f"s{j}": (step, buckets) for j, step in enumerate(subjects)})
    for j in range(1, len(steps)):
        rows = rows.withColumn(f"s{j}", sketch_intersection(f"s{j - 1}", f"s{j}", engine=engine))
    so_far = [F.col(f"s{j}") for j in range(len(steps))]
    rows = stacked(
        subject, rows, s=so_far, first=so_far[:1] * len(steps), last=[so_far[0], *so_far[:-1]]
    )
    answer = Answer(subject, rows, facts).count()
    # The first step is all of itself, however few of its values were sampled.
    certain = F.struct(*(F.lit(1.0).alias(bound) for bound in BOUNDS), F.lit(True).alias("exact"))
    is_whole = (F.col("j") == 0) & (F.col("found.estimate") > 0)
    for name, whole in (("share", "first"), ("step_share", "last")):
        answer.ratio(name, F.when(is_whole, certain).otherwise(share_of(subject, "s", whole)))
    return answer


def parse_steps(
    snapshot: Snapshot, steps: Sequence[Step], metric: str | None
) -> list[tuple[str, str, list[Condition]]]:
    """Return each step's name, its metric and its conditions."""
    if not isinstance(steps, list | tuple) or not 2 <= len(steps) <= MAX_STEPS:
        raise ValueError(f"A funnel needs a list of 2 to {MAX_STEPS} steps, but got {steps!r}.")
    parsed = []
    for step in steps:
        named: str | None
        where: Where
        match step:
            case str():
                named, where = snapshot.metric(step), None
            case Mapping():
                named, where = None, step
            case (str(name), Mapping() as own):
                named, where = snapshot.metric(name), own
            case _:
                raise ValueError(
                    'A step is a metric, conditions such as {"event": "cart"}, or a pair of both, '
                    f"but got {step!r}."
                )
        conditions = conditions_of(snapshot, where, "A step")
        chosen = named or snapshot.metric(metric)
        words = [
            f"{dimension} = {' or '.join('null' if v is None else str(v) for v in values)}"
            for dimension, values in conditions
        ]
        parsed.append(
            (", ".join([named, *words] if named else words) or chosen, chosen, conditions)
        )
    return parsed
