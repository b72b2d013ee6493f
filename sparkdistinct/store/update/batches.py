"""Plans how to add a batch of rows to its periods: once, however often it is replayed."""

from collections.abc import Collection, Mapping

from msgspec.structs import replace

from sparkdistinct.store.format.manifest import Merge, Period
from sparkdistinct.store.format.old_formats import UNKNOWN_BATCHES
from sparkdistinct.store.format.periods import day_of, listed
from sparkdistinct.store.update import rule
from sparkdistinct.store.update.context import Logs, Plan, Run, digest_of
from sparkdistinct.store.update.observation import Observation, SourcePeriod


def plan_batch(run: Run, logs: Logs, batch_id: int | str | None) -> tuple[Plan, Merge | None]:
    """Return the plan, and the batch's entry for the ledger if it needs one."""
    plan, settings, periods = (
        Plan(logs.survey((), is_batch=True)),
        run.settings,
        run.manifest.periods,
    )
    source = plan.survey.periods
    columns = logs.sketch(source)
    names = frozenset().union(*(each.built for each in columns.values()))
    batch = _named(logs, batch_id, _digest(run, source, names))
    # Sketches ignore a repeated row, so with no id and no total there is nothing to look up.
    is_listed = batch_id is not None or bool(settings.additive(names))
    is_coarse = all(each.times.are_coarse for each in source.values())
    merged, may_repeat = _earlier(run, batch, is_coarse) if is_listed else (set(), False)
    unfinished = run.unfinished({name: each.times for name, each in source.items()})

    for name in filter(run.covers, source.keys() - merged):
        old = periods.get(name, Period())
        seen = Observation(source[name], name not in unfinished, columns[name])
        repeats = may_repeat or (batch_id is None and UNKNOWN_BATCHES in old.batched.streams)
        age = run.age_of(name)
        plan.decisions[name] = rule.decide_batch(settings, old, seen, age, batch.stream, repeats)
    entry = replace(batch, periods=tuple(sorted(plan.decisions)))
    for name, old in run.manifest.stored.items():
        if old.batched.has_rows and old.unfinished and name not in {*unfinished, *entry.periods}:
            plan.decisions[name] = rule.unchanged(old, is_finished=True)
    if refused := run.dropped_days.intersection(map(day_of, filter(run.admits, source))):
        plan.warnings.append(
            f"The batch's rows of {listed(refused)} were left out: it was dropped."
        )
    return plan, entry if is_listed and entry.periods else None


def _named(logs: Logs, batch_id: int | str | None, digest: str) -> Merge:
    """A stream with a new checkpoint counts from 0 again, so a number alone names no batch."""
    if isinstance(batch_id, int):
        return Merge(logs.stream, str(batch_id), digest, ())
    return Merge("", "" if batch_id is None else f"id:{batch_id}", digest, ())


def _digest(run: Run, source: Mapping[str, SourcePeriod], names: Collection[str]) -> str:
    """Return three digests: of the rows' times, of how they were read, and of all that was read."""
    periods = sorted(source.items())
    parts = (
        [(name, each.rows, each.times.checksum) for name, each in periods],
        {"names": sorted(names), "erasures": sorted(each.name for each in run.erasures.values())},
        [each.fingerprint for _, each in periods],
    )
    return ":".join(digest_of(part)[:10] for part in parts)


def _earlier(run: Run, batch: Merge, is_coarse: bool) -> tuple[set[str], bool]:
    """Return the periods that have this batch, and whether it may be a replay all the same."""
    merged, may_repeat, ours = set[str](), False, batch.digest.split(":")
    for each in (each for each in run.manifest.ledger if each.id == batch.id):
        periods = {
            k for k in each.periods if run.manifest.periods[k].batched.includes(each.version)
        }
        is_named = bool(batch.id) and each.stream == batch.stream
        theirs = each.digest.split(":")
        # After a new metric or an erasure, only the rows' times can be compared.
        is_alike = theirs[0] == ours[0] and theirs[1] != ours[1]
        if not periods:
            continue
        is_replay = (is_alike or not each.digest) if is_named else is_alike and not is_coarse
        if theirs == ours or is_replay:
            merged |= periods
        elif is_alike and not batch.id:
            may_repeat = True
        elif is_named:
            raise ValueError(
                f"The batch {batch.id.removeprefix('id:')} is in the store already, with other "
                "rows, so nothing was added. If these rows are new, give them a batch_id of their "
                "own."
            )
    if merged and not batch.id:
        raise ValueError(
            "These very rows were merged before. They may be a replay or new rows, and the "
            "totals depend on which. Give each batch a batch_id."
        )
    return merged, may_repeat
