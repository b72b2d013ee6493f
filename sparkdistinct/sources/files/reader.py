"""Reads logs as they really are, as one table. docs/sources.md states the rules."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sources.files.batches import Batch
from sparkdistinct.sources.files.columnar_files import orc_batches, parquet_batches
from sparkdistinct.sources.files.csv_files import csv_batches
from sparkdistinct.sources.files.file_system import reader
from sparkdistinct.sources.files.folders import Tree, folder_type, folder_values, tree_of
from sparkdistinct.sources.files.json_files import json_batches
from sparkdistinct.sources.files.paths import local_name, parts, shown
from sparkdistinct.sources.files.widening import Fold, convert_field, widen
from sparkdistinct.sources.source import FILE
from sparkdistinct.spark.names import quoted

# From a file, and the folded names of the columns that it holds, to where its others come from.
TreeOf: TypeAlias = Callable[[str, Collection[str]], Tree]


@dataclass(frozen=True)
class Rows:
    scans: list[tuple[DataFrame, list[Column]]]

    def frame(self, with_files: bool = False) -> DataFrame:
        frames = []
        for rows, columns in self.scans:
            file = F.col(FILE) if FILE in rows.columns else F.input_file_name()
            frames.append(rows.select(*columns, *[file.alias(FILE)] * with_files))
        return _union(frames)


def read_files(
    spark: SparkSession,
    files: list[str],
    format: str,
    *,
    delimiter: str | None = None,
    encoding: str | None = None,
    stable_types: bool = False,
    depth: int = 0,
) -> Rows:
    """CSV and JSON are checked now, which takes a pass over them.

    Each `key=value` folder in a file's path, after the first `depth` folders, gives a column. With
    `stable_types`, those columns and all JSON values stay text, so that their types do not depend
    on which files are read together.
    """
    batches, fold = batches_of(spark, files, format, delimiter, encoding), fold_of(spark)
    fields = {fold(field.name): field for field in widest(batches, fold)}
    for key, kind in _folder_types(batches, depth, fold):
        fields.setdefault(fold(key), T.StructField(key, T.StringType() if stable_types else kind))
    plain = {} if stable_types else _plain_types(batches, fold)
    schema = T.StructType(list(fields.values()))
    return combine(spark, batches, schema, lambda f, held: tree_of(f, depth, held, fold), plain)


def fold_of(spark: SparkSession) -> Fold:
    return str if str(spark.conf.get("spark.sql.caseSensitive")).lower() == "true" else str.lower


def batches_of(
    spark: SparkSession,
    files: list[str],
    format: str,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> list[Batch]:
    for file in files:
        if local_name(file) and ":" in parts(file)[-1]:
            raise ValueError(f"Spark cannot open {shown(file)}: its name has a colon. Rename it.")
    if format == "csv":
        return csv_batches(spark, files, delimiter, encoding)
    if delimiter or encoding not in (None, "utf-8"):
        raise ValueError(f"A delimiter or an encoding applies only to CSV, not {format}. Drop it.")
    readers = {"json": json_batches, "orc": orc_batches, "parquet": parquet_batches}
    return readers[format](spark, files)


def widest(batches: list[Batch], fold: Fold) -> T.StructType:
    found: T.DataType = T.StructType()
    for batch in batches:
        found = widen(found, batch.schema, fold)
    assert isinstance(found, T.StructType)
    return found


def combine(
    spark: SparkSession,
    batches: list[Batch],
    schema: T.StructType,
    tree_of: TreeOf,
    plain_types: Mapping[str, T.DataType],
) -> Rows:
    """Give each batch all the columns of the schema, in their order and their final types."""
    fold, scans = fold_of(spark), []
    for batch in batches:
        held = {fold(field.name): field for field in batch.schema}
        trees: dict[Tree, list[str]] = {}
        for file in batch.files:
            trees.setdefault(tree_of(file, held), []).append(file)
        for tree, files in trees.items():
            columns = []
            for field, value in _values(batch, tree, files[0], schema, fold):
                if kind := plain_types.get(fold(field.name)):
                    value = F.when(value != "", value).cast(kind)
                marked = {"metadata": field.metadata} if field.metadata else {}
                columns.append(value.alias(field.name, **marked))
            scans.append((batch.rows(partial(_load, spark, tree, files)), columns))
    return Rows(scans or [(spark.range(0), [])])


def _load(
    spark: SparkSession,
    tree: Tree,
    files: list[str],
    format: str,
    stored: T.StructType,
    options: Mapping[str, Any],
) -> DataFrame:
    # Told that the folders' values are text, Spark leaves them as they are spelled.
    schema = T.StructType([*stored, *(T.StructField(key, T.StringType()) for key in tree.keys)])
    source = reader(spark, format).options(**options).schema(schema)
    if tree.base:
        source = source.options(basePath=tree.base, recursiveFileLookup=False)
    return source.load(files)


def _values(
    batch: Batch, tree: Tree, file: str, schema: T.StructType, fold: Fold
) -> Iterator[tuple[T.StructField, Column]]:
    held = {fold(field.name): field for field in batch.schema}
    from_folders = {fold(key): F.lit(value) for key, value in tree.fixed}
    for key in tree.keys:
        text = F.col(quoted(key))
        recoded = F.encode(text, "ISO-8859-1").cast("string") if key in tree.escaped else text
        from_folders[fold(key)] = recoded
    for field in schema:
        if own := held.get(fold(field.name)):
            value = batch.columns[own.name] if batch.columns else F.col(quoted(own.name))
            where = f"The column {field.name!r} of {shown(file)}"
            yield field, convert_field(value, own, field, fold, where)
            continue
        value = from_folders.get(fold(field.name), F.lit(None))
        if field.dataType == T.TimestampType():  # a table's partition, which is in UTC
            value = F.regexp_replace(value, r"^(.{10}[ T][\d:.]+)$", "$1Z")
        yield field, value.cast(field.dataType)


def _folder_types(batches: list[Batch], depth: int, fold: Fold) -> list[tuple[str, T.DataType]]:
    found: dict[str, tuple[str, set[str | None]]] = {}
    for file in (file for batch in batches for file in batch.files):
        for key, value in folder_values(file, depth).items():
            found.setdefault(fold(key), (key, set()))[1].add(value)
    return [(key, folder_type(values)) for key, values in found.values()]


def _plain_types(batches: list[Batch], fold: Fold) -> dict[str, T.DataType]:
    """Return the type of each JSON field that holds only whole numbers, or only booleans."""
    kinds: dict[str, set[T.DataType | None]] = {}
    for batch in batches:
        for name in batch.schema.names:
            kinds.setdefault(fold(name), set()).add(batch.plain_types.get(name))
    return {name: kind for name, (kind, *others) in kinds.items() if kind and not others}


def _union(frames: list[DataFrame]) -> DataFrame:
    """Join by halves: a chain of unions takes quadratic time to analyse."""
    half = len(frames) // 2
    return _union(frames[:half]).union(_union(frames[half:])) if half else frames[0]
