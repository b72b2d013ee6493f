"""What a Parquet file says of its timestamps. Spark's schema loses some of that."""

import json
from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from sparkdistinct.sources.files.file_system import open_file
from sparkdistinct.sources.source import NANOSECONDS

# For each 64-bit column: "timestamp" or "timestamp_ntz" and whether in nanoseconds, or None.
Times: TypeAlias = Mapping[str, tuple[str, bool] | None]

_UNLIKE_ARROW = {
    "uint8": T.ShortType(),
    "uint16": T.IntegerType(),
    "uint32": T.LongType(),
    "uint64": T.DecimalType(20, 0),
    "duration": T.LongType(),
    "null": T.IntegerType(),
    "string_view": T.StringType(),
    **dict.fromkeys(["fixed_size_binary", "binary_view"], T.BinaryType()),
}


class ParquetFooter(NamedTuple):
    key: object  # all that Spark takes the schema from
    times: Times
    columns: pa.Schema
    names: frozenset[str]  # of the columns and nested fields, in lower case


def read_footer(spark: SparkSession, file: str) -> ParquetFooter | None:
    import pyarrow.parquet as pq

    try:
        with open_file(spark, file) as stream:
            # No other timestamp of Parquet is in seconds, so `spark_schema` can tell INT96.
            parquet = pq.ParquetFile(stream, coerce_int96_timestamp_unit="s")
            footer, arrow = parquet.metadata, parquet.schema_arrow
    except (pa.ArrowException, OSError):
        return None
    times, names = {}, {*arrow.names}
    for column in map(footer.schema.column, range(footer.num_columns)):
        names |= {column.name, column.path}
        if column.physical_type == "INT64":
            logical = json.loads(column.logical_type.to_json())
            kind = "timestamp" if logical.get("isAdjustedToUTC") else "timestamp_ntz"
            is_nanos = logical.get("timeUnit") == "nanoseconds"
            times[column.path] = (kind, is_nanos) if logical["Type"] == "Timestamp" else None
    sparks_own = (footer.metadata or {}).get(b"org.apache.spark.sql.parquet.row.metadata")
    columns = repr(footer.schema).partition("\n")[2]  # line one is an address
    return ParquetFooter((columns, sparks_own), times, arrow, frozenset(map(str.lower, names)))


def spark_schema(columns: Iterable[pa.Field]) -> T.StructType:
    """Return those of a Parquet file's columns and nested fields that every Spark can read."""
    fields = []
    for column in columns:
        is_nanos = pa.types.is_timestamp(column.type) and column.type.unit == "ns"
        marks = {NANOSECONDS: "timestamp" + "_ntz" * (not column.type.tz)} if is_nanos else None
        if (kind := _spark_type(column.type)) is not None:
            fields.append(T.StructField(column.name, kind, True, marks))
    return T.StructType(fields)


def _spark_type(kind: pa.DataType) -> T.DataType | None:
    kind = getattr(kind, "storage_type", kind)
    if pa.types.is_struct(kind):
        return spark_schema(kind) or None
    if pa.types.is_map(kind):
        key, item = _spark_type(kind.key_type), _spark_type(kind.item_type)
        return None if key is None or item is None else T.MapType(key, item)
    if hasattr(kind, "value_type"):
        inner = _spark_type(kind.value_type)
        return inner if inner is None or pa.types.is_dictionary(kind) else T.ArrayType(inner)
    if pa.types.is_timestamp(kind):
        is_zoned = kind.tz or kind.unit == "s"
        zoned = T.TimestampType() if is_zoned else T.TimestampNTZType()
        return T.LongType() if kind.unit == "ns" else zoned
    if pa.types.is_decimal(kind):
        return T.DecimalType(kind.precision, kind.scale) if kind.precision <= 38 else None
    is_uuid = kind == pa.binary(16)
    if is_uuid or pa.types.is_time(kind) or pa.types.is_float16(kind):
        return None
    return _UNLIKE_ARROW.get(str(kind).partition("[")[0]) or from_arrow_type(kind)


def with_times(schema: T.StructType, times: Times, above: str = "") -> T.StructType:
    """Mark nanoseconds, and give a time with no zone that type whatever the session infers."""
    fields = []
    for field in schema:
        kind, metadata = field.dataType, dict(field.metadata)
        name, is_nanos = times.get(above + field.name) or ("", False)
        if isinstance(kind, T.StructType):
            kind = with_times(kind, times, f"{above}{field.name}.")
        elif is_nanos and kind == T.LongType():
            metadata[NANOSECONDS] = name
        elif name == "timestamp_ntz" and kind == T.TimestampType():
            kind = T.TimestampNTZType()
        fields.append(T.StructField(field.name, kind, field.nullable, metadata))
    return T.StructType(fields)
