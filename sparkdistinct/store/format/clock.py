"""The store's one source of the time."""

import time
from datetime import date, datetime

from sparkdistinct.store.format.periods import zone_info

SECONDS_A_DAY = 86_400


def now() -> float:
    return time.time()


def today(time_zone: str) -> date:
    return datetime.fromtimestamp(now(), zone_info(time_zone)).date()
