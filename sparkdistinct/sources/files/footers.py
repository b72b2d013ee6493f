"""What a Parquet file says of its timestamps. Spark's schema loses some of that."""

import json
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql import types as T

from sparkdistinct.sources.files.file_system import open_file
from sparkdistinct.sources.source import NANOSECONDS

# For each 64-bit column: "timestamp" or "timestamp_ntz" and whether in nanoseconds, or None.
Times: TypeAlias = Mapping[str, tuple[str, bool] | None]


class Footer(NamedTuple):
    key: object  # all that Spark takes the schema from
    times: Times


def read_footer(spark: SparkSession, file: str) -> Footer | None:
    import pyarrow.parquet as pq

    try:
        with open_file(spark, file) as stream:
            footer = pq.read_metadata(stream)
    except (pa.ArrowException, OSError):
        return None
    times = {}
    for column in map(footer.schema.column, range(footer.num_columns)):
        if column.physical_type == "INT64":
            logical = json.loads(column.logical_type.to_json())
            kind = "timestamp" if logical.get("isAdjustedToUTC") else "timestamp_ntz"
            is_nanos = logical.get("timeUnit") == "nanoseconds"
            times[column.path] = (kind, is_nanos) if logical["Type"] == "Timestamp" else None
    sparks_own = (footer.metadata or {}).get(b"org.apache.spark.sql.parquet.row.metadata")
    columns = repr(footer.schema).partition("\n")[2]  # line one is an address
    return Footer((columns, sparks_own), times)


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
