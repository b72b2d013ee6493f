"""Counts by group as a table for people: collected, in order, and with their labels checked."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import astuple
from datetime import timezone
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql.types import StringType, TimestampType

from sparkdistinct.sketches.estimate import Estimate
from sparkdistinct.sources.files.paths import shown
from sparkdistinct.sources.labels import warn_of_lookalikes
from sparkdistinct.sources.source import Source
from sparkdistinct.spark.names import column_names, named_columns
from sparkdistinct.spark.whole_frame import RESULT_COLUMNS, count_distinct


def count_source(
    source: Source, columns: Sequence[str], by: Sequence[str], options: Mapping[str, Any]
) -> pd.DataFrame:
    """Return `count_table` of its rows. Nothing is exact if a file lacks one of the columns."""
    logs = source.read()
    table = count_table(logs, columns, by, options)
    for name in column_names(logs, [*columns, *by]):
        if file := source.file_without(name):
            warnings.warn(
                f"{shown(file.path)} has no column {name!r}, which other files have. It is null "
                "in those rows, so the count may be too low. If the column was renamed, give it "
                "one name in all the files, or choose the files with a glob.",
                stacklevel=2,
            )
            table["exact"] = False
    return table


def count_table(
    logs: DataFrame, columns: Sequence[str], by: Sequence[str], options: Mapping[str, Any]
) -> pd.DataFrame:
    """Return a row for each group, in order: its columns, then estimate, lower, upper and exact."""
    keys, groups = named_columns(logs, columns), named_columns(logs, by, reserved=RESULT_COLUMNS)
    return as_table(count_distinct(logs, keys, by=groups or None, **options))


def as_table(counts: Estimate | DataFrame) -> pd.DataFrame:
    """Collect a result of `count_distinct`."""
    if isinstance(counts, Estimate):
        return pd.DataFrame([astuple(counts)], None, RESULT_COLUMNS)
    names = counts.columns[: -len(RESULT_COLUMNS)]
    groups = [f"group{place}" for place in range(len(names))]
    counts = counts.toDF(*groups, *RESULT_COLUMNS)
    kinds = [counts.schema[group].dataType for group in groups]
    order = [
        counts[group].cast("string" if "map<" in kind.simpleString() else kind).asc_nulls_last()
        for group, kind in zip(groups, kinds, strict=True)
    ]
    # Not toPandas, which would round a column of long ids to floats if one of them is null.
    rows = counts.repartition(1).sortWithinPartitions(*order).collect()
    table = pd.DataFrame(rows, columns=counts.columns, dtype=object)
    for name, group, kind in zip(names, groups, kinds, strict=True):
        if isinstance(kind, StringType):
            warn_of_lookalikes(name, table[group].dropna().unique())
        if isinstance(kind, TimestampType):  # PySpark gives the machine's local time, with no zone
            instants = [time and time.astimezone(timezone.utc) for time in table[group]]
            table[group] = pd.Series(instants, dtype=object)
    return table.set_axis([*names, *RESULT_COLUMNS], axis="columns")
