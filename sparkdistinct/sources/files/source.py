"""Files as a source."""

import re
import warnings
from abc import abstractmethod
from collections.abc import Collection, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.types import StructType

from sparkdistinct.config.reading import Reading
from sparkdistinct.sources.files import globs
from sparkdistinct.sources.files.columnar_files import orc_groups, own_fields, parquet_groups
from sparkdistinct.sources.files.csv_files import csv_groups
from sparkdistinct.sources.files.file_groups import FileGroup
from sparkdistinct.sources.files.file_system import real_path
from sparkdistinct.sources.files.folders import folder_values
from sparkdistinct.sources.files.formats import choose_format
from sparkdistinct.sources.files.json_files import json_groups
from sparkdistinct.sources.files.paths import (
    GLOB,
    from_metadata,
    is_hidden,
    local_name,
    location,
    parts,
    qualified,
    shown,
)
from sparkdistinct.sources.files.reader import Rows, as_one_table, fold_of
from sparkdistinct.sources.source import LogFile, Source
from sparkdistinct.spark.names import quoted, resolve_path


class ListedSource(Source):
    """Some files, named from the first glob of their one path, or else by their whole paths."""

    files: Mapping[str, LogFile]

    def __init__(self, spark: SparkSession, paths: list[str], files: Collection[LogFile]) -> None:
        self.name = ", ".join(paths[:3])
        self._spark, self._roots = spark, [qualified(spark, path).rstrip("/") for path in paths]
        self.files = {self._name_of(file.path): file for file in sorted(files)}
        self._names = {parts(file.path): name for name, file in self.files.items()}
        self._rows: dict[tuple[str, ...], Rows] = {}

    @abstractmethod
    def _read(self, files: list[LogFile]) -> Rows: ...

    def read(self, names: Collection[str] | None = None) -> DataFrame:
        return self._checked(self.files if names is None else names).frame()

    def read_with_files(self, names: Collection[str]) -> DataFrame:
        return self._checked(names).frame(with_files=True)

    def file_name(self, uri: str) -> str:
        return self._names[parts(from_metadata(uri))]

    def would_read(self, folder: str) -> bool:
        place = location(real_path(self._spark, folder))
        for root in self._roots:
            for choice in (root, *globs.alternatives(root)):
                if _takes_in(location(real_path(self._spark, choice)), place):
                    return True
        return any(file.path.startswith(f"{folder}/") for file in self.files.values())

    def _checked(self, names: Collection[str]) -> Rows:
        key = tuple(sorted(set(names)))
        if key not in self._rows:
            self._rows[key] = self._read([self.files[name] for name in key])
        return self._rows[key]

    def _name_of(self, path: str) -> str:
        names = parts(self._roots[0])
        depth = next((n for n, name in enumerate(names) if GLOB.search(name)), len(names))
        if len(self._roots) > 1 or parts(path)[:depth] != names[:depth]:
            return path
        return "/".join(parts(path)[depth:] or parts(path)[-1:])


class FileSource(ListedSource):
    def __init__(
        self,
        spark: SparkSession,
        paths: list[str],
        files: list[LogFile],
        options: Reading,
        stable_types: bool,
    ) -> None:
        for file in files:
            if local_name(file.path) and ":" in parts(file.path)[-1]:
                raise ValueError(
                    f"Spark cannot open {shown(file.path)}: its name has a colon. Rename it."
                )
        of_csv = sorted(options.keys() - {"format", "encoding"})
        asked = options.get("format") or ("csv" if of_csv else None)
        self._format, chosen = choose_format(spark, files, asked) if files else ("csv", [])
        if of_csv and self._format != "csv":
            raise ValueError(f"{of_csv[0]} applies only to CSV, not to {self._format}. Drop it.")
        super().__init__(spark, paths, chosen)
        self._options, self._stable_types = options, stable_types
        self.omits_nulls = self._format == "json"

    def read(self, names: Collection[str] | None = None) -> DataFrame:
        """Some of the files may hold nothing, as a quiet hour's does, but not all of them."""
        rows = super().read(names)
        if names is None and not rows.columns:
            raise ValueError(
                f"There is no data in {self.name}. Empty files are skipped, and so are names that "
                "start with . or _."
            )
        return rows

    def schemas(self, names: Collection[str]) -> list[tuple[StructType, list[str]]] | None:
        if self.omits_nulls:
            return None
        groups, kinds = self._checked(names).groups, dict[object, list[str]]()
        known = {file: group.known.get(file) for group in groups for file in group.files}
        unknown = [file for file in known if known[file] is None and len(known) > 1]
        with ThreadPoolExecutor(16) as pool:
            found = pool.map(partial(own_fields, self._spark, self._format), unknown)
            known.update(zip(unknown, found, strict=True))
        for file, fields in known.items():
            kind = fields, *folder_values(file.path, 0)
            kinds.setdefault(kind, []).append(self._names[parts(file.path)])
        alike = kinds.values()
        return [(self.read(some[:1] if len(kinds) > 1 else names).schema, some) for some in alike]

    def file_without(self, column: str) -> LogFile | None:
        """Columns come and go in time, and names sort by time, so two files are enough to try."""
        path = resolve_path(self.read().schema, column)
        groups, name = self._checked(self.files).groups, path[-1].lower()
        doubtful = sorted(
            f for each in groups for f in each.files if name not in each.known.get(f, ())
        )
        for file in dict.fromkeys(doubtful[-1:] + doubtful[:1]) if len(self.files) > 1 else ():
            rows = self.read([self._names[parts(file.path)]])
            try:
                resolve_path(rows.schema, quoted(*path))
            except ValueError:
                if not rows.isEmpty():
                    return file
        return None

    def _read(self, files: list[LogFile]) -> Rows:
        """CSV and JSON are checked now, which takes a pass over them."""
        spark, options = self._spark, self._options
        groups: Iterable[FileGroup]
        if self._format == "csv":
            groups = csv_groups(spark, files, options)
        elif self._format == "json":
            groups = json_groups(spark, files, options.get("encoding"), fold_of(spark))
        else:
            groups = (orc_groups if self._format == "orc" else parquet_groups)(spark, files)
        rows = as_one_table(spark, list(groups) if files else [], self._stable_types)
        given = options.get("column_names", ())
        width = max((len(group.schema) for group in rows.groups), default=0)
        if len(files) == len(self.files) and 0 < width < len(given):
            warnings.warn(
                f"column_names has {len(given)} names, but no row in {self.name} has more than "
                f"{width} fields. They are given the first {width} names.",
                stacklevel=2,
            )
        return replace(rows, is_as_spelled=self._stable_types and self._format in ("csv", "json"))


def _takes_in(root: tuple[str, ...], folder: tuple[str, ...]) -> bool:
    """Say whether a path, or a glob without braces, lists Parquet files below the folder."""
    fixed = next((n for n, name in enumerate(root) if GLOB.search(name)), len(root))
    if folder[: len(root)] == root:
        return not any(map(is_hidden, folder[len(root) :]))
    if folder[:fixed] != root[:fixed] or any(map(is_hidden, folder[fixed:])):
        return False
    pattern = globs.regex("/".join(root[fixed:])) + "(?:/.*)?"
    return bool(re.fullmatch(pattern, "/".join([*folder[fixed:], "day=1", "1.parquet"])))
