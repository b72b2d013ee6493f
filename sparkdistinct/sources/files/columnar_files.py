"""Parquet and ORC files, whose schemas may differ."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from pyspark.sql import SparkSession
from pyspark.sql.types import StructType

from sparkdistinct.sources.files.batches import Batch, by_schema, scanned
from sparkdistinct.sources.files.file_system import own_name, reader
from sparkdistinct.sources.files.footers import Footer, read_footer, with_times
from sparkdistinct.sources.files.paths import shown
from sparkdistinct.spark.runtime.error_causes import SPARK_ERRORS, root_cause
from sparkdistinct.spark.runtime.error_classes import error_classes
from sparkdistinct.spark.runtime.sessions import is_at_least, is_connect

_NANOS_AS_LONG = "spark.sql.legacy.parquet.nanosAsLong"
_HIVE_ACID = {"operation", "originalTransaction", "rowId", "currentTransaction", "row"}


def parquet_batches(spark: SparkSession, files: list[str]) -> list[Batch]:
    # Spark is slow to open many footers, so it is shown one local file of each kind.
    footers = {file: read_footer(spark, file) for file in files if own_name(spark, file)}
    kinds: dict[object, list[str]] = {}
    for file in files:
        kinds.setdefault(footer.key if (footer := footers.get(file)) else file, []).append(file)
    alike = {some[0]: some for some in kinds.values()}
    return [
        Batch(
            [file for each in samples for file in alike[each]], schema, scanned("parquet", schema)
        )
        for schema, samples in by_schema(list(alike), partial(_parquet_schema, spark, footers))
    ]


def orc_batches(spark: SparkSession, files: list[str]) -> list[Batch]:
    groups = by_schema(files, partial(_merged_schema, spark, "ORC"))
    for schema, some in groups:
        if {*schema.names} >= _HIVE_ACID:
            raise ValueError(
                f"{shown(some[0])} is part of a transactional Hive table, whose files also hold "
                "deleted rows. Read the table through Hive."
            )
    return [Batch(some, schema, scanned("orc", schema)) for schema, some in groups]


def _parquet_schema(
    spark: SparkSession, footers: dict[str, Footer | None], files: list[str]
) -> StructType | None:
    for file in {files[0], files[-1]} - footers.keys():
        footers[file] = None if is_connect(spark) else read_footer(spark, file)
    times: dict[str, tuple[str, bool] | None] = {}
    for footer in filter(None, map(footers.get, files)):
        if any(times.setdefault(path, time) != time for path, time in footer.times.items()):
            return None
    with _nanoseconds_allowed(spark, any(time and time[1] for time in times.values())):
        schema = _merged_schema(spark, "Parquet", files)
    return None if schema is None else with_times(schema, times)


@contextmanager
def _nanoseconds_allowed(spark: SparkSession, is_needed: bool) -> Iterator[None]:
    """The setting only lets Spark read files that it would refuse."""
    if not is_needed or str(spark.conf.get(_NANOS_AS_LONG)).lower() == "true":
        yield
        return
    spark.conf.set(_NANOS_AS_LONG, "true")
    try:
        yield
    finally:
        if is_at_least(spark, 4, 3):  # an older Spark needs it for the rows too
            spark.conf.unset(_NANOS_AS_LONG)


def _merged_schema(spark: SparkSession, format: str, files: list[str]) -> StructType | None:
    try:
        schema = reader(spark, format.lower()).option("mergeSchema", True).load(files).schema
    except SPARK_ERRORS as error:
        if len(files) > 1:
            return None
        why = _why(spark, files[0], format, error)
        raise ValueError(f"Cannot read {shown(files[0])} as {format}: {why}") from error
    # Spark 3 merges decimals of different precision, and then cannot read the narrower.
    if len(files) > 1 and not is_at_least(spark, 4) and "decimal(" in schema.simpleString():
        return None
    return schema


def _why(spark: SparkSession, file: str, format: str, error: Exception) -> str:
    if "COLUMN_ALREADY_EXISTS" in error_classes(error):
        return "two of its columns differ only in case. Set spark.sql.caseSensitive=true."
    cause = root_cause(str(error))
    if is_connect(spark) and "PARQUET_TYPE_ILLEGAL" in error_classes(error):
        return f"{cause} For timestamps in nanoseconds, set {_NANOS_AS_LONG}=true."
    if format == "Parquet" and not is_connect(spark) and not read_footer(spark, file):
        return "it is cut short, damaged or of another format. Restore it from a good copy."
    return cause
