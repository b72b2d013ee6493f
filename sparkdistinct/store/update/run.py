"""One run: brings a store up to date with its source."""

import os
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime, timezone
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from sparkdistinct.spark.engines.choice import Engine, check_engine
from sparkdistinct.store.format import transaction
from sparkdistinct.store.format.commit_log import LOG, WORK, Log, read_log
from sparkdistinct.store.format.folder import Folder
from sparkdistinct.store.format.periods import (
    DAY,
    FIRST_DAY,
    LAST_DAY,
    DateLike,
    day_of,
    day_ranges,
    days_between,
    listed,
    to_bounds,
)
from sparkdistinct.store.format.state import Input, Period, State, conflicts
from sparkdistinct.store.update.build import key_types, sketch_periods
from sparkdistinct.store.update.config import Config, load_config
from sparkdistinct.store.update.planner import Plan, make_plan
from sparkdistinct.store.update.survey import Source


def update_store(
    spark: SparkSession,
    config: str | os.PathLike[str],
    *,
    start: DateLike | None = None,
    end: DateLike | None = None,
    force: bool = False,
    engine: Engine = "auto",
) -> dict[str, Any]:
    """Sketch the periods whose logs are new or have changed, as `sparkdistinct run` does.

    `config` is the path of a TOML file. Only days from `start` to `end`, both included, are
    touched. With `force` they are all rebuilt from what the source holds now, even if that is
    nothing. Returns a summary that `json.dumps` takes. docs/store.md describes both.

    >>> import pathlib, sparkdistinct as sd
    >>> _ = pathlib.Path("visits.csv").write_text("at,user\\n2026-01-01,ann\\n2026-01-02,bob\\n")
    >>> _ = pathlib.Path("visits.toml").write_text('''
    ...     store = "visits"
    ...     source = { path = "visits.csv", time_column = "at" }
    ...     metrics = { users = "user" }
    ... ''')
    >>> sd.update_store(spark, "visits.toml")["days_written"]
    ['2026-01-01/2026-01-02']
    >>> sd.update_store(spark, "visits.toml")["days_written"]
    []
    """
    began = time.monotonic()
    check_engine(engine)
    job, (first, last) = load_config(config), to_bounds(start, end)
    folder = Folder(spark, job.store)
    log, intents = read_log(folder), transaction.read_intents(folder)
    _check_is_ours(folder, log)
    before = log.state or State(job.settings, {}, {}, {})
    _check_fits(job, State(job.settings, {}, {}, {}), log)

    # Named before the source is listed, so that of two runs the one that saw more wins.
    run = transaction.new_run([*intents, *(period.run for period in before.periods.values())])
    source = Source(spark, job)
    if source.would_read(folder.uri):
        raise ValueError(f"{job.path}: source.path takes in the store's own files. Move the store.")
    inputs = source.survey({} if force else before.inputs)
    plan = make_plan(
        before,
        inputs,
        days=(first or FIRST_DAY, last or LAST_DAY),
        unfinished={p for r, ps in intents.items() for p in ps or () if before.run_of(p) < r},
        expired_before=_expired_before(job),
        force=force,
    )
    _check_has_logs(job, before, inputs, plan, first, last)

    if plan.replace or plan.marked or inputs != before.inputs:
        table, types = _prepare(job, source, inputs, plan, engine)
        change = State(before.settings, types, plan.marked, inputs)
        _check_fits(job, change, log)
        _write(folder, run, job, plan, table, change)
    transaction.sweep(folder)
    _warn(job, before, inputs, plan)
    after = read_log(folder).state or before
    return _summary(job, after, inputs, plan, first, last, time.monotonic() - began)


def _prepare(
    job: Config, source: Source, inputs: dict[str, Input], plan: Plan, engine: str
) -> tuple[DataFrame | None, dict[str, str]]:
    names = [name for supply in plan.replace.values() for name in supply.files]
    if not names:
        return None, {}

    def from_logs(logs: DataFrame) -> tuple[DataFrame, dict[str, str]]:
        try:
            types = key_types(logs, job.settings)
            return sketch_periods(logs, job.settings, plan.replace, engine), types
        except ValueError as error:
            raise ValueError(f"{job.path}: {error}") from None

    logs = source.read(names)
    try:
        return from_logs(logs)
    except ValueError:
        # Old files may lack a column that was added since. The newest file lends its columns.
        newest = max(inputs, key=lambda name: max(inputs[name].periods, default=""))
        return from_logs(source.read([*names, newest]))


def _write(
    folder: Folder, run: str, job: Config, plan: Plan, table: DataFrame | None, change: State
) -> None:
    transaction.announce(folder, run, list(plan.replace))
    with _unless_overtaken(folder, run, plan):
        try:
            if table is not None:
                table.write.partitionBy("period").parquet(
                    f"{folder.uri}/{transaction.staging(run)}"
                )
            log = read_log(folder)
            _check_fits(job, change, log)
        except BaseException:
            transaction.withdraw(folder, run)
            raise
        written = {
            period: Period(
                run, transaction.move_in(folder, run, period), supply.rows, supply.digest
            )
            for period, supply in plan.replace.items()
            if log.state is None or log.state.run_of(period) < run
        }
        empty = [day_of(name) for name, new in written.items() if new.rows and not new.files]
        if empty and job.settings.filter is None:
            raise OSError(f"The rows of {listed(empty)} vanished during the run. Run it again.")
        log = read_log(folder)
        _check_fits(job, change, log)
        transaction.commit(folder, run, log, replace(change, periods=change.periods | written))


@contextmanager
def _unless_overtaken(folder: Folder, run: str, plan: Plan) -> Iterator[None]:
    """A newer run that has stored all the same periods sweeps this one's files from under it."""
    try:
        yield
    except ValueError:
        raise
    except Exception:
        state = read_log(folder).state
        if not (state and plan.replace and all(state.run_of(p) > run for p in plan.replace)):
            raise


def _expired_before(job: Config) -> date:
    if job.expire_after_days is None:
        return FIRST_DAY
    return datetime.now(timezone.utc).date() - min(job.expire_after_days, 100_000) * DAY


def _check_is_ours(folder: Folder, log: Log) -> None:
    names = [] if log.commits else [name for name in folder.names() if name[0] != "."]
    if names and LOG not in names and WORK not in names:
        raise ValueError(
            f"{folder.uri} is not a sketch store, and holds other files, such as {names[0]}. "
            "Set store to a new or empty folder."
        )


def _check_fits(job: Config, wanted: State, log: Log) -> None:
    if log.state and (found := conflicts(wanted, log.state)):
        raise ValueError(
            f"{job.path} does not fit the store at {job.store}: {'; '.join(found)}. Change that "
            "back, or set store to a new folder, where the next run builds a new store."
        )


def _check_has_logs(
    job: Config,
    before: State,
    inputs: dict[str, Input],
    plan: Plan,
    first: date | None,
    last: date | None,
) -> None:
    """A job that finds nothing for its days must fail, so that its scheduler tries again."""
    days = {day_of(period) for period in (*before.stored, *plan.replace)}
    if any((first or FIRST_DAY) <= day <= (last or LAST_DAY) for day in days):
        return
    if held := {day_of(period) for file in inputs.values() for period in file.periods}:
        asked = (
            f"on {first}" if first == last else f"from {first or 'the start'} to {last or 'now'}"
        )
        raise ValueError(f"The logs in {job.source} have no row {asked}. They hold {listed(held)}.")
    rows = sum(file.rows_without_time for file in inputs.values())
    raise ValueError(
        f"None of the {rows:,} rows in {job.source} has a usable time in "
        f"{job.settings.time_column!r}. Check source.time_column and source.time_format in "
        f"{job.path}."
    )


def _warn(job: Config, before: State, inputs: dict[str, Input], plan: Plan) -> None:
    """Each thing is said once, by the run that finds it. The summary goes on counting it."""
    untimed = {
        name: file.rows_without_time
        for name, file in inputs.items()
        if file.rows_without_time and before.inputs.get(name) != file
    }
    if untimed:
        warnings.warn(
            f"Rows with no usable time in {job.settings.time_column!r} are in no period: "
            f"{sum(untimed.values()):,}, most of them in {max(untimed, key=untimed.__getitem__)}.",
            stacklevel=3,
        )
    expired = set(map(day_of, plan.kept.keys() & plan.marked.keys()))
    if unexpected := {day for day in expired if day >= _expired_before(job)}:
        warnings.warn(
            f"Logs of {listed(unexpected)} are gone, so those days are kept as they were. If logs "
            "expire, set source.expire_after_days. To recount the days, run them with --force.",
            stacklevel=3,
        )


def _summary(
    job: Config,
    after: State,
    inputs: dict[str, Input],
    plan: Plan,
    first: date | None,
    last: date | None,
    seconds: float,
) -> dict[str, Any]:
    written = {period: supply for period, supply in plan.replace.items() if supply.rows}
    stored = set(map(day_of, after.stored))
    start, end = first or min(stored, default=LAST_DAY), last or max(stored, default=FIRST_DAY)
    return {
        "store": job.store,
        "periods_written": len(written),
        "days_written": day_ranges(map(day_of, written)),
        "days_dropped": day_ranges(map(day_of, plan.replace.keys() - written.keys())),
        "days_kept": day_ranges(map(day_of, plan.kept)),
        "days_missing": day_ranges(set(days_between(start, end)) - stored),
        "files_scanned": len({name for supply in written.values() for name in supply.files}),
        "rows_scanned": sum(supply.rows for supply in written.values()),
        "rows_without_time": sum(file.rows_without_time for file in inputs.values()),
        "seconds": round(seconds, 2),
    }
