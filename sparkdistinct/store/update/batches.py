"""Plans how to add a batch of rows to its periods: once, however often it is replayed."""

from collections.abc import Iterable

from msgspec.structs import replace

from sparkdistinct.sources.source import Source
from sparkdistinct.store.format.manifest import BatchId, Period
from sparkdistinct.store.format.periods import day_of, listed
from sparkdistinct.store.update.build import Built, digest_of, names_to_build, sketch
from sparkdistinct.store.update.context import NO_TIME, Plan, Recipe, Run
from sparkdistinct.store.update.survey import time_advice

_QUERY_ID = "sql.streaming.queryId"  # it lasts as long as the stream's checkpoint
_DIGESTS_OF_A_STREAM = 50  # in each period; Spark replays only a stream's last batch


def plan_batch(run: Run, source: Source, batch_id: int | str | None) -> tuple[Plan, Built, BatchId]:
    logs, stored = source.read(), run.manifest.stored
    built = sketch(run, logs, names_to_build(run, logs, stored))
    segments, plan = run.segments, Plan(source=dict(built.counted))
    untimed = built.counted.get(NO_TIME)
    plan.note_rows_without_time(
        run, f"{untimed.rows:,}. {time_advice(run, logs)}" if untimed else ""
    )

    batch = _identify(run, batch_id, _digest(run, built))
    merged = {name for name, period in run.manifest.periods.items() if _has(period, batch)}
    _check_is_replay(run, batch, batch_id, merged, bool(segments.additive(built.names)))
    for name in filter(run.covers, plan.source.keys() - merged):
        old, added = stored.get(name, Period()), plan.source[name]
        names = old.names or segments.settings.active
        partial = {*old.partial, *segments.metrics(names - built.names)}
        if _may_repeat_rows(old, batch):
            partial.update(segments.additive(names))
        plan.recipes[name] = Recipe(names, names & built.names, old.names)
        plan.periods[name] = replace(
            _with_batch(old, batch),
            rows=old.rows + added.rows,
            checksum=old.checksum + added.checksum,
            batch_rows=True,
            partial=tuple(sorted(partial)),
            unfinished=not run.is_over(name),
        )
    for name in stored.keys() - plan.periods.keys():
        if stored[name].batch_rows and stored[name].unfinished and run.is_over(name):
            plan.periods[name] = replace(stored[name], unfinished=False)
    if refused := run.dropped_days.intersection(map(day_of, filter(run.admits, plan.source))):
        plan.warnings.append(
            f"The batch's rows of {listed(refused)} were left out: it was dropped."
        )
    return plan, built, batch


def _digest(run: Run, built: Built) -> str:
    """Return three digests: of the rows' times, of how they were read, and of all that was read."""
    periods = sorted(built.counted.items())
    parts = (
        [(name, each.rows, each.checksum) for name, each in periods],
        [sorted(built.names), sorted(each.name for each in run.erased.erasures)],
        [each.fingerprint for _, each in periods],
    )
    return ":".join(digest_of(part)[:10] for part in parts)


def _is_same(digest: str, other: str) -> bool:
    """After a new metric or an erasure, the same rows give other values. Their times must do."""
    ours, theirs = digest.split(":"), other.split(":")
    return ours == theirs or (ours[0] == theirs[0] and ours[1] != theirs[1])


def _identify(run: Run, batch_id: int | str | None, digest: str) -> BatchId:
    """A stream with a new checkpoint counts from 0 again, so an id alone does not name a batch."""
    if isinstance(batch_id, str):
        return BatchId(f"id:{batch_id}", 0, digest)
    for period in run.manifest.periods.values():
        for key, known in period.digests.items():
            stream, _, number = key.rpartition("/")
            if batch_id is None:
                is_candidate = stream.startswith("rows:")
            else:
                is_candidate = ":" not in stream and number == str(batch_id)
            if is_candidate and _is_same(digest, known):
                return BatchId(stream, int(number), digest)
    if batch_id is None:
        return BatchId(f"rows:{digest}", 0, digest)
    query = run.segments.spark.sparkContext.getLocalProperty(_QUERY_ID)
    return BatchId(query or "", batch_id, digest)


def _check_is_replay(
    run: Run, batch: BatchId, batch_id: object, merged: Iterable[str], has_totals: bool
) -> None:
    for name in merged:
        if batch_id is None and has_totals:
            raise ValueError(
                "These very rows were merged before. They may be a replay or new rows, and the "
                "totals depend on which. Give each batch a batch_id."
            )
        known = run.manifest.periods[name].digests.get(f"{batch.stream}/{batch.id}")
        if known and not _is_same(batch.digest, known):
            raise ValueError(
                f"The batch {batch_id!r} is in the store already, with other rows, so nothing was "
                "added. If these rows are new, give them a batch_id of their own."
            )


def _may_repeat_rows(period: Period, batch: BatchId) -> bool:
    """Tell if the period may have the batch's rows already, under a name that cannot show it."""
    others = period.batches.keys() - {batch.stream}
    if batch.stream.startswith("rows:"):
        # An old format kept no digest with which to compare a batch that has no id.
        return any(k.startswith("rows:") and f"{k}/0" not in period.digests for k in others)
    # A stream that starts afresh may cut rows that it has sent before into other batches.
    return _is_stream(batch.stream) and any(map(_is_stream, others))


def _is_stream(stream: str) -> bool:
    return bool(stream) and ":" not in stream


def _has(period: Period, batch: BatchId) -> bool:
    return any(low <= batch.id <= high for low, high in period.batches.get(batch.stream, ()))


def _with_batch(period: Period, batch: BatchId) -> Period:
    ranges: list[tuple[int, int]] = []
    for low, high in sorted([*period.batches.get(batch.stream, ()), (batch.id, batch.id)]):
        if ranges and low <= ranges[-1][1] + 1:
            ranges[-1] = ranges[-1][0], max(high, ranges[-1][1])
        else:
            ranges.append((low, high))
    digests = period.digests | {f"{batch.stream}/{batch.id}": batch.digest}
    if _is_stream(batch.stream):
        its = [key for key in digests if key.startswith(f"{batch.stream}/")]
        digests = {k: v for k, v in digests.items() if k not in its[:-_DIGESTS_OF_A_STREAM]}
    return replace(period, batches=period.batches | {batch.stream: tuple(ranges)}, digests=digests)
