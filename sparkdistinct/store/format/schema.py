"""The columns of a store's table, and the folders of its partitions."""

import re

import pyarrow as pa

from sparkdistinct.store.format.settings import Settings, events_column

# Events that were stored in format 3 have neither `microsecond` nor `row`.
_EVENT = dict.fromkeys(("hash", "second", "count"), pa.int64())
EVENTS = pa.list_(pa.struct(_EVENT | {"microsecond": pa.int32(), "row": pa.int64()}))
EVENTS_A_ROW = 4096  # a segment's further events are in rows that have no sketch
_PAIRS = re.compile(r"(\d\d)(?=\d)")


def table_schema(settings: Settings, types: dict[str, str]) -> pa.Schema:
    """Return `day`, and the columns that a data file may have."""
    return pa.schema(
        {
            "day": pa.date32(),
            **({"hour": pa.timestamp("us", "UTC")} if settings.hourly else {}),
            **dict.fromkeys(settings.dimension_columns, pa.string()),
            **{
                name: _total_type(types.get(name, "bigint")) if metric.is_total else pa.binary()
                for name, metric in settings.metrics.items()
            },
            **{
                events_column(name): EVENTS
                for name, each in settings.metrics.items()
                if each.events
            },
        }
    )


def partition_columns(settings: Settings) -> list[str]:
    """The last column tells periods apart, and holds `tag_of(period)`."""
    return ["day", "period"] if settings.hourly else ["day"]


def partition_of(period: str) -> dict[str, str]:
    return {"day": period[:10]} | ({"period": tag_of(period)} if "T" in period else {})


def partition_folder(period: str) -> str:
    return "/".join(f"{column}={value}" for column, value in partition_of(period).items())


def tag_of(period: str) -> str:
    """Return the period in characters that no path escapes."""
    return period.replace(":", "").replace("+", "p")


def period_of(tag: str) -> str:
    return tag[:10] + _PAIRS.sub(r"\1:", tag[10:].replace("p", "+"))


def _total_type(sql: str) -> pa.DataType:
    if sql.startswith("decimal"):
        return pa.decimal128(*map(int, re.findall(r"\d+", sql)))
    return pa.float64() if sql == "double" else pa.int64()
