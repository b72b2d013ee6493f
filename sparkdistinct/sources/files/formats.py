"""Tells the format and the compression of files."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from contextlib import ExitStack
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from sparkdistinct.sources.files.file_system import open_file, reader
from sparkdistinct.sources.files.paths import shown
from sparkdistinct.spark.runtime.sessions import is_connect

HEAD_BYTES = 1 << 16

_FORMATS = {
    **dict.fromkeys((".parquet", ".parq", ".pq"), "parquet"),
    **dict.fromkeys((".json", ".jsonl", ".ndjson"), "json"),
    **dict.fromkeys((".csv", ".tsv"), "csv"),
    ".orc": "orc",
}
DATA_ENDINGS = tuple(_FORMATS)

_CODEC_ENDINGS = (".gz", ".bz2", ".deflate", ".snappy", ".lz4", ".zst", ".zstd")
# How each compression starts, and how to open a stream of it.
UNPACKERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
_BY_ENDING: dict[str, list[Any]] = {".gz": [gzip.open], ".bz2": [bz2.open]}
_NOT_LOGS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook. Unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save it as CSV",
    b"Obj\x01": "an Avro file. Load it with Spark's Avro module, and count that DataFrame",
}


class Head(NamedTuple):
    start: bytes  # decompressed
    packed: bool  # it is compressed in a way that Spark, which goes by the name, will not undo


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
    return format or next(iter(examples), None) or format_of(head(spark, files[0]).start), files


def format_of(start: bytes) -> str:
    if start.startswith(b"PAR1"):
        return "parquet"
    if start.startswith(b"ORC") and re.search(rb"[\0-\x08]", start):
        return "orc"
    return "json" if re.match(rb"(\xef\xbb\xbf)?\s*(\[\s*)?\{", start) else "csv"


def head(spark: SparkSession, file: str) -> Head:
    ending, packed = PurePosixPath(file).suffix, False
    if is_connect(spark) or ending in _CODEC_ENDINGS[2:]:
        lines = reader(spark, "text").load(file).select(F.col("value").cast("binary")).head(300)
        start = b"".join(bytes(line) + b"\n" for (line,) in lines)
        if packed := any(re.match(magic, start) for magic in UNPACKERS):
            start = _unpacked_start(spark, file)[0]
    else:
        start, layers = _unpacked_start(spark, file)
        by_name = _BY_ENDING.get(ending, [])
        if layers[: len(by_name)] != by_name:
            raise ValueError(f"{shown(file)} is not compressed as its name says. Remove {ending}.")
        packed = layers != by_name
    for magic, what in _NOT_LOGS.items():
        if start.startswith(magic):
            raise ValueError(f"{shown(file)} is {what}.")
    if start[257:262] == b"ustar" and b"\0" in start[:257]:
        raise ValueError(f"{shown(file)} is a tar archive. Unpack it.")
    return Head(start, packed)


def _unpacked_start(spark: SparkSession, file: str) -> tuple[bytes, list[Any]]:
    """Also returns what unpacked it. Firehose may compress what CloudWatch has compressed."""
    layers: list[Any] = []
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(open_file(spark, file))
            while len(layers) < 3:
                stream = stack.enter_context(io.BufferedReader(stream))
                first = stream.peek(10)
                unpack = next((f for magic, f in UNPACKERS.items() if re.match(magic, first)), None)
                if unpack is None:
                    break
                layers.append(unpack)
                stream = unpack(stream)
            return stream.read(HEAD_BYTES), layers
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"Cannot read {shown(file)}: {error}.") from error


def suffix(file: str) -> str:
    """Return the ending that tells the format: `.csv` for `a.CSV.gz`."""
    name = PurePosixPath(file.lower())
    return name.with_suffix("").suffix if name.suffix in (*_CODEC_ENDINGS, ".xz") else name.suffix
