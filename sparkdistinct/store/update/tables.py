"""The store's rows while a run works on them.

Such a table has `period` (as a file's name starts), `hour` in an hourly store, and the dimensions
and metrics under short names of their own, since a user's names can be anything.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparkdistinct.spark.call import Call
from sparkdistinct.spark.engines.choice import Engine, build, uses_jvm
from sparkdistinct.spark.names import quoted
from sparkdistinct.store.format.data_files import column_types, read_rows
from sparkdistinct.store.format.folder import Folder
from sparkdistinct.store.format.layout import tag_of
from sparkdistinct.store.format.state import State


@dataclass(frozen=True)
class Tables:
    folder: Folder
    state: State  # with the settings and the types that the run will commit
    engine: Engine

    @property
    def times(self) -> list[str]:
        return ["period", *["hour"] * self.state.settings.hourly]

    def alias(self, name: str) -> str:
        settings = self.state.settings
        return f"c{[*settings.dimensions, *settings.metrics].index(name)}"

    def dimensions(self, names: Collection[str]) -> list[str]:
        return [name for name in self.state.settings.dimensions if name in names]

    def metrics(self, names: Collection[str]) -> list[str]:
        return [name for name in self.state.settings.metrics if name in names]

    def totals(self, names: Collection[str]) -> list[str]:
        return [name for name in self.metrics(names) if self.state.settings.metrics[name].is_total]

    def sketches(self, names: Collection[str]) -> list[str]:
        return [name for name in self.metrics(names) if name not in self.totals(names)]

    def stored(self, periods: Collection[str]) -> DataFrame:
        rows = read_rows(self.folder.spark, self.folder.uri, self.state, periods, named=True)
        names = [*self.state.settings.dimensions, *self.state.settings.metrics]
        return rows.select(
            F.substring_index("period", "_", 1).alias("period"),
            *self.times[1:],
            *(F.col(quoted(name)).alias(self.alias(name)) for name in names),
        )

    def part(self, table: DataFrame, names: Collection[str], given: Collection[str]) -> DataFrame:
        """Return the columns of these names, of which all but the `given` are null."""
        types = column_types(self.state)
        return table.select(
            *self.times,
            *(
                (F.col(self.alias(name)) if name in given else F.lit(None))
                .cast(types[name])
                .alias(self.alias(name))
                for name in (*self.dimensions(names), *self.metrics(names))
            ),
        )

    def regrouped(self, parts: Sequence[DataFrame], names: Collection[str]) -> DataFrame:
        """Return one row for each period and group: sketches are merged and totals are added."""
        rows = reduce(lambda one, other: one.union(other), parts)
        # At the store's size, which not every kind's bytes record.
        merge = Call("merge_sketches", "merge", self.state.settings.spec)
        sketches = self.aliases(self.sketches(names))
        merged = {c: build(merge, [F.col(c)], self.engine) for c in sketches}
        added = {c: F.sum(c) for c in self.aliases(self.totals(names))}
        keys = [*self.times, *self.aliases(self.dimensions(names))]
        return self.part(self.aggregate(rows, keys, merged, added), names, names)

    def aggregate(
        self,
        rows: DataFrame,
        keys: list[str],
        ours: Mapping[str, Column],
        built_in: Mapping[str, Column],
    ) -> DataFrame:
        def grouped(columns: Mapping[str, Column]) -> DataFrame:
            return rows.groupBy(*keys).agg(*(each.alias(name) for name, each in columns.items()))

        if not ours and not built_in:
            return rows.select(*keys).distinct()
        if not ours or not built_in or uses_jvm(self.folder.spark, self.engine):
            return grouped({**ours, **built_in})
        # A Pandas UDAF cannot stand beside a built-in aggregate.
        totals = grouped(built_in).toDF(*(f"{key}_" for key in keys), *built_in)
        matches = [F.col(key).eqNullSafe(F.col(f"{key}_")) for key in keys]
        return grouped(ours).join(totals, matches).select(*keys, *ours, *built_in)

    def fingerprint(self, names: Collection[str]) -> Column:
        """Return an aggregate that tells whether two sets of groups are the same."""
        return F.bit_xor(self.row_hash(names))

    def row_hash(self, names: Collection[str]) -> Column:
        columns = []
        for name in (*self.dimensions(names), *self.metrics(names)):
            column = F.col(self.alias(name))
            if self.state.types.get(name) == "double" and self.totals([name]):
                # A sum of doubles differs in its last bits with the order of the rows.
                column = F.format_string("%.11e", column)
            columns += [column, column.isNull()]  # xxhash64 passes over a null
        return F.xxhash64(F.lit(0), *columns)

    def named(self, table: DataFrame, names: Collection[str]) -> DataFrame:
        """Return the table as its files hold it."""
        ordered = (*self.dimensions(names), *self.metrics(names))
        return table.select(*self.times, *(F.col(self.alias(name)).alias(name) for name in ordered))

    def aliases(self, names: Iterable[str]) -> list[str]:
        return [self.alias(name) for name in names]


def of_periods(table: DataFrame, periods: Iterable[str]) -> DataFrame:
    # As SQL, since each value of `isin` is a call to the JVM.
    return table.where(f"period IN ({','.join(repr(tag_of(name)) for name in periods)})")
