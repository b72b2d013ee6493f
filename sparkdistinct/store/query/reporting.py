"""Chooses the days and metrics of a store's report, which `render` then asks about and lays out."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from sparkdistinct.render.report import report_page
from sparkdistinct.store.format import clock
from sparkdistinct.store.format.periods import day_of
from sparkdistinct.store.query.calendar import Span
from sparkdistinct.store.query.conditions import Condition
from sparkdistinct.store.query.gaps import gap_warnings, warn
from sparkdistinct.store.query.request import Names, Request
from sparkdistinct.store.query.selection import Where, conditions_of

# The keywords that the report hands on to each of its questions.
OPTIONS = {
    "rolling": ("days",),
    "lifecycle": ("every", "week_start"),
    "retention": ("every", "week_start", "periods", "return_metric", "return_where"),
}


def report(
    ask: Callable[..., Any],
    request: Request,
    title: str,
    metric: Names | None,
    where: Where,
    top: int | None,
    scope: Sequence[str],
    options: Mapping[str, Any],
) -> str:
    known = list(dict.fromkeys(name for names in OPTIONS.values() for name in names))
    if unknown := options.keys() - known:
        raise ValueError(f"A report takes no {min(unknown)}. Its options are {', '.join(known)}.")
    snapshot = request.snapshot
    selections = request.selections(metric or _reportable(request))
    # Days that lie over a year from the rest would squeeze every chart, and may be stray.
    span = max(request.days.spans, key=lambda each: each.last - each.first)
    notes = [
        f"The report leaves out {other}, over a year from the rest. Give a range to see that."
        for other in request.days.spans
        if other != span
    ]
    # A day that is not over would always seem to have fallen.
    begun = set(map(day_of, snapshot.unfinished))
    today = clock.today(snapshot.settings.time_zone)
    days = [day for day in snapshot.days if span.first <= day <= span.last]
    last = max(days, key=lambda day: (day < today and day not in begun, day))
    if last < max(days):
        notes.append(f"The report ends on {last}, as the days after it were not over when stored.")
    with gap_warnings() as gaps:
        for selection in selections:
            selection.warn_of_gaps(Span(span.first, last))
    for note in notes + gaps:
        warn(note)
    with gap_warnings():  # the charts show their own gaps
        return report_page(
            ask,
            title=title,
            metrics={each.metric: snapshot.has_sets(each.metric) for each in selections},
            first=span.first,
            last=last,
            by=request.by,
            where={snapshot.dimension(name): value for name, value in (where or {}).items()},
            top=top,
            scope=scope,
            notes=notes + gaps,
            options={
                question: {name: options[name] for name in names if name in options}
                for question, names in OPTIONS.items()
            },
        )


def _reportable(request: Request) -> list[str]:
    """Return the metrics in use that have the dimensions asked for, or else all, to be refused."""
    snapshot, wanted = (
        request.snapshot,
        {*request.by, *(each.dimension for each in request.conditions)},
    )
    metrics, dimensions_of = snapshot.current_metrics, snapshot.settings.dimensions_of
    return [name for name in metrics if wanted.issubset(dimensions_of(name))] or metrics


def scope_of(
    request: Request, version: int | None, delta: float, options: Mapping[str, Any]
) -> list[str]:
    """Return the sentences that tell a page's reader what was asked."""

    def listed(conditions: Sequence[Condition]) -> str:
        return ", ".join(map(str, conditions))

    scope = [] if version is None else [f"As the store was at version {version}."]
    if request.conditions:
        scope.append(f"Only where {listed(request.conditions)}.")
    if options.get("return_metric") or options.get("return_where") is not None:
        conditions = listed(conditions_of(request.snapshot, options.get("return_where")))
        what = options.get("return_metric") or "a row"
        scope.append(f"A return is {what}{f' where {conditions}' if conditions else ''}.")
    if within := options.get("within"):
        scope.append(f"The steps are in order, and within {within} of the first.")
    return [*scope, f"Each pair of bounds holds the truth in {100 * (1 - delta):g}% of runs."]
