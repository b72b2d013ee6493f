"""Chooses how to read a table that is named by its path."""

from collections.abc import Collection
from dataclasses import replace

from pyspark.sql import SparkSession

from sparkdistinct.sources.files.file_system import real_path
from sparkdistinct.sources.files.listing import FoundFiles
from sparkdistinct.sources.files.paths import parts, qualified, shown
from sparkdistinct.sources.files.roots import HUDI, ICEBERG, ICEBERG_METADATA, Root, table_at
from sparkdistinct.sources.frames import FrameSource
from sparkdistinct.sources.lake.iceberg import current_metadata, iceberg_root, iceberg_snapshot
from sparkdistinct.sources.lake.live_files import LiveFiles, NeedsConnectorError, Snapshot
from sparkdistinct.sources.source import Source
from sparkdistinct.spark.runtime.error_causes import SPARK_ERRORS, root_cause
from sparkdistinct.spark.runtime.error_classes import error_classes


def open_table_at(spark: SparkSession, path: str, time_zone: str) -> Source | None:
    """Return the table if the path is its folder, or one of Iceberg's metadata files."""
    path = real_path(spark, qualified(spark, path))
    if ICEBERG_METADATA.fullmatch(path.rpartition("/")[2]):
        root: Root | None = iceberg_root(spark, path)
    else:
        root = table_at(spark, path)
        path = current_metadata(spark, root) if root and root.kind == ICEBERG else path
    if root is None:
        return None
    try:  # a store can watch these files, but not those behind a connector
        return LiveFiles(spark, root, _snapshot(spark, root, path, time_zone))
    except ValueError:
        if table := _by_connector(spark, root, path):
            return table
        raise


def open_part_of_table(spark: SparkSession, listing: FoundFiles, time_zone: str) -> Source:
    """Return the live ones of some files that were found inside a table."""
    root, *others = listing.tables
    found = [real_path(spark, file.path) for file in listing.files]
    if others or not all(map(root.holds, found)):
        raise ValueError(
            f"The paths take in the {root.kind} table {shown(root.path)}, whose files also hold "
            "deleted rows, and other files too. Give the table's path alone. To count several "
            "tables together, use a query."
        )
    path = current_metadata(spark, root) if root.kind == ICEBERG else root.path
    return LiveFiles(spark, root, _only(_snapshot(spark, root, path, time_zone), found, root))


def _only(snapshot: Snapshot, paths: Collection[str], root: Root) -> Snapshot:
    wanted = set(map(parts, paths))
    files = {file: values for file, values in snapshot.files.items() if parts(file.path) in wanted}
    if not files:
        raise ValueError(
            f"The paths lie inside the {root.kind} table {shown(root.path)}, but hold none of its "
            "live files. Give the table's own path."
        )
    return replace(snapshot, files=files)


def _by_connector(spark: SparkSession, root: Root, path: str) -> Source | None:
    name = f"the {root.kind} table {shown(root.path)}"
    try:
        frame = spark.read.format(root.kind.lower()).load(path)
        _ = frame.schema  # Spark Connect looks only when it is asked something
    except SPARK_ERRORS as error:
        if "DATA_SOURCE_NOT_FOUND" in error_classes(error):
            return None
        raise ValueError(f"Cannot read {name}: {root_cause(str(error))}") from None
    return FrameSource(frame, name)


def _snapshot(spark: SparkSession, root: Root, path: str, time_zone: str) -> Snapshot:
    if root.kind == HUDI:
        raise NeedsConnectorError(root, "deleted rows in its files")
    if root.kind == ICEBERG:
        return iceberg_snapshot(spark, root, path)
    from sparkdistinct.sources.lake.delta import delta_snapshot  # `deltalake` is slow to import

    return delta_snapshot(spark, root, time_zone)
