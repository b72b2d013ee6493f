"""Tells the format of files, and opens them."""

import bz2
import gzip
import re
import zlib
from pathlib import PurePosixPath
from typing import Any

from pyspark.sql import DataFrameReader, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.sources.files.paths import local_name, shown
from sparkdistinct.spark.runtime.sessions import is_connect

HEAD_BYTES = 1 << 16

_FORMATS = {
    **dict.fromkeys((".parquet", ".parq", ".pq"), "parquet"),
    **dict.fromkeys((".json", ".jsonl", ".ndjson"), "json"),
    **dict.fromkeys((".csv", ".tsv"), "csv"),
}
_COMPRESSED = (".gz", ".bz2", ".deflate", ".snappy", ".lz4", ".zst", ".zstd")
_NOT_LOGS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook. Unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save it as CSV",
    b"\x1f\x8b": "compressed with gzip. Give it a name that ends in .gz",
    b"\xfd7zXZ": "compressed with xz, which Spark does not read. Unpack it",
    b"\x28\xb5\x2f\xfd": "compressed with zstd, which this Spark does not read. Unpack it",
    b"Obj\x01": "an Avro file. Convert it to Parquet",
    b"ORC\x0a": "an ORC file. Convert it to Parquet",
}


def reader(spark: SparkSession, format: str) -> DataFrameReader:
    """Return a reader that takes paths literally, skips no file and infers nothing from folders."""
    return spark.read.format(format).options(
        __globPaths__=False,
        recursiveFileLookup=True,
        ignoreCorruptFiles=False,
        ignoreMissingFiles=False,
    )


def choose_format(
    spark: SparkSession, files: list[str], format: str | None
) -> tuple[str, list[str]]:
    """Return the format and its files. A file whose name tells nothing is read, never skipped."""
    named = {file: _FORMATS.get(suffix(file)) for file in files}
    examples = {kind: file for file, kind in named.items() if kind}
    if format in examples:
        return str(format), [file for file in files if named[file] in (format, None)]
    if format is None and len(examples) > 1:
        raise ValueError(
            f"The files are of several formats: {' and '.join(map(shown, examples.values()))}. "
            "Name the input format, or choose the files with a glob."
        )
    if format or examples:
        return format or next(iter(examples)), files
    start = head(spark, files[0]).removeprefix(b"\xef\xbb\xbf")
    if start.startswith(b"PAR1"):
        return "parquet", files
    return "json" if re.match(rb"\s*(\[\s*)?\{", start) else "csv", files


def head(spark: SparkSession, file: str) -> bytes:
    """Return the start of a file, decompressed."""
    name, ending = local_name(file), PurePosixPath(file).suffix
    openers: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open}
    if name and not is_connect(spark) and (ending in openers or ending not in _COMPRESSED):
        try:
            with openers.get(ending, open)(name, "rb") as stream:
                start: bytes = stream.read(HEAD_BYTES)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"Cannot read {shown(file)}: {error}.") from error
    else:
        lines = reader(spark, "text").load(file).select(F.col("value").cast("binary")).head(100)
        start = b"".join(bytes(line) + b"\n" for (line,) in lines)
    for magic, what in _NOT_LOGS.items():
        if start.startswith(magic):
            raise ValueError(f"{shown(file)} is {what}.")
    return start


def suffix(file: str) -> str:
    """Return the ending that tells the format: `.csv` for `a.CSV.gz`."""
    name = PurePosixPath(file.lower())
    return name.with_suffix("").suffix if name.suffix in _COMPRESSED else name.suffix
