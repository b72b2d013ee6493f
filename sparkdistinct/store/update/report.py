"""What a run tells: its summary and its warnings."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date
from typing import Any

from sparkdistinct.sources.labels import warn_of_lookalikes
from sparkdistinct.store.format.manifest import Manifest, Period
from sparkdistinct.store.format.periods import day_of, day_ranges, gaps, listed
from sparkdistinct.store.format.rows import read_rows
from sparkdistinct.store.format.storage import DamageError
from sparkdistinct.store.update.context import Plan, Run
from sparkdistinct.store.update.rule import Age

_FAR_DAYS = 366
_MOST_PERIODS, _MOST_LABELS = 50, 50_000  # that are checked for lookalikes
_WAYS_TO_SETTLE = (
    'Set source.expire_after_days to the days that logs are kept, or to "never".',
    "Run with --force, --from and --to, to make those days what the source holds now.",
)


def summary(run: Run, plan: Plan, after: Manifest) -> dict[str, Any]:
    before, stored = run.manifest.stored, after.stored
    written = [plan.source[name] for name in plan.recipes]
    in_doubt = _ranges(name for name, period in stored.items() if period.in_doubt)
    return {
        "periods_written": len(written),
        "days_written": _ranges(plan.recipes),
        "days_added": _ranges(plan.recipes.keys() - before.keys()),
        "days_shrunk": _ranges(plan.shrunk),
        "days_dropped": _ranges(_dropped(run, plan)),
        "days_kept": _ranges(name for name, period in stored.items() if period.expired),
        "days_in_doubt": in_doubt,
        "to_settle": list(_WAYS_TO_SETTLE) if in_doubt else [],
        "days_unfinished": _ranges(name for name, period in stored.items() if period.unfinished),
        "days_damaged": _ranges(plan.damaged),
        "days_missing": gaps(set(map(day_of, stored)), run.first, run.last),
        "files_scanned": len({name for each in written for name in each.files}),
        "rows_scanned": sum(each.rows for each in written),
        "rows_without_time": plan.rows_without_time,
        "rows_set_aside": sum(v.rows for k, v in plan.source.items() if not run.admits(k)),
    }


def warn(run: Run, plan: Plan, after: Manifest, dry_run: bool) -> None:
    for message in (*_losses(run, plan, after, dry_run), *_notices(run, plan, after)):
        warnings.warn(message, stacklevel=2)
    if dry_run or not (names := after.settings.dimension_columns):
        return
    with suppress(DamageError):  # an erasure may have replaced the files already
        rows = read_rows(run.storage, after, sorted(plan.recipes)[-_MOST_PERIODS:], names)
        for name in names:
            labels = rows[name].unique().drop_null()[:_MOST_LABELS]
            warn_of_lookalikes(name, sorted(labels.to_pylist()))


def _losses(run: Run, plan: Plan, after: Manifest, dry_run: bool) -> Iterator[str]:
    emptied = {name for name in _dropped(run, plan) if not plan.periods[name].dropped}
    for periods, did, would in (
        (plan.shrunk, "shrank", "would shrink"),
        (emptied, "was dropped", "would be dropped"),
    ):
        if days := set(map(day_of, periods)):
            why = "the source lacks rows or values that the store held"
            flags = "--version", after.version - 1, "--from", min(days), "--to", max(days)
            undo = f" To undo that: {run.storage.command('restore', *flags)}"
            what = f"{would}: {why}." if dry_run else f"{did}: {why}.{undo}"
            yield f"The store's {listed(days)} {what}"


def _notices(run: Run, plan: Plan, after: Manifest) -> Iterator[str]:
    """Most things are said once, by the run that finds them. The summary goes on listing them."""
    changes = [(k, run.manifest.periods.get(k, Period()), v) for k, v in plan.periods.items()]
    if doubted := [name for name, old, new in changes if new.in_doubt and not old.in_doubt]:
        yield (
            f"The source has lost some rows of {_listed(doubted)}, by expiry or by a correction. "
            "Those days keep all that they had, and are in doubt: their answers are not exact. "
            f"There are two ways to settle that. {' '.join(_WAYS_TO_SETTLE)}"
        )
    emptied = [name for name, old, new in changes if old.fingerprint and not new.fingerprint]
    if gone := [k for k in emptied if plan.periods[k].rows and run.age_of(k) is not Age.PAST]:
        yield (
            f"Logs of {_listed(gone)} are gone, so those days keep all that they had. If logs "
            "expire, set source.expire_after_days. To remove a day, use --force with its --date."
        )
    partial = {name: set(new.partial) - set(old.partial) for name, old, new in changes}
    if days := [name for name, columns in partial.items() if columns and name not in doubted]:
        yield (
            f"{', '.join(sorted(set().union(*partial.values())))} of {_listed(days)} may lack late "
            "rows or count some twice, since new rows cannot be told from those that are counted "
            "already. They are no longer exact. If all of a day's logs are still there, recount "
            "it by running with --force and its --date."
        )
    if plan.damaged:
        yield (
            f"The sketch files of {_listed(plan.damaged)} are missing or damaged, and this run "
            "could not rebuild them, so questions about those days fail. Copy the files back from "
            f"a backup; {run.storage.command('verify')} lists them."
        )
    if ahead := [k for k in plan.source if run.is_ahead(k) and day_of(k) <= run.job.latest]:
        rows = sum(plan.source[name].rows for name in ahead)
        yield f"Rows from the future were set aside: {rows:,} on {_listed(ahead)}."
    if strays := _strays(after, plan.recipes.keys() - run.manifest.stored.keys()):
        yield (
            f"Some rows have stray times, far from the others: on {listed(strays)}. To set such "
            "rows aside, set source.earliest, and remove those days with sparkdistinct store drop."
        )
    if left_out := sorted(after.settings.retired - run.manifest.settings.retired):
        yield (
            f"The config no longer has {', '.join(left_out)}. The stored periods keep that, "
            "and new ones go without. Put it back to have those filled in from the source."
        )
    yield from plan.warnings


def _strays(after: Manifest, added: Iterable[str]) -> set[date]:
    """Return the new days that are over a year from the bulk of the rows."""
    clusters: list[list[str]] = []
    for name in sorted(after.stored):
        if not clusters or (day_of(name) - day_of(clusters[-1][-1])).days > _FAR_DAYS:
            clusters.append([])
        clusters[-1].append(name)
    bulk = max(reversed(clusters), key=lambda c: sum(after.stored[k].rows for k in c), default=[])
    return set(map(day_of, set(added).difference(bulk)))


def _dropped(run: Run, plan: Plan) -> set[str]:
    return {k for k, v in plan.periods.items() if not v.rows and k in run.manifest.stored}


def _ranges(periods: Iterable[str]) -> list[str]:
    return day_ranges(map(day_of, periods))


def _listed(periods: Iterable[str]) -> str:
    return listed(map(day_of, periods))
