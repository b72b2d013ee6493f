"""The config of a store."""

from typing import Any, Literal

from msgspec import Struct, field

from sparkdistinct.config.accuracy import StoreAccuracy
from sparkdistinct.config.reading import Reading


class _Timing(Reading, total=False):
    time_format: str
    time_zone: str
    expire_after_days: int


class SourceOptions(_Timing):
    path: str
    time_column: str


class StoreOptions(Struct, kw_only=True):
    store: str
    grain: Literal["day", "hour"] = "day"
    time_zone: str = "UTC"
    filter: str = ""
    dimensions: list[str] = field(default_factory=list)
    source: SourceOptions
    metrics: dict[str, Any]
    accuracy: StoreAccuracy = field(default_factory=StoreAccuracy)
