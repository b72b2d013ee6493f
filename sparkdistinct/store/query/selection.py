"""What a question is about: one metric, in the rows that meet some conditions, by some groups."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

from sparkdistinct.render.roles import Shape
from sparkdistinct.store.query.calendar import Calendar, Span
from sparkdistinct.store.query.conditions import Condition
from sparkdistinct.store.query.gaps import warn_of_gaps
from sparkdistinct.store.query.plan import (
    COUNT,
    Columns,
    Merged,
    QuestionPlan,
    Row,
    Scan,
)
from sparkdistinct.store.query.spellings import folded, spell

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
        return [*self.by, *(each.dimension for each in self.conditions)]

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
        return QuestionPlan([self.scan(slots)], self.by, rows, compute, shape)

    def warn_of_gaps(self, span: Span, shown: Sequence[Span] = ()) -> None:
        warn_of_gaps(self.snapshot, span, self.columns, shown)


def together(selections: Sequence[Selection]) -> list[Selection]:
    """Return the selections, each with only the periods that can answer all of them."""
    needed = [column for each in selections for column in each.columns]
    return [replace(each, beside=needed) for each in selections]


def conditions_of(snapshot: Snapshot, where: Where, argument: str = "where") -> list[Condition]:
    if where is not None and not isinstance(where, Mapping):
        raise ValueError(
            f'{argument} maps a dimension to a value or a list of values, as in {{"country": '
            f'"US"}}, but got {where!r}.'
        )
    return [Condition.of(snapshot.dimension(name), given) for name, given in (where or {}).items()]


def label(value: Any) -> bytes | None:
    """Return the label that a value's group has while an answer is computed."""
    spelled = spell(value)
    return spelled and folded(spelled)
