"""Guesses a store's time column, key and dimensions from the names and values of some logs."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sources.source import NANOSECONDS
from sparkdistinct.sources.times.advice import formats_of
from sparkdistinct.spark import columns as sketches
from sparkdistinct.spark.names import resolve_column
from sparkdistinct.spark.profiling import profile
from sparkdistinct.store.update.config import load_config
from sparkdistinct.store.update.event_time import slot_columns

METRIC = "users"

_SAMPLE_ROWS = 1000
_MAX_CANDIDATES = 100  # columns that are profiled
_MAX_DIMENSIONS = 2
_MAX_VALUES = 250  # of one dimension: there are about as many countries
_MAX_SEGMENTS = 1000
_FILE_BYTES = 4000  # what a day costs besides its sketches: a Parquet footer and a commit

_TIMES = {"time", "timestamp", "ts", "at", "datetime", "when", "created", "occurred"}
_DATES = {"date", "dt", "ds", "day", "hour", "minute", "week", "weekday", "month", "year"}
_OTHER_TIMES = {
    *("birth", "dob", "signup", "registered", "joined", "first", "last", "expires", "updated"),
    *("modified", "ingested", "ingest", "loaded", "load", "processed", "received", "inserted"),
}
_PEOPLE = {
    *("uid", "visitor", "viewer", "customer", "member", "account", "player", "person", "reader"),
    *("subscriber", "buyer", "client", "email", "distinct", "anonymous"),
}
_IDS = {"id", "uuid", "guid", "key", "hash", "ip", "cookie"}
_SEGMENTS = {"country", "region", "device", "platform", "os", "channel", "plan", "event", "app"}

_TIME_TYPES = (T.TimestampType, T.TimestampNTZType, T.DateType)
_KEY_TYPES = (T.StringType, T.IntegralType, T.BinaryType)


@dataclass(frozen=True)
class Candidate:
    name: str
    field: T.StructField
    values: list[str]  # those of the first rows, as text

    @property
    def words(self) -> list[str]:
        return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", self.name)]

    @property
    def is_typed_time(self) -> bool:
        return isinstance(self.field.dataType, _TIME_TYPES) or NANOSECONDS in self.field.metadata

    @property
    def is_named_time(self) -> bool:
        return bool({*self.words} & (_TIMES | _DATES))

    @property
    def is_numeric(self) -> bool:
        return all(re.fullmatch(r"[-+\d.eE]+", value) for value in self.values)


@dataclass(frozen=True)
class Guess:
    time_column: str
    time_format: str | None
    key: str
    dimensions: list[str]
    other_dimensions: list[str]
    distinct: dict[str, int]  # by column, estimated
    days: int
    bytes: int


def guess(
    logs: DataFrame, time_column: str | None, time_format: str | None, key: str | None
) -> Guess:
    """Choose whatever is not given. It reads the logs twice: to profile, and to size the store."""
    names = list(_leaves(logs.schema))
    names += [name for name in (time_column, key) if name and name not in names]
    flat = logs.select(*(resolve_column(logs, name).alias(f"c{n}") for n, name in enumerate(names)))
    rows = flat.select(*(F.col(n).cast("string") for n in flat.columns)).head(_SAMPLE_ROWS)
    if not rows:
        raise ValueError("The source has no rows to look at. Run this again once it has some.")
    columns = [
        Candidate(name, field, [value.strip() for value in values if value and value.strip()])
        for name, field, values in zip(names, flat.schema, zip(*rows, strict=True), strict=True)
    ]
    time_column, time_format = _time(logs, columns, time_column, time_format)

    others = [c for c in columns if c.name != time_column and not c.is_typed_time]
    others = [c for c in others if isinstance(c.field.dataType, (*_KEY_TYPES, T.BooleanType))]
    others.sort(key=lambda c: (c.name == key, _key_rank(c), bool({*c.words} & _SEGMENTS)))
    others = [c for c in columns if c in others[-_MAX_CANDIDATES:] or c.name == key]
    found = profile(flat.select(*(c.field.name for c in others)))
    distinct = dict(zip((c.name for c in others), map(int, found["estimate"]), strict=True))
    unique = {c.name for c, yes in zip(others, found["likely_key"], strict=True) if yes}
    key = key or _key(others, distinct, unique)

    labels = [c for c in others if c.name not in (key, *unique) and _is_label(c, distinct[c.name])]
    dimensions = _dimensions(labels, distinct)
    day = _day(logs, time_column, time_format).alias("day")
    segments = logs.groupBy(day, *(resolve_column(logs, name) for name in dimensions))
    sizes = segments.agg(F.length(sketches.kmv_sketch(resolve_column(logs, key))).alias("size"))
    dated = sizes.where(F.col("day").isNotNull())
    days, size = dated.agg(F.count_distinct("day"), F.sum("size")).collect()[0]
    spare = [c.name for c in labels if c.name not in dimensions]
    size += days * _FILE_BYTES
    return Guess(time_column, time_format, key, dimensions, spare, distinct, days, size)


def _leaves(schema: T.StructType, prefix: str = "") -> Iterator[str]:
    for field in schema:
        if isinstance(field.dataType, T.StructType):
            yield from _leaves(field.dataType, f"{prefix}{field.name}.")
        elif not isinstance(field.dataType, T.ArrayType | T.MapType):
            yield prefix + field.name


def _time(
    logs: DataFrame, columns: Sequence[Candidate], name: str | None, pattern: str | None
) -> tuple[str, str | None]:
    """Return the likeliest column that the store can read as times, and its format."""
    head = logs.limit(_SAMPLE_ROWS)
    likely = [c for c in columns if (c.name == name if name else _may_be_time(c))]
    for column in sorted(likely, key=_time_rank, reverse=True):
        values = column.values
        guessed = [] if column.is_typed_time or not values else formats_of(values[0], values)
        attempts: list[Sequence[str | None]] = [[pattern]] if pattern else [[None], guessed]
        for patterns in attempts:
            read = [p for p in patterns if _dated_rows(head, column.name, p) > len(values) / 2]
            if read:
                return column.name, _best_format(logs, column.name, read)
    raise ValueError(
        f"{'No column holds' if name is None else f'{name!r} does not hold'} times in a form that "
        "is known. Name the column with --time-column, and its form with --time-format: a unit "
        f"such as seconds, or a pattern such as dd.MM.yyyy. {_listed(columns)}"
    )


def _may_be_time(column: Candidate) -> bool:
    """A number must be named as a time, since an id can pass for seconds since 1970."""
    if column.is_typed_time or column.is_named_time:
        return True
    has_year = any(re.search(r"\b(19|20)\d\d\b", value) for value in column.values[:1])
    return has_year and not column.is_numeric


def _time_rank(column: Candidate) -> tuple[bool, ...]:
    words, is_date = {*column.words}, isinstance(column.field.dataType, T.DateType)
    is_instant = column.is_typed_time and not is_date
    return not words & _OTHER_TIMES, is_instant, bool(words & _TIMES), "event" in words


def _best_format(logs: DataFrame, name: str, patterns: Sequence[str | None]) -> str | None:
    """The first rows may all be of 1 February or 2 January, so let every row decide."""
    if len(patterns) == 1:
        return patterns[0]
    rows = [_dated_rows(logs, name, pattern) for pattern in patterns]
    if rows.count(max(rows)) > 1:
        choices = " or ".join(f'--time-format "{pattern}"' for pattern in patterns)
        raise ValueError(f"The times in {name!r} can be read in two ways. Add {choices}.")
    return patterns[rows.index(max(rows))]


def _dated_rows(logs: DataFrame, name: str, pattern: str | None) -> int:
    try:
        day = _day(logs, name, pattern)
    except ValueError:  # as for numbers with no unit
        return 0
    return int(logs.agg(F.count(day)).collect()[0][0])


def _day(logs: DataFrame, name: str, pattern: str | None) -> Column:
    source = {"time_column": name} | ({"time_format": pattern} if pattern else {})
    return slot_columns(logs, _settings(source=source))[0]


def _settings(**keys: Any) -> Any:
    least = {"store": "store", "source": {"time_column": "time"}, "metrics": {METRIC: "key"}}
    return load_config(least | keys).settings


def _key_rank(column: Candidate) -> int:
    """`user_id` comes before `customer`, that before `session_id`, and `user_agent` nowhere."""
    words = [word.removesuffix("id") or word if word != "uid" else word for word in column.words]
    if not words or not (column.words[-1] in _IDS or words[-1] in {"user", "username", *_PEOPLE}):
        return 0
    return 3 if {"user", "username"} & {*words} else 2 if _PEOPLE & {*words} else 1


def _key(columns: Sequence[Candidate], distinct: dict[str, int], unique: set[str]) -> str:
    """Unless a name tells, take the text with the most values that is no id of the row itself."""

    def rank(column: Candidate) -> tuple[int, ...]:
        named, repeats = _key_rank(column), column.name not in unique
        is_text = named > 0 or not column.is_numeric
        return max(named, 1), repeats, is_text, named, distinct[column.name]

    keys = [c for c in columns if isinstance(c.field.dataType, _KEY_TYPES) and distinct[c.name]]
    keys = [c for c in keys if _key_rank(c) or not c.is_named_time]
    if not keys:
        raise ValueError("No column looks like an id. Name the one to count with --column.")
    return max(keys, key=rank).name


def _is_label(column: Candidate, distinct: int) -> bool:
    """A number is more often a measure than a label, and the store keeps the time itself."""
    if 2 <= distinct <= _MAX_VALUES and not (column.is_named_time or _key_rank(column) > 1):
        with suppress(ValueError):  # the store reserves some names
            _settings(dimensions=[column.name])
            is_text = isinstance(column.field.dataType, T.StringType | T.BooleanType)
            return is_text and not column.is_numeric
    return False


def _dimensions(labels: Sequence[Candidate], distinct: dict[str, int]) -> list[str]:
    """Take the usual ones first, and then the smallest: a day has a sketch for each combination."""
    chosen, segments = set[str](), 1
    for label in sorted(labels, key=lambda c: (not {*c.words} & _SEGMENTS, distinct[c.name])):
        if len(chosen) < _MAX_DIMENSIONS and segments * distinct[label.name] <= _MAX_SEGMENTS:
            chosen.add(label.name)
            segments *= distinct[label.name]
    return [label.name for label in labels if label.name in chosen]


def _listed(columns: Sequence[Candidate]) -> str:
    names = ", ".join(repr(column.name) for column in columns[:20])
    return f"The columns are {names}{', ...' * (len(columns) > 20)}."
