"""Fails a run whose source has stopped getting rows."""

from typing import Any

from sparkdistinct.store.format.manifest import Manifest
from sparkdistinct.store.format.periods import day_of
from sparkdistinct.store.update.context import Run


class StaleSourceError(ValueError):
    """The run has committed what it found, which `summary` describes."""

    def __init__(self, message: str, summary: dict[str, Any]) -> None:
        super().__init__(message)
        self.summary = summary


def staleness(run: Run, after: Manifest) -> str | None:
    days, newest = run.job.stale_after_days, max(map(day_of, after.stored), default=None)
    if days is None or newest is None or newest >= run.days_before(run.today, days):
        return None
    return (
        f"The newest row is of {newest}, {(run.today - newest).days} days ago, and "
        f"source.stale_after_days is {days}. The store has all that the run found. Check what "
        "writes the logs."
    )
