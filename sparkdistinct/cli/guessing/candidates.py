"""The columns of some logs, with what is known of each."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sources.source import NANOSECONDS
from sparkdistinct.spark.names import resolve_column

SAMPLE_ROWS = 1000
TIME_WORDS = {"time", "timestamp", "tstamp", "ts", "at", "datetime", "when", "created", "occurred"}
DATE_WORDS = {"date", "dt", "ds", "day", "hour", "minute", "week", "weekday", "month", "year"}
PERSON_WORDS = {
    *("visitor", "viewer", "customer", "member", "account", "player", "person", "reader"),
    *("subscriber", "buyer", "client", "email", "distinct", "anonymous"),
}

_TIME_TYPES = (T.TimestampType, T.TimestampNTZType, T.DateType)


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str
    field: T.StructField
    cells: list[str]  # those of the first rows, as text; "" for a null
    sql: str | None = None  # if the logs do not have it themselves

    @cached_property
    def values(self) -> list[str]:
        return list(filter(None, self.cells))

    @cached_property
    def words(self) -> list[str]:
        return words_of(self.name)

    @property
    def is_typed_time(self) -> bool:
        return isinstance(self.field.dataType, _TIME_TYPES) or NANOSECONDS in self.field.metadata

    @property
    def is_named_time(self) -> bool:
        return bool({*self.words} & (TIME_WORDS | DATE_WORDS))

    @property
    def is_numeric(self) -> bool:
        return all(re.fullmatch(r"[-+\d.eE]+", value) for value in self.values)


def words_of(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def candidates(logs: DataFrame, given: Sequence[str | None]) -> list[Candidate]:
    """Return each column and nested field that has one value in a row, and the given ones."""
    names = list(dict.fromkeys([*_leaves(logs.schema), *filter(None, given)]))
    flat = selected(logs, names)
    rows = flat.select(*(F.col(name).cast("string") for name in flat.columns)).head(SAMPLE_ROWS)
    if not rows:
        raise ValueError("The source has no rows to look at. Run this again once it has some.")
    return [
        Candidate(name, field, [(cell or "").strip() for cell in cells])
        for name, field, cells in zip(names, flat.schema, zip(*rows, strict=True), strict=True)
    ]


def selected(logs: DataFrame, names: Sequence[str]) -> DataFrame:
    return logs.select(*(resolve_column(logs, name).alias(f"c{n}") for n, name in enumerate(names)))


def filled_shares(logs: DataFrame, columns: Sequence[Candidate]) -> dict[str, float]:
    """Return the share of all rows that have a value in each column."""
    names = list(dict.fromkeys(column.name for column in columns))
    flat = selected(logs, names)
    counts = (f"count_if(trim(cast({name} AS string)) != '')" for name in flat.columns)
    rows, *filled = flat.selectExpr("count(*)", *counts).collect()[0]
    return {name: count / rows for name, count in zip(names, filled, strict=True)}


def _leaves(schema: T.StructType, prefix: str = "") -> Iterator[str]:
    for field in schema:
        if isinstance(field.dataType, T.StructType):
            yield from _leaves(field.dataType, f"{prefix}{field.name}.")
        elif not isinstance(field.dataType, T.ArrayType | T.MapType):
            yield prefix + field.name
