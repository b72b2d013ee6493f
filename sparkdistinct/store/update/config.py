"""Reads the TOML file that describes a store and its source."""

import os
import zoneinfo
from dataclasses import dataclass
from typing import Any

from sparkdistinct.config.reading import Reading
from sparkdistinct.config.store import StoreOptions
from sparkdistinct.config.toml_file import errors_naming, read_config
from sparkdistinct.sketches.sizing import spec_for
from sparkdistinct.store.format.settings import Settings
from sparkdistinct.values.spelling import suggestion

# A dimension or a metric stands beside these columns, in the store or in an answer.
_STORED_COLUMNS = {"day", "hour", "period"}
_ANSWER_COLUMNS = {
    *("estimate", "lower", "upper", "exact", "missing_periods", "window_days", "lifecycle"),
    *("cohort", "periods_later", "share", "share_lower", "share_upper"),
}


@dataclass(frozen=True)
class Config:
    path: str
    store: str
    source: str
    read_options: dict[str, str]
    expire_after_days: int | None
    settings: Settings


def load_config(path: str | os.PathLike[str]) -> Config:
    """Return the checked config. An error names the file and the key."""
    table = read_config(path, StoreOptions)
    source = table.source
    with errors_naming(path):
        for key, text in (("store", table.store), ("source.path", source["path"])):
            if not text.strip():
                raise ValueError(f"{key} is empty. Give a path or a URI.")
        if source.get("expire_after_days", 0) < 0:
            raise ValueError("source.expire_after_days must not be negative.")
        settings = _settings(table)
    options = {key: str(value) for key, value in source.items() if key in Reading.__annotations__}
    expiry = source.get("expire_after_days")
    return Config(os.fspath(path), table.store, source["path"], options, expiry, settings)


def _settings(table: StoreOptions) -> Settings:
    source, accuracy = table.source, dict(table.accuracy)
    try:
        spec = spec_for(str(accuracy.pop("method", "kmv")), accuracy)
    except ValueError as error:
        raise ValueError(f"in [accuracy], {error}") from None
    dimensions, metrics = table.dimensions, _metrics(table.metrics)
    _check_names(dimensions, list(metrics))
    zone = _zone("time_zone", table.time_zone)
    return Settings(
        grain=table.grain,
        time_zone=zone,
        time_column=source["time_column"],
        time_format=source.get("time_format"),
        source_time_zone=_zone("source.time_zone", source.get("time_zone", zone)),
        filter=table.filter.strip() or None,
        dimensions=dimensions,
        metrics=metrics,
        method=spec.method,
        size=spec.size,
        groups=spec.groups,
        seed=spec.seed,
    )


def _metrics(table: dict[str, Any]) -> dict[str, list[str]]:
    if not table:
        raise ValueError('[metrics] is empty. Add a line such as users = "user_id".')
    metrics = {name: value if isinstance(value, list) else [value] for name, value in table.items()}
    for name, columns in metrics.items():
        if not columns or not all(isinstance(column, str) for column in columns):
            raise ValueError(
                f"metrics.{name} must be a column's name or a list of names, "
                f"but is {table[name]!r}."
            )
    return metrics


def _check_names(dimensions: list[str], metrics: list[str]) -> None:
    seen: set[str] = set()
    for key, names, reserved in (
        ("dimensions", dimensions, _STORED_COLUMNS | _ANSWER_COLUMNS),
        ("metrics", metrics, _STORED_COLUMNS),
    ):
        for name in names:
            if not name or name.lower() in reserved:
                raise ValueError(
                    f"{key} cannot hold the name {name!r}. The store keeps the time itself, and "
                    f"reserves {', '.join(sorted(reserved))}. Remove it or use another name."
                )
            if name.lower() in seen:
                raise ValueError(f"{key} repeats the name {name!r}. Each needs a name of its own.")
            seen.add(name.lower())


def _zone(key: str, name: str) -> str:
    known = zoneinfo.available_timezones() | {"UTC"}
    if name not in known:
        raise ValueError(
            f"{key} must be a time zone such as 'UTC' or 'Europe/Paris', but is {name!r}."
            + suggestion(name, known)
        )
    return name
