"""One run: brings a store up to date with its source."""

import time
from contextlib import ExitStack
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

from pyspark.sql import DataFrame, SparkSession

from sparkdistinct.config.toml_file import errors_naming
from sparkdistinct.sketches.sizing import check_choice
from sparkdistinct.sources.opening import open_source
from sparkdistinct.sources.source import Source
from sparkdistinct.spark.engines.choice import Engine, check_engine
from sparkdistinct.store.format.folder import Folder
from sparkdistinct.store.format.periods import (
    FIRST_DAY,
    LAST_DAY,
    DateLike,
    day_of,
    listed,
    to_bounds,
)
from sparkdistinct.store.format.transaction import ATTEMPTS, MisfitError, Transaction, transact
from sparkdistinct.store.update.attempt import Attempt, days_ago, first_day_kept
from sparkdistinct.store.update.batches import merge_batch
from sparkdistinct.store.update.config import Config, ConfigLike, load_config
from sparkdistinct.store.update.erase import finish_erasures
from sparkdistinct.store.update.planner import Rules
from sparkdistinct.store.update.refresh import refresh
from sparkdistinct.store.update.report import Outcome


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
) -> dict[str, Any]:
    """Sketch the periods that are new or have changed, as `sparkdistinct run` does.

    `config` is the path of a TOML file, or a dict of the same keys. A DataFrame as `source` takes
    the place of the config's. Only days from `start` to `end`, both included, are touched. With
    `force` they are all rebuilt; if a range is given, even those whose logs are gone. `dry_run`
    writes nothing. With `mode="merge"`, `source` is a batch of new rows that is added to its
    periods, once for each `batch_id`. Returns a summary that `json.dumps` takes.
    docs/store-reference.md describes the config and the summary.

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
    folder, outcome = Folder(spark, job.store), Outcome()
    rules = Rules(
        asked=(first or FIRST_DAY, last or LAST_DAY),
        admitted=(max(job.earliest, first_day_kept(job)), job.latest),
        expired_before=days_ago(job, job.expire_after_days),
        force=force,
        recount=force and bool(first or last),
    )

    def work(transaction: Transaction) -> set[str]:
        attempt = Attempt(transaction, job, engine, dry_run, outcome)
        opened = _open(spark, job, source, folder)
        with ExitStack() as cleanup:
            if mode == "merge":
                again = merge_batch(attempt, cleanup, opened, rules, batch_id)
            else:
                again = refresh(attempt, cleanup, opened, rules)
        if not dry_run:
            transaction.sweep(outcome.written.__contains__ if mode == "merge" else rules.covers)
        return again

    try:
        for _ in range(ATTEMPTS):
            if not (again := transact(folder, work)):
                break
            rules = replace(rules, only=again)
        else:
            raise OSError(f"Other runs keep changing {listed(map(day_of, again))}. Run it again.")
    except MisfitError as error:
        raise ValueError(
            f"{job.path} does not fit the store at {job.store}: {error}. Change that back, give a "
            "changed metric a new name, or set store to a new folder, where the next run builds a "
            "new store."
        ) from None
    if outcome.after and not dry_run:
        outcome.version = finish_erasures(folder, outcome.after).version
    seconds = round(time.monotonic() - began, 2)
    return {
        "store": job.store,
        **outcome.summary(first, last),
        "dry_run": dry_run,
        "seconds": seconds,
    }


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


def _open(spark: SparkSession, job: Config, frame: DataFrame | None, folder: Folder) -> Source:
    with errors_naming(job.path):
        source = open_source(spark, frame=frame, stable_types=True, **job.source)
        if source.would_read(folder.uri):
            raise ValueError("source.path takes in the store's own files. Move the store.")
    if source.files is not None and not source.files:
        raise ValueError(
            f"There are no log files in {source.name}. Check source.path in {job.path}."
        )
    return source
