"""The config of a store."""

from datetime import date
from typing import Annotated, Any, Literal

from msgspec import Struct, field

from sparkdistinct.config.accuracy import StoreAccuracy
from sparkdistinct.config.answers import PublishOptions
from sparkdistinct.config.reading import Reading


class _Optional(Reading, total=False):
    path: str
    table: str
    query: str
    time_format: str
    time_zone: str
    expire_after_days: int | str
    lookback_days: int
    stale_after_days: Annotated[
        int,
        "a run commits what it has, and then fails, if the newest row is more than this many "
        "days before today",
    ]
    earliest: date
    latest: date


class SourceOptions(_Optional):
    time_column: str


class MetricOptions(StoreAccuracy, total=False):
    column: list[str]
    sum: str
    count: bool
    filter: str
    dimensions: list[str]
    exact: bool
    events: bool


class StoreOptions(Struct, kw_only=True):
    store: str
    grain: Literal["day", "hour"] = "day"
    time_zone: str = "UTC"
    filter: str = ""
    keep_days: int | None = None
    keep_history_days: int = 30
    columns: dict[str, str] = field(default_factory=dict)
    dimensions: list[str] = field(default_factory=list)
    source: SourceOptions
    metrics: dict[str, Any]
    accuracy: StoreAccuracy = field(default_factory=StoreAccuracy)
    publish: Annotated[PublishOptions | None, "where every run writes the answers"] = None
    answers: Annotated[
        dict[str, Any], "the questions to publish, by name (default: those of the usual report)"
    ] = field(default_factory=dict)
