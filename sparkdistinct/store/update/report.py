"""What a run tells: its summary and its warnings."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import Any

from sparkdistinct.store.format.manifest import Manifest, Period, Provenance, Seen
from sparkdistinct.store.format.periods import DAY, day_of, day_ranges, days_between, gaps, listed
from sparkdistinct.store.format.warning import StoreWarning
from sparkdistinct.store.update.context import Plan, Run
from sparkdistinct.store.update.rule import Action, Age

_FAR_DAYS = 366
_WAYS_TO_SETTLE = (
    'Set source.expire_after_days to the days that logs are kept, or to "never".',
    "Run with --force, --from and --to, to make those days what the source holds now.",
)
_DOUBTS = {
    Provenance.UNEXPLAINED: "The source has lost some rows of {}, by expiry or by a correction.",
    Provenance.UNCLEAR: "The source has lost some values of {}, which may have been rewritten.",
    Provenance.LATE: "The logs of {} were past source.expire_after_days when a run first saw them.",
}


def summary(run: Run, plan: Plan, after: Manifest, keyless: Mapping[str, int]) -> dict[str, Any]:
    before, stored, source = run.manifest.stored, after.stored, plan.survey.periods
    written = [source[name] for name in plan.recipes]
    doubts = {name: period.provenance for name, period in stored.items() if period.in_doubt}
    counts = (k for k, v in run.job.settings.metrics.items() if not v.is_total)
    return {
        "periods_written": len(written),
        "days_written": _ranges(plan.recipes),
        "days_added": _ranges(plan.recipes.keys() - before.keys()),
        "days_shrunk": _ranges(plan.shrunk),
        "days_dropped": _ranges(before.keys() & after.periods.keys() - stored.keys()),
        "days_kept": _ranges(name for name, period in stored.items() if period.exceeds_source),
        "days_in_doubt": _ranges(doubts),
        "to_settle": _ways_to_settle(set(doubts.values())),
        "days_unfinished": _ranges(name for name, period in stored.items() if period.unfinished),
        "days_damaged": _ranges(plan.damaged),
        "days_missing": gaps(set(map(day_of, stored)), run.first, run.last),
        "files_scanned": len({name for each in written for name in each.files}),
        "rows_scanned": sum(each.rows for each in written),
        "rows_without_key": {name: keyless.get(name, 0) for name in counts},
        "rows_without_time": plan.survey.rows_without_time,
        "rows_set_aside": sum(v.rows for k, v in source.items() if not run.admits(k)),
    }


def warn(run: Run, plan: Plan, after: Manifest, dry_run: bool) -> None:
    for message in (*_losses(run, plan, after, dry_run), *_notices(run, plan, after)):
        warnings.warn(message, StoreWarning, stacklevel=2)


def _ways_to_settle(doubts: set[Provenance]) -> list[str]:
    if Provenance.UNEXPLAINED in doubts:
        return list(_WAYS_TO_SETTLE)
    return [_WAYS_TO_SETTLE[1]] if doubts else []


def _losses(run: Run, plan: Plan, after: Manifest, dry_run: bool) -> Iterator[str]:
    emptied = {name for name, each in plan.decisions.items() if each.action is Action.DROP}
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
    if advice := plan.survey.time_advice:
        column = run.settings.time_column
        yield f"Rows with no usable time in {column!r} are in no period: {advice}".strip()
    doubted = {k: new.provenance for k, old, new in changes if new.provenance != old.provenance}
    doubted = {name: why for name, why in doubted.items() if why in _DOUBTS}
    for why in sorted(set(doubted.values()), key=list(_DOUBTS).index):
        yield (
            f"{_DOUBTS[why].format(_listed(k for k in doubted if doubted[k] is why))} Those days "
            "keep all that was seen, and are in doubt: their answers are not exact. To settle "
            f"that: {' Or: '.join(_ways_to_settle({why}))}"
        )
    emptied = [k for k, old, new in changes if new.rows and old.seen != new.seen == Seen()]
    if gone := [name for name in emptied if run.age_of(name) is not Age.PAST]:
        yield (
            f"Logs of {_listed(gone)} are gone, so those days keep all that they had. If logs "
            "expire, set source.expire_after_days. To remove a day, use --force with its --date."
        )
    lacking = {k: v.incomplete & run.settings.active for k, v in plan.sketched.items()}
    if days := [k for k, old, new in changes if lacking.get(k) and old != new]:
        yield (
            f"Some files of {_listed(days)} lack a column that is needed for "
            f"{', '.join(sorted(set().union(*lacking.values())))}. On those days that is missing, "
            "or not exact. Add the column to the files, and run again."
        )
    partial = {k: {*new.partial} - {*old.partial, *lacking.get(k, ())} for k, old, new in changes}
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
    source = plan.survey.periods
    if ahead := [k for k in source if run.is_ahead(k) and day_of(k) <= run.job.latest]:
        rows = sum(source[name].rows for name in ahead)
        yield f"Rows from the future were set aside: {rows:,} on {_listed(ahead)}."
    if strays := _strays(after, plan.recipes.keys() - run.manifest.stored.keys()):
        yield (
            f"Some rows have stray times, far from the others: on {listed(strays)}. To set such "
            "rows aside, set source.earliest, and remove those days with sparkdistinct store drop."
        )
    if run.last and (silent := _silent_days(run, after, run.last)):
        yield f"The range ends in days with no rows: {listed(silent)}. Check what writes the logs."
    left_out = sorted(after.settings.retired - run.manifest.settings.retired)
    own = after.settings.own_labels(after.settings.metrics.keys() & left_out)
    if left_out := [name for name in left_out if name not in own]:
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


def _silent_days(run: Run, after: Manifest, last: date) -> list[date]:
    """Return the days at the end of the range that are over, and that the store has never had."""
    known = (day_of(k) for k, each in after.periods.items() if each.rows or each.dropped)
    newest = max((day for day in known if day <= last), default=last)
    return days_between(
        max(newest + DAY, run.first or newest), min(last, run.today - DAY, run.job.latest)
    )


def _ranges(periods: Iterable[str]) -> list[str]:
    return day_ranges(map(day_of, periods))


def _listed(periods: Iterable[str]) -> str:
    return listed(map(day_of, periods))
