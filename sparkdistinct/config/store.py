"""The config of a store. The manual's reference is generated from these descriptions."""

from datetime import date
from typing import Annotated, Any, Literal

from msgspec import Struct, field

from sparkdistinct.config.accuracy import StoreAccuracy
from sparkdistinct.config.answers import PublishOptions
from sparkdistinct.config.reading import Reading


class _Optional(Reading, total=False):
    path: Annotated[str, "a folder, file or glob of logs, or the path of a Delta or Iceberg table"]
    table: Annotated[str, "a table of Spark's catalog, in place of `path`"]
    query: Annotated[str, "one SELECT statement, in place of `path`"]
    time_format: Annotated[str, 'a unit since 1970, such as "milliseconds", or a Spark pattern']
    time_zone: Annotated[str, "the zone of times that name none (default: the store's)"]
    expire_after_days: Annotated[
        int | str, 'for how many days the logs are sure to be kept, or "never" if none is deleted'
    ]
    lookback_days: Annotated[
        int, "for a source with no files to watch: read only this many of the last days again"
    ]
    stale_after_days: Annotated[
        int,
        "a run commits what it has, and then fails, if the newest row is more than this many "
        "days before today",
    ]
    earliest: Annotated[date, "rows of earlier days are set aside; stored days stay"]
    latest: Annotated[date, "rows of later days are set aside; stored days stay"]


class SourceOptions(_Optional):
    time_column: Annotated[str, "a timestamp, a date, ISO 8601 text, or what `time_format` reads"]


class MetricOptions(StoreAccuracy, total=False):
    column: Annotated[list[str], "count its distinct values; several columns count as a tuple"]
    sum: Annotated[str, "keep the exact total of this column, in place of `column`"]
    count: Annotated[bool, "keep the number of rows, in place of `column`"]
    filter: Annotated[str, "a Spark SQL condition for this metric alone"]
    dimensions: Annotated[list[str], "its dimensions, in place of the store's; [] gives it none"]
    exact: Annotated[bool, "keep the 64-bit hash of every value, so that counts are not sampled"]
    events: Annotated[bool, "also keep when each sampled user acted, to put their steps in order"]


class StoreOptions(Struct, kw_only=True):
    store: Annotated[str, "the store's path or URI: at first, a new or empty folder"]
    grain: Annotated[Literal["day", "hour"], "the length of a stored period"] = "day"
    time_zone: Annotated[str, "the zone in which days start and end"] = "UTC"
    filter: Annotated[str, "a Spark SQL condition on the source's rows"] = ""
    keep_days: Annotated[int | None, "a run drops days more than this many days before today"] = (
        None
    )
    keep_history_days: Annotated[int, "for how long a replaced period can be restored"] = 30
    columns: Annotated[
        dict[str, str], "derived columns, as name = Spark SQL; each may use those above it"
    ] = field(default_factory=dict)
    dimensions: Annotated[list[str], "the columns to group and filter by later"] = field(
        default_factory=list
    )
    source: Annotated[SourceOptions, "where the rows are, and how to read them"]
    metrics: Annotated[
        dict[str, Any], "what to count, by name: a column, a list of columns, or a table of keys"
    ]
    accuracy: Annotated[StoreAccuracy, "the sketches' size and kind (default: kmv)"] = field(
        default_factory=StoreAccuracy
    )
    publish: Annotated[PublishOptions | None, "where every run writes the answers"] = None
    answers: Annotated[
        dict[str, Any], "the questions to publish, by name (default: those of the usual report)"
    ] = field(default_factory=dict)
