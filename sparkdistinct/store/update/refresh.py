"""Plans how to bring a store's periods into line with its source."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from msgspec.structs import replace

from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.sources.source import Source
from sparkdistinct.store.format.manifest import Period
from sparkdistinct.store.format.periods import FIRST_DAY, LAST_DAY, day_of, listed
from sparkdistinct.store.format.rows import damaged_periods
from sparkdistinct.store.update.build import Built, Tally, names_to_build, sketch
from sparkdistinct.store.update.combine import compare
from sparkdistinct.store.update.context import Plan, Recipe, Run
from sparkdistinct.store.update.missing_columns import MissingColumns, is_json
from sparkdistinct.store.update.rule import (
    Age,
    Difference,
    Files,
    SourcePeriod,
    Verdict,
    notes_after,
    verdict_on,
)
from sparkdistinct.store.update.survey import Survey, of_days, survey_files, survey_rows

_Unfilled = Mapping[str, Collection[str]]  # the names whose columns each period's files lack


def plan_refresh(run: Run, source: Source) -> tuple[Plan, Built | None, Survey]:
    stored = run.manifest.stored
    damaged = damaged_periods(run.storage, run.manifest, stored, checksums=run.force)
    found = survey_rows(run, source, damaged) if source.files is None else survey_files(run, source)
    plan = Plan(source=dict(found.periods))
    plan.note_rows_without_time(run, found.time_advice)
    examined = [
        name
        for name in {*stored, *plan.source}
        if run.covers(name) and day_of(name) not in found.unread
    ]

    def is_due(name: str) -> bool:
        old = stored.get(name)
        if old is None or old.fingerprint != plan.source[name].fingerprint:
            return True
        return run.has_work(name, old) or (name in damaged and not old.expired)

    due = {name for name in examined if name in plan.source and is_due(name)}
    _check_has_logs(run, source, plan, due, found.time_advice)
    built, unfilled = _build(run, source, found, due) if due else (None, {})
    if not run.force:
        damaged |= damaged_periods(run.storage, run.manifest, due & stored.keys())
    differences = _differences(run, built, plan, due & stored.keys() - damaged) if built else {}
    for name in examined:
        if built and name in due:
            lacking = frozenset(unfilled.get(name, ()))
            _judge(run, plan, built, name, lacking, differences.get(name), name in damaged)
        elif name not in plan.source and run.recounts:
            plan.periods[name] = Period()
        elif name not in plan.source:
            kept = notes_after(Verdict.KEEP, stored[name], SourcePeriod(), run.age_of(name), ())
            plan.periods[name] = kept
        else:
            plan.periods[name] = replace(stored[name], unfinished=not run.is_over(name))
    plan.damaged = {k for k in damaged - plan.recipes.keys() if plan.periods.get(k, stored[k]).rows}
    return plan, built, found


def _build(run: Run, source: Source, found: Survey, due: set[str]) -> tuple[Built, _Unfilled]:
    if found.built:
        return found.built, {}
    if source.files is None:
        logs = of_days(run, source.read(), [(day, day) for day in sorted(set(map(day_of, due)))])
        built = sketch(run, logs, names_to_build(run, logs, due), due)
        _check_is_complete(run, built, due)
        return built, {}

    def sketch_with(lenders: Collection[str]) -> Built:
        logs = source.read(
            [*lenders, *(file for name in due for file in found.periods[name].files)]
        )
        return sketch(run, logs, names_to_build(run, logs, due), due)

    files = source.files
    newest = max(found.periods[max(found.periods)].files, key=lambda name: files[name].modified)
    try:
        built = sketch_with([])
    except ValueError:
        # Old files may lack a column that was added since, and a small JSON file a rare field.
        largest = max(files, key=lambda name: files[name].size)
        built = sketch_with([newest, largest] if is_json(largest) else [newest])
    _check_is_complete(run, built, due)
    return built, MissingColumns(run, source, built, found.periods, newest).unfilled()


def _check_is_complete(run: Run, built: Built, due: set[str]) -> None:
    if run.segments.settings.filter is None and (gone := due - built.tallies.keys()):
        raise OSError(
            f"The rows of {listed(map(day_of, gone))} vanished during the run. Run it again."
        )


def _differences(run: Run, built: Built, plan: Plan, periods: set[str]) -> dict[str, Difference]:
    found, alike, settings = {}, defaultdict(list), run.segments.settings
    # Erased keys are left out of new sketches, but stay in stored ones that cannot lose a key.
    unerased = frozenset(
        name
        for name in run.segments.sketches(built.names)
        if not kind_of(settings.spec_of(name)).intersects
        and any(each.covers(settings, name) for each in run.erased.erasures)
    )
    for name in periods:
        old, source = run.manifest.stored[name], plan.source[name]
        only_grew = source.change is Files.ADDED and source.rows > old.rows
        if only_grew and not (old.expired or old.batch_rows or run.age_of(name) is Age.PAST):
            found[name] = Difference(gained=True)  # with no need to read the stored rows
        else:
            found[name] = Difference()  # unless the filter leaves a row on either side
            signed = built.tallies.get(name, Tally()).signed  # a late refund lowers a sum
            alike[old.names & built.names, signed | unerased].append(name)
    for (names, may_fall), some in alike.items():
        sides = run.stored_rows(some, names), built.rows(some)
        before, after = (run.segments.only(rows, names, names) for rows in sides)
        found |= compare(run.segments, before, after, names, may_fall)
    return found


def _judge(
    run: Run,
    plan: Plan,
    built: Built,
    name: str,
    unfilled: frozenset[str],
    difference: Difference | None,
    is_damaged: bool,
) -> None:
    """Apply the rule to a period that was built. A new or damaged one has no `difference`."""
    segments, source, age = run.segments, plan.source[name], run.age_of(name)
    old = run.manifest.periods.get(name, Period())
    if run.recounts or not old.rows:
        old = replace(old, dropped=False, expired=False, batch_rows=False, partial=())
        verdict, age = Verdict.REBUILD, Age.WITHIN
    else:
        unknown = Difference(lost=old.expired or old.batch_rows, gained=True)
        verdict = verdict_on(old, source, difference or unknown, age)
        if is_damaged and verdict is not Verdict.REBUILD:
            return
    if verdict is Verdict.REBUILD:
        recipe = _rebuilding(run, built, old, unfilled, is_damaged)
        notes = notes_after(verdict, old, source, age, segments.additive(recipe.names))
        # What was carried over lacks the rows that came since. What was filled in from logs that
        # are not known to be complete may lack some too.
        carried = segments.metrics(recipe.stored)
        partial = [m for m in carried if source.rows != old.rows or m in old.partial]
        partial += segments.metrics(recipe.names - old.names) if notes.expired else []
        has_lost = difference.lost if difference else source.fingerprint != old.fingerprint
        is_same = difference == Difference() and recipe.names == old.names and not run.force
        if old.rows and (has_lost or source.rows < old.rows or old.names - recipe.names - unfilled):
            plan.shrunk |= set() if is_same else {name}
        unfilled = segments.settings.active - recipe.names
    else:
        assert difference is not None
        recipe = Recipe(old.names, old.names & built.names, old.names)
        absent = segments.metrics(old.names - built.names)
        notes = notes_after(verdict, old, source, age, [*segments.additive(old.names), *absent])
        has_events = difference.totals_differ and segments.with_events(old.names)
        partial, is_same = [], not (difference.gained or has_events)
        unfilled -= old.names
    plan.periods[name] = replace(
        notes,
        partial=tuple(sorted({*notes.partial, *partial})),
        unfilled=tuple(sorted(unfilled)),
        unfinished=not run.is_over(name),
    )
    if not is_same:
        plan.recipes[name] = recipe


def _rebuilding(
    run: Run, built: Built, old: Period, unfilled: frozenset[str], is_damaged: bool
) -> Recipe:
    """A retired metric whose column has left the source is carried over from the stored rows."""
    settings = run.segments.settings
    absent = unfilled - frozenset(old.dimensions)  # a dimension that it has stays, as null
    fresh = ((settings.active | old.names) & built.names) - absent
    carried = frozenset(() if is_damaged else old.metrics) - built.names
    if not carried:
        return Recipe(fresh, fresh)
    # The carried sketches cannot be split by a dimension that they never had.
    fresh -= frozenset(settings.dimensions) - old.names
    return Recipe(fresh | carried, fresh, carried | fresh.intersection(settings.dimensions))


def _check_has_logs(run: Run, source: Source, plan: Plan, due: set[str], advice: str) -> None:
    """A job that finds nothing for its days must fail, so that its scheduler tries again."""
    job, first, last = run.job, run.first or FIRST_DAY, run.last or LAST_DAY
    known = [name for name, period in run.manifest.periods.items() if period.rows or period.dropped]
    if due or any(first <= day_of(name) <= last for name in known):
        return
    if plan.rows_without_time and not plan.source:
        raise ValueError(
            f"None of the {plan.rows_without_time:,} rows in {source.name} has a usable time in "
            f"{job.settings.time_column!r}. Check source.time_column and source.time_format. "
            f"{advice.partition('. ')[2]}".strip()
        )
    first, last = max(first, job.earliest, run.first_kept), min(last, job.latest)
    since, until = "the start" if first == FIRST_DAY else first, "now" if last == LAST_DAY else last
    asked = f"on {first}" if first == last else f"from {since} to {until}"
    raise ValueError(
        f"The logs in {source.name} have no row {asked}."
        + (f" They hold {listed(map(day_of, plan.source))}." if plan.source else "")
    )
