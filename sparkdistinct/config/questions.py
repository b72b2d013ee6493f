"""The choices that the questions of a store offer."""

from typing import Literal, TypeAlias, get_args

Every: TypeAlias = Literal["hour", "day", "week", "month", "year"]
Weekday: TypeAlias = Literal[
    "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
]

EVERY: tuple[str, ...] = get_args(Every)
WEEKDAYS: tuple[str, ...] = get_args(Weekday)
