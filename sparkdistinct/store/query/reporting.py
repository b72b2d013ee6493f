"""Asks a list of questions of a store, and says what a page needs to show them truthfully."""

import inspect
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date, timezone
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from sparkdistinct.config.answers import SavedAnswer
from sparkdistinct.render.answer_page import MAX_GROUPS, Part, answer_page
from sparkdistinct.render.roles import Chart, Role, Shape
from sparkdistinct.store.format.periods import day_of, start_second
from sparkdistinct.store.query.calendar import Span, Unit
from sparkdistinct.store.query.conditions import text_of
from sparkdistinct.store.query.day_range import DayRange, day_range
from sparkdistinct.store.query.gaps import NO_DATA, gap_warnings, warn, warn_of_gaps
from sparkdistinct.store.query.request import is_list
from sparkdistinct.store.query.selection import conditions_of
from sparkdistinct.store.query.snapshot import Snapshot
from sparkdistinct.store.query.spellings import spell

_MAX_THREADS = 4
_BYTES_AT_ONCE = 1 << 30


class Asked(NamedTuple):
    saved: SavedAnswer
    rows: pa.Table
    shape: Shape
    days: DayRange
    has_start: bool  # or else the question itself decides how far back it looks
    notes: list[str]


def ask(
    answers: Iterable[SavedAnswer], snapshot: Snapshot, store_at: Callable[[Snapshot], object]
) -> Iterator[Asked]:
    """Yield the answers in order. Several are asked at once if together they read little enough."""

    def one(saved: SavedAnswer) -> Asked:
        # A snapshot remembers the values that it has read, so threads do not share one.
        store = store_at(Snapshot(snapshot.storage, snapshot.manifest))
        question, keywords = getattr(store, saved.question), saved.keywords
        with gap_warnings() as notes:
            rows, shape = question(**keywords)
        # A page names the missing days once, and none from before the store began.
        notes = [note for note in dict.fromkeys(notes) if not note.startswith(NO_DATA)]
        zone = snapshot.settings.time_zone
        days = day_range(snapshot.days, keywords.get("start"), keywords.get("end"), zone)
        has_start = "start" in inspect.signature(question).parameters
        return Asked(saved, _in_arrow(rows, zone), shape, days, has_start, notes)

    fitting = _BYTES_AT_ONCE // max(snapshot.size(snapshot.periods), 1)
    if (threads := min(fitting, pa.cpu_count(), _MAX_THREADS)) < 2:
        yield from map(one, answers)
        return
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(one, answers)


def page(
    snapshot: Snapshot,
    answers: Sequence[Asked],
    title: str | None,
    delta: float,
    notes: Sequence[str] = (),
) -> str:
    """Return the HTML. Each note on it is also a warning."""
    first = max(min(each.days.extent.first for each in answers), min(snapshot.days))
    with gap_warnings() as gaps:
        warn_of_gaps(snapshot, Span(first, max(each.days.extent.last for each in answers)), ())
    notes, parts = [*notes, *gaps], []
    said = dict.fromkeys(notes)
    for each in answers:
        own = [note for note in each.notes if note not in said]
        said |= dict.fromkeys(own)
        heading, most = each.saved.title or each.shape.heading, each.saved.keywords.get("top")
        drawn, scope = _drawn(snapshot, each), list(_scope(snapshot, each))
        shape = replace(each.shape, grain=snapshot.settings.grain)
        parts.append(Part(heading, shape, each.rows, drawn, scope, own, most or MAX_GROUPS))
    for note in said:
        warn(note)
    scope = [
        f"Made from version {snapshot.manifest.version} of the store, whose last day is "
        f"{max(snapshot.days)}. Days are in {snapshot.settings.time_zone}.",
        f"Each pair of bounds holds the true number {100 * (1 - delta):g}% of the time.",
    ]
    title = title or f"Report on {os.path.basename(snapshot.storage.name)}"
    return answer_page(title, parts, scope, notes)


def finished_days(snapshot: Snapshot) -> set[date]:
    return snapshot.days - set(map(day_of, snapshot.unfinished))


def _metrics(snapshot: Snapshot, keywords: Mapping[str, Any]) -> list[str]:
    """Return none for a funnel whose steps name their own."""
    if (metric := keywords.get("metric")) is None:
        return snapshot.current_metrics if len(snapshot.current_metrics) == 1 else []
    return list(map(snapshot.metric, metric if is_list(metric) else [metric]))


def _scope(snapshot: Snapshot, asked: Asked) -> Iterator[str]:
    """Yield the sentences that tell the reader what was asked."""
    keywords, (first, last) = asked.saved.keywords, asked.days.extent

    def listed(key: str) -> str:
        return " and ".join(map(str, conditions_of(snapshot, keywords.get(key))))

    if metrics := _metrics(snapshot, keywords):
        among = f", among {keywords['of']}" if "of" in keywords else ""
        verb = "Adds up" if all(map(snapshot.is_total, metrics)) else "Counts"
        yield f"{verb} {' and '.join(metrics)}{among}."
    if "control" in keywords:
        yield f"The control is {text_of(spell(keywords['control']))}."
    if not asked.shape.columns(Role.PERIOD):
        yield f"From {first} to {last}." if asked.has_start else f"Up to {last}."
    elif not asked.shape.key:
        yield f"Each number is for one {asked.shape.unit}."
    if conditions := listed("where"):
        yield f"Only where {conditions}."
    top, groups = keywords.get("top"), asked.shape.columns(Role.GROUP)
    if top and (not groups or len(asked.rows.group_by(groups).aggregate([])) >= top):
        yield f"Any groups beyond the {top:,} largest are left out."
    if keywords.get("return_metric") or keywords.get("return_where") is not None:
        what, conditions = keywords.get("return_metric") or "a row", listed("return_where")
        yield f"A return is {what}{f' where {conditions}' if conditions else ''}."
    if within := keywords.get("within"):
        yield f"The time limit is {within}."
    if keywords.get("same_group"):
        yield "Users are followed only within their own group."


def _drawn(snapshot: Snapshot, asked: Asked) -> pa.Table:
    """Leave out the rows that would show a false rise or fall."""
    rows, shape, keywords = asked.rows, asked.shape, asked.saved.keywords
    if not (columns := shape.columns(Role.PERIOD)):
        return rows
    unit = Unit(shape.unit, str(keywords.get("week_start", "monday")).lower())
    if shape.newcomers:
        firsts = [
            label
            for metric in _metrics(snapshot, keywords)
            for label in _first_periods(snapshot.holding([metric]), unit)
        ]
        is_first = pc.is_in(rows[columns[0]].cast(pa.string()), pa.array(firsts, pa.string()))
        rows = rows.filter(pc.invert(is_first))
    # Part of a week looks like a collapse. A cohort is followed past the end of the range.
    is_grid, spans = shape.chart is Chart.GRID, asked.days.spans
    last = max(snapshot.days) if is_grid else spans[-1].last
    whole = _whole_periods(snapshot, unit, [*spans[:-1], Span(spans[-1].first, last)])
    place = pc.index_in(rows[columns[0]].cast(pa.string()), pa.array(whole, pa.string()))
    if is_grid:
        place = pc.add(place, rows[shape.columns(Role.POSITION)[0]])
    # If no period is whole, there is no other for it to be compared with.
    return rows.filter(pc.less(place, len(whole))) or rows


def _first_periods(stored: Sequence[str], unit: Unit) -> Iterator[str]:
    """Yield the label of the first period, and of the first after each gap of over a year."""
    for span in day_range(set(map(day_of, stored)), None, None).spans if stored else ():
        if unit.every == "hour":
            yield next(period for period in stored if day_of(period) == span.first)
        else:
            yield str(unit.around(span.first).first)


def _whole_periods(snapshot: Snapshot, unit: Unit, spans: list[Span]) -> list[str]:
    """Return the labels of the periods that are over, and that end within the spans."""
    calendar = snapshot.calendar()
    labels = [each.label for span in unit.widened(spans) for each in calendar.cut(span, unit)]
    if unit.every == "hour":
        finished = map(start_second, set(snapshot.periods) - snapshot.unfinished)
        latest = max(finished, default=float("-inf"))
        return [label for label in labels if start_second(label) <= latest]
    last = min(max(finished_days(snapshot), default=date.min), spans[-1].last)
    return [label for label in labels if unit.around(day_of(label)).last <= last]


def _in_arrow(rows: Any, zone: str) -> pa.Table:
    """Collect an answer that Spark gave, with the types that one process gives it."""
    if isinstance(rows, pa.Table):
        return rows
    from pyspark.sql.pandas.types import to_arrow_type

    found, columns = rows.collect(), []
    for n, field in enumerate(rows.schema):
        values, kind = [row[n] for row in found], to_arrow_type(field.dataType)
        if pa.types.is_timestamp(kind):  # PySpark gives the machine's local time, with no zone
            values = [each.astimezone(timezone.utc) for each in values]
            kind = pa.timestamp("us", zone)
        columns.append(pa.array(values, kind))
    return pa.table(columns, rows.columns)
