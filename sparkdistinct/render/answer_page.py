"""The one page of a store's answers: for each, its cards and charts, and then its numbers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import dropwhile, groupby, pairwise, takewhile
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from sparkdistinct.render import charts
from sparkdistinct.render.headline import Card, card
from sparkdistinct.render.page import Table, fill
from sparkdistinct.render.roles import Chart, Role, Shape
from sparkdistinct.render.wording import Row, group_name, row_name, window_name, worded

MAX_GROUPS = 8
MAX_ROWS = 1000

_LABELS = (Role.METRIC, Role.GROUP, Role.VALUE, Role.PERIOD, Role.INSTANT, Role.NAME)


class Part(NamedTuple):
    """One answer. Those in a row that have the same title share a heading."""

    title: str
    shape: Shape
    rows: pa.Table
    drawn: pa.Table  # those of the rows that a chart may show
    scope: Sequence[str] = ()  # sentences that say what was asked
    notes: Sequence[str] = ()
    most_groups: int = MAX_GROUPS


@dataclass
class Section:
    title: str
    about: dict[str, None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cards: list[Card] = field(default_factory=list)
    figures: list[charts.Chart] = field(default_factory=list)
    tables: dict[str, list[Table]] = field(default_factory=dict)


def answer_page(
    title: str, parts: Sequence[Part], scope: Sequence[str], notes: Sequence[str]
) -> str:
    """Return the HTML. What the scopes of all the parts say is said once, at the top."""
    shared = [each for each in parts[0].scope if all(each in part.scope for part in parts)]
    sections = []
    for heading, (*own,) in groupby(parts, lambda part: part.title):
        sections.append(section := Section(heading))
        for part in own:
            about = [*part.scope, part.shape.key.format(unit=part.shape.unit)]
            section.about |= dict.fromkeys(each for each in about if each not in shared)
            _add(section, part, len(own) > 1)
    scope = [*shared, *scope]
    return fill("answer.html", title=title, scope=scope, notes=notes, sections=sections)


def _add(section: Section, part: Part, is_shared: bool) -> None:
    shape = replace(part.shape, caption=part.shape.caption.format(unit=part.shape.unit))
    shape, drawn = (
        _by_day(shape, part.drawn) if shape.chart is Chart.TIMELINE else (shape, part.drawn)
    )
    is_trend = any(pc.count_distinct(drawn[n]).as_py() > 1 for n in shape.columns(Role.PERIOD))
    is_bars = shape.chart is Chart.GROUPS and not is_trend
    most = charts.MAX_ROWS if is_bars else part.most_groups
    rows, count = _largest_groups(shape, drawn, most)
    section.notes += part.notes
    if count > most:
        section.notes.append(f"The {most} largest of {count:,} groups are drawn.")
    if shape.chart is Chart.GROUPS and not shape.columns(Role.GROUP):
        latest = {f"{window_name(shape, row)} {group_name(shape, row)}": row for row in rows}
        section.cards += [card(shape, name.strip(), row) for name, row in latest.items()]
    by = " and ".join(shape.columns(Role.GROUP))
    caption = (f"By {by}" if by else "Total") if is_shared else ""
    for chart in _charts(shape, rows, is_trend, by):
        section.figures.append(chart._replace(caption=chart.caption or caption))
    summary, numbers = _numbers(part.shape, part.rows)
    section.tables.setdefault(summary, []).append(numbers)


def _charts(shape: Shape, rows: list[Row], is_trend: bool, by: str) -> Iterator[charts.Chart]:
    """Each length of window gets its own chart, as a month's scale would flatten a day's line."""
    panel, line = (
        (window_name, group_name) if shape.chart is Chart.GROUPS else (group_name, row_name)
    )
    for caption, own in _split(shape, rows, panel).items():
        if shape.chart is Chart.GROUPS and caption and by:
            caption += f", by {by}"
        if shape.chart is Chart.GRID:
            yield charts.heat_map(shape, caption, own)
        elif is_trend:
            lines = {
                name: _once_full(shape, each) for name, each in _split(shape, own, line).items()
            }
            if max(map(len, lines.values())) > 1:
                yield charts.trends(shape, caption, lines)
        elif shape.chart is Chart.HISTOGRAM:
            yield charts.histogram(shape, _dated(shape, caption, own[0]), own)
        elif shape.chart is Chart.ROWS or by:
            named = [(line(shape, row), row) for row in own]
            yield charts.bars(shape, _dated(shape, caption, own[0]), named)


def _split(
    shape: Shape, rows: Iterable[Row], name: Callable[[Shape, Row], str]
) -> dict[str, list[Row]]:
    found: dict[str, list[Row]] = {}
    for row in rows:
        found.setdefault(name(shape, row), []).append(row)
    return found


def _dated(shape: Shape, caption: str, row: Row) -> str:
    unit = "" if shape.unit == "day" else f"{shape.unit} of "
    periods = [f"{unit}{row[name]}" for name in shape.columns(Role.PERIOD)]
    return ", ".join(filter(None, [caption, *periods]))


def _once_full(shape: Shape, line: list[Row]) -> list[Row]:
    """Leave out the start of a line while its windows fill up, which would look like growth."""
    line = list(dropwhile(lambda row: row[shape.value] is None, line))
    missing = [sum(row[name] for name in shape.columns(Role.MISSING)) for row in line]
    filling = [later for _, later in takewhile(lambda two: two[0] >= two[1], pairwise(missing))]
    return line[missing.index(filling[-1]) :] if filling else line


def _largest_groups(shape: Shape, table: pa.Table, most: int) -> tuple[list[Row], int]:
    """Return the rows of the largest groups, one group after another, and the number of groups."""
    if not shape.groups:
        return table.to_pylist(), 1
    sizes = table.select(shape.groups).rename_columns([f"g{n}" for n, _ in enumerate(shape.groups)])
    keys = sizes.column_names
    sizes = sizes.append_column("size", table[shape.size].cast(pa.float64(), safe=False))
    sizes = sizes.append_column("row", pa.array(range(len(table)), pa.int64()))
    groups = sizes.group_by(keys, use_threads=False).aggregate([("size", "sum"), ("row", "list")])
    if len(groups) > most or not shape.keeps_order:
        groups = groups.sort_by([("size_sum", "descending")])
    return table.take(pc.list_flatten(groups["row_list"][:most])).to_pylist(), len(groups)


def _by_day(shape: Shape, events: pa.Table) -> tuple[Shape, pa.Table]:
    instant, weight = shape.columns(Role.INSTANT)[0], shape.columns(Role.WEIGHT)[0]
    weighted = pc.multiply(*(events[name].cast(pa.float64()) for name in (weight, shape.value)))
    keys = {name: events[name] for name in shape.groups}
    keys["period"] = events[instant].cast(pa.date32())
    days = pa.table(keys | {"n": weighted}).group_by(list(keys)).aggregate([("n", "sum")])
    days = days.append_column("estimate", pc.round(days["n_sum"]).cast(pa.int64()))
    daily = replace(shape, chart=Chart.ROWS, value="estimate", size="estimate", beside={})
    return daily.of([*keys, "estimate"]), days.sort_by("period")


def _numbers(shape: Shape, rows: pa.Table) -> tuple[str, Table]:
    """Of a long answer over time, the latest rows are the ones to keep."""
    summary = ", by ".join(["The numbers", *shape.columns(Role.GROUP)])
    if len(rows) > MAX_ROWS:
        end = "last" if shape.columns(Role.PERIOD) else "first"
        summary += f" (the {end} {MAX_ROWS:,} of {len(rows):,} rows)"
        rows = rows[-MAX_ROWS:] if end == "last" else rows[:MAX_ROWS]
    cells = ([worded(role, v) for v in rows[n].to_pylist()] for n, role in shape.roles.items())
    sides = ["left" if role in _LABELS else "right" for role in shape.roles.values()]
    return summary, Table(list(shape.roles), list(zip(*cells, strict=True)), sides)
