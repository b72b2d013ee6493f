"""Makes each period's new rows, from the sketched ones and the stored ones, and writes them."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sparkdistinct.spark.runtime.plans import computed
from sparkdistinct.store.format.codec import Footer
from sparkdistinct.store.format.layout import period_of, tag_of
from sparkdistinct.store.format.state import Batch, Period
from sparkdistinct.store.format.transaction import Staged, Transaction
from sparkdistinct.store.update.build import Built
from sparkdistinct.store.update.tables import Tables, of_periods


@dataclass(frozen=True)
class Recipe:
    """The metrics and dimensions of a period's new version, and which side gives each."""

    names: frozenset[str]
    fresh: frozenset[str]
    stored: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Output:
    recipe: Recipe
    rows: DataFrame
    groups: dict[str, int]  # in each of its periods
    unchanged: frozenset[str] = frozenset()  # periods that come out as they are stored


def prepare(cleanup: ExitStack, built: Built, recipes: Mapping[str, Recipe]) -> list[Output]:
    tables, by_recipe = built.tables, defaultdict(list)
    for name, recipe in recipes.items():
        by_recipe[recipe].append(name)
    outputs = []
    for recipe, periods in by_recipe.items():
        names = recipe.names
        fresh = tables.part(of_periods(built.rows, periods), names, recipe.fresh)
        if not recipe.stored and tables.dimensions(recipe.fresh) == tables.dimensions(built.names):
            groups = {p: built.periods[p].groups if p in built.periods else 0 for p in periods}
            outputs.append(Output(recipe, fresh, groups))
            continue
        old = [tables.part(tables.stored(periods), names, recipe.stored)] if recipe.stored else []
        rows = cleanup.enter_context(computed(tables.regrouped([fresh, *old], names)))
        after = _summed_up(tables, rows, names)
        unchanged: frozenset[str] = frozenset()
        if recipe.stored == names:
            before = _summed_up(tables, old[0], names)
            unchanged = frozenset(p for p in periods if before.get(p) == after.get(p))
        outputs.append(
            Output(recipe, rows, {p: after.get(p, (0, 0))[0] for p in periods}, unchanged)
        )
    return outputs


def write(
    transaction: Transaction,
    tables: Tables,
    outputs: list[Output],
    periods: Mapping[str, Period],
    batch: Batch | None = None,
) -> dict[str, Period]:
    """Write the rows of those periods, and return each with its layout and its files."""
    footer = Footer(tables.state.settings, tables.state.types, batch)
    staged, written = dict[str, Staged](), {}
    for output in outputs:
        names = output.recipe.names
        mine = {name: count for name, count in output.groups.items() if name in periods}
        if rows := {tag_of(name): count for name, count in mine.items() if count}:
            table = of_periods(output.rows, mine) if len(mine) < len(output.groups) else output.rows
            staged |= transaction.stage(tables.named(table, names), footer, rows)
        layout = tuple(tables.metrics(names)), tuple(tables.dimensions(names))
        for name in mine:
            written[name] = replace(
                periods[name], run="", files=(), metrics=layout[0], dimensions=layout[1]
            )
    for tag, file in staged.items():
        name = period_of(tag)
        written[name] = replace(
            written[name], files=(transaction.place(file, name, written[name]),)
        )
    return written


def _summed_up(
    tables: Tables, rows: DataFrame, names: frozenset[str]
) -> dict[str, tuple[int, int]]:
    found = rows.groupBy("period").agg(F.count(F.lit(1)), tables.fingerprint(names)).collect()
    return {period_of(tag): (groups, fingerprint) for tag, groups, fingerprint in found}
