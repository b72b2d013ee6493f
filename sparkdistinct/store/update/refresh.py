"""Plans how to bring a store's periods into line with its source: it observes, and then decides."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.store.format.manifest import Period, Provenance
from sparkdistinct.store.format.periods import FIRST_DAY, LAST_DAY, day_of, listed
from sparkdistinct.store.format.rows import damaged_periods
from sparkdistinct.store.update import rule
from sparkdistinct.store.update.context import Logs, Plan, Run, Survey
from sparkdistinct.store.update.observation import (
    Difference,
    Files,
    Observation,
    Sketched,
    SourcePeriod,
)


def plan_refresh(run: Run, logs: Logs) -> Plan:
    stored = run.manifest.stored
    # On an object store, a look at every file would make each night's run slower than the last.
    checked = stored if run.force or run.storage.is_local else ()
    damaged = damaged_periods(run.storage, run.manifest, checked, checksums=run.force)
    plan = Plan(logs.survey(damaged, is_batch=False))
    for name, seen in observe(run, logs, plan.survey, damaged).items():
        old = run.manifest.periods.get(name, Period())
        plan.decisions[name] = rule.decide(run.settings, old, seen, run.age_of(name), run.force)
        plan.sketched |= {name: seen.columns} if seen.columns else {}
    left = stored | plan.periods
    plan.damaged = {name for name in damaged - plan.recipes.keys() if left[name].rows}
    return plan


def observe(run: Run, logs: Logs, survey: Survey, damaged: set[str]) -> dict[str, Observation]:
    """Return what is seen of each period. Those whose files prove damaged join `damaged`."""
    stored, source = run.manifest.stored, survey.periods
    examined = [k for k in {*stored, *source} if run.covers(k) and day_of(k) not in survey.unread]

    def is_due(name: str) -> bool:
        old = stored.get(name)
        if run.force or old is None or old.seen.fingerprint != source[name].fingerprint:
            return True
        if old.seen.times not in (0, source[name].times.checksum):
            return True  # the files are the same, but their times are now read differently
        can_mend = name in damaged and not old.exceeds_source
        return can_mend or rule.is_due(run.settings, old, run.age_of(name))

    due = {name for name in examined if name in source and is_due(name)}
    _check_has_logs(run, logs, survey, due)
    columns = logs.sketch(due) if due else {}
    if not run.force:
        damaged |= damaged_periods(run.storage, run.manifest, due & stored.keys())
    differences = _differences(run, logs, source, columns, due & stored.keys() - damaged)
    unfinished = run.unfinished({name: each.times for name, each in source.items()})
    return {
        name: Observation(
            source.get(name, SourcePeriod()),
            name not in unfinished,
            columns.get(name),
            differences.get(name),
        )
        for name in examined
    }


def _differences(
    run: Run,
    logs: Logs,
    source: Mapping[str, SourcePeriod],
    columns: Mapping[str, Sketched],
    periods: Collection[str],
) -> dict[str, Difference]:
    found, alike, unerased = {}, defaultdict(list), _unerased(run)
    for name in periods:
        old, now = run.manifest.stored[name], source[name]
        has_grown = now.change is Files.ADDED and now.rows > old.rows
        is_plain = old.provenance is Provenance.EQUAL and not old.batched.has_rows
        if has_grown and is_plain and run.age_of(name) is not rule.Age.PAST:
            found[name] = Difference(gained=True)  # so the stored rows need not be read
        else:
            found[name] = Difference()  # this stands if the filter leaves no row on either side
            # A sum with negative terms may fall when rows are added, as by a late refund.
            alike[old.names & columns[name].built, columns[name].signed | unerased].append(name)
    for (names, may_fall), some in alike.items():
        found |= logs.compare(some, names, may_fall)
    return found


def _unerased(run: Run) -> frozenset[str]:
    """Return the metrics whose stored rows may still hold an erased key, which new rows lack."""
    settings = run.settings
    return frozenset(
        name
        for each in run.erasures.values()
        for name in settings.metrics
        if any(each.reaches(settings, label) for label in settings.dimensions_of(name))
        or (
            each.reaches(settings, name)
            and not (each.covers(settings, name) and kind_of(settings.spec_of(name)).intersects)
        )
    )


def _check_has_logs(run: Run, logs: Logs, survey: Survey, due: set[str]) -> None:
    """A job that finds nothing for its days must fail, so that its scheduler tries again."""
    job, first, last = run.job, run.first or FIRST_DAY, run.last or LAST_DAY
    known = [name for name, period in run.manifest.periods.items() if period.rows or period.dropped]
    if due or any(first <= day_of(name) <= last for name in known):
        return
    if survey.rows_without_time and not survey.periods:
        raise ValueError(
            f"None of the {survey.rows_without_time:,} rows in {logs.name} has a usable time in "
            f"{job.settings.time_column!r}. Check source.time_column and source.time_format. "
            f"{survey.time_advice.partition('. ')[2]}".strip()
        )
    first, last = max(first, job.earliest, run.first_kept), min(last, job.latest)
    since, until = "the start" if first == FIRST_DAY else first, "now" if last == LAST_DAY else last
    asked = f"on {first}" if first == last else f"from {since} to {until}"
    raise ValueError(
        f"The logs in {logs.name} have no row {asked}."
        + (f" They hold {listed(map(day_of, survey.periods))}." if survey.periods else "")
    )
