"""Reads a table from the files that its log says are live, where Spark has no connector."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from pyspark.sql import SparkSession
from pyspark.sql import types as T

from sparkdistinct.sources.files.columnar_files import parquet_groups
from sparkdistinct.sources.files.file_groups import FileGroup
from sparkdistinct.sources.files.file_system import real_path
from sparkdistinct.sources.files.folders import Tree, folder_values, tree_of
from sparkdistinct.sources.files.paths import parts, shown
from sparkdistinct.sources.files.reader import Rows, combine, fold_of
from sparkdistinct.sources.files.roots import Root
from sparkdistinct.sources.files.source import ListedSource
from sparkdistinct.sources.source import LogFile

Partition = Mapping[str, str | None]  # columns that a file need not hold, and their values as text


@dataclass(frozen=True)
class Snapshot:
    schema: T.StructType
    files: Mapping[LogFile, Partition]
    # Groups the files, with their columns under the names that the table gives them.
    groups: Callable[[SparkSession, list[LogFile]], Iterable[FileGroup]] = parquet_groups


class NeedsConnectorError(ValueError):
    def __init__(self, root: Root, feature: str) -> None:
        super().__init__(
            f"The {root.kind} table {shown(root.path)} has {feature}, which only Spark's "
            f"{root.kind} connector reads correctly. Give Spark that connector, and name the "
            "whole table."
        )


class LiveFiles(ListedSource):
    def __init__(self, spark: SparkSession, root: Root, snapshot: Snapshot) -> None:
        super().__init__(spark, [root.path], snapshot.files)
        self.name = f"the {root.kind} table {shown(root.path)}"
        self._root, self._schema, self._groups = root, snapshot.schema, snapshot.groups
        self._partitions = {file.path: values for file, values in snapshot.files.items()}
        self._fold = fold_of(spark)

    def would_read(self, folder: str) -> bool:
        """A table's maintenance deletes the files in its folder that it does not know."""
        return self._root.holds(real_path(self._spark, folder))

    def _read(self, files: list[LogFile]) -> Rows:
        if not files:
            return Rows([(self._spark.createDataFrame([], self._schema), ["*"])])
        return combine(
            self._spark, list(self._groups(self._spark, files)), self._schema, self._tree
        )

    def _tree(self, file: str, own: Collection[str]) -> Tree:
        """The log has the last word. Where folders agree with it, one scan reads many of them."""
        logged = {k: v for k, v in self._partitions[file].items() if self._fold(k) not in own}
        depth = len(parts(self._root.path))
        named, tree = folder_values(file, depth), tree_of(file, depth, own, self._fold)
        if not all(key in logged and named[key] == logged[key] for key in tree.keys):
            tree = Tree(None, (), (), ())
        return replace(tree, fixed=tuple((k, v) for k, v in logged.items() if k not in tree.keys))
