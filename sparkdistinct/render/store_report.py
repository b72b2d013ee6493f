"""The report on a store: asks its questions, of the total and of each group, and lays them out."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from typing import Any

import pandas as pd

from sparkdistinct.render.page import Html, aside, bullets, heading, page
from sparkdistinct.render.store_headline import Latest, cards, comparison
from sparkdistinct.render.store_page import (
    HEADINGS,
    MAX_GROUPS,
    Group,
    collected,
    group_columns,
    group_name,
    groups_of,
    section,
)
from sparkdistinct.store.format.periods import zone_info
from sparkdistinct.store.query.request import window_lengths
from sparkdistinct.store.query.store import Store

_REAL = (
    "A change is called real when it is larger than the error of the sketches can explain. "
    "That says nothing of its cause."
)


class Report:
    """`options` has the keywords of `rolling`, `lifecycle` and `retention`, under those names."""

    def __init__(
        self,
        store: Store,
        options: Mapping[str, Mapping[str, Any]],
        *,
        metric: Sequence[str] | str | None,
        start: str | None,
        end: str | None,
        by: Sequence[str],
        where: Mapping[str, Any],
        top: int | None,
    ) -> None:
        request = store._request(start, end, by, where, top)
        self._store, self._options, self._where = store, options, where
        self._snapshot = snapshot = request.snapshot
        named = [metric] if isinstance(metric, str) else metric or snapshot.current_metrics
        self._metrics = list(dict.fromkeys(map(snapshot.metric, named)))
        self._by = list(dict.fromkeys(map(snapshot.dimension, by)))
        # Days that lie over a year from the rest would squeeze every chart, and may be stray.
        self._span = span = max(request.days.spans, key=lambda each: each.last - each.first)
        self.notes = [
            f"The report leaves out {other}, over a year from the rest. Give a range to see that."
            for other in request.days.spans
            if other != span
        ]
        with gap_warnings() as gaps:
            store.count(self._metrics, start=span.first, end=span.last, by=by, where=where)
        self.notes += gaps
        self._groups = self._largest(top or MAX_GROUPS) if by else []

    def html(self, title: str, scope: Sequence[str]) -> str:
        parts = [aside(" ".join([f"From {self._span.first} to {self._span.last}.", *scope]))]
        day = self._latest_day()
        for metric in self._metrics:
            parts += [heading(f"As of {day}: {metric}"), *self._headline(metric, day)]
        parts += [aside(_REAL), *[bullets(*self.notes)] * bool(self.notes)]
        for metric in self._metrics:
            for question, keywords in self._options.items():
                if question == "rolling" or self._snapshot.has_sets(metric):
                    of = f": {metric}" * (len(self._metrics) > 1)
                    parts.append(heading(HEADINGS[question] + of))
                    parts += self._section(question, metric, keywords)
        return page(title, *parts)

    def _largest(self, top: int) -> list[tuple[Any, ...]]:
        """Return the values of the groups, in the one order that every part of the report keeps."""
        start, end = self._span
        with gap_warnings():
            found = self._store.count(
                self._metrics[0], start=start, end=end, by=self._by, where=self._where, top=top + 1
            ).collect()
        if len(found) > top:
            self.notes.append(f"Only the {top} largest groups are shown. The total covers all.")
        return [tuple(row[: len(self._by)]) for row in found[:top]]

    def _latest_day(self) -> date:
        """Today is not over, so it would always seem to have fallen."""
        today = datetime.now(zone_info(self._snapshot.settings.time_zone)).date()
        days = [day for day in self._snapshot.days if self._span.first <= day <= self._span.last]
        return max(days, key=lambda day: (day != today, day))

    def _headline(self, metric: str, day: date) -> list[Html]:
        windows = window_lengths(self._options["rolling"].get("days", (1, 7, 30)))
        asked = {"start": day, "end": day, "days": windows}
        sizes, changes = (dict(self._ask(name, metric, asked)) for name in ("rolling", "change"))
        groups = [
            (name, list(map(Latest, rows.to_dict("records"), changes[name].to_dict("records"))))
            for name, rows in sizes.items()
        ]
        return [cards(metric, groups[0][1]), *(comparison(groups) if len(groups) > 1 else ())]

    def _section(self, question: str, metric: str, keywords: Mapping[str, Any]) -> Iterator[Html]:
        days = {"start": self._span.first, "end": self._span.last}
        groups = self._ask(question, metric, {**days, **keywords})
        rows = groups[0][1]
        if self._by:
            named = pd.concat(dict(groups), names=["group", None])
            rows = named.reset_index("group")
        return section(question, groups, rows)

    def _ask(self, question: str, metric: str, keywords: Mapping[str, Any]) -> list[Group]:
        """Return the rows of the total, and then those of each group that has any."""
        ask = getattr(self._store, question)
        with gap_warnings():  # the charts show their own gaps
            found = [("Total", collected(ask(metric, where=self._where, **keywords)))]
            if not self._groups:
                return found
            values = zip(self._by, zip(*self._groups, strict=True), strict=True)
            where = {**self._where, **{name: list(own) for name, own in values}}
            answer = collected(ask(metric, by=self._by, where=where, **keywords))
        columns = group_columns(question, answer)
        rows = dict(groups_of(answer, columns))
        return found + [
            (group_name(self._by, group), rows[key].drop(columns=columns))
            for group in self._groups
            if (key := group_name(columns, group)) in rows
        ]


@contextmanager
def gap_warnings() -> Iterator[list[str]]:
    """Hold back the store's warnings, which are in the list once the block ends. Others pass."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "The store")
        yield notes
    for each in caught:
        if not str(each.message).startswith("The store"):
            warnings.warn(each.message, stacklevel=1)
        elif str(each.message) not in notes:
            notes.append(str(each.message))
