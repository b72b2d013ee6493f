"""Reads logs as they really are, as one table. docs/reference/sources.md states the rules."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sources.files.file_groups import FileGroup
from sparkdistinct.sources.files.file_system import reader
from sparkdistinct.sources.files.folders import Tree, folder_type, folder_values, tree_of
from sparkdistinct.sources.files.paths import shown
from sparkdistinct.sources.files.widening import Fold, convert_field, widen
from sparkdistinct.sources.numbers import AS_SPELLED, sql_without_point_zero
from sparkdistinct.sources.source import FILE
from sparkdistinct.spark.names import quoted

# From a file, and the folded names of the columns that it holds, to where its others come from.
TreeOf: TypeAlias = Callable[[str, Collection[str]], Tree]


@dataclass(frozen=True)
class Rows:
    # Columns are SQL text: thousands of Column objects would each take many calls to the JVM.
    scans: list[tuple[DataFrame, list[str]]]
    groups: Sequence[FileGroup] = ()
    is_as_spelled: bool = False

    def frame(self, with_files: bool = False) -> DataFrame:
        frames = []
        for rows, columns in self.scans:
            file = f"{FILE if FILE in rows.columns else 'input_file_name()'} AS {FILE}"
            frames.append(rows.selectExpr([*columns, *[file] * with_files]))
        found = _union(frames)
        if not self.is_as_spelled or not found.columns:
            return found
        marked = [T.StructField(f.name, f.dataType, True, {AS_SPELLED: True}) for f in found.schema]
        return found.to(T.StructType(marked))


def as_one_table(spark: SparkSession, groups: list[FileGroup], stable_types: bool) -> Rows:
    """Each `key=value` folder in a file's path gives a column.

    With `stable_types`, those columns and all values of CSV and JSON stay text as it is spelled, so
    that nothing depends on which files are read together.
    """
    fold = fold_of(spark)
    fields = {fold(field.name): field for field in widest(groups, fold)}
    for key, kind in _folder_types(groups, fold):
        fields.setdefault(fold(key), T.StructField(key, T.StringType() if stable_types else kind))
    if stable_types:
        groups = [group._replace(numbers=(), plain_types={}) for group in groups]
    schema = T.StructType(list(fields.values()))
    return combine(spark, groups, schema, lambda file, own: tree_of(file, 0, own, fold))


def fold_of(spark: SparkSession) -> Fold:
    return str if str(spark.conf.get("spark.sql.caseSensitive")).lower() == "true" else str.lower


def widest(groups: list[FileGroup], fold: Fold) -> T.StructType:
    found: T.DataType = T.StructType()
    for group in groups:
        found = widen(found, group.schema, fold)
    assert isinstance(found, T.StructType)
    return found


def combine(
    spark: SparkSession, groups: list[FileGroup], schema: T.StructType, tree_of: TreeOf
) -> Rows:
    """Give each group all the columns of the schema, in their order and their final types."""
    fold, scans = fold_of(spark), []
    plain_types = _plain_types(groups, fold)
    for group in groups:
        trees: dict[Tree, list[str]] = {}
        names = {fold(name) for name in group.schema.names}
        for file in group.files:
            trees.setdefault(tree_of(file.path, names), []).append(file.path)
        numbers = {path[:end] for path in group.numbers for end in range(1, len(path) + 1)}
        for tree, files in trees.items():
            rows = group.rows(partial(_load, spark, tree, files))
            own = {fold(f.name): (f, n) for f, n in zip(group.schema, rows.columns, strict=False)}
            columns, added = [], list[Column]()
            for field in schema:
                have, name = own.get(fold(field.name), (None, ""))
                sql = _as_numbers(quoted(name), have, (), numbers) if have else ""
                if not have or (have.dataType, have.metadata) != (field.dataType, field.metadata):
                    where = f"The column {field.name!r} of {shown(files[0])}"
                    value = (
                        convert_field(F.expr(sql), have, field, fold, where)
                        if have
                        else _from_folders(tree, field, fold)
                    )
                    sql = f"sparkdistinct_added_{len(added)}"
                    added.append(value.alias(sql, metadata=field.metadata))
                if kind := plain_types.get(fold(field.name)):
                    sql = f"CAST(nullif({sql}, '') AS {kind.simpleString()})"
                columns.append(f"{sql} AS {quoted(field.name)}")
            scans.append((rows.select("*", *added) if added else rows, columns))
    return Rows(scans or [(spark.range(0), [])], groups)


def _as_numbers(
    sql: str, field: T.StructField, above: tuple[str, ...], numbers: Collection[tuple[str, ...]]
) -> str:
    """`numbers` has the paths of the fields that hold numbers, and of the structs around them."""
    path, kind = (*above, field.name), field.dataType
    if path in numbers and isinstance(kind, T.StructType):
        inner = (
            f"{_as_numbers(f'{sql}.{quoted(f.name)}', f, path, numbers)} AS {quoted(f.name)}"
            for f in kind
        )
        return f"IF({sql} IS NULL, NULL, struct({', '.join(inner)}))"
    return sql_without_point_zero(sql) if path in numbers and kind == T.StringType() else sql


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


def _from_folders(tree: Tree, field: T.StructField, fold: Fold) -> Column:
    value = F.lit(next((text for key, text in tree.fixed if fold(key) == fold(field.name)), None))
    for key in (key for key in tree.keys if fold(key) == fold(field.name)):
        value = F.col(quoted(key))
        value = F.encode(value, "ISO-8859-1").cast("string") if key in tree.escaped else value
    return value.cast(field.dataType)


def _folder_types(groups: list[FileGroup], fold: Fold) -> list[tuple[str, T.DataType]]:
    found: dict[str, tuple[str, set[str | None]]] = {}
    for file in (file for group in groups for file in group.files):
        for key, value in folder_values(file.path, 0).items():
            found.setdefault(fold(key), (key, set()))[1].add(value)
    return [(key, folder_type(values)) for key, values in found.values()]


def _plain_types(groups: list[FileGroup], fold: Fold) -> dict[str, T.DataType]:
    """Return the type of each JSON field that holds only whole numbers, or only booleans."""
    kinds: dict[str, set[T.DataType | None]] = {}
    for group in groups:
        for name in group.schema.names:
            kinds.setdefault(fold(name), set()).add(group.plain_types.get(name))
    return {name: kind for name, (kind, *others) in kinds.items() if kind and not others}


def _union(frames: list[DataFrame]) -> DataFrame:
    """Join by halves: a chain of unions takes quadratic time to analyse."""
    half = len(frames) // 2
    return _union(frames[:half]).union(_union(frames[half:])) if half else frames[0]
