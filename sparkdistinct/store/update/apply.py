"""One attempt of a run, for any `Logs`: it makes the plan, writes it and commits it."""

from typing import Any

from msgspec.structs import replace

from sparkdistinct.store.format import clock
from sparkdistinct.store.format.changes import Change, applied, is_due
from sparkdistinct.store.format.commit import commit, discarding, new_folder
from sparkdistinct.store.format.erasures import read_erasures
from sparkdistinct.store.format.manifest import FORMAT, Manifest, Period
from sparkdistinct.store.format.periods import day_of
from sparkdistinct.store.format.settings import MisfitError, differences, joined
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.store.update import report
from sparkdistinct.store.update.batches import plan_batch
from sparkdistinct.store.update.config import Config
from sparkdistinct.store.update.context import Days, Logs, Run
from sparkdistinct.store.update.refresh import plan_refresh


def begin(job: Config, storage: Storage, base: Manifest | None, days: Days, force: bool) -> Run:
    """`base` is None for a new store."""
    manifest = base or Manifest(job.settings, FORMAT)
    if found := differences(job.settings, manifest.settings):
        raise MisfitError("; ".join(found))
    settings = joined(manifest.settings, job.settings)
    if manifest.settings.recovered and (unknown := ", ".join(sorted(settings.retired))):
        raise MisfitError(f"the config lacks {unknown}, which it must define once")
    erasures = read_erasures(storage, base)
    return Run(job, storage, manifest, settings, erasures, *days, force, clock.now())


def carry_out(
    run: Run, logs: Logs, is_batch: bool, batch_id: int | str | None, dry_run: bool
) -> tuple[dict[str, Any], Manifest]:
    """Return the summary, and the store as the run leaves it. With no change it writes nothing."""
    before, history_days = run.manifest, run.job.keep_history_days
    plan, batch = plan_batch(run, logs, batch_id) if is_batch else (plan_refresh(run, logs), None)
    recipes, aged = plan.recipes, {name for name in before.stored if day_of(name) < run.first_kept}
    periods = {k: v for k, v in plan.periods.items() if k in recipes or v != before.periods.get(k)}
    periods |= {name: Period(dropped=True, batched=before.periods[name].batched) for name in aged}
    action, types = "merge" if is_batch else "run", dict(logs.types)
    change = Change(action, periods, plan.shrunk, run.settings, types, batch, history_days, aged)
    if dry_run:
        after = applied(before, change)
    elif periods or run.settings != before.settings or is_due(before, history_days):
        folders = [new_folder()]
        with discarding(run.storage, folders, commits=False):
            files = logs.write(plan, folders[0], is_batch) if recipes else {}
        periods |= {name: replace(periods[name], files=files.get(name, ())) for name in recipes}
        with discarding(run.storage, folders):
            after = commit(run.storage, before, change)
    else:
        after = before
    keyless = logs.finish(plan, None if dry_run else after)
    report.warn(run, plan, after, dry_run)
    version = before.version if dry_run else after.version
    return {"version": version, **report.summary(run, plan, after, keyless)}, after
