"""The list of answers that a report has when a config names none."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sparkdistinct.config.answers import SavedAnswer
from sparkdistinct.render.answer_page import MAX_GROUPS
from sparkdistinct.store.format.periods import DAY
from sparkdistinct.store.query.calendar import Span
from sparkdistinct.store.query.conditions import Condition
from sparkdistinct.store.query.reporting import finished_days
from sparkdistinct.store.query.request import Names, Request, window_lengths
from sparkdistinct.store.query.selection import Where, conditions_of

# The keywords that the report hands on to each of its questions.
OPTIONS = {
    "rolling": ("days",),
    "lifecycle": ("every", "week_start"),
    "retention": ("every", "week_start", "periods", "return_metric", "return_where", "same_group"),
}
_WINDOWS = (1, 7, 30)
_ACTIVE_DAYS = 28


def usual_answers(
    request: Request,
    metric: Names | None = None,
    where: Where = None,
    top: int | None = None,
    options: Mapping[str, Any] = {},
) -> tuple[dict[str, SavedAnswer], list[str]]:
    """Return the answers by name, and notes on the days that they leave out."""
    known = list(dict.fromkeys(name for names in OPTIONS.values() for name in names))
    if unknown := options.keys() - known:
        raise ValueError(f"A report takes no {min(unknown)}. Its options are {', '.join(known)}.")
    where = _again(where, request.conditions)
    if back := options.get("return_where"):
        conditions = conditions_of(request.snapshot, back, "return_where")
        options = {**options, "return_where": _again(back, conditions)}
    span, notes = _days(request)
    metrics = [each.metric for each in request.selections(metric or _reportable(request))]
    answers = {}
    for each in metrics:
        prefix = re.sub(r"[\W_]+", "_", each).strip("_") or "metric"
        while f"{prefix}_rolling" in answers:
            prefix += "_"
        for name, question, title, keywords in _questions(request, each, span, options):
            name, title = f"{prefix}_{name}", f"{title}: {each}" if len(metrics) > 1 else title
            keywords = {"metric": each, "end": span.last, "where": where, **keywords}
            keywords |= {key: options[key] for key in OPTIONS.get(question, ()) if key in options}
            answers[name] = SavedAnswer(question, title, keywords)
            if request.by:
                grouped = keywords | {"by": request.by, "top": top or MAX_GROUPS}
                answers[f"{name}_by_group"] = SavedAnswer(question, title, grouped)
    return answers, notes


def _questions(
    request: Request, metric: str, span: Span, options: Mapping[str, Any]
) -> Iterator[tuple[str, str, str, dict[str, Any]]]:
    """Yield each answer's name, question, title and keywords."""
    first, last = span
    yield "rolling", "rolling", "Activity", {"start": first, "days": _WINDOWS}
    for days in window_lengths(options.get("days", _WINDOWS)):
        # A short window is compared with the same days of the week before.
        keywords = {"start": last, "days": days, "lag": max(days, 7)}
        yield f"change_{days}", "change", "Latest change", keywords
    if not request.snapshot.has_sets(metric):
        return
    # On the store's first day everyone would be new.
    start = min(max(first, min(request.snapshot.days) + DAY), last)
    yield "lifecycle", "lifecycle", "New, returning and lapsed", {"start": start}
    days = min(_ACTIVE_DAYS, (last - first).days + 1)
    yield "days_active", "days_active", f"Days active, of the last {days}", {"days": days}
    yield "retention", "retention", "Retention", {"start": first}


def _again(where: Where, conditions: Sequence[Condition]) -> Where:
    """Return a filter that many questions can read, as the given one may hold an iterator."""
    pairs = zip(where or (), conditions, strict=True)
    return {name: {"not": each.values} if each.negated else each.values for name, each in pairs}


def _days(request: Request) -> tuple[Span, list[str]]:
    # Days that lie over a year from the rest would squeeze every chart, and may be stray.
    span = max(request.days.spans, key=lambda each: each.last - each.first)
    notes = [
        f"The report leaves out {other}, over a year from the rest. Give a range to see that."
        for other in request.days.spans
        if other != span
    ]
    # A day that is not over would always seem to have fallen.
    finished = finished_days(request.snapshot)
    days = [day for day in request.snapshot.days if span.first <= day <= span.last]
    last = max(days, key=lambda day: (day in finished, day))
    if last < max(days):
        notes.append(f"The report ends on {last}, as the store has only the start of later days.")
    return Span(span.first, last), notes


def _reportable(request: Request) -> list[str]:
    """Return the metrics in use that have the dimensions asked for, or else all, to be refused."""
    snapshot = request.snapshot
    wanted = {*request.by, *(each.dimension for each in request.conditions)}
    metrics, dimensions_of = snapshot.current_metrics, snapshot.settings.dimensions_of
    return [name for name in metrics if wanted.issubset(dimensions_of(name))] or metrics
