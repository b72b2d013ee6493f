"""Parquet and ORC files, whose schemas may differ."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from pyspark.sql import SparkSession
from pyspark.sql.types import StructType

from sparkdistinct.sources.files.file_groups import FileGroup, by_schema, scanned
from sparkdistinct.sources.files.file_system import can_seek, own_name, reader
from sparkdistinct.sources.files.footers import ParquetFooter, read_footer, spark_schema, with_times
from sparkdistinct.sources.files.paths import shown
from sparkdistinct.sources.source import NANOSECONDS, LogFile
from sparkdistinct.spark.runtime.error_causes import SPARK_ERRORS, root_cause
from sparkdistinct.spark.runtime.error_classes import error_classes
from sparkdistinct.spark.runtime.sessions import is_at_least

_NANOS_AS_LONG = "spark.sql.legacy.parquet.nanosAsLong"
_HIVE_ACID = {"operation", "originalTransaction", "rowId", "currentTransaction", "row"}


def parquet_groups(
    spark: SparkSession,
    files: list[LogFile],
    footers: dict[LogFile, ParquetFooter | None] | None = None,
) -> Iterator[FileGroup]:
    # Spark is slow to open many footers, so it is shown one file of each kind that is known.
    footers = footers or {f: read_footer(spark, f.path) for f in files if own_name(spark, f.path)}
    kinds: dict[object, list[LogFile]] = {}
    for file in files:
        kinds.setdefault(footer.key if (footer := footers.get(file)) else file, []).append(file)
    alike = {some[0]: some for some in kinds.values()}
    for schema, samples in by_schema(list(alike), partial(_parquet_schema, spark, footers)):
        some = [file for each in samples for file in alike[each]]
        known = {file: footer.names for file in some if (footer := footers.get(file))}
        yield FileGroup(some, schema, scanned("parquet", schema), known=known)


def orc_groups(spark: SparkSession, files: list[LogFile]) -> Iterator[FileGroup]:
    for schema, some in by_schema(files, partial(_merged_schema, spark, "ORC")):
        if {*schema.names} >= _HIVE_ACID:
            raise ValueError(
                f"{shown(some[0].path)} is part of a transactional Hive table, whose files also "
                "hold deleted rows. Read the table through Hive."
            )
        yield FileGroup(some, schema, scanned("orc", schema))


def own_fields(spark: SparkSession, format: str, file: LogFile) -> frozenset[str]:
    """Return a value that is equal only for files that have the same fields."""
    if format == "parquet" and can_seek(spark) and (footer := read_footer(spark, file.path)):
        return footer.names
    try:
        return frozenset([reader(spark, format).load(file.path).schema.simpleString()])
    except SPARK_ERRORS:  # as for a type that Spark lacks
        return frozenset([file.path])


def _parquet_schema(
    spark: SparkSession, footers: dict[LogFile, ParquetFooter | None], files: list[LogFile]
) -> StructType | None:
    for file in {files[0], files[-1]} - footers.keys():
        footers[file] = read_footer(spark, file.path) if can_seek(spark) else None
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


def _merged_schema(spark: SparkSession, format: str, files: list[LogFile]) -> StructType | None:
    try:
        schema = (
            reader(spark, format.lower())
            .option("mergeSchema", True)
            .load([f.path for f in files])
            .schema
        )
    except SPARK_ERRORS as error:
        if len(files) > 1:
            return None
        return _readable_columns(spark, files[0].path, format, error)
    # Spark 3 merges decimals of different precision, and then cannot read the narrower.
    if len(files) > 1 and not is_at_least(spark, 4) and "decimal(" in schema.simpleString():
        return None
    return schema


def _readable_columns(spark: SparkSession, file: str, format: str, error: Exception) -> StructType:
    """Spark refuses a file for one column of a type that it lacks, but reads the others by name."""
    why, classes = root_cause(str(error)), error_classes(error)
    footer = read_footer(spark, file) if format == "Parquet" else None
    if "COLUMN_ALREADY_EXISTS" in classes:
        why = "two of its columns differ only in case. Set spark.sql.caseSensitive=true."
    elif format == "Parquet" and not footer:
        why = "it is cut short, damaged or of another format. Restore it from a good copy."
    elif footer and (schema := spark_schema(footer.columns)):
        if lost := [name for name in footer.columns.names if name not in schema.names]:
            warnings.warn(
                f"Spark cannot read the type of {', '.join(map(repr, lost))} in {shown(file)}, "
                "which is left out. To count it, write it as text.",
                stacklevel=2,
            )
        if NANOSECONDS in schema.json() and not is_at_least(spark, 4, 3):
            spark.conf.set(_NANOS_AS_LONG, "true")
        return schema
    raise ValueError(f"Cannot read {shown(file)} as {format}: {why}") from error
