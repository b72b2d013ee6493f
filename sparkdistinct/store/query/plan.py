"""A question as plain data, which one machine or Spark's executors can evaluate.

The calendar decides which stored periods merge into which *slot*, and which rows the answer has for
each group. `compute` then turns the merged slots of many groups into the numbers of those rows.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple, TypeAlias

import pyarrow as pa

from sparkdistinct.render.roles import Chart, Shape
from sparkdistinct.sketches.ragged import Indices
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.store.query.calendar import Bucket
from sparkdistinct.store.query.conditions import Condition
from sparkdistinct.store.query.events import Events
from sparkdistinct.values.xxh64 import Hashes

Columns: TypeAlias = dict[str, Any]  # NumPy or Arrow arrays, in the order in which they are shown

# `compute` may give this column. A row is not exact where it is false, though nothing was sampled.
SETTLED = "__settled"
TIME_LABELS = ("period", "cohort")
COUNT = Shape("Count", "", Chart.GROUPS, {})


@dataclass(frozen=True)
class Scan:
    """A read of one metric, in the stored rows that meet some conditions."""

    metric: str
    spec: Spec | pa.DataType  # of its sketches, or the type of a total
    exact: bool  # the metric must fail rather than give an estimate
    owns_nulls: bool  # a row where it is null is its own, and not one of other dimensions
    conditions: Sequence[Condition]
    slots: Sequence[Sequence[str]]  # the periods of each
    any_group: bool = False  # its rows are merged across the groups, and serve them all

    @property
    def slot_of(self) -> dict[str, int]:
        return {period: n for n, periods in enumerate(self.slots) for period in periods}


class Row(NamedTuple):
    """What the calendar knows of one row of each group."""

    labels: Mapping[str, date | int | str]
    missing: int
    complete: bool  # nothing is missing, in doubt or unfinished
    known: bool  # or else its numbers are null


class Merged(NamedTuple):
    """What `compute` gets."""

    groups: pa.Table  # the values of `by`, a row for each group
    # For each scan, a value for each group and slot, group by group; with `any_group`, each slot.
    slots: list[Any]
    delta: float
    users: pa.Table | None = None  # what the plan's walk gave, with its dimensions and `group`


class Limits(NamedTuple):
    """For each group, the hashes from which up no events are needed."""

    own: Hashes  # of its own rows
    any_group: Hashes  # of the scans that serve all groups


class Walk(NamedTuple):
    """How a question reads events, which are too many to hold at once.

    The merged sketches give the `limits`. `summarise` then gets the events below them, some users
    at a time. It returns a few columns, and the event whose dimensions each of their rows takes.
    """

    limits: Callable[[Merged], Limits]
    summarise: Callable[[Events], tuple[Indices, Columns]]


@dataclass(frozen=True)
class QuestionPlan:
    scans: Sequence[Scan]
    by: Sequence[str]
    rows: Sequence[Row]
    compute: Callable[[Merged], Columns]  # Spark pickles it, so it must hold only plain data
    shape: Shape = COUNT  # the role of each column that it adds to those of a count
    # It needs all groups at once, and returns any number of rows, with their own labels.
    across_groups: bool = False
    walk: Walk | None = None
    carried: Sequence[str] = ()  # dimensions to keep beside each event
    top: pa.Table | None = None  # the only groups to keep, in order

    @property
    def dimensions(self) -> list[str]:
        """Those that become the columns `g0`, `g1`..."""
        return [*self.by, *self.carried]

    @property
    def columns(self) -> list[str]:
        """The stored columns that it reads, but for events."""
        metrics = [scan.metric for scan in self.scans]
        filtered = [each.dimension for scan in self.scans for each in scan.conditions]
        return list(dict.fromkeys([*self.dimensions, *filtered, *metrics]))

    @property
    def periods(self) -> list[str]:
        found = (period for scan in self.scans for slot in scan.slots for period in slot)
        return list(dict.fromkeys(found))

    @property
    def shared_bits(self) -> int:
        """A bit for each scan that serves all groups."""
        return sum(1 << n for n, scan in enumerate(self.scans) if scan.any_group)

    def bits(self, metric: str) -> int:
        """Return a bit for each scan of a metric."""
        return sum(1 << n for n, scan in enumerate(self.scans) if scan.metric == metric)

    def places(self) -> dict[str, tuple[int, int]]:
        """Return each period's slot in the first scan, or -1, and the bits of its scans."""
        slots = [scan.slot_of for scan in self.scans]
        return {
            period: (
                slots[0].get(period, -1),
                sum(1 << n for n, s in enumerate(slots) if period in s),
            )
            for period in self.periods
        }


class Answer(NamedTuple):
    rows: Any  # an Arrow table or, where Spark gives the answer, a DataFrame
    shape: Shape  # it has the role of every column


def row(needs: Sequence[Bucket], past: Bucket | None = None, /, **labels: int | str) -> Row:
    """A row is unknown if a bucket that it `needs` is empty. Its `past` may well be."""
    used = [*needs, past] if past else needs
    missing = sum(each.missing for each in used)
    complete = not (missing or any(each.inexact for each in used))
    typed = {
        name: date.fromisoformat(str(value))
        if name in TIME_LABELS and "T" not in str(value)
        else value
        for name, value in labels.items()
    }
    return Row(typed, missing, complete, all(bucket.stored for bucket in needs))


def group_names(count: int) -> list[str]:
    """Return the names of the `by` columns while an answer is computed, which no other name is."""
    return [f"g{n}" for n in range(count)]
