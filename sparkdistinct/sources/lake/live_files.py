"""Reads a table from the files that its log says are live, where Spark has no connector."""

import importlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sources.files.file_system import real_path
from sparkdistinct.sources.files.folders import Tree, folder_values, tree_of
from sparkdistinct.sources.files.paths import parts, shown
from sparkdistinct.sources.files.reader import Rows, batches_of, combine, fold_of, widest
from sparkdistinct.sources.files.roots import Root
from sparkdistinct.sources.files.source import ListedSource
from sparkdistinct.sources.source import LogFile

Partition = Mapping[str, str | None]  # columns that a file need not hold, and their values as text


@dataclass(frozen=True)
class Snapshot:
    schema: T.StructType  # a column of NullType takes its type from the files
    files: Mapping[LogFile, Partition]


class LiveFiles(ListedSource):
    def __init__(self, spark: SparkSession, root: Root, snapshot: Snapshot) -> None:
        super().__init__(spark, [root.path], snapshot.files)
        self.name = f"the {root.kind} table {shown(root.path)}"
        self._root, self._schema = root, snapshot.schema
        self._partitions = {file.path: values for file, values in snapshot.files.items()}
        self._fold = fold_of(spark)

    def would_read(self, folder: str) -> bool:
        """A table's maintenance deletes the files in its folder that it does not know."""
        return self._root.holds(real_path(self._spark, folder))

    def _read(self, paths: list[str]) -> Rows:
        if not paths:
            nulls = [F.lit(None).cast(f.dataType).alias(f.name) for f in self._schema]
            return Rows([(self._spark.range(0), nulls)])
        batches = batches_of(self._spark, paths, "parquet")
        stored = {self._fold(field.name): field for field in widest(batches, self._fold)}
        fields = [
            stored.get(self._fold(field.name), field) if field.dataType == T.NullType() else field
            for field in self._schema
        ]
        return combine(self._spark, batches, T.StructType(fields), self._tree, {})

    def _tree(self, file: str, held: Collection[str]) -> Tree:
        """The log has the last word. Where folders agree with it, one scan reads many of them."""
        logged = {k: v for k, v in self._partitions[file].items() if self._fold(k) not in held}
        depth = len(parts(self._root.path))
        named, tree = folder_values(file, depth), tree_of(file, depth, held, self._fold)
        if not all(key in logged and _same(named[key], logged[key]) for key in tree.keys):
            tree = Tree(None, (), (), ())
        return replace(tree, fixed=tuple((k, v) for k, v in logged.items() if k not in tree.keys))


def package_for(root: Root, module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ValueError(
            f"{shown(root.path)} is a table in the {root.kind} format, whose files also hold "
            f"deleted rows. To read it, give Spark the {root.kind} connector, or run: "
            f"pip install 'sparkdistinct[{extra}]'"
        ) from None


def needs_connector(root: Root, feature: str) -> ValueError:
    return ValueError(
        f"The {root.kind} table {shown(root.path)} has {feature}, which only Spark's {root.kind} "
        "connector reads correctly. Give Spark that connector, and name the whole table."
    )


def _same(folder: str | None, logged: str | None) -> bool:
    if folder == logged or folder is None or logged is None or ":" not in logged:
        return folder == logged
    try:
        first, second = (datetime.fromisoformat(t.removesuffix("Z")) for t in (folder, logged))
    except ValueError:
        return False
    return first.replace(tzinfo=first.tzinfo or second.tzinfo) == second
