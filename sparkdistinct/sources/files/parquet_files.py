"""Parquet files, whose schemas may differ."""

from contextlib import suppress
from functools import partial

import pyarrow as pa
from pyspark.sql import SparkSession
from pyspark.sql.types import StructType

from sparkdistinct.sources.files.batches import Batch, by_schema
from sparkdistinct.sources.files.formats import reader
from sparkdistinct.sources.files.paths import local_name, shown
from sparkdistinct.spark.runtime.error_causes import SPARK_ERRORS, root_cause
from sparkdistinct.spark.runtime.sessions import is_connect


def parquet_batches(spark: SparkSession, files: list[str]) -> list[Batch]:
    # Spark is slow to open many footers, so it is shown one file of each kind.
    kinds: dict[object, list[str]] = {}
    for file in files:
        kinds.setdefault(file if is_connect(spark) else _footer(file), []).append(file)
    alike = {some[0]: some for some in kinds.values()}
    return [
        Batch("parquet", [file for sample in samples for file in alike[sample]], schema)
        for schema, samples in by_schema(list(alike), partial(_merged_schema, spark))
    ]


def _footer(file: str) -> object:
    """Return all that Spark takes a local file's schema from; for any other file, its name."""
    import pyarrow.parquet as pq

    if name := local_name(file):
        with suppress(OSError, pa.ArrowException), open(name, "rb") as stream:
            footer = pq.read_metadata(stream)
            sparks_own = (footer.metadata or {}).get(b"org.apache.spark.sql.parquet.row.metadata")
            return repr(footer.schema).partition("\n")[2], sparks_own  # line one is an address
    return file


def _merged_schema(spark: SparkSession, files: list[str]) -> StructType | None:
    try:
        schema = reader(spark, "parquet").option("mergeSchema", True).load(files).schema
    except SPARK_ERRORS as error:
        if len(files) > 1:
            return None
        raise ValueError(f"Cannot read {shown(files[0])} as Parquet: {_why(str(error))}") from error
    # Spark 3 merges decimals of different precision, and then cannot read the narrower.
    if len(files) > 1 and spark.version < "4" and "decimal(" in schema.simpleString():
        return None
    return schema


def _why(trace: str) -> str:
    if "is not a Parquet file" in trace or "footer is too large" in trace:
        return "it is cut short, damaged or of another format. Replace it, or move it away."
    if "NANOS" in trace:
        return (
            "it has timestamps in nanoseconds. Set spark.sql.legacy.parquet.nanosAsLong=true "
            "to read them as whole numbers."
        )
    if "COLUMN_ALREADY_EXISTS" in trace:
        return "two of its columns differ only in case. Set spark.sql.caseSensitive=true."
    return root_cause(trace)
