"""The report's opening: each window's latest count, its change, and whether that is real."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple

import pandas as pd

from sparkdistinct.render.page import Table, table
from sparkdistinct.render.wording import in_words, window_name


class Latest(NamedTuple):
    """One window's rows of `rolling` and of `change`, on the last day."""

    size: Mapping[str, Any]
    change: Mapping[str, Any]


class Card(NamedTuple):
    name: str
    number: str
    covers: str
    verdict: str
    direction: str  # "rise" or "fall" where the change is real
    against: str


class Headline(NamedTuple):
    heading: str
    cards: list[Card]
    groups: Table | None


def lag_of(days: int) -> int:
    """Return how far back a window's comparison lies: a short one meets the same weekdays."""
    return max(days, 7)


def headline(metric: str, day: date, groups: Mapping[str, Sequence[Latest]]) -> Headline:
    """The first group is the total. All have the same windows."""
    rows = [
        {"Group": name, **{window_name(each.size["window_days"]): _cell(each) for each in windows}}
        for name, windows in groups.items()
    ]
    frame = pd.DataFrame(rows, dtype=object)
    return Headline(
        f"As of {_day(day)} {day.year}: {metric}",
        [card(metric, day, latest) for latest in next(iter(groups.values()))],
        table(frame, right=list(frame.columns[1:])) if len(groups) > 1 else None,
    )


def card(metric: str, day: date, latest: Latest) -> Card:
    size, change, days = latest.size, latest.change, latest.size["window_days"]
    now, before = f"The last {days} days", f"the {days} days before"
    if days == 1:
        now, before = _day(day), _day(day - timedelta(lag_of(days)))
    elif lag_of(days) != days:
        before = "the same days a week earlier"
    top = f"{window_name(days)} {metric}", in_words(size["estimate"]), f"{now}; {_precision(size)}"
    if change["significant"] is None:
        reason = f"The store lacks some of this window or of {before}."
        return Card(*top, "Change unknown", "", reason)
    direction = ("rise" if change["lower"] > 0 else "fall") if change["significant"] else ""
    verdict = "no change" if change["exact"] else "no clear change"
    verdict = f"a real {direction}" if direction else verdict
    against = f"{in_words(change['estimate'], '+')} against {before}"
    if not change["exact"]:
        against += f" ({in_words(change['lower'], '+')} to {in_words(change['upper'], '+')})"
    return Card(*top, f"{_change(change)}: {verdict}", direction, against)


def _cell(latest: Latest) -> str:
    count, change = in_words(latest.size["estimate"]), latest.change
    if change["significant"] is None:
        return f"{count}\nchange unknown"
    verdict = "real" if change["significant"] else "the same" if change["exact"] else "not clear"
    return f"{count}\n{_change(change)}, {verdict}"


def _precision(size: Mapping[str, Any]) -> str:
    if size["estimate"] is None:
        return "nothing is stored"
    if missing := size["missing_periods"]:
        return f"{missing:,} {'period is' if missing == 1 else 'periods are'} missing"
    if size["lower"] == size["upper"]:
        return "exact" if size["exact"] else "it may lack late rows"
    return f"between {in_words(size['lower'])} and {in_words(size['upper'])}"


def _change(change: Mapping[str, Any]) -> str:
    relative = change["relative"]
    return in_words(change["estimate"], "+") if relative is None else f"{relative:+.1%}"


def _day(day: date) -> str:
    return f"{day:%A} {day.day} {day:%B}"
