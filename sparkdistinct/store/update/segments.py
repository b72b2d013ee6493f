"""The store's rows while a run works on them: one for each period and segment.

Such a DataFrame has `period` (as `schema.tag_of` spells it), `hour` in an hourly store, and the
dimensions and metrics under short aliases, since a user's names can be anything. Metrics with the
same dimensions form a level. Each level has rows of its own, in which the other levels' dimensions
and metrics are null.

`names` is always a set of metrics, and of dimensions as `Settings.labels` names them.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import or_

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.spark.call import Call
from sparkdistinct.spark.engines.choice import Engine, build, uses_jvm
from sparkdistinct.spark.questions import sketch_interval
from sparkdistinct.store.format.manifest import FORMAT, Manifest
from sparkdistinct.store.format.schema import tag_of
from sparkdistinct.store.format.settings import EXACT_LIMIT, Settings, events_column
from sparkdistinct.store.spark_files import spark_schema


@dataclass(frozen=True)
class Segments:
    spark: SparkSession
    settings: Settings
    types: Mapping[str, str]
    engine: Engine

    @property
    def times(self) -> list[str]:
        return ["period", *["hour"] * self.settings.hourly]

    def alias(self, name: str) -> str:
        """Other columns of the same dimension or metric start with its alias and `_`."""
        return f"c{[*self.settings.dimension_columns, *self.settings.metrics].index(name)}"

    def metrics(self, names: Collection[str]) -> list[str]:
        return [name for name in self.settings.metrics if name in names]

    def totals(self, names: Collection[str]) -> list[str]:
        return [name for name in self.metrics(names) if self.settings.metrics[name].is_total]

    def sketches(self, names: Collection[str]) -> list[str]:
        return [name for name in self.metrics(names) if not self.settings.metrics[name].is_total]

    def with_events(self, names: Collection[str]) -> list[str]:
        return [name for name in self.metrics(names) if self.settings.metrics[name].events]

    def levels(self, names: Collection[str]) -> dict[tuple[str, ...], list[str]]:
        """Return each level's dimensions, with its metrics."""
        found: dict[tuple[str, ...], list[str]] = {}
        for metric in self.metrics(names):
            own = self.settings.metrics[metric].dimensions
            listed = self.settings.dimensions if own is None else self.settings.own_labels([metric])
            labels = (self.settings.labels[name] for name in listed if name in names)
            found.setdefault(tuple(sorted(labels)), []).append(metric)
        return found

    def labels(self, names: Collection[str]) -> list[str]:
        used = {name for level in self.levels(names) for name in level}
        return [name for name in self.settings.dimension_columns if name in used]

    def keys(self, names: Collection[str]) -> list[str]:
        return [*self.times, "level", *map(self.alias, self.labels(names))]

    def columns(self, names: Collection[str]) -> dict[str, str]:
        """Return the alias of each stored column of these names."""
        plain = {name: self.alias(name) for name in (*self.labels(names), *self.metrics(names))}
        return plain | {events_column(m): f"{plain[m]}_events" for m in self.with_events(names)}

    def only(self, rows: DataFrame, names: Collection[str], given: Collection[str]) -> DataFrame:
        """Return the columns of these names, of which all but those of `given` are null."""
        kept = self.columns(given).keys() | set(given)
        schema = spark_schema(Manifest(self.settings, FORMAT, types=dict(self.types)))
        columns = (
            (F.col(alias) if name in kept else F.lit(None)).cast(schema[name].dataType).alias(alias)
            for name, alias in self.columns(names).items()
        )
        return rows.select(*self.times, *columns)

    def by_level(self, rows: DataFrame, names: Collection[str]) -> DataFrame:
        """Repeat each row for each level, so that one aggregation builds them all."""
        count = len(self.levels(names))
        if count <= 1:
            return rows.withColumn("level", F.lit(0))
        levels = F.explode(F.array(*map(F.lit, range(count))))
        return self._blanked(rows.withColumn("level", levels), names)

    def regrouping(self, rows: DataFrame, names: Collection[str]) -> DataFrame:
        """Give rows of sketches and totals the levels of these names, which may be coarser."""
        filled = (F.col(self.alias(name)).isNotNull() for name in self.metrics(names))
        return self.by_level(rows, names).where(reduce(or_, filled, F.lit(False)))

    def merge(self, metric: str, sketches: Column) -> Column:
        # The metric's size is given, since not every kind records it in its bytes.
        call = Call("merge_sketches", "merge", self.settings.spec_of(metric))
        return build(call, [sketches], self.engine)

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
        if not ours or not built_in or uses_jvm(self.spark, self.engine):
            return grouped({**ours, **built_in})
        # A Pandas UDAF cannot stand beside a built-in aggregate.
        totals = grouped(built_in).toDF(*(f"{key}_" for key in keys), *built_in)
        matches = [F.col(key).eqNullSafe(F.col(f"{key}_")) for key in keys]
        return grouped(ours).join(totals, matches).select(*keys, *ours, *built_in)

    def storable(self, rows: DataFrame, names: Collection[str]) -> DataFrame:
        """Finish aggregated rows: fail if an exact metric has passed its limit."""
        checked = {}
        for name in self.sketches(names):
            if self.settings.metrics[name].exact:
                sketch = F.col(self.alias(name))
                refusal = (
                    f"metrics.{name}: exact = true counts up to {EXACT_LIMIT:,} distinct values, "
                    "and a period has more. Give it dimensions that split them, under a new name."
                )
                is_exact = sketch_interval(sketch, engine=self.engine)["exact"]
                checked[self.alias(name)] = F.when(
                    ~is_exact, F.raise_error(F.lit(refusal))
                ).otherwise(sketch)
        return self._blanked(rows.withColumns(checked) if checked else rows, names)

    def _blanked(self, rows: DataFrame, names: Collection[str]) -> DataFrame:
        levels = [
            {self.alias(name) for name in (*labels, *metrics)}
            for labels, metrics in self.levels(names).items()
        ]
        blanked = {}
        for column in rows.columns:
            mine = [n for n, aliases in enumerate(levels) if column.split("_")[0] in aliases]
            if 0 < len(mine) < len(levels):
                blanked[column] = F.when(F.col("level").isin(mine), F.col(column))
        return rows.withColumns(blanked) if blanked else rows


def hash_of(columns: Iterable[Column]) -> Column:
    """`xxhash64` alone passes over a null, and so takes (null, 1) for (1, null)."""
    return F.xxhash64(*(part for column in columns for part in (column, column.isNull())))


def of_periods(rows: DataFrame, periods: Iterable[str]) -> DataFrame:
    # As SQL, since each value of `isin` is a call to the JVM.
    return rows.where(f"period IN ({','.join(repr(tag_of(name)) for name in periods)})")
