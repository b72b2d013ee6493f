"""Chooses the column that says when each event happened."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.cli.guessing.candidates import (
    DATE_WORDS,
    PERSON_WORDS,
    SAMPLE_ROWS,
    TIME_WORDS,
    Candidate,
    words_of,
)
from sparkdistinct.sources.times.advice import formats_of
from sparkdistinct.spark.names import quoted, resolve_path
from sparkdistinct.store.update.config import load_config
from sparkdistinct.store.update.event_time import slot_columns

# The times of something other than the event.
_OTHER = {
    *("birth", "dob", "signup", "registered", "joined", "first", "last", "previous", "prev"),
    *("next", "expires", "updated", "modified", "deleted", "install", "user", "traits"),
    *(PERSON_WORDS - {"client"}),
}
# A device's clock may be years off, where an event mostly arrives within hours.
_ON_DEVICE = {"client", "device", "dvce", "original", "sent", "local"}
_ON_ARRIVAL = {
    *("received", "server", "upload", "uploaded", "api", "processed", "processing", "collector"),
    *("ingested", "ingest", "ingestion", "loaded", "load", "inserted", "synced", "etl"),
}
_PLAIN = {*(TIME_WORDS - {"created"}), "date", "event", "utc"}
_BEGINNING = {"created", "start", "started"}
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AP]M)?(Z|[+-][\d:]+)?", re.IGNORECASE)


class Time(NamedTuple):
    column: Candidate
    format: str | None
    others: list[str]  # the runners-up


def may_be_time(column: Candidate) -> bool:
    """A number must be named as a time, since an id can pass for seconds since 1970."""
    if column.is_typed_time or not column.values:
        return column.is_typed_time or column.is_named_time
    first = column.values[0]
    if column.is_numeric and not re.search(r"\d[-.]\d+[-.]\d", first):
        return column.is_named_time and any(formats_of(v, ()) for v in column.values[:20])
    has_year = bool(re.search(r"\b(19|20)\d\d\b", first))
    return (column.is_named_time or has_year) and not _TIME_OF_DAY.fullmatch(first)


def choose_time(
    logs: DataFrame,
    columns: Sequence[Candidate],
    filled: Mapping[str, float],
    name: str | None,
    pattern: str | None,
) -> Time:
    """Return the likeliest column that the store can read as times, and its format."""
    likely = [c for c in columns if may_be_time(c) or (pattern and c.is_named_time)]
    likely.sort(key=lambda c: _rank(c, filled.get(c.name, 0)), reverse=True)
    for chosen in [c for c in columns if c.name == name] or likely:
        for column in [chosen] if name else [*_with_time_of_day(logs, chosen, columns), chosen]:
            if read := _formats(with_time(logs, column), column, pattern):
                others = [c.name for c in likely if c is not chosen and filled.get(c.name)]
                return Time(column, _best_format(with_time(logs, column), column, read), others)
    names = ", ".join(repr(column.name) for column in columns[:20])
    raise ValueError(
        f"{'No column holds' if name is None else f'{name!r} does not hold'} times in a form that "
        "is known. Name the column with --time-column, and its form with --time-format: a unit "
        "such as seconds, or a pattern such as dd.MM.yyyy. "
        f"The columns are {names}{', ...' if len(columns) > 20 else ''}."
    )


def with_time(logs: DataFrame, column: Candidate) -> DataFrame:
    return logs.withColumn(column.name, F.expr(column.sql)) if column.sql else logs


def day_column(logs: DataFrame, name: str, pattern: str | None) -> Column:
    source = {"time_column": name} | ({"time_format": pattern} if pattern else {})
    config = load_config({"store": "store", "source": source, "metrics": {"users": "key"}})
    return slot_columns(logs, config.settings)[0]


def _rank(column: Candidate, filled: float) -> tuple[float, ...]:
    """An event's own time has the plainest name: `timestamp`, beside `originalTimestamp`."""
    words = {*column.words}
    qualifiers = {*words_of(column.name.rpartition(".")[2])} - _PLAIN
    return (
        not words & _OTHER,
        filled > 0.9,
        not words & _ON_DEVICE,
        not words & _ON_ARRIVAL,
        column.is_typed_time or column.is_named_time,
        _has_time_of_day(column),
        -column.name.count("."),
        -len(qualifiers - _BEGINNING),
        -len(qualifiers),
        "event" in words,
        column.is_typed_time,
    )


def _has_time_of_day(column: Candidate) -> bool:
    if column.is_typed_time:
        return not isinstance(column.field.dataType, T.DateType)
    return any(re.search(r"\d:\d|\dT\d|\d{9}|^\d{5}\.\d+$", value) for value in column.values)


def _with_time_of_day(
    logs: DataFrame, date: Candidate, columns: Sequence[Candidate]
) -> Iterator[Candidate]:
    """Yield a date joined with the time of day that is named like it, or else is plainly named."""

    def subject(column: Candidate) -> set[str]:
        return {*column.words} - _PLAIN - DATE_WORDS - {"of"}

    clocks = [c for c in columns if c.values and _TIME_OF_DAY.fullmatch(c.values[0])]
    alike = [c for c in clocks if c.is_named_time and subject(c) in (subject(date), set())]
    if not alike or _has_time_of_day(date):
        return
    clock, name = max(alike, key=lambda c: len(subject(c))), "event_time"
    while name in map(str.lower, logs.columns):
        name += "_joined"
    parts = ", ".join(quoted(*resolve_path(logs.schema, c.name)) for c in (date, clock))
    cells = [f"{d} {t}".strip() if d else "" for d, t in zip(date.cells, clock.cells, strict=True)]
    yield Candidate(name, T.StructField(name, T.StringType()), cells, f"concat_ws(' ', {parts})")


def _formats(logs: DataFrame, column: Candidate, pattern: str | None) -> list[str | None]:
    """Return the formats that read most of the first rows. None stands for needing no format."""
    values, head = column.values, logs.limit(SAMPLE_ROWS)
    found = (formats_of(value, values) for value in values[:20] if not column.is_typed_time)
    guessed: list[str | None] = [*next(filter(None, found), [])]
    attempts: list[list[str | None]] = [[pattern]] if pattern else [[None], guessed]
    if column.is_numeric:  # a number's unit is worth writing down
        attempts.reverse()
    for patterns in attempts:
        if read := [p for p in patterns if _dated_rows(head, column, p) > len(values) / 2]:
            return read
    return []


def _best_format(logs: DataFrame, column: Candidate, patterns: list[str | None]) -> str | None:
    """The first rows may all be of 1 February or 2 January, so let every row decide."""
    if len(patterns) == 1:
        return patterns[0]
    rows = [_dated_rows(logs, column, pattern) for pattern in patterns]
    if rows.count(max(rows)) > 1:
        choices = " or ".join(f'--time-format "{pattern}"' for pattern in patterns)
        where = column.sql or repr(column.name)
        raise ValueError(f"The times in {where} can be read in two ways. Add {choices}.")
    return patterns[rows.index(max(rows))]


def _dated_rows(logs: DataFrame, column: Candidate, pattern: str | None) -> int:
    try:
        day = day_column(logs, column.name, pattern)
    except ValueError:  # as for numbers with no unit
        return 0
    return int(logs.agg(F.count(day)).collect()[0][0])
