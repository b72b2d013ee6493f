"""A card: the latest number of an answer, or its latest change, in words."""

from datetime import date
from typing import NamedTuple

from sparkdistinct.render.roles import Role, Shape, bounds_of
from sparkdistinct.render.wording import Row, amount, number, percent, remarks, worded


class Card(NamedTuple):
    name: str
    figure: str
    details: list[str]
    direction: str = ""  # "up" or "down", where a change is beyond its error


def card(shape: Shape, name: str, row: Row) -> Card:
    covers = [_covered(shape, row, row[column]) for column in shape.columns(Role.PERIOD)]
    if shape.columns(Role.VERDICT):
        return _change(shape, name, row, f"{covers[0]}, against {shape.caption}")
    role = shape.roles[shape.value]
    lower, upper = (worded(role, row[end]) for end in bounds_of(shape.value))
    bounds = [f"between {lower} and {upper}"] if lower != upper else []
    exact = ["exact" for column in shape.columns(Role.EXACT) if row[column]]
    details = "; ".join([*exact, *bounds, *remarks(shape, row)])
    return Card(name, amount(shape, row), [*covers, details])


def _change(shape: Shape, name: str, row: Row, covers: str) -> Card:
    verdict, relative = (row[shape.columns(role)[0]] for role in (Role.VERDICT, Role.RELATIVE))
    if verdict is None:
        return Card(name, "unknown", [covers, "the store lacks some of the data to compare"])
    change, (lower, upper) = row[shape.value], (row[end] for end in bounds_of(shape.value))
    now, ends = number(row[shape.size]), [number(end, "+") for end in (lower, upper)]
    details = f"now {now}, a change of {ends[0]}"
    if lower != upper:
        details = f"now about {now}, a change of between {ends[0]} and {ends[1]}"
    if verdict:
        direction = "up" if lower > 0 else "down"
        size = percent(abs(relative)) if relative else number(abs(change))
        return Card(name, f"{direction} {size}", [covers, details], direction)
    if lower == upper:
        return Card(name, "no change", [covers, f"still {now}"])
    return Card(name, "no clear change", [covers, details])


def _covered(shape: Shape, row: Row, period: date | str) -> str:
    if isinstance(period, str):
        return f"the hour from {period.replace('T', ' ')}"
    day = f"{period:%A} {period.day} {period:%B %Y}"
    if windows := [row[name] for name in shape.columns(Role.WINDOW) if row[name] > 1]:
        return f"the {windows[0]} days to {day}"
    return day if shape.unit == "day" else f"the {shape.unit} from {day}"
