"""The live files of an Iceberg table, by the `pyiceberg` package."""

import gzip
import json
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from sparkdistinct.sources.files.columnar_files import parquet_groups
from sparkdistinct.sources.files.file_groups import FileGroup, Load
from sparkdistinct.sources.files.file_system import existing, open_file, real_path
from sparkdistinct.sources.files.footers import read_footer, spark_schema
from sparkdistinct.sources.files.paths import SCHEME, location, parent, parts, shown
from sparkdistinct.sources.files.roots import ICEBERG, Root, iceberg_metadata
from sparkdistinct.sources.lake.live_files import NeedsConnectorError, Partition, Snapshot
from sparkdistinct.sources.source import LogFile


def current_metadata(spark: SparkSession, root: Root) -> str:
    """Only a table with no catalog records its current metadata file in its own folder."""
    folder, names = f"{root.path}/metadata", iceberg_metadata(spark, root.path)
    names.sort(key=lambda name: int(re.findall(r"\d+", name)[0]))
    # Such a table commits by renaming a file to the next number, so none of these has failed.
    if names and all(name.startswith("v") for name in names):
        return f"{folder}/{names[-1]}"
    if names and existing(spark, folder, ["version-hint.text"]):
        with open_file(spark, f"{folder}/version-hint.text") as stream:
            hint = stream.read().decode().strip().removesuffix(".metadata.json")
        if f"{hint}.metadata.json" in names:
            return f"{folder}/{hint}.metadata.json"
    newest = (
        f" The newest here is {shown(folder)}/{names[-1]}, but its commit may have failed."
        if names
        else ""
    )
    raise ValueError(
        f"Only the catalog of the Iceberg table {shown(root.path)} knows which of its files are "
        "live. Name the table in that catalog, with table (--table), or give the path of its "
        f"current metadata file.{newest}"
    )


def iceberg_root(spark: SparkSession, metadata_file: str) -> Root:
    """Return the folder of the table that the metadata file describes."""
    metadata, beside = (
        _read_json(spark, metadata_file),
        Root(ICEBERG, parent(parent(metadata_file))),
    )
    if "write.metadata.path" not in metadata.get("properties", ()):
        return beside
    return Root(ICEBERG, _path(spark, beside, metadata["location"]))


def iceberg_snapshot(spark: SparkSession, root: Root, metadata_file: str) -> Snapshot:
    try:
        from pyiceberg.table import ALWAYS_TRUE, DataScan
        from pyiceberg.table.metadata import TableMetadataUtil
    except ImportError:
        raise ValueError(
            f"{shown(root.path)} is an Iceberg table, whose files also hold deleted rows. To read "
            "it, give Spark the Iceberg connector, or run: pip install 'sparkdistinct[iceberg]'"
        ) from None

    class Input:
        """As much of pyiceberg's InputFile and FileIO as it takes to read through Spark's."""

        def __init__(self, location: str = "") -> None:
            self.location = location

        def new_input(self, location: str) -> "Input":
            return Input(location)

        def open(self, seekable: bool = True) -> Any:
            return open_file(spark, _path(spark, root, self.location))

    given, storage = _read_json(spark, metadata_file), Input()
    if parts(_path(spark, root, given.get("location", root.path))) != parts(root.path):
        raise ValueError(
            f"The Iceberg table in {shown(root.path)} was copied or moved: its metadata lists the "
            f"files of {given['location']}. Read it there, or have Iceberg rewrite its paths."
        )
    try:
        metadata = TableMetadataUtil.parse_obj(given)
        tasks = list(DataScan(metadata, storage, ALWAYS_TRUE).plan_files())  # type: ignore[arg-type]
    except Exception as error:  # pyiceberg has errors of several families
        cause = " ".join(str(error).split())[:300]
        raise ValueError(
            f"Cannot read the Iceberg table at {shown(metadata_file)}: {cause}"
        ) from None
    schema = metadata.schema()
    for name in schema.column_names:
        if schema.find_field(name).initial_default is not None:
            raise NeedsConnectorError(root, f"a default value for the column {name!r}")
    files = {}
    for task in tasks:
        if task.delete_files:
            raise NeedsConnectorError(root, "delete files or deletion vectors")
        if (file := task.file).file_format.name != "PARQUET":
            raise NeedsConnectorError(root, f"data files in {file.file_format.name}")
        # Iceberg never changes a file.
        log_file = LogFile(_path(spark, root, file.file_path), file.file_size_in_bytes, 0)
        files[log_file] = _partition(metadata, file.spec_id, file.partition)
    return Snapshot(spark_schema(schema.as_arrow()), files, partial(_by_field_id, metadata))


def _by_field_id(metadata: Any, spark: SparkSession, files: list[LogFile]) -> Iterator[FileGroup]:
    """A file knows a column by its id. The name there may be escaped, or one that it once had."""
    from pyiceberg.io.pyarrow import pyarrow_to_schema

    with ThreadPoolExecutor(8) as pool:
        footers = dict(
            zip(files, pool.map(lambda f: read_footer(spark, f.path), files), strict=True)
        )
    kinds: dict[object, list[LogFile]] = {}
    for file, footer in footers.items():
        kinds.setdefault(footer and footer.key, []).append(file)
    for some in kinds.values():
        (group,), footer = parquet_groups(spark, some, footers), footers[some[0]]
        assert footer  # or else Spark has refused the file
        ids = pyarrow_to_schema(footer.columns, metadata.name_mapping(), True).as_struct()
        schema = _renamed(group.schema, ids, metadata.schema().as_struct())

        def rows(load: Load, stored: FileGroup = group, named: Any = schema) -> DataFrame:
            found = stored.rows(load)
            own = [
                found[n].cast(f.dataType).alias(f"sparkdistinct_{n}", metadata=f.metadata)
                for n, f in enumerate(named)
            ]
            return found.select(*own, "*")

        yield FileGroup(some, schema, rows)


def _renamed(kind: Any, in_file: Any, in_table: Any) -> Any:
    """Return Spark's type with the table's names. The other two are types of Iceberg."""
    if isinstance(kind, T.ArrayType):
        return T.ArrayType(_renamed(kind.elementType, in_file.element_type, in_table.element_type))
    if isinstance(kind, T.MapType):
        key = _renamed(kind.keyType, in_file.key_type, in_table.key_type)
        return T.MapType(key, _renamed(kind.valueType, in_file.value_type, in_table.value_type))
    if not isinstance(kind, T.StructType):
        return kind
    stored, current = {f.name: f for f in in_file.fields}, {f.field_id: f for f in in_table.fields}
    fields = []
    for field in kind:
        old = stored[field.name]
        if new := current.get(old.field_id):
            inner = _renamed(field.dataType, old.field_type, new.field_type)
            fields.append(T.StructField(new.name, inner, True, field.metadata))
        else:
            fields.append(T.StructField(f"sparkdistinct_dropped_{old.field_id}", field.dataType))
    return T.StructType(fields)


def _partition(metadata: Any, spec_id: int, values: Any) -> Partition:
    """Files that came from a Hive table lack the columns that it was partitioned by."""
    columns = {field.field_id: field for field in metadata.schema().fields}
    return {
        column.name: None
        if values[place] is None
        else field.transform.to_human_string(column.field_type, values[place])
        for place, field in enumerate(metadata.specs()[spec_id].fields)
        if str(field.transform) == "identity" and (column := columns.get(field.source_id))
    }


def _path(spark: SparkSession, root: Root, logged: str) -> str:
    """The writer may have known the file system by another scheme, as s3: for s3a:."""
    scheme, host, *names = location(logged)
    if not SCHEME.match(logged) or host == location(root.path)[1]:
        scheme, host = location(root.path)[:2]
    return real_path(spark, f"{scheme}:{'//' * bool(host)}{host}/{'/'.join(names)}".lstrip(":"))


def _read_json(spark: SparkSession, path: str) -> Any:
    with open_file(spark, path) as stream:
        content = stream.read()
    try:
        return json.loads(gzip.decompress(content) if content[:2] == b"\x1f\x8b" else content)
    except (ValueError, EOFError) as error:
        raise ValueError(f"{shown(path)} is cut short or damaged: {error}.") from None
