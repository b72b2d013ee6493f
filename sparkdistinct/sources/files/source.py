"""Files as a source."""

import re
from abc import abstractmethod
from collections.abc import Collection, Mapping

from pyspark.sql import DataFrame, SparkSession

from sparkdistinct.sources.files import globs
from sparkdistinct.sources.files.file_system import real_path
from sparkdistinct.sources.files.formats import choose_format
from sparkdistinct.sources.files.paths import GLOB, from_metadata, location, parts, qualified
from sparkdistinct.sources.files.reader import Rows, read_files
from sparkdistinct.sources.files.skipping import is_hidden
from sparkdistinct.sources.source import LogFile, Source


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
    def _read(self, paths: list[str]) -> Rows: ...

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
            self._rows[key] = self._read([self.files[name].path for name in key])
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
        format: str | None,
        delimiter: str | None,
        encoding: str | None,
        stable_types: bool,
    ) -> None:
        found, asked = {file.path: file for file in files}, format or (delimiter and "csv")
        self._format, chosen = choose_format(spark, list(found), asked) if found else ("csv", [])
        super().__init__(spark, paths, [found[path] for path in chosen])
        self._delimiter, self._encoding, self._stable_types = delimiter, encoding, stable_types

    def read(self, names: Collection[str] | None = None) -> DataFrame:
        """Some of the files may hold nothing, as a quiet hour's does, but not all of them."""
        rows = super().read(names)
        if names is None and not rows.columns:
            raise ValueError(
                f"There is no data in {self.name}. Empty files are skipped, and so are names that "
                "start with . or _."
            )
        return rows

    def _read(self, paths: list[str]) -> Rows:
        return read_files(
            self._spark,
            paths,
            self._format,
            delimiter=self._delimiter,
            encoding=self._encoding,
            stable_types=self._stable_types,
        )


def _takes_in(root: tuple[str, ...], folder: tuple[str, ...]) -> bool:
    """Say whether a path, or a glob without braces, lists Parquet files below the folder."""
    fixed = next((n for n, name in enumerate(root) if GLOB.search(name)), len(root))
    if folder[: len(root)] == root:
        return not any(map(is_hidden, folder[len(root) :]))
    if folder[:fixed] != root[:fixed] or any(map(is_hidden, folder[fixed:])):
        return False
    pattern = globs.regex("/".join(root[fixed:])) + "(?:/.*)?"
    return bool(re.fullmatch(pattern, "/".join([*folder[fixed:], "day=1", "1.parquet"])))
