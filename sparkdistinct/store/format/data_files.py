"""Reads the rows of some periods: exactly the files that the state lists, and only if sound."""

from collections.abc import Collection, Mapping
from functools import reduce
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from sparkdistinct.sources.files.file_system import reader
from sparkdistinct.spark.names import quoted
from sparkdistinct.store.format.damage import CHECK_PAGES, MISSING, find_files
from sparkdistinct.store.format.layout import HISTORY
from sparkdistinct.store.format.periods import day_of, listed
from sparkdistinct.store.format.state import State


def read_rows(
    spark: SparkSession, uri: str, state: State, periods: Collection[str], *, named: bool = False
) -> DataFrame:
    """Return `day`, `hour` if the store has hours, the dimensions and the metrics.

    A metric or a dimension is null in a period that does not hold it.
    """
    found = find_files(spark, uri, [(name, state.periods[name]) for name in periods])
    if found.faults:
        raise ValueError(damage_notice(uri, found.faults))
    return read_files(spark, uri, state, found.paths.values(), named=named)


def read_files(
    spark: SparkSession, uri: str, state: State, paths: Collection[str], *, named: bool = False
) -> DataFrame:
    """Read files that have been checked. If `named`, the first column is each row's file name."""
    types = column_types(state)
    if not paths:
        types = {"period": "string"} | types if named else types
        return spark.range(0).select(
            *(F.lit(None).cast(t).alias(name) for name, t in types.items())
        )
    schema = ", ".join(f"{quoted(name)} {kind}" for name, kind in types.items())
    file_name = F.col("_metadata.file_name")
    columns = [file_name.alias("period")] * named + [F.col(quoted(name)) for name in types]

    frames = []
    for base in (uri, f"{uri}/{HISTORY}"):
        here = [path for path in paths if path.startswith(HISTORY) == (base != uri)]
        if not here:
            continue
        # Folders, since Spark would ask after each file by itself, and hourly stores have many.
        folders = sorted({f"{uri}/{path.rpartition('/')[0]}" for path in here})
        source = reader(spark, "parquet").options(
            basePath=base, recursiveFileLookup=False, **CHECK_PAGES
        )
        rows = source.schema(schema).load(folders)
        wanted = {path.rpartition("/")[2] for path in here}
        there = {unquote(path.rpartition("/")[2]) for path in rows.inputFiles()}
        if gone := wanted - there:
            raise ValueError(damage_notice(uri, dict.fromkeys(gone, MISSING)))
        if there != wanted:
            # Spark applies this to the list of files, so it never opens one that is half written.
            rows = rows.where(file_name.isin(*wanted))
        frames.append(rows.select(*columns))
    return reduce(lambda one, other: one.union(other), frames)


def column_types(state: State) -> dict[str, str]:
    settings = state.settings
    return {
        "day": "date",
        **({"hour": "timestamp"} if settings.hourly else {}),
        **dict.fromkeys(settings.dimensions, "string"),
        **{
            name: state.types.get(name, "bigint") if metric.is_total else "binary"
            for name, metric in settings.metrics.items()
        },
    }


def damage_notice(uri: str, faults: Mapping[str, str]) -> str:
    name, fault = min(faults.items())
    what = "gone from" if set(faults.values()) == {MISSING} else "damaged in"
    return (
        f"The sketch files of {listed(map(day_of, faults))} are {what} {uri}: {name} {fault}. "
        "If a run has just replaced them, ask again. If not, copy them back from a backup, or "
        "call sparkdistinct run --force with no range, which rebuilds the days whose logs are "
        "whole and keeps all others."
    )
