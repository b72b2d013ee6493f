"""Rebuilds lost or damaged commits from the data files."""

import os
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from sparkdistinct.sketches.building import family_of, spec_of
from sparkdistinct.sketches.kinds.table import from_bytes
from sparkdistinct.sources.files.file_system import reader
from sparkdistinct.spark.names import quoted
from sparkdistinct.store.format import clock, layout
from sparkdistinct.store.format.change import Change, applied
from sparkdistinct.store.format.codec import Footer
from sparkdistinct.store.format.commit_log import Log, command, existing
from sparkdistinct.store.format.damage import find_files, unreadable
from sparkdistinct.store.format.folder import Folder
from sparkdistinct.store.format.footers import Contents, read_contents
from sparkdistinct.store.format.layout import HISTORY, LOG, FileName
from sparkdistinct.store.format.periods import day_of, day_ranges, listed
from sparkdistinct.store.format.settings import Metric, Settings, joined
from sparkdistinct.store.format.state import UNKNOWN_INPUTS, DataFile, Period, State, conflicts
from sparkdistinct.store.format.sweep import Role, role_of
from sparkdistinct.store.format.transaction import Transaction, reinstate, transact
from sparkdistinct.store.update import report
from sparkdistinct.store.update.attempt import dropped
from sparkdistinct.store.update.batches import with_batch
from sparkdistinct.store.update.soundness import unlisted_files


@dataclass(frozen=True)
class _File:
    path: str
    named: FileName
    listed: DataFile
    contents: Contents | None  # None if it is damaged


def repair_store(
    spark: SparkSession, uri: str | os.PathLike[str], *, dry_run: bool = False
) -> dict[str, Any]:
    """Rebuild a store's lost or damaged `_log` folder from its data files, and return a summary.

    It needs no logs and deletes no data. On a sound store it changes nothing. Versions are numbered
    anew, and no rebuilt day can shrink until the source is seen to hold all of it.

    >>> import shutil, sparkdistinct as sd
    >>> from sparkdistinct.store.example import scratch_store
    >>> shutil.rmtree(scratch_store(spark, "lost") + "/_log")
    >>> sd.repair_store(spark, "lost")["days_recovered"]
    ['2026-01-01/2026-01-02']
    """
    folder = Folder(spark, os.fspath(uri))
    state, recovered = transact(folder, lambda each: _relist(each, dry_run), repairing=True)
    found = find_files(spark, folder.uri, state.stored.items())
    damaged = [name for name, period in state.stored.items() if not found.is_sound(period)]
    misplaced = {
        name: period
        for name, period in state.stored.items()
        if name not in damaged and not found.is_in_day_folder(period)
    }
    if misplaced and not dry_run:
        state = reinstate(folder, misplaced, {name: each.run for name, each in misplaced.items()})
    if damaged:
        report.warn(
            f"The sketch files of {listed(map(day_of, damaged))} are missing or damaged. Copy them "
            "back from a backup, or call sparkdistinct run --force with no range, which rebuilds "
            "the days whose logs are whole and keeps all others."
        )
    return {
        "version": state.version,
        "days_recovered": day_ranges(map(day_of, {*recovered, *misplaced} & state.stored.keys())),
        "days_dropped": day_ranges(map(day_of, recovered - state.stored.keys())),
        "days_damaged": day_ranges(map(day_of, damaged)),
    }


def _relist(transaction: Transaction, dry_run: bool) -> tuple[State, set[str]]:
    folder, log = transaction.folder, transaction.log
    listing = folder.sizes()
    broken = [name for name in log.torn if layout.run_of_commit(name) not in transaction.intents]
    if not broken and log.state and not unlisted_files(folder, log.state, listing, repairing=True):
        return log.state, set()
    files = _unlisted(transaction, listing)
    if not files and not log.state:
        existing(log, folder.uri, None)
    footer = _footer(folder, log, files)
    state = log.state or State(footer.settings)
    state = replace(state, settings=footer.settings, types=footer.types)
    for run in sorted({file.named.run for file in files}):
        state = _with_run(state, run, [file for file in files if file.named.run == run])

    in_days = {file.named.period for file in files if not file.path.startswith(HISTORY)}
    names = {file.named.period for file in files}
    gone = {
        name: dropped(state.periods[name])
        for name in names - in_days
        if state.periods[name].inputs == UNKNOWN_INPUTS
    }
    change, number = Change("repair", gone, set(gone)), max(state.version + 1, log.next_version)
    state = applied(state, change, transaction.run, number, clock.now())
    if not dry_run:
        transaction.announce(names, amends=True)
        for name in broken:
            folder.move(f"{LOG}/{name}", f"{LOG}/{name}.{transaction.run}.damaged")
        transaction.publish(log, state)
        transaction.sweep()
    if gone:
        undo = command("restore", folder.uri, "--version", number - 1, "--date", "DAY")
        report.warn(
            f"Only replaced versions of {listed(map(day_of, gone))} are left, so those days are "
            f"taken to have been dropped. To bring one back: {undo}"
        )
    if any(file.named.writer not in (file.named.run, *state.erasures) for file in files):
        report.warn(
            "Keys were erased from this store, and their list was in the lost commits. Erase them "
            "again before the next run, or any that are still in the logs will come back."
        )
    return state, names


def _unlisted(transaction: Transaction, listing: Mapping[str, int]) -> list[_File]:
    """Return the best copy of each file that the commits do not know."""
    folder, state = transaction.folder, transaction.log.state
    named = {
        path: file
        for path in listing
        if path.startswith(("day=", HISTORY)) and (file := layout.parse_file(path))
        if state is None or role_of(file, state) is Role.UNCOMMITTED
    }
    old = [path for path, file in named.items() if file.crc is None and listing[path]]
    broken = unreadable(folder.spark, folder.uri, old)
    copies: dict[str, _File] = {}
    for path, file in sorted(named.items()):  # the history first, so that a day's folder wins
        size, crc = listing[path], folder.checksum(path)
        is_sound = size and file.crc in (crc, None) and path not in broken
        contents = read_contents(folder, path, size) if is_sound else None
        if file.writer in transaction.intents and (
            not contents or _is_set_aside(path, file, named)
        ):
            continue  # its run was killed before it had committed
        if contents or not (file.name in copies and copies[file.name].contents):
            # The size 0 marks a damaged file, so that no question reads it and a run rebuilds it.
            facts = DataFile(file.name, size, crc) if contents else DataFile(file.name, 0, file.crc)
            copies[file.name] = _File(path, file, facts, contents)
    newest: dict[tuple[str, str], str] = defaultdict(str)
    for each in copies.values():
        version = each.named.period, each.named.run
        newest[version] = max(newest[version], each.named.writer)
    return [f for f in copies.values() if f.named.writer == newest[f.named.period, f.named.run]]


def _is_set_aside(path: str, file: FileName, named: Mapping[str, FileName]) -> bool:
    """A kept file has a successor. One that a sweep has moved out of the way has none."""
    return path.startswith(HISTORY) and not any(
        other.period == file.period and other.run > file.run for other in named.values()
    )


def _with_run(state: State, run: str, files: Collection[_File]) -> State:
    """Commit the files of one run again. None is cleared by age, as it may be the largest."""
    by_period = defaultdict(list)
    for file in sorted(files, key=lambda file: file.named.name):
        by_period[file.named.period].append(file)
    change = Change("recovered", pins_all=True)
    for name, some in by_period.items():
        named, contents, settings = some[0].named, some[0].contents, state.settings
        columns = contents.columns if contents else {*settings.metrics, *settings.dimensions}
        listed_files = tuple(file.listed for file in some)
        erased_by = "" if named.writer == run else named.writer
        if known := [period for period in state.versions_of(name) if period.run == run]:
            change.amended.append(
                (name, replace(known[0], files=listed_files, erased_by=erased_by))
            )
            continue
        metrics = tuple(each for each in settings.metrics if each in columns)
        batches = state.periods.get(name, Period()).batches
        batch = contents.footer.batch if contents and contents.footer else None
        period = change.written[name] = Period(
            metrics=metrics,
            dimensions=tuple(each for each in settings.dimensions if each in columns),
            batches=with_batch(batches, batch) if batch else batches,
            files=listed_files,
            rows=named.rows or 1,
            inputs=UNKNOWN_INPUTS,
            partial=tuple(m for m in metrics if named.partial and settings.metrics[m].is_total),
        )
        if erased_by:
            change.amended.append((name, replace(period, run=run, erased_by=erased_by)))
    return applied(state, change, run, state.version + 1, layout.started(run))


def _footer(folder: Folder, log: Log, files: Collection[_File]) -> Footer:
    """Return the settings and the types that the commits and the files give together."""
    sound = sorted((file for file in files if file.contents), key=lambda file: file.named.writer)
    whole = Footer(log.state.settings, log.state.types) if log.state else None
    for file in {file.named.writer: file for file in sound}.values():
        footer = file.contents.footer if file.contents else None
        if whole and footer:
            if found := conflicts(
                State(footer.settings, footer.types), State(whole.settings, whole.types)
            ):
                raise ValueError(
                    f"The data files of {folder.uri} are of two different stores: in {file.path}, "
                    f"{found[0]}. Move the files that have {file.named.writer} in their names away."
                )
            footer = Footer(joined(whole.settings, footer.settings), whole.types | footer.types)
        whole = footer or whole
    if whole is None and not sound:
        raise ValueError(f"No data file of {folder.uri} is sound. Restore the store from a backup.")
    return whole or _inferred(folder, sound)


def _inferred(folder: Folder, files: list[_File]) -> Footer:
    """Files of format 1 tell their sketches' shape, but not how the logs were read."""
    assert files[0].contents is not None
    columns = files[0].contents.columns
    metrics = [name for name, kind in columns.items() if kind == "binary"]
    rows = reader(folder.spark, "parquet").load([f"{folder.uri}/{file.path}" for file in files])
    (largest,) = rows.agg(*(F.max_by(quoted(m), F.length(quoted(m))) for m in metrics)).collect()
    sketches = dict(zip(metrics, map(from_bytes, largest), strict=True))
    spec = spec_of(sketches[metrics[0]])
    settings = Settings(
        grain="hour" if "hour" in columns else "day",
        time_zone="UTC",
        time_column="",
        time_format=None,
        source_time_zone="UTC",
        filter=None,
        dimensions=[name for name, kind in columns.items() if kind == "string"],
        metrics={name: Metric("distinct", (name,)) for name in metrics},
        method=spec.method,
        size=spec.size,
        groups=spec.groups,
        seed=spec.seed,
        recovered=True,
    )
    families = {name: family_of(sketch) for name, sketch in sketches.items()}
    return Footer(settings, {name: family for name, family in families.items() if family})
