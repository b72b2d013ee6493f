"""The report's opening: each window's latest count, its change, and whether that is real."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from sparkdistinct.render.page import Html, aside, escape, table
from sparkdistinct.render.store_page import in_words

_NAMES = {1: "Daily", 7: "Weekly", 30: "Monthly"}


class Latest(NamedTuple):
    """One window's rows of `rolling` and of `change`, on the last day."""

    size: Mapping[Any, Any]
    change: Mapping[Any, Any]

    @property
    def name(self) -> str:
        days = self.size["window_days"]
        return _NAMES.get(days, f"{days}-day")


def cards(metric: str, windows: Sequence[Latest]) -> Html:
    return Html(f'<div class="cards">{"".join(_card(metric, each) for each in windows)}</div>')


def comparison(groups: Sequence[tuple[str, Sequence[Latest]]]) -> list[Html]:
    """Return a table with a row for each group. All have the same windows."""
    rows = [
        {"Group": name, **{each.name: _cell(each) for each in windows}} for name, windows in groups
    ]
    frame = pd.DataFrame(rows, dtype=object)
    return [
        table(frame, right=list(frame.columns[1:])),
        aside("Whoever is in several groups counts once in the total."),
    ]


def _card(metric: str, latest: Latest) -> str:
    size, change, days = latest.size, latest.change, latest.size["window_days"]
    before = "the day before" if days == 1 else f"the {days} days before"
    parts = [
        f"<h3>{escape(f'{latest.name} {metric}')}</h3>",
        f'<p class="number">{escape(_size(size))}</p>',
        aside(f"{'That day' if days == 1 else f'The last {days} days'}; {_precision(size)}"),
    ]
    if change["significant"] is None:
        parts += [
            '<p class="change">Change unknown</p>',
            aside(f"The store lacks some of this window or of {before}."),
        ]
    else:
        direction = "rise" if change["lower"] > 0 else "fall"
        verdict = "no change" if change["exact"] else "no clear change"
        verdict = f"a real {direction}" if change["significant"] else verdict
        style = f"change {direction}" if change["significant"] else "change"
        amount = f"{in_words(change['estimate'], '+')} against {before}"
        bounds = f" ({in_words(change['lower'], '+')} to {in_words(change['upper'], '+')})"
        parts += [
            f'<p class="{style}">{escape(f"{_change(change)}: {verdict}")}</p>',
            aside(f"{amount}{'' if change['exact'] else bounds}"),
        ]
    return f'<div class="card">{"".join(parts)}</div>'


def _cell(latest: Latest) -> str:
    change = latest.change
    if change["significant"] is None:
        return f"{_size(latest.size)}\nchange unknown"
    verdict = "real" if change["significant"] else "the same" if change["exact"] else "not clear"
    return f"{_size(latest.size)}\n{_change(change)}, {verdict}"


def _size(size: Mapping[Any, Any]) -> str:
    return "unknown" if size["estimate"] is None else in_words(size["estimate"])


def _precision(size: Mapping[Any, Any]) -> str:
    if size["estimate"] is None:
        return "nothing is stored"
    if missing := size["missing_periods"]:
        return f"{missing:,} {'period is' if missing == 1 else 'periods are'} missing"
    if size["lower"] == size["upper"]:
        return "exact" if size["exact"] else "it may lack late rows"
    return f"between {in_words(size['lower'])} and {in_words(size['upper'])}"


def _change(change: Mapping[Any, Any]) -> str:
    relative = change["relative"]
    return in_words(change["estimate"], "+") if relative is None else f"{relative:+.1%}"
