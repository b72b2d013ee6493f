"""All that decides what a store holds, besides the logs.

Metrics and dimensions can be added and retired. Nothing that the store has once used can be
redefined, since its periods would then count different things.
"""

import json
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.sketches.sizing import Spec

EXACT_LIMIT = 5_000_000  # distinct values of a metric with `exact = true`, in a row or an answer
# In SQL: a text, a function's name, a keyword, or else a column's name, which alone is captured.
_WORD = re.compile(
    r"'[^']*'|\w+\s*\(|\bas\s+\w+|\b(?:case|when|then|else|end|and|or|not|is|null|in|like|rlike"
    r"|between|div|true|false|\d+\w*)\b|((?:\w+|`[^`]+`)(?:\.(?:\w+|`[^`]+`))*)"
)


class MisfitError(Exception):
    """The config, or the logs' types, are not those that the store was built with."""


@dataclass(frozen=True)
class Metric:
    kind: Literal["distinct", "sum", "count"]
    columns: tuple[str, ...] = ()
    filter: str | None = None
    dimensions: tuple[str, ...] | None = None  # in place of the store's
    spec: Spec | None = None  # in place of the store's
    exact: bool = False  # its sketches are so large that they keep every hash
    events: bool = False

    @property
    def is_total(self) -> bool:
        return self.kind != "distinct"


@dataclass(frozen=True)
class Settings:
    grain: str
    time_zone: str
    time_column: str
    time_format: str | None
    source_time_zone: str
    filter: str | None
    dimensions: list[str]
    metrics: dict[str, Metric]
    method: str
    size: int
    groups: int
    seed: int
    columns: dict[str, str] = field(default_factory=dict)  # derived ones, each after those it uses
    retired: frozenset[str] = frozenset()  # the metrics and dimensions that the last config lacked
    # Rebuilt from files that do not say how the logs were read. The next run's config does.
    recovered: bool = False
    # A key `101.0` in CSV or JSON counts as `101`. Older stores have such keys as spelled.
    trims_point_zero: bool = False

    @property
    def spec(self) -> Spec:
        return Spec(self.method, self.size, self.groups, self.seed)

    @property
    def hourly(self) -> bool:
        return self.grain == "hour"

    @property
    def active(self) -> frozenset[str]:
        return frozenset({*self.metrics, *self.labels} - self.retired)

    @property
    def labels(self) -> dict[str, str]:
        """The names by which a period lists its dimensions, with the column of each."""
        return {name: name for name in self.dimensions} | self.own_labels(self.metrics)

    def own_labels(self, metrics: Iterable[str]) -> dict[str, str]:
        return {own_label(m, d): d for m in metrics for d in self.metrics[m].dimensions or ()}

    def additive(self, names: Collection[str]) -> list[str]:
        """Return the stored columns of these names in which a repeated row counts again."""
        metrics = {k: v for k, v in self.metrics.items() if k in names and (v.is_total or v.events)}
        return [events_column(name) if each.events else name for name, each in metrics.items()]

    @property
    def dimension_columns(self) -> list[str]:
        """The store's dimensions, and then those that only some metrics have."""
        own = (name for metric in self.metrics.values() for name in metric.dimensions or ())
        return list(dict.fromkeys([*self.dimensions, *own]))

    def dimensions_of(self, metric: str) -> list[str]:
        own = self.metrics[metric].dimensions
        return list(self.dimensions if own is None else own)

    def spec_of(self, metric: str) -> Spec:
        return self.metrics[metric].spec or self.spec

    def texts_of(self, name: str) -> list[str | None]:
        """Return the column names and the SQL that define a metric or a dimension."""
        metric = self.metrics.get(name)
        return [*self.inputs_of(name), metric.filter if metric else None]

    def inputs_of(self, name: str) -> tuple[str, ...]:
        """Return the columns whose values a metric or a dimension stores."""
        return (
            self.metrics[name].columns if name in self.metrics else (self.labels.get(name, name),)
        )

    def sources_of(self, columns: Collection[str], condition: str | None = None) -> set[str]:
        """Return the source's own columns that these columns and this SQL use, in lower case."""
        derived = self.derived_for([*columns, condition])
        found, names = set(key_of(columns)), set(key_of(derived))
        used = {word for sql in (condition or "", *derived.values()) for word in _words(sql)}
        # A derived column may replace the source's column that it is made from.
        own = {name.lower() for name, sql in derived.items() if name.lower() in _words(sql)}
        return (found | used) - (names - own)

    def derived_for(self, texts: Iterable[str | None]) -> dict[str, str]:
        """Return the derived columns that these names or expressions use, directly or not."""
        wanted, used = [text for text in texts if text], {}
        for name, sql in reversed(self.columns.items()):
            word = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)", re.IGNORECASE)
            if any(word.search(re.sub(r"'[^']*'", "", text)) or text == name for text in wanted):
                used[name] = sql
                wanted.append(sql)
        return dict(reversed(used.items()))


def key_of(columns: Iterable[str]) -> tuple[str, ...]:
    """Return the names in a form that can be compared, as Spark ignores their case."""
    return tuple(column.replace("`", "").lower() for column in columns)


def _words(sql: str) -> tuple[str, ...]:
    return key_of(filter(None, _WORD.findall(sql.lower())))


def own_label(metric: str, dimension: str) -> str:
    """Return the name by which a period lists a dimension that is one metric's own."""
    return f"{metric} by {dimension}"


def events_column(metric: str) -> str:
    return f"{metric}__events"


_SKETCH_KEYS = {
    "grain": "grain",
    "method": "accuracy.method",
    "size": "the sketch size that [accuracy] gives",
    "groups": "the number of groups that [accuracy] gives",
    "seed": "accuracy.seed",
}
_READING_KEYS = {
    "time_zone": "time_zone",
    "time_column": "source.time_column",
    "time_format": "source.time_format",
    "source_time_zone": "source.time_zone",
    "filter": "filter",
}


def joined(stored: Settings, wanted: Settings) -> Settings:
    """Return settings with the metrics and dimensions of both. `wanted` says which are in use."""
    metrics = stored.metrics | {
        k: _with_dimensions(v, stored, k) for k, v in wanted.metrics.items()
    }
    both = replace(
        wanted,
        dimensions=list(dict.fromkeys([*stored.dimensions, *wanted.dimensions])),
        metrics=metrics,
        columns=wanted.columns
        | {k: v for k, v in stored.columns.items() if k not in wanted.columns},
        trims_point_zero=stored.trims_point_zero,
    )
    return replace(both, retired=frozenset({*metrics, *both.labels} - wanted.active))


def _with_dimensions(metric: Metric, other: Settings, name: str) -> Metric:
    """Add the dimensions that a metric has in other settings, if it has its own in both."""
    theirs = other.metrics.get(name, metric).dimensions
    if metric.dimensions is None or theirs is None:
        return metric
    return replace(metric, dimensions=tuple(sorted({*metric.dimensions, *theirs})))


def differences(wanted: Settings, stored: Settings) -> list[str]:
    """Describe each setting that cannot change as `wanted` would have it, by its config key."""
    keys = _SKETCH_KEYS if stored.recovered or wanted.recovered else _SKETCH_KEYS | _READING_KEYS
    changed = [name for name in keys if getattr(wanted, name) != getattr(stored, name)]
    if "time_zone" in changed and wanted.time_zone == wanted.source_time_zone:
        changed = [name for name in changed if name != "source_time_zone"]  # it is the default
    found = [_unlike(keys[name], getattr(wanted, name), getattr(stored, name)) for name in changed]
    found += _clashes(wanted, stored)
    if not (stored.recovered or wanted.recovered):
        found += _redefinitions(wanted, stored)
    return found


def type_conflicts(
    settings: Settings, found: Mapping[str, str], stored: Mapping[str, str]
) -> list[str]:
    """Describe each metric whose type in the logs keeps it from merging with the stored rows."""
    harm = {True: "the sums would not add up", False: "each value would count twice"}
    return [
        f"metrics.{name} is of type {kind} in the logs, but of type {stored[name]} in the store, "
        f"so {harm[settings.metrics[name].is_total]}"
        for name, kind in found.items()
        if stored.get(name, kind) != kind
    ]


def _clashes(wanted: Settings, stored: Settings) -> list[str]:
    def roles(settings: Settings) -> dict[str, tuple[str, str]]:
        named = [
            ("dimension", settings.dimension_columns),
            ("metric", list(settings.metrics)),
            ("events", [events_column(k) for k, v in settings.metrics.items() if v.events]),
        ]
        return {name.lower(): (role, name) for role, names in named for name in names}

    ours, theirs = roles(wanted), roles(stored)
    return [
        "the {} {!r} has the name of the store's {} {!r}".format(*ours[key], *theirs[key])
        for key in ours
        if theirs.get(key, ours[key]) != ours[key]
    ]


def _redefinitions(wanted: Settings, stored: Settings) -> list[str]:
    found = [
        _unlike(f"metrics.{name}", as_configured(metric), as_configured(stored.metrics[name]))
        for name, metric in wanted.metrics.items()
        if name in stored.metrics
        and _with_dimensions(stored.metrics[name], wanted, name)
        != _with_dimensions(metric, stored, name)
    ]
    both = joined(stored, wanted)
    changed: dict[str, tuple[str | None, str | None]] = {}
    always: list[str | None] = [stored.time_column, stored.filter]
    for name in [None, *stored.labels, *stored.metrics]:
        texts = always if name is None else stored.texts_of(name)
        was = stored.derived_for(texts)
        now = (both if name in both.retired else wanted).derived_for(texts)
        changed |= {k: (now.get(k), was.get(k)) for k in was | now if now.get(k) != was.get(k)}
    return found + [_unlike(f"columns.{name}", *pair) for name, pair in changed.items()]


def as_configured(metric: Metric) -> Any:
    columns = metric.columns[0] if len(metric.columns) == 1 else list(metric.columns)
    table: dict[str, dict[str, Any]] = {
        "distinct": {"column": columns},
        "sum": {"sum": columns},
        "count": {"count": True},
    }
    more: dict[str, Any] = {"filter": metric.filter, "dimensions": metric.dimensions}
    more |= {"exact": metric.exact or None, "events": metric.events or None}
    if (spec := metric.spec) and not metric.exact:
        sizes = zip(kind_of(spec).size_keywords, (spec.size, spec.groups), strict=False)
        more |= {"method": spec.method, **dict(sizes), "seed": spec.seed}
    given = {k: list(v) if isinstance(v, tuple) else v for k, v in more.items() if v is not None}
    return table[metric.kind] | given if given or metric.is_total else columns


def _unlike(key: str, ours: Any, theirs: Any) -> str:
    return f"{key} is {_shown(ours)}, but the store has {_shown(theirs)}"


def _shown(value: Any) -> str:
    return "none" if value is None else json.dumps(value, ensure_ascii=False)
