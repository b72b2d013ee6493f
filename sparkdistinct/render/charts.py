"""Lays out an answer's charts, which `templates/charts.html` draws as HTML and SVG.

Every place is a percentage of the chart, so text keeps its size on any screen. Matplotlib is not
used, as it would take longer than a report's questions do.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from sparkdistinct.render.page import COLOURS
from sparkdistinct.render.roles import Role, Shape, bounds_of
from sparkdistinct.render.wording import Row, amount, percent, remarks, short

# Unlike hues come first, since most charts have three lines.
LINE_COLOURS = tuple(COLOURS[n] for n in (0, 4, 1, 3, 5, 7, 2, 6))
MAX_ROWS = 24  # of bars, and of a heat map
_MAX_MARKED = 20  # periods; beyond that, points would hide the line


class Chart(NamedTuple):
    kind: str  # the macro that draws it
    caption: str
    marks: Sequence[Any]
    across: Sequence[Any] = ()  # the labels of the horizontal axis
    up: Sequence[tuple[float, str]] = ()
    axis: str = ""  # the title of the horizontal one


class Scale(NamedTuple):
    place: Callable[[float], float]  # from 0 to 100
    ticks: list[tuple[float, str]]


def trends(shape: Shape, caption: str, lines: Mapping[str, Sequence[Row]]) -> Chart:
    """Draw each named line, which has one row for each period, in order."""
    if len(lines) > len(LINE_COLOURS):
        caption += f" (the first {len(LINE_COLOURS)} of {len(lines)} lines)"
    (period,) = shape.columns(Role.PERIOD)
    periods = list(dict.fromkeys(row[period] for rows in _longest_first(lines) for row in rows))
    x = {each: round(100 * n / max(len(periods) - 1, 1), 2) for n, each in enumerate(periods)}
    y, ticks = _scale(shape, [row for rows in lines.values() for row in rows])
    lacks = shape.columns(Role.MISSING, Role.PENDING)
    marks = []
    for (name, rows), colour in zip(lines.items(), LINE_COLOURS, strict=False):
        mark = dict.fromkeys(("band", "dotted", "solid", "dots", "hollow"), "")
        for is_known, run in groupby(rows, lambda row: _bounded(shape, row) is not None):
            uppers, lowers, was_whole = [], [], False
            for n, row in enumerate(run if is_known else ()):
                at, lower, upper = (f"{x[row[period]]} {y(v)}" for v in _bounded(shape, row) or ())
                is_whole = not any(row[column] for column in lacks)
                mark["dotted"] += f"L{at}" if n else f"M{at}h0"
                if is_whole:
                    mark["solid"] += f"L{at}" if was_whole else f"M{at}h0"
                if len(periods) <= _MAX_MARKED:
                    mark["dots"] += f"M{at}h0"
                    mark["hollow"] += "" if is_whole else f"M{at}h0"
                uppers.append(upper)
                lowers.append(lower)
                was_whole = is_whole
            mark["band"] += f"M{'L'.join(uppers + lowers[::-1])}Z" if is_known else ""
        marks.append({"name": name, "colour": colour, **mark})
    ends = dict.fromkeys(periods[n] for n in (0, len(periods) // 2, -1))
    across = [(x[each], str(each)[:16].replace("T", " ")) for each in ends]
    return Chart("trends", caption, marks, across, ticks)


def histogram(shape: Shape, caption: str, rows: Sequence[Row]) -> Chart:
    """Draw an upright bar for each position, with its error bar."""
    (y, ticks), width, (position,) = (
        _scale(shape, rows),
        100 / len(rows),
        shape.columns(Role.POSITION),
    )
    across = [(round((n + 0.5) * width, 2), row[position]) for n, row in enumerate(rows)]
    marks = [
        (x, 0.8 * width, *map(y, found))
        for (x, _), row in zip(across, rows, strict=True)
        if (found := _bounded(shape, row))
    ]
    return Chart(
        "histogram", caption, marks, across[:: 1 + (len(rows) - 1) // 10], ticks, shape.caption
    )


def bars(shape: Shape, caption: str, named: Sequence[tuple[str, Row]]) -> Chart:
    """Draw a horizontal bar for each row, with its error bar, under its label."""
    if len(named) > MAX_ROWS:
        caption += f" (the {MAX_ROWS} largest of {len(named):,})"
        named = sorted(named, key=lambda each: -(each[1][shape.size] or 0))[:MAX_ROWS]
    found = [_bounded(shape, row) or (0, 0, 0) for _, row in named]
    low, high = min(0, *map(min, found)), max(0, *map(max, found))
    marks = [
        (
            name,
            amount(shape, row),
            ", ".join(remarks(shape, row)),
            *(round(100 * (each - low) / (high - low or 1), 2) for each in (0, *values)),
        )
        for (name, row), values in zip(named, found, strict=True)
    ]
    return Chart("bars", caption, marks)


def heat_map(shape: Shape, caption: str, rows: Sequence[Row]) -> Chart:
    """Draw a cell for each share, with the periods down and the positions across."""
    period, position, missing = shape.columns(Role.PERIOD, Role.POSITION, Role.MISSING)
    cohorts = [list(own) for _, own in groupby(rows, lambda row: row[period])]
    if len(cohorts) > MAX_ROWS:
        caption += f" (the last {MAX_ROWS} of {len(cohorts):,} {shape.unit}s)"

    def cell(row: Row) -> tuple[float, str]:
        if (share := row[shape.value]) is None:
            return 0, "" if row[shape.size] == 0 else "?"
        return share, percent(share, digits=0) + ("*" if row[missing] else "")

    size = next(iter(shape.beside))
    marks = [
        (own[0][period], short(own[0][size]) if own[0][size] is not None else "?", map(cell, own))
        for own in cohorts[-MAX_ROWS:]
    ]
    across = [row[position] for row in max(cohorts[-MAX_ROWS:], key=len)]
    return Chart("heat_map", caption, marks, across, axis=shape.caption)


def _longest_first(lines: Mapping[str, Sequence[Row]]) -> list[Sequence[Row]]:
    """Lines end together, so the longest has every period, in order."""
    return sorted(lines.values(), key=len, reverse=True)


def _bounded(shape: Shape, row: Row) -> tuple[float, ...] | None:
    """Return the value and its bounds, unless they are not known."""
    found = [row.get(name, row[shape.value]) for name in (shape.value, *bounds_of(shape.value))]
    is_known = all(each is not None and math.isfinite(each) for each in found)
    return tuple(map(float, found)) if is_known else None


def _scale(shape: Shape, rows: Sequence[Row]) -> Scale:
    """Return an upright axis with round ticks that takes in 0 and every bound."""
    values = [0, *(each for row in rows for each in _bounded(shape, row) or ())]
    is_share = shape.roles[shape.value] is not Role.COUNT
    least = max((max(values) - min(values)) / 5, 0.01 if is_share else 1)
    power = 10 ** math.floor(math.log10(least))
    step: float = next(n * power for n in (1, 2, 5, 10) if n * power >= least)
    low = math.floor(min(values) / step)
    high = max(math.ceil(max(values) / step), low + 1)

    def place(value: float) -> float:
        return round(100 * (high - value / step) / (high - low), 2)

    ticks = [n * step for n in range(low, high + 1)]
    return Scale(place, [(place(v), f"{v:.0%}" if is_share else short(v)) for v in ticks])
