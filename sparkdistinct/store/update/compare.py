"""Compares the periods that a run has sketched with the stored ones, by what they hold."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.spark.questions import (
    merge_sketches,
    sketch_difference,
    sketch_estimate,
    sketch_union,
)
from sparkdistinct.store.format.layout import period_of
from sparkdistinct.store.update.build import Built
from sparkdistinct.store.update.planner import Comparison
from sparkdistinct.store.update.tables import Tables, of_periods

_SIDES = ("old", "new")


def compare(
    built: Built, periods: Collection[str], unfilled: Mapping[str, Collection[str]]
) -> dict[str, Comparison]:
    tables, stored = built.tables, built.tables.state.stored
    by_layout = defaultdict(list)
    for name in periods:
        by_layout[stored[name].names].append(name)
    found = {}
    for layout, names in by_layout.items():
        common = layout & built.names
        old = _at_level(tables, tables.stored(names), layout, common)
        new = _at_level(tables, of_periods(built.rows, names), built.names, common)
        figures = _figures(tables, old, new, common)
        for name in names:
            fills = tables.state.settings.active - layout - set(unfilled.get(name, ()))
            found[name] = _comparison(tables, figures.get(name), common, bool(fills))
    return found


def _at_level(
    tables: Tables, rows: DataFrame, has: Collection[str], common: Collection[str]
) -> DataFrame:
    part = tables.part(rows, common, common)
    is_finer = tables.dimensions(has) != tables.dimensions(common)
    return tables.regrouped([part], common) if is_finer else part


def _figures(
    tables: Tables, old: DataFrame, new: DataFrame, names: Collection[str]
) -> dict[str, dict[str, Any]]:
    mark = tables.row_hash(names)
    rows = old.select("*", mark.alias("mark"), F.lit("old").alias("side")).union(
        new.select("*", mark.alias("mark"), F.lit("new").alias("side"))
    )

    def of(side: str, column: str) -> Column:
        return F.when(F.col("side") == side, F.col(column))

    sketches, totals = tables.aliases(tables.sketches(names)), tables.aliases(tables.totals(names))
    merged = {
        f"{side}_{column}": merge_sketches(of(side, column), engine=tables.engine)
        for side in _SIDES
        for column in sketches
    }
    added = {f"{side}_{c}": F.sum(of(side, c)) for side in _SIDES for c in totals}
    added |= {f"{side}_mark": F.bit_xor(of(side, "mark")) for side in _SIDES}
    beyond = [
        _exceeds(tables, f"{ours}_{column}", f"{theirs}_{column}").alias(f"{ours}_{column}")
        for ours, theirs in (_SIDES, _SIDES[::-1])
        for column in sketches
    ]
    table = tables.aggregate(rows, ["period"], merged, added).select("period", *added, *beyond)
    return {period_of(row["period"]): row.asDict() for row in table.collect()}


def _exceeds(tables: Tables, ours: str, theirs: str) -> Column:
    """Tell if one sketch shows a value that the other lacks."""
    engine = tables.engine
    if kind_of(tables.state.settings.spec).intersects:
        return sketch_estimate(sketch_difference(ours, theirs, engine=engine), engine=engine) > 0
    is_empty = sketch_estimate(ours, engine=engine) == 0
    return ~is_empty & (sketch_union(ours, theirs, engine=engine) != F.col(theirs))


def _comparison(
    tables: Tables, row: dict[str, Any] | None, names: Collection[str], fills: bool
) -> Comparison:
    if row is None:  # the filter leaves no row on either side
        return Comparison(same=True, fills=fills)
    sketches = tables.aliases(tables.sketches(names))
    totals = [
        (row[f"old_{column}"] or 0, row[f"new_{column}"] or 0)
        for column in tables.aliases(tables.totals(names))
    ]
    changed = [
        (old, new)
        for old, new in totals
        if old != new and not (isinstance(old, float) and math.isclose(old, new, rel_tol=1e-11))
    ]
    same = row["old_mark"] == row["new_mark"]
    return Comparison(
        same=same,
        lost=any(row[f"old_{column}"] for column in sketches),
        gained=any(row[f"new_{column}"] for column in sketches),
        totals_differ=bool(changed) and not same,
        totals_fell=any(new < old for old, new in changed),
        fills=fills,
    )
