"""The live files of an Iceberg table, by the `pyiceberg` package."""

import gzip
import json
from collections.abc import Iterator
from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql import types as T

from sparkdistinct.sources.files.file_system import open_file, real_path
from sparkdistinct.sources.files.paths import SCHEME, location, parts, shown
from sparkdistinct.sources.files.roots import ICEBERG_METADATA, Root, iceberg_metadata
from sparkdistinct.sources.lake.live_files import Partition, Snapshot, needs_connector, package_for
from sparkdistinct.sources.source import LogFile

_TYPES: dict[str, T.DataType] = {
    "boolean": T.BooleanType(),
    "int": T.IntegerType(),
    "long": T.LongType(),
    "float": T.FloatType(),
    "double": T.DoubleType(),
    "date": T.DateType(),
    "timestamp": T.TimestampNTZType(),
    "timestamptz": T.TimestampType(),
    "string": T.StringType(),
    "binary": T.BinaryType(),
}


def current_metadata(spark: SparkSession, root: Root) -> str:
    """With no catalog to ask, the current metadata file is the one with the highest number."""
    versions: dict[int, list[str]] = {}
    for match in filter(None, map(ICEBERG_METADATA.fullmatch, iceberg_metadata(spark, root.path))):
        versions.setdefault(int(match[1] or match[2]), []).append(match[0])
    newest, *tied = (f"{root.path}/metadata/{name}" for name in sorted(versions[max(versions)]))
    # A table that was dropped and made again counts from the start, beside the old one's files.
    oldest = [f"{root.path}/metadata/{name}" for name in versions[min(versions)]]
    tables = {_read_json(spark, path).get("table-uuid") for path in {newest, *oldest}}
    if tied or len(tables) > 1:
        raise ValueError(
            f"Only the catalog of the Iceberg table {shown(root.path)} knows which of its metadata "
            "files is current. Name the table in that catalog, or give the path of that file."
        )
    return newest


def iceberg_snapshot(spark: SparkSession, root: Root, metadata_file: str) -> Snapshot:
    tables = package_for(root, "pyiceberg.table.metadata", "iceberg")
    try:
        metadata = tables.TableMetadataUtil.parse_obj(_read_json(spark, metadata_file))
    except Exception as error:  # pyiceberg has errors of several families
        cause = " ".join(str(error).split())[:300]
        raise ValueError(
            f"Cannot read {shown(metadata_file)} as Iceberg metadata: {cause}"
        ) from None
    if parts(_path(spark, root, metadata.location)) != parts(root.path):
        raise ValueError(
            f"The Iceberg table in {shown(root.path)} was copied or moved: its metadata lists the "
            f"files of {metadata.location}. Read it there, or have Iceberg rewrite its paths."
        )
    _check_columns(root, metadata)
    files = {}
    for manifest, file in _live_files(spark, root, metadata):
        if file.content.name != "DATA":
            kind = file.content.name.lower().replace("_", " ")
            raise needs_connector(root, f"delete files ({kind}) or deletion vectors")
        if file.file_format.name != "PARQUET":
            raise needs_connector(root, f"data files in {file.file_format.name}")
        # Iceberg never changes a file.
        log_file = LogFile(_path(spark, root, file.file_path), file.file_size_in_bytes, 0)
        files[log_file] = _partition(metadata, manifest.partition_spec_id, file.partition)
    fields = [T.StructField(f.name, _spark_type(f.field_type)) for f in metadata.schema().fields]
    return Snapshot(T.StructType(fields), files)


def _live_files(spark: SparkSession, root: Root, metadata: Any) -> Iterator[tuple[Any, Any]]:
    class Input:
        """As much of pyiceberg's InputFile and FileIO as it takes to read through Spark's."""

        def __init__(self, location: str = "") -> None:
            self.location = location

        def new_input(self, location: str) -> "Input":
            return Input(location)

        def open(self, seekable: bool = True) -> Any:
            return open_file(spark, _path(spark, root, self.location))

    snapshot = metadata.current_snapshot()
    for manifest in snapshot.manifests(Input()) if snapshot else ():
        for entry in manifest.fetch_manifest_entry(Input(), discard_deleted=True):
            yield manifest, entry.data_file


def _check_columns(root: Root, metadata: Any) -> None:
    """Iceberg finds a column in a file by its number, and Spark's own reader by its name."""
    current = metadata.schema()
    for name in current.column_names:
        field = current.find_field(name)
        if field.initial_default is not None:
            raise needs_connector(root, f"a default value for the column {name!r}")
        for earlier in metadata.schemas:
            was = earlier.find_column_name(field.field_id)
            if was not in (None, current.find_column_name(field.field_id)):
                raise needs_connector(root, f"a renamed column ({was!r}, now {name!r})")
            if was is None and name.lower() in map(str.lower, earlier.column_names):
                raise needs_connector(root, f"a column that was dropped and added again ({name!r})")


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


def _spark_type(kind: Any) -> T.DataType:
    """Return NullType for a type that Spark lacks, and for any that holds one."""
    if kind.is_primitive:
        if hasattr(kind, "scale"):
            return T.DecimalType(kind.precision, kind.scale)
        return _TYPES.get(str(kind), T.NullType())
    if kind.is_struct:
        inner = [_spark_type(field.field_type) for field in kind.fields]
        names = [field.name for field in kind.fields]
        found: T.DataType = T.StructType(list(map(T.StructField, names, inner)))
    elif hasattr(kind, "element_type"):
        inner = [_spark_type(kind.element_type)]
        found = T.ArrayType(inner[0])
    else:
        inner = [_spark_type(kind.key_type), _spark_type(kind.value_type)]
        found = T.MapType(inner[0], inner[1])
    return T.NullType() if T.NullType() in inner else found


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
