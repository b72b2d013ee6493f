"""Checks a saved answer against a config alone, before there is a store to ask.

The question is put to a store that has the config's settings and no rows, and is stopped where it
would read some. So it is refused for the same reasons, and in the same words, as any question.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from sparkdistinct.config.answers import SavedAnswer
from sparkdistinct.sketches.options import DELTA
from sparkdistinct.store.format import clock
from sparkdistinct.store.format.manifest import FORMAT, Manifest, Period
from sparkdistinct.store.format.periods import periods_in, to_bounds
from sparkdistinct.store.format.settings import Settings
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.store.query.gaps import gap_warnings
from sparkdistinct.store.query.request import Runner
from sparkdistinct.store.query.snapshot import Snapshot
from sparkdistinct.store.query.store import Store
from sparkdistinct.values.spelling import suggestion


class _Planned(Exception):
    """The question passed every check that needs no rows."""


class _Stopping(Runner):
    def run(self, snapshot: Snapshot, step: Callable[[Any], Any]) -> Any:
        raise _Planned


class _Empty(Snapshot):
    """It has one period, inside the range that is asked about, and notes the metrics in use."""

    def __init__(self, settings: Settings, start: Any, end: Any) -> None:
        first, last = to_bounds(start, end, settings.time_zone)
        name = periods_in(first or last or clock.today(settings.time_zone), settings)[0]
        period = Period(metrics=tuple(settings.metrics), dimensions=tuple(settings.labels), rows=1)
        super().__init__(Storage("."), Manifest(settings, FORMAT, periods={name: period}))
        self.asked: set[str] = set()

    def metric(self, name: str | None) -> str:
        self.asked.add(found := super().metric(name))
        return found


def rehearse(settings: Settings, saved: SavedAnswer) -> None:
    keywords = saved.keywords
    _check_keywords(saved)
    snapshot = _Empty(settings, keywords.get("start"), keywords.get("end"))
    store = Store(snapshot.storage, _Stopping(None, DELTA, "auto"))
    store._pinned = snapshot
    try:
        with gap_warnings(), suppress(_Planned):
            getattr(store, saved.question)(**keywords)
    except TypeError as error:
        raise ValueError(f"One of {', '.join(keywords)} has the wrong type: {error}.") from None
    by = keywords.get("by", ())
    groups = {name.lower() for name in ([by] if isinstance(by, str) else by)}
    for name in sorted(snapshot.asked):
        metric = settings.metrics[name]
        if not metric.is_total and groups.issuperset(map(str.lower, metric.columns)):
            raise ValueError(
                f"by would publish {' and '.join(metric.columns)}, which is the key of {name}. "
                "Group by something else."
            )


def _check_keywords(saved: SavedAnswer) -> None:
    _, *parameters = inspect.signature(getattr(Store, saved.question)).parameters.values()
    names = ["question", "title", *(each.name for each in parameters)]
    for key in saved.keywords:
        if key not in names:
            raise ValueError(
                f"{saved.question} takes no key {key!r}.{suggestion(str(key), names)} "
                f"The keys here are {', '.join(names)}."
            )
    for each in parameters:
        if each.default is each.empty and each.name not in saved.keywords:
            raise ValueError(f"{saved.question} needs the key {each.name!r}. Add it.")
