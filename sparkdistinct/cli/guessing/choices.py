"""Chooses a store's time, key, events and dimensions, and foresees its size."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.cli.guessing.candidates import (
    Candidate,
    candidates,
    filled_shares,
    selected,
    words_of,
)
from sparkdistinct.cli.guessing.keys import (
    KEY_TYPES,
    Profile,
    agree,
    is_id,
    ranked_keys,
    worth_by_name,
)
from sparkdistinct.cli.guessing.times import Time, choose_time, day_column, may_be_time, with_time
from sparkdistinct.spark import columns as sketches
from sparkdistinct.spark.names import resolve_column
from sparkdistinct.spark.profiling import profile
from sparkdistinct.spark.questions import sketch_estimate
from sparkdistinct.store.update.config import load_config

_MAX_CANDIDATES = 100  # columns that are profiled
_MAX_DIMENSIONS = 2  # besides the column of event names
_MAX_VALUES = 250  # of one dimension: there are about as many countries
_MAX_SEGMENTS = 1000
_FILE_BYTES = 4000  # what a day costs besides its sketches: a Parquet footer and a commit
_HASH_BYTES, _EVENT_BYTES = 8, 12

_SEGMENTS = {"country", "region", "device", "platform", "os", "channel", "plan", "event", "app"}
# Their values are few in a small export, but have no end.
_ENDLESS = {"path", "url", "uri", "query", "referrer", "referer", "title"}
_EVENT_NAMES = ("event name", "eventname", "event", "event type", "eventtype", "action", "activity")


@dataclass(frozen=True)
class Choices:
    time: Time
    key: str
    other_keys: list[str]
    event_column: str | None
    events: list[str]  # the commonest, from the one with the most users
    dimensions: list[str]
    other_dimensions: list[str]
    profile: Profile
    untimed: float  # the share of rows with no usable time
    days: int
    bytes: int


def choose(
    logs: DataFrame, time_column: str | None, time_format: str | None, key: str | None
) -> Choices:
    """Choose whatever is not given. It reads the logs up to five times."""
    columns = candidates(logs, [time_column, key])
    others = [c for c in columns if isinstance(c.field.dataType, (*KEY_TYPES, T.BooleanType))]
    others.sort(key=lambda c: (worth_by_name(c), _event_rank(c), is_id(c), _is_usual(c)))
    others = [c for c in columns if c in others[-_MAX_CANDIDATES:] or c.name == key]
    filled = filled_shares(logs, [*others, *filter(may_be_time, columns)])
    time = choose_time(logs, columns, filled, time_column, time_format)

    others = [c for c in others if c.name == key or not (c is time.column or c.is_typed_time)]
    names = [column.name for column in others]
    counts = profile(selected(logs, names))
    distinct = dict(zip(names, map(int, counts["estimate"]), strict=True))
    unique = {name for name, yes in zip(names, counts["likely_key"], strict=True) if yes}
    found = Profile(distinct, filled, unique)
    keys = ranked_keys(others, found)
    if not (key := key or next((c.name for c in keys), None)):
        raise ValueError("No column looks like an id. Name the one to count with --column.")

    labels = [c for c in others if c.name not in (key, *unique) and _is_label(c)]
    named = [c for c in labels if _event_rank(c) and 2 <= distinct[c.name] <= _MAX_SEGMENTS]
    event = max(named, key=_event_rank, default=None)
    labels = [c for c in labels if c is event or 2 <= distinct[c.name] <= _MAX_VALUES]
    visitor = next(c for c in columns if c.name == key)
    # A label that goes one to one with the key, as a name does, would publish who came.
    labels = [c for c in labels if c is event or not agree(c, visitor)]
    dimensions = _dimensions(labels, event, distinct)
    is_rival = worth_by_name if any(map(worth_by_name, keys)) else is_id
    untimed, days, size = _sizes(logs, time, key, dimensions, has_events=event is not None)
    return Choices(
        time=time,
        key=key,
        other_keys=[c.name for c in keys if c is not visitor and is_rival(c)],
        event_column=event.name if event else None,
        events=_commonest(logs, event, key) if event else [],
        dimensions=dimensions,
        other_dimensions=[c.name for c in labels if c.name not in dimensions],
        profile=found,
        untimed=untimed,
        days=days,
        bytes=size,
    )


def _is_usual(column: Candidate) -> bool:
    return bool({*column.words} & _SEGMENTS)


def _event_rank(column: Candidate) -> int:
    """Return 0 unless it is named as a column of event names is."""
    endings = {" ".join(column.words[-2:]), " ".join(words_of(column.name.rpartition(".")[2]))}
    return max(
        len(_EVENT_NAMES) - n if name in endings else 0 for n, name in enumerate(_EVENT_NAMES)
    )


def _is_label(column: Candidate) -> bool:
    """A number is more often a measure than a label, and the store keeps the time itself.

    A visitor's id or address is never one: a dimension's values are stored and published as text.
    """
    is_text = isinstance(column.field.dataType, T.StringType | T.BooleanType)
    if is_text and not (column.is_numeric or column.is_named_time or worth_by_name(column)):
        with suppress(ValueError):  # the store reserves some names
            least = {"store": "store", "source": {"time_column": "t"}, "metrics": {"users": "key"}}
            load_config(least | {"dimensions": [column.name]})
            return True
    return False


def _dimensions(
    labels: Sequence[Candidate], event: Candidate | None, distinct: Mapping[str, int]
) -> list[str]:
    """Take the usual ones first, and then the smallest: a day has a sketch for each combination."""
    chosen, segments = list[Candidate](), distinct[event.name] if event else 1
    for label in sorted(labels, key=lambda c: (not _is_usual(c), distinct[c.name])):
        fits = len(chosen) < _MAX_DIMENSIONS and segments * distinct[label.name] <= _MAX_SEGMENTS
        if fits and label is not event and not (is_id(label) or {*label.words} & _ENDLESS):
            chosen.append(label)
            segments *= distinct[label.name]
    return [label.name for label in labels if label is event or label in chosen]


def _commonest(logs: DataFrame, event: Candidate, key: str) -> list[str]:
    """Of events with as many users, the one that the logs show first comes first."""
    rows = selected(logs, [event.name, key]).where("c0 != ''").groupBy("c0")
    users = {row[0]: row[1] for row in rows.agg(sketches.approx_distinct_kmv("c1")).collect()}
    seen = dict.fromkeys([*event.values, *sorted(users)])
    return sorted((name for name in seen if users.get(name)), key=lambda name: -users[name])


def _sizes(
    logs: DataFrame, time: Time, key: str, dimensions: Sequence[str], has_events: bool
) -> tuple[float, int, int]:
    """Return the share of rows with no usable time, and the store's days and bytes."""
    logs = with_time(logs, time.column)
    day = day_column(logs, time.column.name, time.format).alias("day")
    labels = (resolve_column(logs, name).alias(f"c{n}") for n, name in enumerate(dimensions))
    rows = logs.select(day, *labels, resolve_column(logs, key).alias("key"))
    segments = rows.groupBy(*rows.columns[:-1])
    # A Pandas UDAF cannot stand beside a built-in aggregate, so the rows are counted apart.
    sketch = segments.agg(sketches.kmv_sketch("key").alias("sketch")).where("day IS NOT NULL")
    size, users = F.sum(F.length("sketch")), F.sum(sketch_estimate("sketch"))
    days, size, users = sketch.agg(F.count_distinct("day"), size, users).collect()[0]
    every, dated = rows.selectExpr("count(*)", "count(day)").collect()[0]
    if has_events and users:  # those of the sampled users are kept
        size += int(dated * min(1, size / _HASH_BYTES / users) * _EVENT_BYTES)
    return 1 - dated / every, days, size + days * _FILE_BYTES
