"""Tells whether a period is finished: the clock has passed it, and its rows do not stop short."""

from collections.abc import Mapping
from datetime import datetime, time

from sparkdistinct.store.format.periods import DAY, day_of, in_order, start_second, zone_info
from sparkdistinct.store.format.settings import Settings
from sparkdistinct.store.update.observation import Times

_PERIODS_BEFORE = {"day": 14, "hour": 48}  # enough to have seen the weekend, or the night


def end_of(period: str, settings: Settings) -> float:
    if settings.hourly:
        return start_second(period) + 3600
    return datetime.combine(day_of(period) + DAY, time(), zone_info(settings.time_zone)).timestamp()


def stops_short(times: Mapping[str, Times], settings: Settings) -> str | None:
    """Return the newest period, if the silence at its end is far longer than in those before it.

    So a shop that closes at six is finished, and an export that was cut at six is not.
    """
    *before, name = in_order(times)[-_PERIODS_BEFORE[settings.grain] - 1 :] or [""]
    if not before:
        return None
    usual = max(end_of(each, settings) - times[each].last for each in before)
    own, length = times[name], 3600 if settings.hourly else 86_400
    # Where rows are few, a long silence comes by chance.
    between_rows = (own.last - own.first) / max(own.rows - 1, 1)
    allowed = 1.5 * usual + max(3 * between_rows, length / 48)
    return name if end_of(name, settings) - own.last > allowed else None
