"""Log files as a source."""

from collections.abc import Collection, Mapping

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.sources.files.formats import choose_format
from sparkdistinct.sources.files.listing import list_log_files
from sparkdistinct.sources.files.paths import (
    GLOB,
    Paths,
    as_list,
    from_metadata,
    location,
    parts,
    qualified,
)
from sparkdistinct.sources.files.reader import read_logs
from sparkdistinct.sources.source import FILE, LogFile, Source


class FileSource(Source):
    files: Mapping[str, LogFile]

    def __init__(
        self,
        spark: SparkSession,
        paths: Paths,
        format: str | None,
        delimiter: str | None,
        encoding: str | None,
        stable_types: bool,
    ) -> None:
        self.name = ", ".join(as_list(paths)[:3])
        self._spark, self._paths = spark, paths
        self._delimiter, self._encoding, self._stable_types = delimiter, encoding, stable_types
        self._roots = [qualified(spark, path).rstrip("/") for path in as_list(paths)]
        self._frames: dict[tuple[str, ...], DataFrame] = {}
        found = {file.path: file for file in list_log_files(spark, paths)}
        self._format, uris = format or ("csv" if delimiter else None), sorted(found)
        if found:
            self._format, uris = choose_format(spark, uris, self._format)
        self.files = {self._name_of(uri): found[uri] for uri in uris}
        self._names = {parts(file.path): name for name, file in self.files.items()}

    def read(self, names: Collection[str] | None = None) -> DataFrame:
        key = tuple(sorted(set(self.files if names is None else names)))
        if key not in self._frames:
            self._frames[key] = read_logs(
                self._spark,
                [self.files[name].path for name in key] or self._paths,
                self._format,
                delimiter=self._delimiter,
                encoding=self._encoding,
                stable_types=self._stable_types,
            )
        return self._frames[key]

    def read_with_files(self, names: Collection[str]) -> DataFrame:
        return self.read(names).withColumn(FILE, F.input_file_name())

    def file_name(self, uri: str) -> str:
        return self._names[parts(from_metadata(uri))]

    def would_read(self, folder: str) -> bool:
        for root in map(location, self._roots):
            above, below = location(folder)[: len(root)], location(folder)[len(root) :]
            if above == root and not any(name[0] in "._" for name in below):
                return True
        return any(file.path.startswith(f"{folder}/") for file in self.files.values())

    def _name_of(self, uri: str) -> str:
        if len(self._roots) > 1:
            return uri
        names = parts(self._roots[0])
        depth = next((n for n, name in enumerate(names) if GLOB.search(name)), len(names))
        return "/".join(parts(uri)[depth:] or parts(uri)[-1:])
