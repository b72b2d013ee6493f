"""One run: brings a store up to date with its source."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from numbers import Integral
from typing import Any, Literal

from pyspark.sql import DataFrame, SparkSession

from sparkdistinct.config.toml_file import errors_naming
from sparkdistinct.sketches.sizing import check_choice
from sparkdistinct.sources.opening import open_source
from sparkdistinct.sources.source import Source
from sparkdistinct.spark.engines.choice import Engine, check_engine
from sparkdistinct.store.format.manifest import Manifest
from sparkdistinct.store.format.periods import DateLike, to_bounds
from sparkdistinct.store.format.settings import MisfitError
from sparkdistinct.store.format.writing import require_current_format, transact
from sparkdistinct.store.spark_files import storage_for
from sparkdistinct.store.update.apply import begin, carry_out
from sparkdistinct.store.update.config import ConfigLike, load_config
from sparkdistinct.store.update.context import Run
from sparkdistinct.store.update.expressions import blaming_expressions
from sparkdistinct.store.update.segments import Segments
from sparkdistinct.store.update.spark_logs import SparkLogs
from sparkdistinct.store.update.stale import StaleSourceError, staleness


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
    Returns a summary that `json.dumps` takes. Past `source.stale_after_days` it commits, and then
    raises a `ValueError` whose `summary` is that summary.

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
    days = to_bounds(start, end, job.settings.time_zone)
    storage = storage_for(spark, job.store, storage_options)

    def attempt(base: Manifest | None) -> tuple[dict[str, Any], str | None]:
        run = begin(job, storage, base, days, force)
        if not dry_run:
            require_current_format(storage, base)
        with errors_naming(job.path), ExitStack() as cleanup:
            opened = _open(spark, run, source)
            logs = SparkLogs(
                run, opened, Segments(spark, run.settings, run.manifest.types, engine), cleanup
            )
            place = next((f"source.{k}" for k in ("table", "query") if k in job.source), "source")
            with blaming_expressions(run.settings, None if opened.files else place):
                summary, after = carry_out(run, logs, mode == "merge", batch_id, dry_run)
        return summary, staleness(run, after) if mode == "replace" else None

    try:
        summary, stale = transact(storage, attempt, not dry_run)
    except MisfitError as error:
        raise ValueError(
            f"{job.path} does not fit the store at {job.store}: {error}. Change that back, give a "
            "changed metric a new name, or set store to a new folder, where the next run builds a "
            "new store."
        ) from None
    seconds = round(time.monotonic() - began, 2)
    summary = {"store": job.store, **summary, "dry_run": dry_run, "seconds": seconds}
    if stale:
        raise StaleSourceError(stale, summary)
    return summary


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


def _open(spark: SparkSession, run: Run, frame: DataFrame | None) -> Source:
    job = run.job
    options = job.source | {"time_zone": job.settings.source_time_zone}
    source = open_source(spark, frame=frame, stable_types=True, **options)
    if source.would_read(run.storage.uri):
        raise ValueError("source.path takes in the store's own files. Move the store.")
    if source.files is not None and not source.files and "path" in job.source:
        raise ValueError(f"There are no log files in {source.name}. Check source.path.")
    return source
