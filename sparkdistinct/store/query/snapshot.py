"""A store at one commit. No other file of the questions knows how a store is laid out."""

from collections.abc import Collection

from pyspark.sql import DataFrame, SparkSession

from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.store.format.manifest import Manifest
from sparkdistinct.store.format.periods import day_of, in_order
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.store.query.calendar import Calendar
from sparkdistinct.store.spark_files import read_periods
from sparkdistinct.values.spelling import suggestion


class Snapshot:
    def __init__(self, spark: SparkSession, storage: Storage, state: Manifest) -> None:
        self.spark, self.uri, self._state = spark, storage.uri, state
        self._storage = storage
        self.settings = state.settings
        self.metrics: list[str] = list(state.settings.metrics)
        self.dimensions: list[str] = list(state.settings.dimensions)
        self.retired: frozenset[str] = state.settings.retired
        self.current_metrics = [name for name in self.metrics if name not in self.retired]
        self.periods = in_order(state.stored)
        self.days = set(map(day_of, self.periods))
        self._rows: dict[frozenset[str], DataFrame] = {}

    def metric(self, name: str | None) -> str:
        """Return the store's spelling of the name. None stands for the only metric in use."""
        if name is not None:
            return _known("metric", name, self.metrics)
        if len(self.current_metrics) != 1:
            raise ValueError(
                f"The store has several metrics. Name one of {', '.join(self.metrics)}."
            )
        return self.current_metrics[0]

    def dimension(self, name: str) -> str:
        return _known("dimension", name, self.dimensions)

    def is_total(self, metric: str) -> bool:
        """Whether the metric is a sum or a count of rows, which is a number and not a sketch."""
        return self.settings.metrics[metric].is_total

    def has_sets(self, metric: str) -> bool:
        """Whether the metric's values can be intersected."""
        return not self.is_total(metric) and kind_of(self.settings.spec).intersects

    def check_distinct(self, metric: str) -> None:
        if self.is_total(metric):
            distinct = [name for name in self.metrics if not self.is_total(name)]
            raise ValueError(
                f"{metric} is a total, which does not say who was counted. Ask count, rolling or "
                f"change of it{', or ask this of ' + ' or '.join(distinct) if distinct else ''}."
            )

    def check_sets(self, *metrics: str) -> None:
        """Refuse metrics whose values cannot be intersected with each other's."""
        for metric in metrics:
            self.check_distinct(metric)
        kind_of(self.settings.spec).check_intersects()
        types = {name: self._state.types[name] for name in metrics if name in self._state.types}
        if len(set(types.values())) > 1:
            each = " and ".join(f"{name} is of type {family}" for name, family in types.items())
            raise ValueError(
                f"These metrics can have no value in common: {each}. "
                "Choose metrics that count the same kind of key."
            )

    def holding(self, columns: Collection[str]) -> list[str]:
        """Return the periods that hold all of these metrics and dimensions."""
        stored = self._state.stored
        return [period for period in self.periods if stored[period].names.issuperset(columns)]

    def partial(self, metric: str) -> list[str]:
        """Return the periods in which the metric may lack late rows."""
        stored = self._state.stored
        return [
            p
            for p in self.periods
            if metric in stored[p].partial or stored[p].in_doubt or stored[p].unfinished
        ]

    def calendar(self, columns: Collection[str] = ()) -> Calendar:
        """To this calendar, a period that lacks any of the columns is missing."""
        partial = {period for name in columns for period in self.partial(name)}
        return Calendar(self.settings, self.holding(columns), self.periods[0], partial)

    def read(self, periods: Collection[str]) -> DataFrame:
        key = frozenset(periods)
        if key not in self._rows:
            rows = read_periods(self.spark, self._storage, self._state, periods)
            self._rows[key] = rows.drop("period")
        return self._rows[key]


def _known(kind: str, name: str, names: list[str]) -> str:
    for each in names:
        if each.lower() == str(name).lower():
            return each
    raise ValueError(
        f"The store has no {kind} {name!r}.{suggestion(str(name), names)} "
        f"Its {kind}s are {', '.join(names) or 'none'}."
    )
