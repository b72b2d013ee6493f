"""A store at one version: what it can answer, and its rows."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.store.format import clock
from sparkdistinct.store.format.manifest import DataFile, Manifest
from sparkdistinct.store.format.periods import day_of, in_order, start_second
from sparkdistinct.store.format.rows import read_rows
from sparkdistinct.store.format.schema import table_schema
from sparkdistinct.store.format.settings import events_column, own_label
from sparkdistinct.store.format.storage import Storage, UnreachableError, in_parallel
from sparkdistinct.store.query.calendar import Calendar
from sparkdistinct.store.query.spellings import Spellings
from sparkdistinct.values.errors import IncompatibleSketchError
from sparkdistinct.values.spelling import suggestion

PERIODS_AT_ONCE = 32  # when only the values of a dimension are read


class Snapshot:
    def __init__(self, storage: Storage, manifest: Manifest) -> None:
        self.storage, self.manifest = storage, manifest
        self.settings = settings = manifest.settings
        self.schema = table_schema(settings, manifest.types)
        self.metrics: list[str] = list(settings.metrics)
        self.dimensions: list[str] = list(settings.dimension_columns)
        self.current_metrics = [name for name in self.metrics if name not in settings.retired]
        self.spellings = Spellings()
        self._noted: set[tuple[str, str]] = set()  # the periods and dimensions `respelled` has read
        # The values that questions have looked for in each dimension, and found.
        self.held: dict[str, set[bytes | None]] = defaultdict(set)
        self.periods = in_order(manifest.stored)
        self.days = set(map(day_of, self.periods))
        # The first two formats have no note of a period that was stored before it was over.
        now, today = clock.now(), clock.today(settings.time_zone)
        self.unfinished = {
            name
            for name, period in manifest.stored.items()
            if period.unfinished
            or (start_second(name) + 3600 > now if settings.hourly else day_of(name) >= today)
        }

    def metric(self, name: str | None) -> str:
        """Return the store's spelling of the name. None stands for the only metric in use."""
        if name is not None:
            return _known("metric", name, self.metrics)
        if len(self.current_metrics) != 1:
            raise ValueError(
                f"The store has several metrics: {', '.join(self.metrics)}. "
                "Choose one with metric=, or with --metric on the command line."
            )
        return self.current_metrics[0]

    def dimension(self, name: str) -> str:
        return _known("dimension", name, self.dimensions)

    def is_total(self, metric: str) -> bool:
        """Whether the metric is a sum or a count of rows, which is a number and not a sketch."""
        return self.settings.metrics[metric].is_total

    def spec(self, metric: str) -> Spec | pa.DataType:
        if self.is_total(metric):
            return self.schema.field(metric).type
        return self.settings.spec_of(metric)

    def has_sets(self, metric: str) -> bool:
        """Whether the metric's values can be intersected."""
        return not self.is_total(metric) and kind_of(self.spec(metric)).intersects

    def check_dimensions(self, metric: str, dimensions: Collection[str]) -> None:
        own = self.settings.dimensions_of(metric)
        if lacking := [name for name in dimensions if name not in own]:
            raise ValueError(
                f"{metric} is not stored by {lacking[0]}: its dimensions are "
                f"{', '.join(own) or 'none'}. Add a metric with {lacking[0]} in its "
                "metrics.NAME.dimensions, and ask that."
            )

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
            if not self.has_sets(metric):
                raise IncompatibleSketchError(
                    f'{metric} has method = "{self.spec(metric).method}", whose sketches only '
                    "merge. Ask count, rolling or change of it, or add a metric with "
                    'method = "kmv".'
                )
        specs = {name: self.spec(name) for name in metrics}
        if len({(kind_of(spec).hashing.title, spec.seed) for spec in specs.values()}) > 1:
            each = (f'{k} has method = "{v.method}" and seed = {v.seed}' for k, v in specs.items())
            raise IncompatibleSketchError(
                f"These metrics sample different users: {', but '.join(each)}. "
                "Add metrics that have the same method and seed."
            )
        types = {name: self.manifest.types[name] for name in metrics if name in self.manifest.types}
        if len(set(types.values())) > 1:
            families = " and ".join(f"{name} is of type {family}" for name, family in types.items())
            raise ValueError(
                f"These metrics can have no value in common: {families}. "
                "Choose metrics that count the same kind of key."
            )

    def check_events(self, *metrics: str) -> None:
        for metric in metrics:
            self.check_distinct(metric)
            if not self.settings.metrics[metric].events:
                raise ValueError(
                    f"{metric} keeps who was there, but not when or how often. Add a metric with "
                    "events = true, and ask that."
                )
        self.check_sets(*metrics)

    def columns(self, metric: str, dimensions: Collection[str], events: bool) -> list[str]:
        """Return the names under which a period lists what a question needs of a metric."""
        if self.settings.metrics[metric].dimensions is not None:
            dimensions = [own_label(metric, name) for name in dimensions]
        return [metric, *dimensions, *[events_column(metric)] * events]

    def holding(self, columns: Collection[str]) -> list[str]:
        """Return the periods that hold all of these metrics and dimensions."""
        # A metric has its events in every period that has it.
        listed = {*self.metrics, *self.settings.labels}.intersection(columns)
        return [period for period in self.periods if listed <= self.manifest.stored[period].names]

    def calendar(self, columns: Collection[str] = ()) -> Calendar:
        """To this calendar, a period that lacks any of the columns is missing."""
        inexact = self.unfinished | {
            name for name, period in self.manifest.stored.items() if not period.is_exact(columns)
        }
        return Calendar(self.settings, self.holding(columns), self.periods[0], inexact)

    def size(self, periods: Collection[str]) -> int:
        """Return the bytes of the periods' files."""
        return sum(file.size for name in periods for file in self.manifest.stored[name].files)

    def column_size(self, periods: Collection[str], columns: Collection[str]) -> int:
        """Return the bytes of these columns alone. It takes a read of each file's footer."""
        prefixes = tuple(f"{name}." for name in columns)

        def size(file: DataFile) -> int:
            try:
                with self.storage.open(file.path) as source:
                    footer = pq.read_metadata(source)
            except UnreachableError:
                raise
            except (OSError, pa.ArrowException):
                return 0  # reading the rows says what is wrong
            groups = map(footer.row_group, range(footer.num_row_groups))
            chunks = (group.column(n) for group in groups for n in range(group.num_columns))
            wanted = (each for each in chunks if f"{each.path_in_schema}.".startswith(prefixes))
            return sum(each.total_compressed_size for each in wanted)

        files = (file for name in periods for file in self.manifest.stored[name].files)
        return sum(in_parallel(size, files))

    def read(self, periods: Sequence[str], columns: Sequence[str]) -> pa.Table:
        """Return each row's `period`, and then the columns. A value has only one spelling."""
        rows = self.read_as_stored(periods, columns)
        for place, name in enumerate(columns, 1):
            if name in self.dimensions:
                rows = rows.set_column(place, name, self.spellings.fold(name, rows.column(place)))
        return rows

    def respelled(self, periods: Sequence[str], dimension: str) -> dict[bytes, bytes]:
        """Return the labels that `read` would change, for a reader that takes the files itself."""
        unread = [period for period in periods if (period, dimension) not in self._noted]
        for start in range(0, len(unread), PERIODS_AT_ONCE):
            rows = self.read_as_stored(unread[start : start + PERIODS_AT_ONCE], [dimension])
            self.spellings.note(dimension, rows.column(1))
        self._noted.update((period, dimension) for period in unread)
        return self.spellings.folds(dimension)

    def read_as_stored(self, periods: Sequence[str], columns: Sequence[str]) -> pa.Table:
        return read_rows(self.storage, self.manifest, periods, columns)


def _known(kind: str, name: str, names: list[str]) -> str:
    for each in names:
        if each.lower() == str(name).lower():
            return each
    raise ValueError(
        f"The store has no {kind} {name!r}.{suggestion(str(name), names)} "
        f"Its {kind}s are {', '.join(names) or 'none'}."
    )
