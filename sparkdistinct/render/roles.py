"""What the columns of an answer mean. A question declares it, and a renderer needs nothing else."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto


class Role(Enum):
    # These say which row it is.
    METRIC = auto()  # the metric's name, when each of several was asked by itself
    GROUP = auto()  # a value of a dimension in `by`: any text, or null
    VALUE = auto()  # a value of a dimension that the answer is not grouped by
    PERIOD = auto()  # the first day of a period, or the name of an hour
    INSTANT = auto()  # a timestamp
    WINDOW = auto()  # a length in days; each length has its own scale
    POSITION = auto()  # a whole number that orders the rows of one group and period
    NAME = auto()  # our own words for a row
    ID = auto()  # a number that only tells things apart
    # These are its numbers. A number's bounds have the same role as the number.
    COUNT = auto()  # of users or rows, or a total
    SHARE = auto()  # a part of a whole: 0.07 is 7%
    RELATIVE = auto()  # a rise or a fall: 0.07 is 7% more
    SECONDS = auto()
    WEIGHT = auto()  # how many users the row stands for
    # These say how far it can be trusted.
    PENDING = auto()  # how many users may yet be added to the row
    VERDICT = auto()  # whether a difference is beyond the error; null if that cannot be said
    FLAG = auto()  # any other yes or no
    EXACT = auto()
    MISSING = auto()  # how many periods the store lacks for the row

    @property
    def is_number(self) -> bool:
        return self in (Role.COUNT, Role.SHARE, Role.RELATIVE, Role.SECONDS, Role.WEIGHT)


class Chart(Enum):
    """How the rows are drawn. Over several periods, the first three draw lines in place of bars."""

    GROUPS = auto()  # one chart for each window, with a bar or a line for each group, or a card
    ROWS = auto()  # one chart for each group, with a labelled bar or a line for each of its rows
    HISTOGRAM = auto()  # one chart for each group, with an upright bar at each position
    GRID = auto()  # one heat map for each group, with periods down and positions across
    TIMELINE = auto()  # the rows are events: their weighted number on each day


_OF_EVERY_ANSWER = {
    "metric": Role.METRIC,
    "period": Role.PERIOD,
    "estimate": Role.COUNT,
    "exact": Role.EXACT,
    "missing_periods": Role.MISSING,
}


def bounds_of(column: str) -> tuple[str, str]:
    """Return the names that a number's bounds have, if it has any."""
    return ("lower", "upper") if column == "estimate" else (f"{column}_lower", f"{column}_upper")


@dataclass(frozen=True)
class Shape:
    """How to read one question's answer.

    A plan declares the roles of its own columns, and may name some that it does not always have.
    It leaves out bounds, dimensions, and the columns that every answer has. `of` adds those.
    """

    heading: str
    key: str  # what the numbers are; {unit} stands for `unit`
    chart: Chart
    roles: Mapping[str, Role]
    value: str = "estimate"  # the number that is drawn
    size: str = "estimate"  # the count by which the largest groups are chosen
    # The words next to a bar's value or a grid's period, for each column that is not null or none.
    beside: Mapping[str, str] = field(default_factory=dict)
    caption: str = ""  # of the axis of positions, or what a card is compared with
    newcomers: bool = False  # it tells who is new, as everyone seems in the store's first period
    keeps_order: bool = False  # groups are drawn in the answer's order, not the largest first
    unit: str = "period"  # the length of a period: "hour", "day", "week"...
    grain: str = "day"  # the length of a stored period, which `Role.MISSING` counts

    def per(self, unit: str) -> Shape:
        return replace(self, unit=unit)

    def of(self, columns: Sequence[str], dimensions: Mapping[str, Role] = {}) -> Shape:
        """Return the shape of an answer with just these columns. Each must have a role."""
        known = {**_OF_EVERY_ANSWER, **self.roles}
        bounds = {end: role for name, role in known.items() for end in bounds_of(name)}
        known = {**bounds, **known, **dimensions}
        return replace(
            self,
            roles={name: known[name] for name in columns},
            beside={name: words for name, words in self.beside.items() if name in columns},
        )

    def columns(self, *roles: Role) -> list[str]:
        """Return the columns that have any of these roles, in order."""
        return [name for name, role in self.roles.items() if role in roles]

    @property
    def groups(self) -> list[str]:
        return self.columns(Role.METRIC, Role.GROUP)
