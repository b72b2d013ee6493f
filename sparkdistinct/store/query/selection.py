"""What a question is about: one metric, in the rows that meet some conditions, by some groups."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from sparkdistinct.render.roles import Shape
from sparkdistinct.store.query.calendar import Calendar, Span
from sparkdistinct.store.query.gaps import warn_of_gaps
from sparkdistinct.store.query.plan import (
    COUNT,
    Columns,
    Condition,
    Merged,
    QuestionPlan,
    Row,
    Scan,
)

if TYPE_CHECKING:
    from sparkdistinct.store.query.snapshot import Snapshot

Where: TypeAlias = Mapping[str, Any] | None


@dataclass(frozen=True)
class Selection:
    snapshot: Snapshot
    metric: str
    by: Sequence[str]
    conditions: Sequence[Condition]
    events: bool = False
    beside: Sequence[str] = ()  # the columns of other metrics that a period must hold to count

    def __post_init__(self) -> None:
        self.snapshot.check_dimensions(self.metric, self._dimensions)

    @property
    def columns(self) -> list[str]:
        own = self.snapshot.columns(self.metric, self._dimensions, self.events)
        return list(dict.fromkeys([*own, *self.beside]))

    @cached_property
    def calendar(self) -> Calendar:
        return self.snapshot.calendar(self.columns)

    @property
    def _dimensions(self) -> list[str]:
        return [*self.by, *(name for name, _ in self.conditions)]

    def of(self, metric: str | None, conditions: Sequence[Condition]) -> Selection:
        """Return the same groups with other conditions, and another metric if one is named."""
        chosen = self.metric if metric is None else self.snapshot.metric(metric)
        return replace(self, metric=chosen, conditions=conditions)

    def scan(self, slots: Sequence[Sequence[str]]) -> Scan:
        snapshot, metric = self.snapshot, self.metric
        metrics = snapshot.settings.metrics
        owns_nulls = len({each.dimensions for each in metrics.values()}) == 1
        spec, exact = snapshot.spec(metric), metrics[metric].exact
        return Scan(metric, spec, exact, owns_nulls, self.conditions, slots)

    def question(
        self,
        slots: Sequence[Sequence[str]],
        rows: Sequence[Row],
        compute: Callable[[Merged], Columns],
        shape: Shape = COUNT,
    ) -> QuestionPlan:
        return QuestionPlan([self.scan(slots)], self.by, rows, compute, shape, events=self.events)

    def warn_of_gaps(self, span: Span, shown: Sequence[Span] = ()) -> None:
        warn_of_gaps(self.snapshot, span, self.columns, shown)


def together(selections: Sequence[Selection]) -> list[Selection]:
    """Return the selections, each with only the periods that can answer all of them."""
    needed = [column for each in selections for column in each.columns]
    return [replace(each, beside=needed) for each in selections]


def conditions_of(snapshot: Snapshot, where: Where, argument: str = "where") -> list[Condition]:
    if where and not isinstance(where, Mapping):
        raise ValueError(
            f'{argument} maps a dimension to a value or a list of values, as in {{"country": '
            f'"US"}}, but got {where!r}.'
        )
    several = (list, tuple, set, frozenset)
    return [
        (snapshot.dimension(name), [*map(label, given if isinstance(given, several) else [given])])
        for name, given in (where or {}).items()
    ]


def label(value: Any) -> bytes | None:
    """Spell a value as Spark's cast to a string spelled the stored dimensions."""
    if value is None or isinstance(value, bytes):
        return value
    return _text(value).encode(errors="surrogateescape")


def _text(value: Any) -> str:
    match value:
        case bool() | np.bool_():
            return str(value).lower()
        case float() | np.floating():
            return _double(float(value))
        case Decimal():
            return f"{value:f}"
        case datetime():
            return f"{value:%Y-%m-%d %H:%M:%S.%f}".rstrip("0").rstrip(".")
    return str(value)


def _double(value: float) -> str:
    if not math.isfinite(value):
        return repr(value).replace("nan", "NaN").replace("inf", "Infinity")
    if value == 0 or 1e-3 <= abs(value) < 1e7:
        return repr(value)
    digits, exponent = np.format_float_scientific(value, trim="0").split("e")
    return f"{digits}E{int(exponent)}"


def text_of(label: bytes | None) -> str:
    return "null" if label is None else label.decode(errors="replace")
