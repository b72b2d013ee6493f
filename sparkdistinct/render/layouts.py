"""How each question is shown: its heading, what its charts mean, and which charts it gets."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from sparkdistinct.render import charts
from sparkdistinct.render.charts import clipped, floats, records
from sparkdistinct.render.page import Figure, figure
from sparkdistinct.render.wording import in_words, window_name

Group: TypeAlias = tuple[str, pd.DataFrame]  # its name and its rows
Figures: TypeAlias = Iterator[Figure]

TOTAL = "Total"

_BANDS = "Bands are the error bounds. A line is dotted where the store lacks some of its days."
_BARS = "Black lines are the error bounds."
_EITHER = "Bands and black lines are the error bounds, and a dotted line lacks some days."


def _trends(groups: Sequence[Group], unit: str, percent: bool = False) -> Figures:
    """Draw a chart for each length of window, since a month's scale would flatten a day's line.

    The total is drawn apart from its groups for the same reason.
    """
    total = [("", rows) for name, rows in groups if name == TOTAL]
    for lines, suffix in ((total, ""), ([g for g in groups if g[0] != TOTAL], ", by group")):
        if not lines:
            continue
        if "window_days" not in lines[0][1]:
            yield _figure(partial(charts.trends, lines, percent=percent), f"Each {unit}{suffix}")
            continue
        for days in sorted({days for _, rows in lines for days in rows["window_days"]}):
            own = [(name, rows[rows["window_days"] == days]) for name, rows in lines]
            yield _figure(partial(charts.trends, own), window_name(days) + suffix)


def _count(groups: Sequence[Group], unit: str) -> Figures:
    if "period" in groups[0][1]:
        yield from _trends(groups, unit)
        return
    rows = pd.concat([rows for _, rows in groups])
    counts = (in_words(row["estimate"]) for row in records(rows))
    labels = [f"{clipped(name)}: {n}" for (name, _), n in zip(groups, counts, strict=True)]
    yield _bars(labels, rows, "Over the whole range")


def _overlap(groups: Sequence[Group], unit: str) -> Figures:
    rows = pd.concat([rows for _, rows in groups])
    labels = [
        f"{clipped(str(row['segment_a']), 18)} and {clipped(str(row['segment_b']), 18)}: "
        f"{in_words(row['estimate'])}{_share(row['jaccard'])}"
        for row in records(rows)
    ]
    yield _bars(labels, rows, "In both")


def _lifecycle(groups: Sequence[Group], unit: str) -> Figures:
    for name, rows in groups:
        lines = [(str(state), own) for state, own in rows.groupby("lifecycle", sort=False)]
        yield _figure(partial(charts.trends, lines), name)


def _retention(groups: Sequence[Group], unit: str) -> Figures:
    for name, rows in groups:
        height = 1 + 0.2 * max(min(rows["cohort"].nunique(), charts.MAX_COHORTS), 4)
        yield figure(partial(charts.heat_map, rows, unit=unit), name, (5.2, height))


def _funnel(groups: Sequence[Group], unit: str) -> Figures:
    for name, rows in groups:
        if "period" in rows:
            steps = rows.groupby("step")
            lines = [(f"{step}. {own['name'].iloc[0]}", own) for step, own in steps]
            yield _figure(partial(charts.trends, lines), name)
        else:
            yield _bars(list(map(_step_label, records(rows))), rows, name)


def _step_label(step: dict[str, Any]) -> str:
    label = f"{step['step']}. {clipped(step['name'], 22)}: {in_words(step['estimate'])}"
    wait = step.get("median_seconds")
    after = "" if wait is None else f", after {timedelta(seconds=round(wait))}"
    return label + _share(step["share"]) + after


def _histograms(column: str, label: str, groups: Sequence[Group], unit: str) -> Figures:
    for name, rows in groups:
        if "period" in rows:
            lines = [(f"{number}+", own) for number, own in rows.groupby(column)]
            yield _figure(partial(charts.trends, lines), name)
        else:
            yield _figure(partial(charts.histogram, column, label, rows), name)


def _experiment(groups: Sequence[Group], unit: str) -> Figures:
    arms = pd.concat([rows for _, rows in groups])
    labels = [
        f"{clipped(name, 20)}: {_arm_label(arm)}"
        for (name, _), arm in zip(groups, records(arms), strict=True)
    ]
    rates = arms.rename(columns={"rate": "estimate", "rate_lower": "lower", "rate_upper": "upper"})
    yield _bars(labels, rates, "Each arm's rate", percent=True)


def _arm_label(arm: dict[str, Any]) -> str:
    rate = "unknown" if arm["rate"] is None else f"{arm['rate']:.1%}"
    if arm["lift"] is None:
        return rate
    return f"{rate}, lift {arm['lift']:+.1%}, {'' if arm['significant'] else 'not '}significant"


def _events(groups: Sequence[Group], unit: str) -> Figures:
    lines = []
    for name, rows in groups:
        events = pd.Series(floats(rows["weight"]) * floats(rows["count"]), rows.index)
        total = events.groupby(pd.to_datetime(rows["time"]).dt.date).sum()
        days = pd.DataFrame({"period": total.index, "estimate": total.to_numpy(dtype=float)})
        flat = days.assign(lower=days["estimate"], upper=days["estimate"], missing_periods=0)
        lines.append((name, flat))
    return _trends(lines, "day")


def _figure(draw: Callable[..., None], caption: str) -> Figure:
    """A chart is drawn at about the size at which it is seen, so that its text stays legible."""
    return figure(draw, caption, (4.2, 3.0))


def _bars(labels: list[str], rows: pd.DataFrame, caption: str, percent: bool = False) -> Figure:
    draw = partial(charts.bars, labels, rows, percent=percent)
    return figure(draw, caption, (4.2, 0.6 + 0.5 * len(rows)))


def _share(share: float | None) -> str:
    return "" if share is None else f" ({share:.1%})"


class Layout(NamedTuple):
    heading: str
    key: str  # how to read the charts; {unit} is the length of a period
    draw: Callable[[Sequence[Group], str], Figures]
    own_columns: tuple[str, ...] = ()  # those before `first_number` that are no groups
    first_number: str = "estimate"
    size: str = "estimate"  # the column by which the largest groups are chosen


LAYOUTS = {
    "count": Layout("Count", _EITHER, _count),
    "rolling": Layout(
        "Rolling windows",
        f"Each point covers the window of days that ends on its date. {_BANDS}",
        _trends,
        ("window_days",),
    ),
    "change": Layout(
        "Change",
        f"Each point is the change from the {{unit}} before. {_BANDS}",
        _trends,
        ("window_days", "previous", "current"),
        size="current",
    ),
    "stickiness": Layout(
        "Stickiness",
        f"Each point is a day's share of the window that ends with it. {_BANDS}",
        partial(_trends, percent=True),
        ("day_count", "window_count"),
        size="day_count",
    ),
    "lifecycle": Layout(
        "New, returning and lapsed",
        "New: seen for the first time since the store began. Returning: seen on some earlier "
        "{unit} too. Lapsed: seen the {unit} before but not this {unit}; they may come back, so "
        f"this is not churn. {_BANDS}",
        _lifecycle,
        ("lifecycle",),
    ),
    "days_active": Layout(
        "Days active",
        f"A bar counts those who came on exactly so many days of the window. {_BARS}",
        partial(_histograms, "days_active", "days active"),
        ("days_active",),
    ),
    "retention": Layout(
        "Retention",
        "A row is the cohort that was first seen in one {unit}, with its size. A cell is the "
        "percentage of it that was seen so many {unit}s later. * lacks some days, and ? lacks all.",
        _retention,
        ("cohort", "periods_later", "cohort_size"),
    ),
    "overlap": Layout(
        "Overlap",
        f"A bar counts those in both, with their share of those in either. {_BARS}",
        _overlap,
    ),
    "funnel": Layout(
        "Funnel",
        f"A step counts those in it and in every step before it, in any order of time. {_EITHER}",
        _funnel,
        ("step", "name"),
    ),
    "ordered_funnel": Layout(
        "Ordered funnel",
        "A step counts those who took it and all the steps before it, in order and within the "
        f"time limit. The time is the median wait since the step before. {_EITHER}",
        _funnel,
        ("step", "name"),
    ),
    "frequency": Layout(
        "Frequency",
        f"Each count is of those with at least so many events. {_EITHER}",
        partial(_histograms, "at_least", "events, at least"),
        ("at_least",),
    ),
    "experiment": Layout(
        "Experiment",
        "A bar is the share of an arm that converted. Lift is relative to the control, and is "
        f"significant when neither chance nor the sketches' error explains it. {_BARS}",
        _experiment,
        first_number="exposed",
        size="exposed",
    ),
    "events": Layout(
        "Events",
        "The sampled users' events on each day, scaled up by their weights. This is an "
        "estimate unless every weight is 1.",
        _events,
        first_number="user",
        size="count",
    ),
}
