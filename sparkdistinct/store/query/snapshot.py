"""A store at one commit. No other file of the questions knows how a store is laid out."""

from collections.abc import Collection

from pyspark.sql import DataFrame, SparkSession

from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.store.format.data_files import read_rows
from sparkdistinct.store.format.periods import day_of, in_order
from sparkdistinct.store.format.state import State
from sparkdistinct.store.query.calendar import Calendar
from sparkdistinct.values.spelling import suggestion


class Snapshot:
    def __init__(self, spark: SparkSession, uri: str, state: State) -> None:
        self.spark, self.uri, self._state = spark, uri, state
        self.settings = state.settings
        self.metrics: list[str] = list(state.settings.metrics)
        self.dimensions: list[str] = list(state.settings.dimensions)
        self.periods = in_order(state.stored)
        self.days = set(map(day_of, self.periods))
        self._rows: dict[frozenset[str], DataFrame] = {}

    def metric(self, name: str | None) -> str:
        """Return the store's spelling of the name. None stands for the only metric."""
        if name is not None:
            return _known("metric", name, self.metrics)
        if len(self.metrics) > 1:
            raise ValueError(
                f"The store has several metrics. Name one of {', '.join(self.metrics)}."
            )
        return self.metrics[0]

    def dimension(self, name: str) -> str:
        return _known("dimension", name, self.dimensions)

    def has_sets(self, metric: str) -> bool:
        """Whether the metric's values can be intersected."""
        return kind_of(self.settings.spec).intersects

    def check_sets(self, *metrics: str) -> None:
        """Refuse metrics whose values cannot be intersected with each other's."""
        kind_of(self.settings.spec).check_intersects()
        types = {name: self._state.types[name] for name in metrics if name in self._state.types}
        if len(set(types.values())) > 1:
            each = " and ".join(f"{name} is of type {family}" for name, family in types.items())
            raise ValueError(
                f"These metrics can have no value in common: {each}. "
                "Choose metrics that count the same kind of key."
            )

    def calendar(self, columns: Collection[str] = ()) -> Calendar:
        """Return the calendar of the periods that hold all of these metrics and dimensions."""
        return Calendar(self.settings, self.periods, self.periods[0])

    def read(self, periods: Collection[str]) -> DataFrame:
        key = frozenset(periods)
        if key not in self._rows:
            self._rows[key] = read_rows(self.spark, self.uri, self._state, periods)
        return self._rows[key]


def _known(kind: str, name: str, names: list[str]) -> str:
    for each in names:
        if each.lower() == str(name).lower():
            return each
    raise ValueError(
        f"The store has no {kind} {name!r}.{suggestion(str(name), names)} "
        f"Its {kind}s are {', '.join(names) or 'none'}."
    )
