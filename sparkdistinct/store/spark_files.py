"""A store's files as a Spark session reaches them."""

import os
import re
from collections.abc import Collection, Mapping

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from sparkdistinct.spark.names import quoted
from sparkdistinct.spark.runtime.sessions import hadoop_conf, is_connect, java_of
from sparkdistinct.store.format.manifest import Manifest
from sparkdistinct.store.format.rows import damage_error, find_faults
from sparkdistinct.store.format.schema import table_schema
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.store.s3a import s3a_options

_READ_OPTIONS = {
    "parquet.page.verify-checksum.enabled": "true",
    "ignoreCorruptFiles": "false",
    "ignoreMissingFiles": "false",
    "recursiveFileLookup": "true",  # so that Spark infers no partitions from the folders
    "__globPaths__": "false",
}
_DAY = r"day=(\d{4}-\d\d-\d\d)/(?:period=[^/]*/)?[^/]*$"
_HOUR = r"(\d{4}-\d\d-\d\dT\d{4}[p-]\d+)/?[^/]*$"


def storage_for(
    spark: SparkSession, uri: str | os.PathLike[str], options: Mapping[str, str] | None = None
) -> Storage:
    """Return the store at the place that Spark takes `uri` for, with the session's S3A settings."""
    name = os.fspath(uri)
    if is_connect(spark):
        return Storage(name, options)
    conf = hadoop_conf(spark)
    if not re.match(r"[a-zA-Z][\w+.-]+:/", name) and not conf.get("fs.defaultFS").startswith(
        "file"
    ):
        path = java_of(spark).org.apache.hadoop.fs.Path(name)
        name = path.getFileSystem(conf).makeQualified(path).toString()

    def setting(key: str) -> str | None:
        own = spark.conf.get(key, None)
        return conf.get(key) if own is None else own

    return Storage(name, s3a_options(name, setting) | dict(options or {}))


def spark_schema(manifest: Manifest) -> T.StructType:
    fields = table_schema(manifest.settings, manifest.types)
    return T.StructType([T.StructField(each.name, from_arrow_type(each.type)) for each in fields])


def read_periods(
    spark: SparkSession, storage: Storage, manifest: Manifest, periods: Collection[str]
) -> DataFrame:
    """Return `period`, as `schema.tag_of` spells it, and the columns of `schema.table_schema`.

    The DataFrame names its files, so it stays valid until they are vacuumed.
    """
    files = [(name, file) for name in periods for file in manifest.periods[name].files]
    if faults := find_faults(storage, files, checksums=False):
        raise damage_error(storage, faults)
    day, *fields = spark_schema(manifest).fields
    if not files:
        nulls = (F.lit(None).cast(each.dataType).alias(each.name) for each in (day, *fields))
        return spark.range(0).select(F.lit("").alias("period"), *nulls)
    reader = spark.read.options(**_READ_OPTIONS).schema(T.StructType(fields))
    rows = reader.format("parquet").load([f"{storage.uri}/{file.path}" for _, file in files])
    tag = F.regexp_extract("_metadata.file_path", _HOUR if manifest.settings.hourly else _DAY, 1)
    return rows.select(
        tag.alias("period"),
        F.substring(tag, 1, 10).cast("date").alias("day"),
        *(F.col(quoted(each.name)) for each in fields),
    )
