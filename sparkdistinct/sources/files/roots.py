"""Recognises the folders in which a log, and not the listing, says which files are live."""

import re
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

from pyspark.sql import SparkSession

from sparkdistinct.sources.files.file_system import (
    existing,
    names_like,
    own_name,
    real_folders,
    real_path,
)
from sparkdistinct.sources.files.formats import DATA_ENDINGS
from sparkdistinct.sources.files.paths import GLOB, location, parent, parts
from sparkdistinct.sources.source import LogFile
from sparkdistinct.spark.runtime.error_causes import SPARK_ERRORS

DELTA, ICEBERG, HUDI, STREAM = "Delta", "Iceberg", "Hudi", "stream"
_SIGNS = {"_delta_log": DELTA, ".hoodie": HUDI, "metadata": ICEBERG, "_spark_metadata": STREAM}
_SIGNS_AND_HIDDEN_DATA = "{%s}" % ",".join(  # noqa: UP031
    [*_SIGNS, *(f"[._]*{ending}{packed}" for ending in DATA_ENDINGS for packed in ("", ".gz"))]
)

ICEBERG_METADATA = re.compile(r"(?:v(\d+)|(\d+)-[\w-]+)(?:\.gz)?\.metadata\.json(?:\.gz)?")
_ICEBERG_DATA = re.compile(r"(.*)/data/(?:.*/)?\d{5}-\d+-[0-9a-f-]{36}(?:-\d+)*\.parquet")


class Root(NamedTuple):
    kind: str
    path: str

    def holds(self, path: str) -> bool:
        """Both paths must have had their links resolved."""
        root = location(self.path)
        return location(path)[: len(root)] == root


def table_at(spark: SparkSession, path: str) -> Root | None:
    """Return the table that has this very path."""
    path = real_path(spark, path.rstrip("/"))
    with suppress(OSError, *SPARK_ERRORS):  # listing the path will say what is wrong with it
        found = _roots(spark, path, existing(spark, path, list(_SIGNS)))
        return next((root for root in found if root.kind != STREAM), None)
    return None


def look_around(
    spark: SparkSession, files: list[LogFile], given: list[str]
) -> tuple[list[Root], list[str]]:
    """Return the roots that hold any of the files, and the hidden data files in their folders."""
    folders = set[str]()
    for folder in real_folders(spark, files):
        while folder and folder not in folders:
            folders.add(folder)
            folder = parent(folder)
    tops = {location(real_path(spark, path)) for path in map(_above_globs, given)}

    def signs(folder: str) -> list[str]:
        place = location(folder)
        if any(place[:depth] in tops for depth in range(2, len(place) + 1)):
            return names_like(spark, folder, _SIGNS_AND_HIDDEN_DATA)
        # What lies above the given paths may be huge, or closed to this user.
        with suppress(OSError, *SPARK_ERRORS):
            return existing(spark, folder, list(_SIGNS))
        return []

    order, roots, hidden = sorted(folders), list[Root](), list[str]()
    with ThreadPoolExecutor(1 if all(own_name(spark, path) for path in given) else 16) as pool:
        for folder, names in zip(order, pool.map(signs, order), strict=True):
            roots += _roots(spark, folder, names)
            # macOS leaves a ._ twin beside each file on a foreign disk.
            hidden += [f"{folder}/{n}" for n in names if n not in _SIGNS and n[:2] != "._"]
    # With `write.metadata.path`, nothing but its files' names shows an Iceberg table.
    named = {found[1] for file in files if (found := _ICEBERG_DATA.fullmatch(file.path))}
    return roots or [Root(ICEBERG, path) for path in sorted(named)], hidden


def iceberg_metadata(spark: SparkSession, root: str) -> list[str]:
    with suppress(OSError):  # a file of that name, or a folder of someone else's
        names = names_like(spark, f"{root}/metadata", "*.metadata.json*")
        return list(filter(ICEBERG_METADATA.fullmatch, names))
    return []


def _roots(spark: SparkSession, folder: str, names: list[str]) -> list[Root]:
    """A table may carry the metadata of other formats too. The first kind is then its own."""
    for sign, kind in _SIGNS.items():
        if sign in names and (kind != ICEBERG or iceberg_metadata(spark, folder)):
            return [Root(kind, folder)]
    return []


def _above_globs(path: str) -> str:
    is_glob = any(map(GLOB.search, parts(path)))
    return parent(GLOB.split(path)[0] + "*") or path if is_glob else path
