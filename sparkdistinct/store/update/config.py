"""Reads the TOML file, or the dict, that describes a store and its source."""

import os
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any, Literal, TypeAlias

from sparkdistinct.config.accuracy import StoreAccuracy
from sparkdistinct.config.answers import PublishOptions, SavedAnswer, saved_answers
from sparkdistinct.config.reading import Reading
from sparkdistinct.config.schema import checked
from sparkdistinct.config.store import MetricOptions, StoreOptions
from sparkdistinct.config.toml_file import errors_naming, read_toml
from sparkdistinct.sketches.kinds.table import kind_of, spec_for
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.store.format.periods import FIRST_DAY, LAST_DAY
from sparkdistinct.store.format.settings import EXACT_LIMIT, Metric, Settings, events_column
from sparkdistinct.values.hashing import Xxh64Hashing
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
    expire_after_days: int | Literal["never"] | None
    lookback_days: int | None
    stale_after_days: int | None
    earliest: date
    latest: date
    keep_days: int | None
    keep_history_days: int
    settings: Settings
    answers: dict[str, SavedAnswer]
    publish: PublishOptions | None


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
        settings = _settings(table)
        return Config(
            path=path,
            store=table.store,
            source={k: v for k, v in source.items() if k in {*_PLACES, *Reading.__annotations__}},
            expire_after_days=source.get("expire_after_days"),
            lookback_days=source.get("lookback_days"),
            stale_after_days=source.get("stale_after_days"),
            earliest=source.get("earliest", FIRST_DAY),
            latest=source.get("latest", LAST_DAY),
            keep_days=table.keep_days,
            keep_history_days=table.keep_history_days,
            settings=settings,
            answers=_answers(table, settings),
            publish=table.publish,
        )


def _check_limits(table: StoreOptions, source: dict[str, Any], needs_source: bool) -> None:
    for key, text in (
        ("store", table.store),
        ("source.path", source.get("path", ".")),
        ("publish.path", table.publish.path if table.publish else "."),
    ):
        if not text.strip():
            raise ValueError(f"{key} is empty. Give a path or a URI.")
    places = [key for key in _PLACES if key in source]
    if len(places) > 1:
        raise ValueError(f"source.{places[0]} conflicts with source.{places[1]}. Give only one.")
    if needs_source and not places:
        raise ValueError("The key 'source.path' is missing. Add it, source.table or source.query.")
    if isinstance(expiry := source.get("expire_after_days", 0), str) and expiry != "never":
        raise ValueError(
            f'source.expire_after_days must be a number or "never", but is {expiry!r}.'
        )
    for key, days in (
        ("source.expire_after_days", 0 if expiry == "never" else expiry),
        ("source.lookback_days", source.get("lookback_days", 0)),
        ("source.stale_after_days", source.get("stale_after_days", 0)),
        ("keep_history_days", table.keep_history_days),
    ):
        if days < 0:
            raise ValueError(f"{key} must not be negative.")
    if table.keep_days is not None and table.keep_days < 1:
        raise ValueError("keep_days must be 1 or more. Leave it out to keep every day.")
    if source.get("earliest", FIRST_DAY) > source.get("latest", LAST_DAY):
        raise ValueError("source.earliest is after source.latest. Swap them.")


def _answers(table: StoreOptions, settings: Settings) -> dict[str, SavedAnswer]:
    answers = saved_answers(table.answers)
    for name, saved in answers.items():
        from sparkdistinct.store.query.rehearsal import rehearse

        with errors_naming(f"answers.{name}"):
            rehearse(settings, saved)
    if answers and table.publish is None:
        raise ValueError(
            'The answers have nowhere to go. Add [publish], with a key such as path = "dashboards".'
        )
    return answers


def _settings(table: StoreOptions) -> Settings:
    source, spec = table.source, _spec("[accuracy]", table.accuracy)
    if not table.metrics:
        raise ValueError('[metrics] is empty. Add a line such as users = "user_id".')
    dimensions = table.dimensions
    metrics = {k: _metric(f"metrics.{k}", v, table.accuracy) for k, v in table.metrics.items()}
    _check_names(dimensions, metrics)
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
        trims_point_zero=True,
    )


def _spec(where: str, accuracy: Mapping[str, Any]) -> Spec:
    options = dict(accuracy)
    try:
        return spec_for(options.pop("method", "kmv"), options)
    except ValueError as error:
        raise ValueError(f"in {where}, {error}") from None


def _metric(key: str, given: Any, accuracy: Mapping[str, Any]) -> Metric:
    if not isinstance(given, Mapping):
        columns = tuple(given) if isinstance(given, list | tuple) else (given,)
        if not columns or not all(isinstance(column, str) for column in columns):
            raise ValueError(
                f"{key} must be a column's name, a list of names or a table such as "
                f'{{ sum = "amount" }}, but is {given!r}.'
            )
        return Metric("distinct", columns)
    options = checked(given, MetricOptions, key)
    kinds = [name for name in ("column", "sum", "count") if options.get(name)]
    if len(kinds) != 1:
        raise ValueError(f"{key} needs exactly one of column, sum and count = true.")
    condition = options.get("filter", "").strip() or None
    dimensions = tuple(sorted(set(options["dimensions"]))) if "dimensions" in options else None
    own = {k: v for k, v in options.items() if k in StoreAccuracy.__annotations__}
    exact, events = options.get("exact", False), options.get("events", False)
    if kinds != ["column"]:
        if unfit := [*own, *["events"] * events]:
            raise ValueError(
                f"{key} is a total, so it is exact and takes no {unfit[0]}. Remove it."
            )
        if "sum" in kinds:
            return Metric("sum", (options["sum"],), condition, dimensions)
        return Metric("count", (), condition, dimensions)
    if exact and (sizing := sorted(own.keys() - {"seed"})):
        raise ValueError(f"{key}.exact conflicts with {key}.{sizing[0]}. Give only one.")
    if exact:
        own |= {"method": "kmv", "k": EXACT_LIMIT}
    shared, spec = _spec("[accuracy]", accuracy), _spec(key, _inherited(accuracy, own) | own)
    if events and not (
        kind_of(spec).intersects and isinstance(kind_of(spec).hashing, Xxh64Hashing)
    ):
        raise ValueError(
            f"{key}.events cannot be kept beside {kind_of(spec).title} sketches. "
            'Give the metric method = "kmv".'
        )
    columns = tuple(options["column"])
    own_spec = None if spec == shared else spec
    return Metric("distinct", columns, condition, dimensions, own_spec, exact, events)


def _inherited(accuracy: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of [accuracy] that a metric's own keys leave in force."""
    sizes = {"k", "copies", "groups"}
    overridden: set[str] = set()
    if own.keys() & {*sizes, "rsd"}:
        overridden = {*sizes, "rsd", "epsilon", "delta", "sizing"}
    elif own.keys() & {"epsilon", "delta", "sizing"}:
        overridden = {*sizes, "rsd"}
    elif own.get("method", shared := accuracy.get("method", "kmv")) != shared:
        overridden = sizes  # they mean something else to another method
    return {key: value for key, value in accuracy.items() if key not in overridden}


def _check_names(dimensions: list[str], metrics: dict[str, Metric]) -> None:
    own = {name: None for each in metrics.values() for name in each.dimensions or ()}
    events = [events_column(name) for name, each in metrics.items() if each.events]
    seen: set[str] = set()
    for key, names, reserved in (
        ("dimensions", dimensions, _STORED_COLUMNS | _ANSWER_COLUMNS),
        ("dimensions", [n for n in own if n not in dimensions], _STORED_COLUMNS | _ANSWER_COLUMNS),
        ("metrics", [*metrics, *events], _STORED_COLUMNS),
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


@cache  # listing the zones opens hundreds of files
def _zone(key: str, name: str) -> str:
    known = zoneinfo.available_timezones() | {"UTC"}
    if name not in known:
        raise ValueError(
            f"{key} must be a time zone such as 'UTC' or 'Europe/Paris', but is {name!r}."
            + suggestion(name, known)
        )
    return name
