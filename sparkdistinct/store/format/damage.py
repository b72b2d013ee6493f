"""Finds the data files of some periods, and checks them against what the commit says of them."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.sources.files.file_system import reader
from sparkdistinct.sources.files.paths import local_name
from sparkdistinct.spark.runtime.error_causes import SPARK_ERRORS
from sparkdistinct.spark.runtime.sessions import is_connect
from sparkdistinct.store.format.folder import Folder, local_checksum, local_sizes
from sparkdistinct.store.format.layout import folder_of, history_of, parse_file
from sparkdistinct.store.format.state import DataFile, Period

Listing = Mapping[str, int]  # sizes, by path below the store

MISSING = "is missing"
CHECK_PAGES = {"parquet.page.verify-checksum.enabled": "true"}
_FEW = 16  # remote folders or files, which the driver reads sooner than Spark starts a job
_MOST_IN_A_TASK = 256 << 20  # Spark holds a whole file in memory to sum it


@dataclass
class Found:
    """Each file's name is in one of these."""

    paths: dict[str, str] = field(default_factory=dict)  # of a sound copy
    faults: dict[str, str] = field(default_factory=dict)

    def is_sound(self, period: Period) -> bool:
        return all(file.name in self.paths for file in period.files)

    def is_in_day_folder(self, period: Period) -> bool:
        return all(self.paths.get(file.name, "").startswith("day=") for file in period.files)


def find_files(
    spark: SparkSession,
    uri: str,
    periods: Iterable[tuple[str, Period]],
    *,
    listing: Listing | None = None,
    checksums: bool = True,
) -> Found:
    """Look in the day folders and then in the history, to which a sweep may move a file."""
    files = {file.name: (name, file) for name, period in periods for file in period.files}
    found = Found(faults=dict.fromkeys(files, MISSING))
    for home in (folder_of, history_of):
        folders = {home(files[name][0]) for name in found.faults}
        if not folders:
            break
        sizes = _list(spark, uri, folders) if listing is None else listing
        copies: dict[str, DataFile] = {}
        for path, size in sizes.items():
            parsed = parse_file(path) if path.rpartition("/")[0] in folders else None
            if parsed and parsed.name in found.faults:
                file = files[parsed.name][1]
                if size and file.size in (size, None):
                    copies[path] = file
                else:
                    found.faults[file.name] = f"has {size:,} bytes" + (
                        f", not {file.size:,}" if file.size else ""
                    )
        known = {path: sizes[path] for path, file in copies.items() if file.crc is not None}
        sums = _checksums(spark, uri, known) if checksums and known else {}
        for path, file in copies.items():
            if not checksums or file.crc in (None, sums.get(path)):
                found.paths[file.name] = path
                found.faults.pop(file.name, None)
            elif path in sums and file.name in found.faults:
                found.faults[file.name] = "has been altered"
    return found


def unreadable(spark: SparkSession, uri: str, paths: list[str]) -> set[str]:
    """Return those that fail Parquet's own checks, which is all that format 1 offers."""
    if not paths:
        return set()
    try:
        source = reader(spark, "parquet").options(mergeSchema=True, **CHECK_PAGES)
        source.load([f"{uri}/{path}" for path in paths]).write.mode("append").format("noop").save()
    except SPARK_ERRORS:
        half = len(paths) // 2
        if not half:
            return set(paths)
        return unreadable(spark, uri, paths[:half]) | unreadable(spark, uri, paths[half:])
    return set()


def _local_root(spark: SparkSession, uri: str) -> str | None:
    return None if is_connect(spark) else local_name(uri)


def _list(spark: SparkSession, uri: str, folders: Collection[str]) -> Listing:
    if root := _local_root(spark, uri):
        return {path: size for each in folders for path, size in local_sizes(root, each).items()}
    if len(folders) <= _FEW and not is_connect(spark):
        store = Folder(spark, uri)
        return {path: size for each in folders for path, size in store.sizes(each).items()}
    above = next(iter(folders)).rpartition("day=")[0]
    # Spark refuses a list of folders if one is not there. Their parent then serves.
    for paths in ([f"{uri}/{each}" for each in folders], [f"{uri}/{above}day=*"]):
        with suppress(AnalysisException):
            source = reader(spark, "binaryFile").option("__globPaths__", paths[0].endswith("*"))
            return _by_path(source.load(paths), "length", above)
    return {}


def _checksums(spark: SparkSession, uri: str, sizes: Listing) -> dict[str, int]:
    """A file that has gone since it was listed has none."""
    root, found = _local_root(spark, uri), {}
    if is_connect(spark):
        small = list(sizes)
    else:
        is_many = not root and len(sizes) > _FEW
        small = [path for path, size in sizes.items() if is_many and size <= _MOST_IN_A_TASK]
    if small:
        source = reader(spark, "binaryFile").option("ignoreMissingFiles", True)
        with suppress(AnalysisException):
            files = source.load(sorted({f"{uri}/{path.rpartition('/')[0]}" for path in small}))
            names = [path.rpartition("/")[2] for path in small]
            files = files.where(F.col("_metadata.file_name").isin(*names))
            found = _by_path(files, "crc32(content)", small[0].rpartition("day=")[0])
    if others := sizes.keys() - small:
        checksum = partial(local_checksum, root) if root else Folder(spark, uri).checksum
        for path in others:
            with suppress(FileNotFoundError):
                found[path] = checksum(path)
    return found


def _by_path(files: DataFrame, sql: str, above: str) -> dict[str, int]:
    rows = files.selectExpr("path", sql).collect()
    return {above + "/".join(path.split("/")[-2:]): number for path, number in rows}
