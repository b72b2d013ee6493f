"""Reads the sketches of some periods: exactly the files that the state lists."""

from collections.abc import Collection
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sources.files.formats import reader
from sparkdistinct.spark.names import quoted
from sparkdistinct.store.format.periods import day_of, listed
from sparkdistinct.store.format.state import State, folder_of


def read_rows(spark: SparkSession, uri: str, state: State, periods: Collection[str]) -> DataFrame:
    """Return `day`, `hour` if the store has hours, the dimensions and the metrics."""
    settings = state.settings
    fields = [
        ("day", T.DateType()),
        *[("hour", T.TimestampType())] * settings.hourly,
        *((name, T.StringType()) for name in settings.dimensions),
        *((name, T.BinaryType()) for name in settings.metrics),
    ]
    files = {name: period for period in periods for name in state.periods[period].files}
    if not files:
        return spark.range(0).select(*(F.lit(None).cast(t).alias(name) for name, t in fields))

    # Folders, since Spark would ask after each file by itself, and hourly stores have many.
    folders = sorted({f"{uri}/{folder_of(period)}" for period in files.values()})
    schema = T.StructType([T.StructField(*field) for field in fields])
    source = reader(spark, "parquet").options(basePath=uri, recursiveFileLookup=False)
    rows = source.schema(schema).load(folders)
    found = {unquote(path.rpartition("/")[2]) for path in rows.inputFiles()}
    if gone := files.keys() - found:
        raise ValueError(
            f"The sketch files of {listed(day_of(files[name]) for name in gone)} are gone from "
            f"{uri}. If a run has just replaced them, ask again. If not, restore them, or "
            "rebuild those days with sparkdistinct run --force."
        )
    if found != files.keys():
        # Spark applies this to the list of files, so it never opens one that is half written.
        rows = rows.where(F.col("_metadata.file_name").isin(*files))
    return rows.select(*(F.col(quoted(name)) for name, _ in fields))
