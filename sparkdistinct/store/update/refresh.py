"""One attempt to bring a store's periods into line with its source."""

from contextlib import ExitStack
from dataclasses import replace

from sparkdistinct.sources.source import Source
from sparkdistinct.store.format.change import Change
from sparkdistinct.store.format.damage import find_files
from sparkdistinct.store.format.periods import FIRST_DAY, LAST_DAY, day_of, listed
from sparkdistinct.store.format.state import Period
from sparkdistinct.store.update import report
from sparkdistinct.store.update.attempt import Attempt
from sparkdistinct.store.update.build import Built, warn_of_labels
from sparkdistinct.store.update.compare import compare
from sparkdistinct.store.update.file_scan import scan_files
from sparkdistinct.store.update.planner import Plan, Rules, make_plan
from sparkdistinct.store.update.scan import Scan
from sparkdistinct.store.update.table_scan import scan_table
from sparkdistinct.store.update.writer import Output, Recipe, prepare


def refresh(attempt: Attempt, cleanup: ExitStack, source: Source, rules: Rules) -> set[str]:
    """Return the periods that another run got in the way of."""
    job, folder, state = attempt.job, attempt.transaction.folder, attempt.tables.state
    found = find_files(
        folder.spark,
        folder.uri,
        state.stored.items(),
        listing=attempt.listing,
        checksums=rules.force,
    )
    damaged = attempt.unsealed | {k for k, v in state.stored.items() if not found.is_sound(v)}
    rules, derive = replace(rules, damaged=damaged), list(job.settings.columns)
    with attempt.reading(source):
        if source.files is None:
            scan = scan_table(cleanup, attempt.tables, source, rules, derive, job.lookback_days)
        else:
            scan = scan_files(cleanup, attempt.tables, source, rules, derive)
    _check_has_logs(attempt, source, scan)

    plan = _plan(attempt, scan)
    change = Change("run", shrunk=set(plan.shrunk), inputs=scan.inputs)
    outputs = _prepare(cleanup, scan, plan, change) if scan.built else []
    change.written |= {name: Period() for name in plan.drop}
    noted = {name: period for name, period in plan.noted.items() if name not in change.written}
    change.amended = [
        (name, replace(period, noted_by=attempt.transaction.run))
        for name, period in noted.items()
        if period != state.periods[name]
    ]
    if scan.built:
        attempt.tables = scan.built.tables
        change.lags = {
            key: (
                min(low, state.lags.get(key, (low,))[0]),
                max(high, state.lags.get(key, (high,))[-1]),
            )
            for key, (low, high) in scan.built.lags.items()
        }
    # A sweep moves aside the files of a run that seems dead. If it was not, they are put back.
    misplaced = {
        name: noted.get(name, period)
        for name, period in state.stored.items()
        if name not in damaged and name not in change.written and not found.is_in_day_folder(period)
    }
    again = attempt.finish(change, outputs, misplaced)

    outcome, done = attempt.outcome, change.written.keys() - again
    outcome.written |= {k: scan.supplies[k] for k in done & (plan.replace | plan.grow)}
    outcome.damaged = plan.unrepaired
    outcome.rows_without_time = scan.rows_without_time
    outcome.rows_set_aside = sum(v.rows for k, v in scan.supplies.items() if not rules.admits(k))
    attempt.warn(change, again, scan.time_notice)
    newly_expired = [k for k, v in plan.noted.items() if v.expired and not state.periods[k].expired]
    report.warn_of_expiry(newly_expired, rules.expired_before)
    report.warn_of_damage(folder.uri, plan.unrepaired)
    if scan.built and done:
        warn_of_labels(scan.built)
    return again


def _plan(attempt: Attempt, scan: Scan) -> Plan:
    folder, state, rules = attempt.transaction.folder, attempt.tables.state, scan.rules
    stored = {name: state.stored[name] for name in scan.due if name in state.stored}
    found = find_files(folder.spark, folder.uri, stored.items(), listing=attempt.listing)
    damaged = {*rules.damaged, *(k for k, v in stored.items() if not found.is_sound(v))}
    compared = compare(scan.built, stored.keys() - damaged, scan.unfilled) if scan.built else {}
    built = {name: compared.get(name) for name in scan.due}
    return make_plan(state, scan.supplies, built, replace(rules, damaged=damaged))


def _prepare(cleanup: ExitStack, scan: Scan, plan: Plan, change: Change) -> list[Output]:
    """Add the periods that get new rows to the change, and return those rows."""
    assert scan.built is not None
    built, recipes = scan.built, {}
    tables, state = built.tables, built.tables.state
    for name in plan.replace:
        old, supply = state.stored.get(name, Period()), scan.supplies[name]
        unfilled = frozenset(scan.unfilled.get(name, ()))
        recipes[name] = recipe = _replacing(built, old, unfilled, name in scan.rules.damaged)
        if old.names - recipe.names - unfilled:
            change.shrunk.add(name)
        carried = tuple(tables.metrics(recipe.stored))
        change.written[name] = Period(
            batches=state.periods.get(name, old).batches,
            erasures=old.erasures if carried else len(state.erasures),
            rows=supply.rows,
            inputs=supply.digest,
            seen=supply.rows,
            partial=tuple(m for m in carried if supply.rows != old.rows or m in old.partial),
            unfilled=tuple(sorted(state.settings.active - recipe.names)),
        )
    for name in plan.grow:
        noted = plan.noted[name]
        fresh = (noted.names & built.names).difference(tables.totals(noted.names))
        recipes[name] = Recipe(noted.names, fresh, noted.names)
        partial = tuple(
            each
            for each in noted.partial
            if each not in fresh or each in state.periods[name].partial
        )
        plan.noted[name] = change.written[name] = replace(noted, partial=partial)
    for name, noted in plan.noted.items():
        if lacking := scan.unfilled.get(name, set()) - noted.names:
            plan.noted[name] = replace(noted, unfilled=tuple(sorted(lacking)))
    outputs = prepare(cleanup, built, recipes)
    for name in {name for output in outputs for name in output.unchanged} & plan.grow:
        if plan.noted[name].partial == state.periods[name].partial:
            del change.written[name]
    return outputs


def _replacing(built: Built, old: Period, unfilled: frozenset[str], is_damaged: bool) -> Recipe:
    """A retired metric whose column has left the source is carried over from the stored rows."""
    tables = built.tables
    absent = unfilled - frozenset(old.dimensions)  # a dimension that it has stays, as null
    fresh = ((tables.state.settings.active | old.names) & built.names) - absent
    carried = frozenset(() if is_damaged else old.metrics) - built.names
    # The carried sketches cannot be split by a dimension that they never had.
    fresh -= frozenset(tables.dimensions(fresh - old.names) if carried else ())
    labels = frozenset(tables.dimensions(fresh))
    return Recipe(fresh | carried, fresh, carried | labels if carried else frozenset())


def _check_has_logs(attempt: Attempt, source: Source, scan: Scan) -> None:
    """A job that finds nothing for its days must fail, so that its scheduler tries again."""
    job, state, (first, last) = attempt.job, attempt.tables.state, scan.rules.asked
    known = [name for name, period in state.periods.items() if period.rows or period.held]
    if any(first <= day_of(name) <= last for name in (*known, *scan.due)):
        return
    if scan.rules.only is not None:
        return
    held = {day_of(name) for name, supply in scan.supplies.items() if supply.rows}
    if scan.rows_without_time and not held:
        raise ValueError(
            f"None of the {scan.rows_without_time:,} rows in {source.name} has a usable time in "
            f"{job.settings.time_column!r}. Check source.time_column and source.time_format in "
            f"{job.path}. {scan.time_notice.partition('. ')[2]}".strip()
        )
    first, last = max(first, scan.rules.admitted[0]), min(last, scan.rules.admitted[1])
    since, until = "the start" if first == FIRST_DAY else first, "now" if last == LAST_DAY else last
    asked = f"on {first}" if first == last else f"from {since} to {until}"
    raise ValueError(
        f"The logs in {source.name} have no row {asked}."
        + (f" They hold {listed(held)}." if held else "")
    )
