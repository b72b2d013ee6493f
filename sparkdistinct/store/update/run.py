"""One run: brings a store up to date with its source."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from numbers import Integral
from typing import Any, Literal

from msgspec.structs import replace
from pyspark.sql import DataFrame, SparkSession

from sparkdistinct.config.toml_file import errors_naming
from sparkdistinct.sketches.sizing import check_choice
from sparkdistinct.sources.opening import open_source
from sparkdistinct.sources.source import Source
from sparkdistinct.spark.engines.choice import Engine, check_engine
from sparkdistinct.spark.runtime.sessions import is_connect
from sparkdistinct.store.format import clock
from sparkdistinct.store.format.commit import Change, applied, commit, discard, is_due, new_folder
from sparkdistinct.store.format.erasures import read_erasures
from sparkdistinct.store.format.manifest import FORMAT, Manifest, Period
from sparkdistinct.store.format.periods import DateLike, day_of, to_bounds
from sparkdistinct.store.format.settings import MisfitError, Settings, differences, joined
from sparkdistinct.store.format.writing import require_current_format, transact
from sparkdistinct.store.spark_files import storage_for
from sparkdistinct.store.update import report
from sparkdistinct.store.update.batches import plan_batch
from sparkdistinct.store.update.build import Built
from sparkdistinct.store.update.config import Config, ConfigLike, load_config
from sparkdistinct.store.update.context import Plan, Run
from sparkdistinct.store.update.expressions import blaming_expressions
from sparkdistinct.store.update.refresh import plan_refresh
from sparkdistinct.store.update.segments import Segments
from sparkdistinct.store.update.writer import write


def update_store(
    spark: SparkSession,
    config: ConfigLike,
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    force: bool = False,
    dry_run: bool = False,
    source: DataFrame | None = None,
    mode: Literal["replace", "merge"] = "replace",
    batch_id: int | str | None = None,
    engine: Engine = "auto",
    storage_options: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Sketch the periods that are new or have changed, as `sparkdistinct run` does.

    `config` is the path of a TOML file, or a dict of the same keys. A DataFrame as `source` takes
    the place of the config's. Only days from `start` to `end`, both included, are touched. With
    `force` they are all read again; given both ends too, they become what the source holds, even
    if that is less. `dry_run` writes nothing. With `mode="merge"`, `source` is a batch of new rows
    that is added to its periods, once for each `batch_id`. `storage_options` go to `deltalake`.
    Returns a summary that `json.dumps` takes. docs/store-reference.md describes the config and the
    summary.

    >>> import sparkdistinct as sd
    >>> visits = spark.sql("VALUES ('2026-01-01', 'ann'), ('2026-01-02', 'bob')").toDF("at", "user")
    >>> config = {"store": "visits", "source": {"time_column": "at"}, "metrics": {"users": "user"}}
    >>> sd.update_store(spark, config, source=visits)["days_written"]
    ['2026-01-01/2026-01-02']
    >>> sd.update_store(spark, config, source=visits)["days_written"]
    []
    """
    began = time.monotonic()
    check_engine(engine)
    batch_id = _checked_batch(mode, source, batch_id, force)
    job = load_config(config, needs_source=source is None)
    first, last = to_bounds(start, end, job.settings.time_zone)
    if is_connect(spark):
        raise ValueError(
            "A store cannot be updated over Spark Connect. Run the update under spark-submit."
        )
    storage = storage_for(spark, job.store, storage_options)

    def attempt(base: Manifest | None) -> dict[str, Any]:
        manifest = base or Manifest(job.settings, FORMAT)
        segments = Segments(spark, _settings(job, manifest.settings), manifest.types, engine)
        if not dry_run:
            require_current_format(storage, base)
        erased = read_erasures(storage, base)
        with errors_naming(job.path), ExitStack() as cleanup:
            run = Run(
                job, storage, manifest, segments, erased, first, last, force, clock.now(), cleanup
            )
            opened, survey, batch = _open(run, source), None, None
            place = next(
                (f"source.{key}" for key in ("table", "query") if key in job.source), "source"
            )
            with blaming_expressions(segments.settings, None if opened.files else place):
                if mode == "replace":
                    plan, built, survey = plan_refresh(run, opened)
                else:
                    plan, built, batch = plan_batch(run, opened, batch_id)
                change = _change(run, plan, Change("merge" if batch else "run", batch=batch))
                after = _carry_out(run, base, plan, built, change, dry_run)
            if survey and not dry_run:
                survey.save(run, after)
            report.warn(run, plan, after, dry_run)
        version = manifest.version if dry_run else after.version
        return {"store": job.store, "version": version, **report.summary(run, plan, after)}

    try:
        summary = transact(storage, attempt)
    except MisfitError as error:
        raise ValueError(
            f"{job.path} does not fit the store at {job.store}: {error}. Change that back, give a "
            "changed metric a new name, or set store to a new folder, where the next run builds a "
            "new store."
        ) from None
    return summary | {"dry_run": dry_run, "seconds": round(time.monotonic() - began, 2)}


def _settings(job: Config, stored: Settings) -> Settings:
    if found := differences(job.settings, stored):
        raise MisfitError("; ".join(found))
    settings = joined(stored, job.settings)
    if stored.recovered and (unknown := ", ".join(sorted(settings.retired))):
        raise MisfitError(f"the config lacks {unknown}, which it must define once")
    return settings


def _change(run: Run, plan: Plan, change: Change) -> Change:
    """Complete the plan with `keep_days`, and leave in it only what differs from the store."""
    segments, before = run.segments, run.manifest
    for name, recipe in plan.recipes.items():
        dimensions = tuple(each for each in segments.settings.dimensions if each in recipe.names)
        metrics = tuple(segments.metrics(recipe.names))
        plan.periods[name] = replace(plan.periods[name], metrics=metrics, dimensions=dimensions)
    for name, period in before.stored.items():
        if day_of(name) < run.first_kept:
            plan.periods[name] = Period(
                dropped=True, batches=period.batches, digests=period.digests
            )
    plan.periods = {
        k: v for k, v in plan.periods.items() if k in plan.recipes or v != before.periods.get(k)
    }
    change.periods, change.shrunk = plan.periods, plan.shrunk
    change.settings, change.types = segments.settings, dict(segments.types)
    change.history_days = run.job.keep_history_days
    return change


def _carry_out(
    run: Run, base: Manifest | None, plan: Plan, built: Built | None, change: Change, dry_run: bool
) -> Manifest:
    """Write and commit, unless nothing would change. Return the store as that leaves it."""
    before = run.manifest
    if dry_run:
        return applied(before, change)
    is_news = change.periods or change.settings != before.settings
    if not is_news and not is_due(before, run.job.keep_history_days):
        return before
    folder = new_folder()
    try:
        if built and plan.recipes:
            write(run, plan, built, folder, change.batch is not None)
        return commit(run.storage, base, change)
    except BaseException:
        discard(run.storage, folder)
        raise


def _checked_batch(mode: str, source: object, batch_id: Any, force: bool) -> int | str | None:
    check_choice("mode", mode, ("replace", "merge"))
    if mode == "replace" and batch_id is not None:
        raise ValueError('batch_id applies only to mode="merge". Add that, or leave it out.')
    if mode == "merge" and source is None:
        raise ValueError('mode="merge" adds one batch of rows. Pass it as source=df.')
    if mode == "merge" and force:
        raise ValueError('force rebuilds days, so it does not go with mode="merge". Leave it out.')
    if batch_id is None or isinstance(batch_id, str):
        return batch_id
    if isinstance(batch_id, bool) or not isinstance(batch_id, Integral):
        raise ValueError(f"batch_id must be a whole number or a string, but got {batch_id!r}.")
    return int(batch_id)


def _open(run: Run, frame: DataFrame | None) -> Source:
    job = run.job
    options = job.source | {"time_zone": job.settings.source_time_zone}
    source = open_source(run.segments.spark, frame=frame, stable_types=True, **options)
    if source.would_read(run.storage.uri):
        raise ValueError("source.path takes in the store's own files. Move the store.")
    if source.files is not None and not source.files and "path" in job.source:
        raise ValueError(f"There are no log files in {source.name}. Check source.path.")
    return source
