"""Adds a batch of rows to its periods, once, however often it is replayed."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace

from sparkdistinct.sources.source import Source
from sparkdistinct.store.format.change import Change
from sparkdistinct.store.format.periods import day_of, listed
from sparkdistinct.store.format.state import UNKNOWN_INPUTS, Batch, Batches, Period, State
from sparkdistinct.store.update import report
from sparkdistinct.store.update.attempt import Attempt
from sparkdistinct.store.update.build import names_to_build, sketch, warn_of_labels
from sparkdistinct.store.update.event_time import why_no_time
from sparkdistinct.store.update.expressions import with_columns_for
from sparkdistinct.store.update.planner import Rules, Supply, digest_of, dropped_days
from sparkdistinct.store.update.table_scan import supplies_in
from sparkdistinct.store.update.writer import Recipe, prepare

_QUERY_ID = "sql.streaming.queryId"  # it lasts as long as the stream's checkpoint


def merge_batch(
    attempt: Attempt, cleanup: ExitStack, source: Source, rules: Rules, batch_id: int | str | None
) -> set[str]:
    state, spark = attempt.tables.state, attempt.transaction.spark
    with attempt.reading(source):
        names = names_to_build(attempt.tables, source.read(), state.stored)
        logs = with_columns_for(
            source.read(), state.settings, [*names, *attempt.job.settings.columns]
        )
        built = sketch(cleanup, attempt.tables, logs, names)
    attempt.tables = tables = built.tables
    supplies, held = supplies_in(built), dropped_days(state)
    marks = sorted([name, each.rows, each.times] for name, each in built.periods.items())
    digest = digest_of([marks, sorted(each.digest for each in supplies.values())])[:16]
    batch = _identify(state, spark.sparkContext.getLocalProperty(_QUERY_ID), batch_id, digest)
    wanted = {k: v for k, v in supplies.items() if rules.covers(k) and k[:10] not in held}
    due = _not_yet_merged(state, batch, wanted, batch_id, bool(tables.totals(names)))

    change, recipes = Change("merge", batch=batch), {}
    for name in due:
        old = state.stored.get(name, Period(erasures=len(state.erasures)))
        layout = old.names or state.settings.active
        recipes[name] = Recipe(layout, layout & names, old.names)
        change.written[name] = replace(
            old,
            batches=with_batch(old.batches, batch),
            rows=old.rows + supplies[name].rows,
            inputs=UNKNOWN_INPUTS,
            partial=tuple(tables.metrics({*old.partial, *(layout - names)})),
        )
    attempt.finish(change, prepare(cleanup, built, recipes))

    outcome, untimed = attempt.outcome, built.rows_without_time
    outcome.written |= {name: supplies[name] for name in due}
    outcome.rows_without_time = untimed
    outcome.rows_set_aside = sum(v.rows for k, v in supplies.items() if k not in wanted)
    why = f"{untimed:,}. {why_no_time(logs, state.settings).strip()}".strip() if untimed else ""
    attempt.warn(change, set(), why)
    if refused := [name for name in supplies if name[:10] in held and rules.admits(name)]:
        report.warn(
            f"The batch's rows of {listed(map(day_of, refused))} were left out: it was dropped."
        )
    if due:
        warn_of_labels(built)
    return set()


def has_batch(batches: Batches, batch: Batch) -> bool:
    return any(low <= batch.id <= high for low, high in batches.get(batch.stream, ()))


def with_batch(batches: Batches, batch: Batch) -> Batches:
    ranges: list[tuple[int, int]] = []
    for low, high in sorted([*batches.get(batch.stream, ()), (batch.id, batch.id)]):
        if ranges and low <= ranges[-1][1] + 1:
            ranges[-1] = ranges[-1][0], max(high, ranges[-1][1])
        else:
            ranges.append((low, high))
    return {**batches, batch.stream: tuple(ranges)}


def _identify(state: State, query: str | None, batch_id: int | str | None, digest: str) -> Batch:
    """A stream with a new checkpoint counts from 0 again, so an id alone does not name a batch."""
    if batch_id is None:
        return Batch(f"rows:{digest}", 0, digest)
    if isinstance(batch_id, str):
        return Batch(f"id:{batch_id}", 0, digest)
    for version in state.versions.values():
        known = version.batch
        if known and (known.id, known.digest) == (batch_id, digest) and ":" not in known.stream:
            return known
    return Batch(query or "", batch_id, digest)


def _not_yet_merged(
    state: State, batch: Batch, periods: Mapping[str, Supply], batch_id: object, has_totals: bool
) -> list[str]:
    merged = {name for name, period in state.periods.items() if has_batch(period.batches, batch)}
    digests = {
        version.batch.digest
        for version in state.versions.values()
        if version.batch and (version.batch.stream, version.batch.id) == (batch.stream, batch.id)
    }
    if merged and digests and batch.digest not in digests:
        report.warn(
            f"The batch {batch_id!r} is in the store already, so these rows were not added, though "
            "they differ from the ones that it had. If they are new, give them an id of their own."
        )
        return []
    if merged and batch_id is None and has_totals:
        report.warn(
            "These very rows were merged before, so they were not added again: the totals would "
            "count them twice. If they are new, give each batch a batch_id."
        )
    return [name for name in periods if name not in merged]
