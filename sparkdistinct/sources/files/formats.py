"""Tells the format, the compression and the encoding of a file from its name and first bytes."""

import bz2
import gzip
import io
import json
import lzma
import re
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import filetype
import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from sparkdistinct.sources.files.file_system import can_seek, open_file, reader
from sparkdistinct.sources.files.paths import shown
from sparkdistinct.sources.source import LogFile

HEAD_BYTES = 1 << 16
MIB = 1 << 20

_FORMATS = {
    **dict.fromkeys((".parquet", ".parq", ".pq"), "parquet"),
    **dict.fromkeys((".json", ".jsonl", ".ndjson"), "json"),
    **dict.fromkeys((".csv", ".tsv"), "csv"),
    ".orc": "orc",
}
DATA_ENDINGS = tuple(_FORMATS)

CODECS: dict[str, Any] = {
    "gz": gzip.open,
    "bz2": bz2.open,
    "xz": lzma.open,
    "zst": lambda stream: io.BufferedReader(pa.CompressedInputStream(stream, "zstd")),
}
_ONLY_SPARK = ("deflate", "snappy", "lz4", "zst", "zstd")  # endings that are left to Spark


class Coding(NamedTuple):
    """How a file's bytes become text."""

    encoding: str = "utf-8"
    # What Python undoes after Spark, which goes by the name. None if Python has nothing to do.
    codecs: tuple[str, ...] | None = None


class Head(NamedTuple):
    file: LogFile
    text: str  # the first lines, or all of them
    is_all: bool = True
    coding: Coding = Coding()


def choose_format(
    spark: SparkSession, files: list[LogFile], format: str | None
) -> tuple[str, list[LogFile]]:
    """Return the format and its files. A file whose name tells nothing is read, never skipped."""
    named = {file: _FORMATS.get(suffix(file.path)) for file in files}
    examples = {kind: file.path for file, kind in named.items() if kind}
    if format in examples:
        return str(format), [file for file in files if named[file] in (format, None)]
    if format is None and len(examples) > 1:
        raise ValueError(
            f"The files are of several formats: {' and '.join(map(shown, examples.values()))}. "
            "Name the input format, or choose the files with a glob."
        )
    return format or next(iter(examples), None) or format_of(head(spark, files[0]).text), files


def format_of(text: str) -> str:
    if text.startswith("PAR1"):
        return "parquet"
    if text.startswith("ORC") and re.search(r"[\0-\x08]", text):
        return "orc"
    return "json" if re.match(r"\s*(\[\s*)?\{", text) else "csv"


def heads(spark: SparkSession, files: Sequence[LogFile], encoding: str | None) -> Iterator[Head]:
    with ThreadPoolExecutor(8) as pool:
        for start in range(0, len(files), 256):  # so that few are in memory at once
            yield from pool.map(lambda f: head(spark, f, encoding), files[start : start + 256])


def head(spark: SparkSession, file: LogFile, encoding: str | None = None) -> Head:
    """`encoding` is for a file that does not show its own, as UTF-16 and a byte-order mark do."""
    start, codecs = b"", None
    if not is_open_to_python(spark, file.path):
        lines = reader(spark, "text").option("lineSep", "\n").load(file.path)
        some = lines.select(F.substring(F.col("value").cast("binary"), 1, MIB)).head(1000)
        start = b"".join(bytes(line) + b"\n" for (line,) in some)
        is_all = len(some) < 1000 and len(start) < HEAD_BYTES
    if is_open_to_python(spark, file.path) or _kind(start) in CODECS:
        with unpacked(spark, file.path) as (stream, layers):
            start = stream.read(HEAD_BYTES) + b"".join(stream.readline(MIB) for _ in range(3))
        by_name = tuple({_ending(file.path)} & {"gz", "bz2", "zst"})
        if layers[: len(by_name)] != by_name:
            raise ValueError(
                f"{shown(file.path)} is not compressed as its name says. Remove .{by_name[0]}."
            )
        codecs, is_all = layers[len(by_name) :] or None, len(start) < HEAD_BYTES
    if b"\0" in start and (kind := _kind(start) or "Avro" * start.startswith(b"Obj\1")):
        raise ValueError(
            f"{shown(file.path)} is not text, but of the type {kind}. Unpack an archive, save an "
            "Excel workbook as CSV, or load the file with Spark and count that DataFrame."
        )
    found = json.detect_encoding(start)
    encoding = encoding or found if found == "utf-8" else found.removesuffix("-sig")
    text = start.decode(encoding, "replace").removeprefix("\ufeff")
    return Head(file, text, is_all, Coding(encoding, codecs))


def is_open_to_python(spark: SparkSession, path: str) -> bool:
    return can_seek(spark) and _ending(path) not in _ONLY_SPARK


@contextmanager
def unpacked(spark: SparkSession, path: str) -> Iterator[tuple[Any, tuple[str, ...]]]:
    """Give the contents and their codecs. Firehose may compress what CloudWatch has compressed."""
    try:
        with open_file(spark, path) as raw:
            stream: Any = raw if isinstance(raw, io.BufferedReader) else io.BufferedReader(raw)
            layers: list[str] = []
            while len(layers) < 3 and (kind := _kind(stream.peek(300))) in CODECS:
                layers.append(kind)
                stream = CODECS[kind](stream)
            yield stream, tuple(layers)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"Cannot read {shown(path)}: {error}.") from error


def _kind(start: bytes) -> str:
    return (filetype.guess_extension(start) or "") if len(start) > 3 else ""


def _ending(path: str) -> str:
    return PurePosixPath(path).suffix[1:]


def suffix(file: str) -> str:
    """Return the ending that tells the format: `.csv` for `a.CSV.gz`."""
    name = PurePosixPath(file.lower())
    return (
        name.with_suffix("").suffix if name.suffix[1:] in {*CODECS, *_ONLY_SPARK} else name.suffix
    )
