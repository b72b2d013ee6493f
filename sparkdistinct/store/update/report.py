"""What a run tells: its warnings and its summary."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from typing import Any

from sparkdistinct.store.format.commit_log import command
from sparkdistinct.store.format.periods import DAY, day_of, day_ranges, listed
from sparkdistinct.store.format.state import State
from sparkdistinct.store.update.planner import Supply

_FAR_DAYS = 366


@dataclass
class Outcome:
    """The work of a run, over all its attempts."""

    after: State | None = None  # for a dry run, as it would be
    version: int = 0
    written: dict[str, Supply] = field(default_factory=dict)
    added: set[str] = field(default_factory=set)
    shrunk: set[str] = field(default_factory=set)
    dropped: set[str] = field(default_factory=set)
    damaged: set[str] = field(default_factory=set)
    rows_without_time: int = 0
    rows_set_aside: int = 0

    def summary(self, first: date | None, last: date | None) -> dict[str, Any]:
        stored = self.after.stored if self.after else {}
        return {
            "version": self.version,
            "periods_written": len(self.written),
            "days_written": _ranges(self.written),
            "days_added": _ranges(self.added),
            "days_shrunk": _ranges(self.shrunk - self.dropped),
            "days_dropped": _ranges(self.dropped),
            "days_kept": _ranges([name for name, period in stored.items() if period.expired]),
            "days_damaged": _ranges(self.damaged),
            "days_missing": gaps(set(map(day_of, stored)), first, last),
            "files_scanned": len({name for each in self.written.values() for name in each.files}),
            "rows_scanned": sum(supply.rows for supply in self.written.values()),
            "rows_without_time": self.rows_without_time,
            "rows_set_aside": self.rows_set_aside,
        }


def gaps(days: Collection[date], first: date | None = None, last: date | None = None) -> list[str]:
    """Return the ranges of the other days, at a cost that does not grow with their length."""
    start, end = first or min(days, default=None), last or max(days, default=None)
    if start is None or end is None:
        return []
    fences = [start - DAY, *sorted(day for day in days if start <= day <= end), end + DAY]
    spans = [(a + DAY, b - DAY) for a, b in pairwise(fences) if b - a > DAY]
    return [str(a) if a == b else f"{a}/{b}" for a, b in spans]


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def warn_of_losses(
    uri: str, shrunk: Collection[str], dropped: Collection[str], version: int, dry_run: bool
) -> None:
    """`version` is the one before the run."""
    for periods, did, would in (
        (set(shrunk) - set(dropped), "shrank", "would shrink"),
        (set(dropped), "was dropped", "would be dropped"),
    ):
        if days := set(map(day_of, periods)):
            why = "the source lacks rows or values that the store held"
            undo = command(
                "restore", uri, "--version", version, "--from", min(days), "--to", max(days)
            )
            warn(
                f"The store's {listed(days)} {would}: {why}."
                if dry_run
                else f"The store's {listed(days)} {did}: {why}. To undo that: {undo}"
            )


def warn_of_expiry(periods: Collection[str], expired_before: date) -> None:
    if unexpected := {day for day in map(day_of, periods) if day >= expired_before}:
        warn(
            f"Logs of {listed(unexpected)} are gone, so those days keep all that they had. If logs "
            "expire, set source.expire_after_days. If a day was corrected, recount it by running "
            "with --force and its --date."
        )


def warn_of_partial(partial: Mapping[str, Collection[str]]) -> None:
    if names := sorted({name for each in partial.values() for name in each}):
        warn(
            f"Late rows of {listed(day_of(k) for k, v in partial.items() if v)} were not added to "
            f"{', '.join(names)}, since they cannot be told from rows that are counted already. "
            "Those totals are no longer marked exact; distinct counts include the rows. If all of "
            "a day's logs are still there, recount it by running with --force and its --date."
        )


def warn_of_damage(uri: str, periods: Collection[str]) -> None:
    if periods:
        warn(
            f"The sketch files of {listed(map(day_of, periods))} are missing or damaged, and this "
            "run could not rebuild them, so questions about those days fail. Copy the files back "
            f"from a backup; {command('verify', uri)} lists them."
        )


def warn_of_strays(state: State, added: Collection[str], today: date) -> None:
    """Warn of new days that are in the future, or over a year from the bulk of the rows."""
    rows: dict[date, int] = {}
    for name, period in state.stored.items():
        rows[day_of(name)] = rows.get(day_of(name), 0) + period.rows
    clusters: list[list[date]] = []
    for day in sorted(rows):
        if not clusters or (day - clusters[-1][-1]).days > _FAR_DAYS:
            clusters.append([])
        clusters[-1].append(day)
    bulk = set(
        max(
            clusters,
            key=lambda days: (sum(rows[d] for d in days), -abs(days[-1] - today)),
            default=[],
        )
    )
    if strays := {day for day in map(day_of, added) if day not in bulk or day > today + 2 * DAY}:
        warn(
            f"Some rows have stray times, far from the others or in the future: "
            f"{sum(rows[day] for day in strays):,} on {listed(strays)}. To set such rows aside, "
            "set source.earliest and source.latest, and remove those days with "
            "sparkdistinct store drop."
        )


def _ranges(periods: Collection[str]) -> list[str]:
    return day_ranges(map(day_of, periods))
