"""How long a question follows a user after their entry, and which periods that takes."""

from __future__ import annotations

import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sparkdistinct.store.format.periods import DAY, day_of, start_second, zone_info
from sparkdistinct.store.query.calendar import Bucket, Span, Unit
from sparkdistinct.store.query.events import SECOND
from sparkdistinct.store.query.selection import Selection

if TYPE_CHECKING:
    from sparkdistinct.store.query.snapshot import Snapshot

MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
A_DAY = 24 * HOUR
FOREVER = SECOND << 34  # longer than any store

_UNITS = {"s": SECOND, "m": MINUTE, "h": HOUR, "d": A_DAY, "w": 7 * A_DAY}
_PERIODS_TRIED = 16  # to learn how fine a store's times are
_ROUND_BY_CHANCE = 12  # fewer times of day than this may all be on the minute or the hour
_RESOLUTIONS = {
    A_DAY: ("dates", "1d"),
    HOUR: ("whole hours", "1h"),
    MINUTE: ("whole minutes", "1m"),
    SECOND: ("whole seconds", "1s"),
    1: ("microseconds", "0.000001s"),
}


class Window(NamedTuple):
    """All in microseconds."""

    length: int  # what comes exactly so long after the entry still counts
    resolution: int  # the least difference that the times can show
    horizon: int  # when the store's finished data ends

    @property
    def reach(self) -> int:
        """How long after a period's end something may still count for an entry in that period."""
        return self.length - self.resolution + 1


NO_WINDOW = Window(FOREVER, 1, 2 * FOREVER)  # all that the store has counts, and nobody is pending


def parse_window(within: str | timedelta) -> int:
    """Return the microseconds of a window such as "90m"."""
    if isinstance(within, timedelta) and within >= timedelta():
        return min(within // timedelta(microseconds=1), FOREVER)
    if isinstance(within, str) and (found := re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhdw])", within)):
        return round(min(float(found[1]) * _UNITS[found[2]], FOREVER))
    raise ValueError(
        'within is a time such as "30s", "90m", "1h", "7d" or "2w", or a timedelta that is not '
        f"negative, but got {within!r}."
    )


def event_window(selections: Sequence[Selection], periods: Sequence[str], length: int) -> Window:
    """Return the window over the events of these metrics, or refuse one that they cannot show."""
    snapshot = selections[0].snapshot
    resolution = _resolution(snapshot, dict.fromkeys(each.metric for each in selections), periods)
    if length < resolution:
        shown, least = _RESOLUTIONS[resolution]
        raise ValueError(
            f"The store's times are {shown}, so it cannot tell what happened within less than "
            f'that. Give within="{least}" or more, or build a store from a finer time column.'
        )
    if resolution == A_DAY:
        # Two midnights are an hour or two further apart once the clocks have gone back.
        return Window(length // A_DAY * A_DAY + 3 * HOUR, A_DAY, _horizon(snapshot))
    # Only some events were looked at, so the window reaches as far as finer times would need.
    return Window(length, min(resolution, SECOND), _horizon(snapshot))


def period_window(snapshot: Snapshot, length: int) -> Window:
    """Return the window over metrics with no events, whose only times are their periods."""
    hourly, grain = snapshot.settings.hourly, snapshot.settings.grain
    if length < (resolution := HOUR if hourly else A_DAY):
        raise ValueError(
            f"Without events, the store knows only in which {grain} something happened. Give "
            f'within="1{grain[0]}" or more, or add metrics with events = true.'
        )
    return Window(length, resolution, _horizon(snapshot))


def tails(selection: Selection, buckets: Sequence[Bucket], reach: int) -> list[Bucket]:
    """Return for each bucket the periods after it that start less than `reach` after its end.

    What lies beyond the finished data is not missing: those who wait for it are pending.
    """
    snapshot, calendar = selection.snapshot, selection.calendar
    horizon, grain = _horizon(snapshot), Unit(snapshot.settings.grain)
    ends = [end_of(snapshot, each.stored[-1]) if each.stored else None for each in buckets]
    if not (known := [end for end in ends if end is not None]):
        return [Bucket("", [], 0, 0) for _ in buckets]
    span = Span(*(_day_at(snapshot, t) for t in (known[0], known[-1] + min(reach, FOREVER // 2))))
    days = dict.fromkeys(map(day_of, calendar.bucket(span).stored))
    periods = [each for day in days for each in calendar.cut(Span(day, day), grain) if each.stored]
    names = [each.stored[0] for each in periods]
    starts = [start_of(snapshot, name) for name in names]
    inexact = [0, *accumulate(each.inexact for each in periods)]

    found = []
    for bucket, end in zip(buckets, ends, strict=True):
        if end is None:
            found.append(Bucket("", [], 0, 0))
            continue
        first, until = bisect_right(starts, end - 1), min(end + reach, horizon)
        # The bucket has counted its own missing periods.
        since = _after(snapshot, bucket.label, len(bucket.stored) + bucket.missing)
        finished = max(bisect_left(starts, until), first)
        missing = max(_periods_between(snapshot, since, until) - (finished - first), 0)
        stored = names[first : bisect_left(starts, end + reach)]
        found.append(Bucket("", stored, missing, missing, inexact[finished] > inexact[first]))
    if not known[-1] >= horizon and (found[-1].missing or found[-1].inexact):
        last = _day_at(snapshot, min(known[-1] + reach, horizon) - 1)
        selection.warn_of_gaps(Span(_day_at(snapshot, known[-1]), last))
    return found


def start_of(snapshot: Snapshot, period: str) -> int:
    if "T" in period:
        return start_second(period) * SECOND
    midnight = datetime.combine(day_of(period), time(), zone_info(snapshot.settings.time_zone))
    return int(midnight.timestamp()) * SECOND


def end_of(snapshot: Snapshot, period: str) -> int:
    return _after(snapshot, period, 1)


def _after(snapshot: Snapshot, first: str, periods: int) -> int:
    """Return when so many periods end, from a day's or an hour's start."""
    if snapshot.settings.hourly:
        return start_of(snapshot, first) + periods * HOUR
    return start_of(snapshot, str(day_of(first) + periods * DAY))


def _periods_between(snapshot: Snapshot, since: int, until: int) -> int:
    if until <= since:
        return 0
    if snapshot.settings.hourly:
        return -((since - until) // HOUR)
    return (_day_at(snapshot, until - 1) - _day_at(snapshot, since)).days + 1


def _day_at(snapshot: Snapshot, instant: int) -> date:
    return datetime.fromtimestamp(instant // SECOND, zone_info(snapshot.settings.time_zone)).date()


def _horizon(snapshot: Snapshot) -> int:
    finished = (each for each in reversed(snapshot.periods) if each not in snapshot.unfinished)
    last = next(finished, None)
    return start_of(snapshot, snapshot.periods[0]) if last is None else end_of(snapshot, last)


def _resolution(snapshot: Snapshot, metrics: Iterable[str], periods: Sequence[str]) -> int:
    """Judge by the events, since a date may come as text, as a number or as a timestamp."""
    # Executors import this module, and need not have the packages that read a store.
    from sparkdistinct.store.query.event_files import some_times

    offsets = [np.zeros(0, np.int64)]
    for period in periods[:: -(len(periods) // _PERIODS_TRIED + 1)]:
        midnight = start_of(snapshot, str(day_of(period)))
        for times in (some_times(snapshot, period, metric) for metric in metrics):
            if (times % SECOND).any():
                return 1
            offsets.append(np.unique(times - midnight))
    of_day = np.unique(np.concatenate(offsets))
    if not len(of_day):
        return 1
    if not (of_day.any() or snapshot.settings.hourly):
        return A_DAY
    if len(of_day) < _ROUND_BY_CHANCE:
        return SECOND
    return next(unit for unit in (HOUR, MINUTE, SECOND) if not (of_day % unit).any())
