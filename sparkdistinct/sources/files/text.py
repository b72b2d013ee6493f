"""Files as lines of text, and the checks that CSV and JSON share."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Row, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sources.files.file_groups import Load
from sparkdistinct.sources.files.file_system import files_under
from sparkdistinct.sources.files.formats import (
    CODECS,
    HEAD_BYTES,
    MIB,
    Coding,
    Head,
    is_open_to_python,
    unpacked,
)
from sparkdistinct.sources.files.paths import from_metadata, parts, shown
from sparkdistinct.sources.source import FILE, LogFile
from sparkdistinct.spark.runtime.error_causes import SPARK_ERRORS, failed_file, root_cause
from sparkdistinct.spark.runtime.sessions import is_at_least

TEXT = "sparkdistinct_text"
UNPARSED = "sparkdistinct_unparsed"  # Spark's corrupt-record column
MAX_COLUMNS = 20_000


def read_text(
    spark: SparkSession, load: Load, coding: Coding, one_piece: bool = False
) -> DataFrame:
    """Return `TEXT`, the columns of the folders and `FILE`, for each line or for each file."""
    schema = T.StructType([T.StructField(TEXT, T.StringType())])
    if coding.codecs is not None or coding.encoding == "utf-8":
        rows = load("text", schema, {"wholetext": one_piece or coding.codecs is not None})
    else:  # only the CSV reader decodes before it looks for line ends. U+FFFF is in no text.
        options = {"sep": "\uffff", "quote": "", "escape": "", "multiLine": True}
        rows = load("csv", schema, options | {"encoding": java_charset(spark, coding.encoding)})
    rows = rows.withColumn(FILE, F.col("_metadata.file_path"))
    if coding.codecs is None:
        return rows
    # Arrow finds columns by name, and those of folders may have any.
    raw = rows.withColumn(TEXT, F.col(TEXT).cast("binary"))
    safe = raw.toDF(TEXT, *(f"c{n}" for n in range(len(rows.columns) - 2)), FILE)
    unpack = _unpacker(coding, one_piece, piece_limit(spark))
    texts = safe.mapInArrow(unpack, T.StructType([*schema, *safe.schema.fields[1:]]))
    return texts.toDF(TEXT, *rows.columns[1:])


def _unpacker(coding: Coding, one_piece: bool, limit: int) -> Callable[[Any], Iterator[Any]]:
    """The function is sent by value, so executors need not have this package."""
    openers, encoding = [CODECS[name] for name in coding.codecs or ()], coding.encoding

    def unpack(batches: Any) -> Iterator[Any]:
        import pyarrow.compute as pc

        for file in (batch.slice(n, 1) for batch in batches for n in range(batch.num_rows)):
            stream = io.BytesIO(file[0][0].as_py())
            try:
                for opener in openers:
                    stream = opener(stream)
                text = io.TextIOWrapper(stream, "utf-8-sig" if encoding == "utf-8" else encoding)
                while piece := text.read(limit if one_piece else MIB) + text.readline(limit):
                    if len(piece) > limit + MIB:
                        raise ValueError(f"its text passes the limit of {limit // MIB} MiB")
                    lines = pa.array([piece.removesuffix("\n")])
                    lines = lines if one_piece else pc.split_pattern(lines, "\n").flatten()
                    others = [pa.repeat(column[0], len(lines)) for column in file.columns[1:]]
                    yield pa.RecordBatch.from_arrays([lines, *others], names=file.schema.names)
            except Exception as error:
                hint = f"it is not {encoding}. Name its encoding. " * isinstance(
                    error, UnicodeError
                )
                raise OSError(f"Cannot read {file[FILE][0]}: {hint}{error}") from None

    return unpack


def java_charset(spark: SparkSession, encoding: str) -> str:
    """Return Java's name. The setting only lets Spark 4 take encodings that it would refuse."""
    if encoding != "utf-8" and is_at_least(spark, 4):
        spark.conf.set("spark.sql.legacy.javaCharsets", "true")
    return encoding.replace("-le", "le").replace("-be", "be").replace("mac-", "mac")


def piece_limit(spark: SparkSession) -> int:
    """Return the most bytes that a task takes in one piece, which parsing copies many times."""
    is_local = str(spark.conf.get("spark.master", "")).partition("[")[0] == "local"
    size = str(spark.conf.get(f"spark.{'driver' if is_local else 'executor'}.memory", "1g"))
    number, unit = size.lower().rstrip("bkmgt"), size.lower().lstrip("0123456789")[:1] or "m"
    return (int(number) << 10 * "bkmgt".index(unit)) // 64


def check_length(spark: SparkSession, head: Head, limit: int, fix: str, one_piece: bool) -> None:
    """Refuse a line, or a file that is read in one piece, that could exhaust the JVM's heap.

    A plain file is probed every few megabytes. Of a compressed one only the start is in reach.
    """
    if head.is_all or not is_open_to_python(spark, head.file.path):
        return
    with unpacked(spark, head.file.path) as (stream, layers):
        length = place = 0
        while length <= limit and (chunk := stream.read(HEAD_BYTES)):
            place += len(chunk)
            has_end = not one_piece and (b"\n" in chunk or b"\r" in chunk)
            length = 0 if has_end else length + len(chunk)
            if has_end and not layers:
                stream.seek(limit // 4, io.SEEK_CUR)
            elif has_end and place > MIB:
                break
    if length > limit:
        what = "is not one record on each line, and is" if one_piece else "has a line that is"
        raise ValueError(
            f"{shown(head.file.path)} {what} longer than the limit of {limit // MIB} MiB. {fix}"
        )


def is_garbled(spark: SparkSession, coding: Coding) -> Column:
    """Java decodes every bad byte as U+FFFD, which would make different keys one."""
    text = F.col(TEXT)
    if coding.encoding != "utf-8":
        return text.contains("\ufffd")
    if is_at_least(spark, 4):
        return ~F.expr(f"is_valid_utf8({TEXT})")
    return text.rlike("\ufffd") & (F.regexp_replace(text, "\ufffd", "\ufffd") != text)


def example(when: Column, most: int = 400) -> Column:
    """Aggregate to the start of one line that meets the condition, as bytes, or to null."""
    return F.min(F.when(when, F.substring(F.col(TEXT).cast("binary"), 1, most)))


def by_file(lines: DataFrame, files: list[LogFile], /, **figures: Column) -> dict[LogFile, Row]:
    """Run a check, and return its figures for each file that has any of the lines."""
    named = {parts(file.path): file for file in files}
    with naming_the_file():
        rows = lines.groupBy(FILE).agg(*(c.alias(name) for name, c in figures.items())).collect()
    return dict(sorted((named[parts(from_metadata(row[FILE]))], row) for row in rows))


@contextmanager
def naming_the_file() -> Iterator[None]:
    try:
        yield
    except SPARK_ERRORS as error:
        cause, file = root_cause(str(error)), failed_file(str(error))
        if not file and not cause.startswith("Cannot read"):
            raise
        raise ValueError(f"Cannot read {shown(file)}: {cause}" if file else cause) from error


def is_unfinished(spark: SparkSession, file: LogFile, start: bytes) -> bool:
    """Say, with a warning, if a file's one bad line is a last line that is still being written."""
    if not is_open_to_python(spark, file.path):
        return False
    with unpacked(spark, file.path) as (stream, layers):
        if layers:
            return False
        stream.seek(max(0, file.size - MIB))
        before, _, last = stream.read(min(file.size, MIB)).rpartition(b"\n")
    has_grown = any(now.size > file.size for now in files_under(spark, [file.path], False) or ())
    is_last = last[:400] == start[:400] and bool(before or len(last) < 1000)
    if is_last or has_grown:
        warnings.warn(
            f"The last line of {shown(file.path)} is unfinished, and is not counted: "
            f"{excerpt(start)}.",
            stacklevel=2,
        )
    return is_last or has_grown


def parsed(rows: DataFrame, record: Column) -> DataFrame:
    """Put a struct's fields first. Spark would parse the text anew for each in a plain `select`."""
    return rows.select(F.inline(F.array(record)), "*")


def excerpt(line: str | bytes | bytearray) -> str:
    text = line if isinstance(line, str) else line.decode(errors="replace")
    return repr(text[:100]) + "..." * (len(text) > 100)


def too_wide(file: LogFile, columns: int) -> ValueError:
    return ValueError(
        f"{shown(file.path)} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
        "Read the columns that you need with Spark and a schema, and count that DataFrame."
    )
