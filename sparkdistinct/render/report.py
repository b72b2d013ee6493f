"""The report on a store: asks its questions, of the total and of each group, and lays them out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sparkdistinct.render.answer_page import (
    MAX_GROUPS,
    Section,
    group_columns,
    group_name,
    groups_of,
    section,
)
from sparkdistinct.render.charts import floats, records
from sparkdistinct.render.headline import Headline, Latest, headline, lag_of
from sparkdistinct.render.layouts import TOTAL, Group
from sparkdistinct.render.page import fill

_WINDOWS = (1, 7, 30)
_ACTIVE_DAYS = 28
_UNITS = {"lifecycle": "day", "retention": "week"}
_LENGTHS = {
    "hour": ("h", 1),
    "day": ("D", 1),
    "week": ("D", 7),
    "month": ("M", 1),
    "year": ("Y", 1),
}


def report_page(
    ask: Callable[..., pd.DataFrame],
    *,
    title: str,
    metrics: Mapping[str, bool],
    first: date,
    last: date,
    by: Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
    top: int | None = None,
    scope: Sequence[str] = (),
    notes: Sequence[str] = (),
    options: Mapping[str, Mapping[str, Any]] = {},
) -> str:
    """Return the page for the days from `first` to `last`, which must be finished.

    `ask(question, metric, **keywords)` answers as the `Store` method of that name does. `metrics`
    says of each whether its sketches can be intersected. `options` has the keywords of `rolling`,
    `lifecycle` and `retention`, under those names.
    """
    groups, top = [], top or MAX_GROUPS
    if by:
        metric = next(iter(metrics))
        largest = ask("count", metric, start=first, end=last, by=by, where=where, top=top + 1)
        groups = [tuple(row.values())[: len(by)] for row in records(largest)]
        if len(groups) > top:
            notes = [*notes, f"Only the {top} largest groups are shown. The total covers all."]
    report = _Report(ask, first, last, by, where or {}, groups[:top], options)
    sections = [
        part._replace(heading=part.heading + f": {metric}" * (len(metrics) > 1))
        for metric, has_sets in metrics.items()
        for part in report.sections(metric, has_sets)
    ]
    return fill(
        "report.html",
        title=title,
        scope=[f"From {first} to {last}.", *scope],
        headlines=list(map(report.headline, metrics)),
        notes=notes,
        sections=sections,
    )


@dataclass(frozen=True)
class _Report:
    ask: Callable[..., pd.DataFrame]
    first: date
    last: date
    by: Sequence[str]
    where: Mapping[str, Any]
    groups: Sequence[tuple[Any, ...]]  # their values, in the order that every part keeps
    options: Mapping[str, Mapping[str, Any]]

    @property
    def windows(self) -> list[int]:
        days = self.options.get("rolling", {}).get("days", _WINDOWS)
        return [days] if isinstance(days, int) else sorted(set(days))

    def headline(self, metric: str) -> Headline:
        latest: dict[str, list[Latest]] = defaultdict(list)
        for days in self.windows:
            asked = {"start": self.last, "end": self.last, "days": days}
            changes = dict(self._groups("change", metric, **asked, lag=lag_of(days)))
            for name, size in self._groups("rolling", metric, **asked):
                latest[name].append(Latest(records(size)[0], records(changes[name])[0]))
        return headline(metric, self.last, latest)

    def sections(self, metric: str, has_sets: bool) -> Iterator[Section]:
        yield self._rolling(metric)
        if has_sets:
            yield self._in_periods("lifecycle", metric)
            days = min(_ACTIVE_DAYS, (self.last - self.first).days + 1)
            active = self._groups("days_active", metric, days=days, end=self.last)
            heading = f"Days active, of the last {days}"
            yield self._section("days_active", active)._replace(heading=heading)
            yield self._in_periods("retention", metric)

    def _rolling(self, metric: str) -> Section:
        """A window that reaches back before the store began would look like growth."""

        def is_full(rows: pd.DataFrame) -> pd.Series[bool]:
            days_so_far = (pd.to_datetime(rows["period"]) - pd.Timestamp(self.first)).dt.days + 1
            return (rows["missing_periods"] == 0) | (days_so_far >= rows["window_days"])

        found = self._groups("rolling", metric, start=self.first, end=self.last, days=self.windows)
        groups = [(name, rows[is_full(rows)]) for name, rows in found]
        drawn = {days for _, rows in groups for days in rows["window_days"]}
        notes = [
            f"There are too few days yet to draw a window of {days}."
            for days in self.windows
            if days not in drawn
        ]
        return self._section("rolling", groups, notes=notes)

    def _in_periods(self, question: str, metric: str) -> Section:
        keywords = {"every": _UNITS[question], **self.options.get(question, {})}
        unit = keywords["every"]
        found = self._groups(question, metric, start=self.first, end=self.last, **keywords)
        groups = [
            (name, rows[is_finished(rows, unit, self.first, self.last)]) for name, rows in found
        ]
        is_empty = all(rows.empty for _, rows in groups)
        notes = [f"There is no finished {unit} to show yet."] * is_empty
        return self._section(question, groups, unit=unit, notes=notes)

    def _section(self, question: str, groups: list[Group], **how: Any) -> Section:
        rows = pd.concat(dict(groups), names=["group", None]).reset_index("group", drop=not self.by)
        return section(question, [group for group in groups if len(group[1])], rows, **how)

    def _groups(self, question: str, metric: str, **keywords: Any) -> list[Group]:
        """Return the rows of the total, and then those of each group that has any."""
        found = [(TOTAL, self.ask(question, metric, where=self.where, **keywords))]
        if not self.groups:
            return found
        values = zip(self.by, zip(*self.groups, strict=True), strict=True)
        where = {**self.where, **{name: list(own) for name, own in values}}
        answer = self.ask(question, metric, by=self.by, where=where, **keywords)
        columns = group_columns(question, answer)
        rows = dict(groups_of(answer, columns))
        return found + [
            (group_name(self.by, group), rows[key].drop(columns=columns))
            for group in self.groups
            if (key := group_name(columns, group)) in rows
        ]


def is_finished(rows: pd.DataFrame, unit: str, first: date, last: date) -> NDArray[np.bool_]:
    """Tell which rows lie within these days. Part of a week looks like a collapse."""
    labels = rows["cohort" if "cohort" in rows else "period"].map(lambda at: str(at)[:13])
    starts, (resolution, length) = np.array(labels.tolist(), "datetime64[h]"), _LENGTHS[unit]
    later = np.asarray(rows.get("periods_later", 0), dtype=int)
    ends = starts.astype(f"datetime64[{resolution}]") + (later + 1) * length
    is_begun = (starts >= np.datetime64(first)) | (floats(rows["missing_periods"]) == 0)
    return np.asarray(is_begun & (ends <= np.datetime64(last) + 1))
