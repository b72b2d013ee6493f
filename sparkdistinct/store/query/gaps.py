"""Warns of the periods that a question needs and the store lacks."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING

from sparkdistinct.store.format.periods import DAY, day_of, listed
from sparkdistinct.store.format.warning import StoreWarning
from sparkdistinct.store.query.calendar import Span

if TYPE_CHECKING:
    from sparkdistinct.store.query.snapshot import Snapshot

NO_DATA = "The store has no data for"

_MAX_SPANS = 8
_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)


def warn_of_gaps(
    snapshot: Snapshot, span: Span, columns: Collection[str], shown: Sequence[Span] = ()
) -> None:
    """`shown` are the days that the answer has rows for, if it has rows for periods."""
    calendar = snapshot.calendar()
    if lacking := calendar.lacking(span):
        what = f"{calendar.bucket(span).missing:,} hours of " if snapshot.settings.hourly else ""
        warn(f"{NO_DATA} {what}{spelled(lacking)}. Answers count only what is stored.")
    if skipped := [Span(a.last + DAY, b.first - DAY) for a, b in pairwise(shown)]:
        warn(
            f"The store has nothing for over a year, {spelled(skipped)}, so the answer has no rows "
            "for that time. The days beyond it may come from rows with a wrong time. "
            "Give a start and an end to choose the days."
        )
    warn_of_columns(snapshot, span, columns)


def warn_of_columns(snapshot: Snapshot, span: Span, columns: Collection[str]) -> None:
    """Warn of the stored periods that lack one of these metrics and dimensions, or a part of it."""

    def inside(periods: Iterable[str]) -> str:
        return listed(day for day in map(day_of, periods) if span.first <= day <= span.last)

    stored = snapshot.manifest.stored
    for name in columns:
        if days := inside(set(snapshot.periods).difference(snapshot.holding([name]))):
            warn(
                f"The store has no data on {name} for {days}, which were stored without it. "
                "They are missing for every answer that needs it."
            )
        if days := inside(period for period in stored if name in stored[period].partial):
            warn(
                f"The store could not add late rows to {name} on {days} safely, or some files "
                "lacked a column that it needs. Answers that need it on those days are not exact."
            )
    if days := inside(period for period in stored if stored[period].in_doubt):
        warn(
            f"The store is in doubt about {days}: it cannot tell whether it holds each of their "
            "rows exactly once, as when logs expire or are rewritten. Answers with those days are "
            "not exact. If the logs have those days in full, run with --force and that range."
        )
    if days := inside(snapshot.unfinished):
        warn(
            f"The store has only the start of {days}, which was stored before it was over, or "
            "from logs that stop short. Answers with it are not exact until a run finds the rest."
        )


@contextmanager
def gap_warnings() -> Iterator[list[str]]:
    """Collect the warnings of this thread's questions in a list, in place of raising them."""
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


def spelled(spans: Sequence[Span]) -> str:
    more = f" and {len(spans) - _MAX_SPANS} more" if len(spans) > _MAX_SPANS else ""
    return ", ".join(map(str, spans[:_MAX_SPANS])) + more


def warn(message: str) -> None:
    """Blame the line that asked the question, so that Python shows the warning for each line."""
    if (notes := _NOTES.get()) is not None:
        notes.append(message)
        return
    level, here = 1, Path(__file__).parent
    frame: FrameType | None = sys._getframe()
    while frame and Path(frame.f_code.co_filename).parent == here:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, StoreWarning, stacklevel=level)
