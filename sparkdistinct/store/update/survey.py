"""Finds the source's log files, and learns which periods each of them holds."""

from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.sources.files.formats import choose_format
from sparkdistinct.sources.files.paths import GLOB, from_metadata, parts, qualified
from sparkdistinct.sources.files.reader import list_log_files, read_logs
from sparkdistinct.store.format.periods import in_order, name_of
from sparkdistinct.store.format.state import Input
from sparkdistinct.store.update.config import Config
from sparkdistinct.store.update.event_time import slot_columns


class Source:
    """The files as they were at one moment, named from the source's folder so that it can move."""

    def __init__(self, spark: SparkSession, config: Config) -> None:
        self._spark, self._config = spark, config
        self._frames: dict[tuple[str, ...], DataFrame] = {}
        found = {file.path: file for file in list_log_files(spark, config.source)}
        if not found:
            raise ValueError(
                f"There are no log files in {config.source}. Check source.path in {config.path}."
            )
        options = config.read_options
        asked = options.get("format", "csv" if "delimiter" in options else None)
        self._format, uris = choose_format(spark, sorted(found), asked)
        names = parts(qualified(spark, config.source))
        depth = next((n for n, name in enumerate(names) if GLOB.search(name)), len(names))
        self.files = {"/".join(parts(uri)[depth:] or parts(uri)[-1:]): found[uri] for uri in uris}

    def would_read(self, folder: str) -> bool:
        """Tell if what is written to that folder would pass for logs."""
        root = qualified(self._spark, self._config.source).rstrip("/")
        below = folder[len(root) :].split("/")[1:]
        is_inside = folder.startswith(f"{root}/") and not any(name[0] in "._" for name in below)
        return is_inside or any(file.path.startswith(f"{folder}/") for file in self.files.values())

    def read(self, names: list[str]) -> DataFrame:
        key = tuple(sorted(set(names)))
        if key not in self._frames:
            options: dict[str, Any] = {**self._config.read_options, "format": self._format}
            uris = [self.files[name].path for name in key]
            self._frames[key] = read_logs(self._spark, uris, stable_types=True, **options)
        return self._frames[key]

    def survey(self, known: dict[str, Input]) -> dict[str, Input]:
        """Describe every file. Of those that are new or changed, this reads the time column."""
        same = {
            name: known[name]
            for name, file in self.files.items()
            if name in known
            and (known[name].size, known[name].modified) == (file.size, file.modified)
        }
        fresh = [name for name in self.files if name not in same]
        counts = self._count_rows(fresh) if fresh else {}
        inputs = dict(same)
        for name, rows in counts.items():
            file, periods = self.files[name], in_order(period for period in rows if period)
            inputs[name] = Input(
                file.size, file.modified, {p: rows[p] for p in periods}, rows.get("", 0)
            )
        return dict(sorted(inputs.items()))

    def _count_rows(self, names: list[str]) -> dict[str, dict[str, int]]:
        """Return each file's rows in each period. Those without a usable time are under ""."""
        logs, settings = self.read(names), self._config.settings
        counts: dict[str, dict[str, int]] = {name: {} for name in names}
        if not logs.columns:
            return counts
        try:
            slot, offset = slot_columns(logs, settings)
        except ValueError as error:
            raise ValueError(f"{self._config.path}: source.time_column: {error}") from None
        rows = logs.select(F.input_file_name().alias("file"), slot.alias("a"), offset.alias("b"))
        by_path = {parts(self.files[name].path): counts[name] for name in names}
        for file, number, seconds, count in rows.groupBy("file", "a", "b").count().collect():
            period = "" if number is None else name_of((number, seconds), settings.hourly)
            of_file = by_path[parts(from_metadata(file))]
            of_file[period] = of_file.get(period, 0) + count
        return counts
