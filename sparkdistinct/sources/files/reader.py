"""Reads logs as they really are, as one table. docs/cli.md states the rules."""

import os
from collections.abc import Iterator

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import DataType, NullType, StringType, StructField, StructType

from sparkdistinct.sketches.sizing import check_choice
from sparkdistinct.sources.files.batches import Batch
from sparkdistinct.sources.files.csv_files import csv_batches
from sparkdistinct.sources.files.csv_layout import check_delimiter, check_encoding
from sparkdistinct.sources.files.folders import Tree, folder_type, folder_values, tree_of
from sparkdistinct.sources.files.formats import choose_format, reader
from sparkdistinct.sources.files.json_files import json_batches
from sparkdistinct.sources.files.listing import list_log_files
from sparkdistinct.sources.files.parquet_files import parquet_batches
from sparkdistinct.sources.files.paths import Paths, as_list, local_name, parts, qualified, shown
from sparkdistinct.sources.files.widening import Fold, convert, widen
from sparkdistinct.spark.names import quoted, resolve_column

__all__ = ["INPUT_FORMATS", "list_log_files", "read_logs", "resolve_column"]

INPUT_FORMATS = ("parquet", "json", "csv")


def read_logs(
    spark: SparkSession,
    paths: Paths,
    format: str | None = None,
    *,
    base_path: str | os.PathLike[str] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    stable_types: bool = False,
) -> DataFrame:
    """Read files, folders or globs. CSV and JSON are checked now, which takes a pass over them.

    Each `key=value` folder in a file's path, or in its part below `base_path`, gives a column.
    With `stable_types`, those columns and all JSON values stay text, so that their types do not
    depend on which files are read together.
    """
    if format is not None:
        check_choice("format", format, INPUT_FORMATS)
    delimiter = None if delimiter is None else check_delimiter(delimiter)
    encoding = None if encoding is None else check_encoding(encoding)
    batches = _batches(spark, paths, format, delimiter, encoding)
    if not batches:
        raise ValueError(
            f"There is no data in {', '.join(as_list(paths)[:3])}. Empty files are skipped, and "
            "so are names that start with . or _."
        )
    is_sensitive = str(spark.conf.get("spark.sql.caseSensitive")).lower() == "true"
    fold: Fold = str if is_sensitive else str.lower
    depth = 0 if base_path is None else len(parts(qualified(spark, os.fspath(base_path))))

    stored: DataType = StructType()
    for batch in batches:
        stored = widen(stored, _schema(batch), fold)
    assert isinstance(stored, StructType)
    types = {fold(field.name): (field.name, field.dataType) for field in stored}
    for key, kind in _folder_types(batches, depth, fold):
        types.setdefault(fold(key), (key, StringType() if stable_types else kind))
    table = _union([df for batch in batches for df in _read(spark, batch, types, depth, fold)])
    return table if stable_types else _with_plain_types(table, batches, fold)


def _batches(
    spark: SparkSession,
    paths: Paths,
    format: str | None,
    delimiter: str | None,
    encoding: str | None,
) -> list[Batch]:
    if not (files := [file.path for file in list_log_files(spark, paths)]):
        return []
    for file in files:
        if local_name(file) and ":" in parts(file)[-1]:
            raise ValueError(f"Spark cannot open {shown(file)}: its name has a colon. Rename it.")
    format, files = choose_format(spark, files, "csv" if delimiter and not format else format)
    if format == "csv":
        return csv_batches(spark, files, delimiter, encoding)
    if delimiter or encoding not in (None, "utf-8"):
        raise ValueError(f"A delimiter or an encoding applies only to CSV, not {format}. Drop it.")
    return json_batches(spark, files) if format == "json" else parquet_batches(spark, files)


def _schema(batch: Batch) -> StructType:
    if batch.columns is None:
        return batch.stored
    return StructType([StructField(name, StringType()) for name in batch.columns])


def _folder_types(batches: list[Batch], depth: int, fold: Fold) -> list[tuple[str, DataType]]:
    found: dict[str, tuple[str, set[str | None]]] = {}
    for file in (file for batch in batches for file in batch.files):
        for key, value in folder_values(file, depth).items():
            found.setdefault(fold(key), (key, set()))[1].add(value)
    return [(key, folder_type(values)) for key, values in found.values()]


def _read(
    spark: SparkSession,
    batch: Batch,
    types: dict[str, tuple[str, DataType]],
    depth: int,
    fold: Fold,
) -> Iterator[DataFrame]:
    """Yield the batch's rows with all the table's columns, in their order and their final types."""
    held = {fold(field.name): field for field in _schema(batch)}
    trees: dict[Tree, list[str]] = {}
    for file in batch.files:
        trees.setdefault(tree_of(file, depth, held, fold), []).append(file)
    for tree, files in trees.items():
        # Told that the folders' values are text, Spark leaves them as they are spelled.
        schema = StructType([*batch.stored, *(StructField(k, StringType()) for k in tree.keys)])
        source = reader(spark, batch.format).options(**batch.options).schema(schema)
        if tree.base:
            source = source.options(basePath=tree.base, recursiveFileLookup=False)
        rows = source.load(files)
        from_folders = {fold(key): F.lit(value) for key, value in tree.fixed}
        from_folders |= {fold(key): F.col(quoted(key)) for key in tree.keys}
        columns = []
        for key, (name, kind) in types.items():
            if field := held.get(key):
                value = batch.columns[field.name] if batch.columns else F.col(quoted(field.name))
                where = f"The column {name!r} of {shown(files[0])}"
                columns.append(convert(value, field.dataType, kind, fold, where).alias(name))
            else:
                columns.append(from_folders.get(key, F.lit(None)).cast(kind).alias(name))
        yield (rows if batch.keep is None else rows.where(batch.keep)).select(*columns)


def _union(frames: list[DataFrame]) -> DataFrame:
    """Join by halves: a chain of unions takes quadratic time to analyse."""
    half = len(frames) // 2
    return _union(frames[:half]).union(_union(frames[half:])) if half else frames[0]


def _with_plain_types(table: DataFrame, batches: list[Batch], fold: Fold) -> DataFrame:
    """Give a JSON field that holds only whole numbers, or only booleans, its type back."""
    kinds: dict[str, set[DataType]] = {}
    for batch in batches:
        for name in _schema(batch).names:
            kinds.setdefault(fold(name), set()).add(batch.plain_types.get(name, NullType()))
    columns = []
    for name in table.columns:
        kind, *others = kinds.get(fold(name), [NullType()])
        value = F.col(quoted(name))
        is_plain = not others and kind != NullType()
        columns.append(F.when(value != "", value).cast(kind).alias(name) if is_plain else value)
    return table.select(*columns)
