"""Sets the rows built from the source beside the stored ones, to compare them or to merge them."""

from collections.abc import Collection
from functools import reduce
from operator import or_

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.spark.questions import sketch_difference, sketch_estimate, sketch_union
from sparkdistinct.store.format.schema import period_of
from sparkdistinct.store.update import events
from sparkdistinct.store.update.observation import Difference
from sparkdistinct.store.update.segments import Segments


def compare(
    segments: Segments,
    old: DataFrame,
    new: DataFrame,
    names: Collection[str],
    may_fall: Collection[str],
) -> dict[str, Difference]:
    """Compare each period segment by segment. Less of a metric in `may_fall` is no loss."""
    rows, engine = _together(old, new), segments.engine
    merged = {
        f"{segments.alias(name)}_{side}": segments.merge(name, _of(side, segments.alias(name)))
        for name in segments.sketches(names)
        for side in ("old", "new")
    }
    paired = segments.aggregate(
        segments.regrouping(rows, names), segments.keys(names), merged, _sums(segments, names)
    )
    lost, gained, differ = [], [], []
    for name in segments.metrics(names):
        before, after = (F.col(f"{segments.alias(name)}_{side}") for side in ("old", "new"))
        if name in segments.sketches(names):
            lost += [] if name in may_fall else [_exceeds(segments, name, before, after)]
            gained.append(_exceeds(segments, name, after, before))
            continue
        before, after = F.coalesce(before, F.lit(0)), F.coalesce(after, F.lit(0))
        differ.append(before != after)
        if segments.types.get(name) == "double":  # its sum varies with the order of the rows
            differ[-1] &= F.abs(before - after) > F.abs(before) * 1e-11
        lost += [] if name in may_fall else [differ[-1] & (after < before)]
    found = paired.select("period", *(reduce(or_, c, F.lit(False)) for c in (lost, gained, differ)))
    if aliases := [segments.alias(name) for name in segments.with_events(names)]:
        unions = {a: sketch_union(f"{a}_old", f"{a}_new", engine=engine) for a in aliases}
        counts = events.from_rows(segments, rows, paired.withColumns(unions), names)
        found = found.union(counts.selectExpr("period", "old > new", "false", "old != new"))
    figures = (F.max(name) for name in ("lost", "gained", "differ"))
    summed = found.toDF("period", "lost", "gained", "differ").groupBy("period").agg(*figures)
    return {period_of(tag): Difference(*map(bool, flags)) for tag, *flags in summed.collect()}


def merge(
    segments: Segments, old: DataFrame, new: DataFrame, names: Collection[str], is_batch: bool
) -> DataFrame:
    """Return one row for each segment of either side.

    A batch's rows are new, so its totals and events are added. Other rows may be counted already,
    so a stored total stands, and a user keeps the events of the side that has more at an instant.
    """
    rows = _together(old, new)
    merged = {
        segments.alias(name): segments.merge(name, F.col(segments.alias(name)))
        for name in segments.sketches(names)
    }
    table = segments.aggregate(
        segments.regrouping(rows, names), segments.keys(names), merged, _sums(segments, names)
    )
    totals = {}
    for alias in map(segments.alias, segments.totals(names)):
        before, after = F.col(f"{alias}_old"), F.col(f"{alias}_new")
        totals[alias] = F.coalesce(*[before + after] * is_batch, before, after)
    table = segments.storable(table.withColumns(totals) if totals else table, names)
    if not segments.with_events(names):
        return table
    both = events.from_rows(segments, rows, table, names)
    kept = both if is_batch else both.where("is_new = (new >= old)")
    return events.attached(segments, table, kept, names)


def _together(old: DataFrame, new: DataFrame) -> DataFrame:
    return old.withColumn("is_new", F.lit(False)).union(new.withColumn("is_new", F.lit(True)))


def _of(side: str, column: str) -> Column:
    return F.when(F.col("is_new") == (side == "new"), F.col(column))


def _sums(segments: Segments, names: Collection[str]) -> dict[str, Column]:
    aliases = map(segments.alias, segments.totals(names))
    return {f"{a}_{side}": F.sum(_of(side, a)) for a in aliases for side in ("old", "new")}


def _exceeds(segments: Segments, metric: str, ours: Column, theirs: Column) -> Column:
    """Tell if one sketch shows a value that the other lacks."""
    engine = segments.engine
    if kind_of(segments.settings.spec_of(metric)).intersects:
        return sketch_estimate(sketch_difference(ours, theirs, engine=engine), engine=engine) > 0
    # Both sides go through a union, since a merged sketch may have other bytes than its input.
    both, alone = (sketch_union(each, theirs, engine=engine) for each in (ours, theirs))
    return (sketch_estimate(ours, engine=engine) > 0) & (both != alone)
