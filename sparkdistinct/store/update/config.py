"""Reads the TOML file, or the dict, that describes a store and its source."""

import os
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, TypeAlias

from sparkdistinct.config.reading import Reading
from sparkdistinct.config.schema import checked
from sparkdistinct.config.store import MetricOptions, StoreOptions
from sparkdistinct.config.toml_file import errors_naming, read_toml
from sparkdistinct.sketches.kinds.table import spec_for
from sparkdistinct.store.format.periods import FIRST_DAY, LAST_DAY
from sparkdistinct.store.format.settings import Metric, Settings
from sparkdistinct.values.spelling import suggestion

# A dimension or a metric stands beside these columns, in the store or in an answer.
_STORED_COLUMNS = {"day", "hour", "period"}
_ANSWER_COLUMNS = {
    *("estimate", "lower", "upper", "exact", "missing_periods", "window_days", "lifecycle"),
    *("cohort", "periods_later", "share", "share_lower", "share_upper"),
}


ConfigLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

_PLACES = ("path", "table", "query")


@dataclass(frozen=True)
class Config:
    path: str  # as it reads in a message
    store: str
    source: dict[str, Any]  # the keywords of `open_source`
    expire_after_days: int | None
    lookback_days: int
    earliest: date
    latest: date
    keep_days: int | None
    keep_history_days: int
    settings: Settings


def load_config(config: ConfigLike, *, needs_source: bool = False) -> Config:
    """Return the checked config. An error names the file and the key."""
    if not isinstance(config, Mapping | str | os.PathLike):
        raise ValueError(f"The config must be a TOML file's path or a dict, but is {config!r}.")
    path = "The config" if isinstance(config, Mapping) else os.fspath(config)
    given = config if isinstance(config, Mapping) else read_toml(config)
    with errors_naming(path):
        table = checked(given, StoreOptions)
        source: dict[str, Any] = dict(table.source)
        _check_limits(table, source, needs_source)
        return Config(
            path=path,
            store=table.store,
            source={k: v for k, v in source.items() if k in {*_PLACES, *Reading.__annotations__}},
            expire_after_days=source.get("expire_after_days"),
            lookback_days=source.get("lookback_days", 3),
            earliest=source.get("earliest", FIRST_DAY),
            latest=source.get("latest", LAST_DAY),
            keep_days=table.keep_days,
            keep_history_days=table.keep_history_days,
            settings=_settings(table),
        )


def _check_limits(table: StoreOptions, source: dict[str, Any], needs_source: bool) -> None:
    for key, text in (("store", table.store), ("source.path", source.get("path", "."))):
        if not text.strip():
            raise ValueError(f"{key} is empty. Give a path or a URI.")
    places = [key for key in _PLACES if key in source]
    if len(places) > 1:
        raise ValueError(f"source.{places[0]} conflicts with source.{places[1]}. Give only one.")
    if needs_source and not places:
        raise ValueError("The key 'source.path' is missing. Add it, source.table or source.query.")
    for key, days in (
        ("source.expire_after_days", source.get("expire_after_days", 0)),
        ("source.lookback_days", source.get("lookback_days", 0)),
        ("keep_history_days", table.keep_history_days),
    ):
        if days < 0:
            raise ValueError(f"{key} must not be negative.")
    if table.keep_days is not None and table.keep_days < 1:
        raise ValueError("keep_days must be 1 or more. Leave it out to keep every day.")
    if source.get("earliest", FIRST_DAY) > source.get("latest", LAST_DAY):
        raise ValueError("source.earliest is after source.latest. Swap them.")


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
        columns=table.columns,
    )


def _metrics(table: dict[str, Any]) -> dict[str, Metric]:
    if not table:
        raise ValueError('[metrics] is empty. Add a line such as users = "user_id".')
    return {name: _metric(f"metrics.{name}", given) for name, given in table.items()}


def _metric(key: str, given: Any) -> Metric:
    if not isinstance(given, Mapping):
        columns = tuple(given) if isinstance(given, list | tuple) else (given,)
        if not columns or not all(isinstance(column, str) for column in columns):
            raise ValueError(
                f"{key} must be a column's name, a list of names or a table such as "
                f'{{ sum = "amount" }}, but is {given!r}.'
            )
        return Metric("distinct", columns)
    options = checked(given, MetricOptions, key)
    if sum(map(bool, (options.column, options.sum, options.count))) != 1:
        raise ValueError(f"{key} needs exactly one of column, sum and count = true.")
    condition = options.filter.strip() or None
    if options.column:
        return Metric("distinct", tuple(options.column), condition)
    return (
        Metric("sum", (options.sum,), condition) if options.sum else Metric("count", (), condition)
    )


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
