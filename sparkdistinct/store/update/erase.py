"""Takes keys out of every current and kept sketch, and keeps them out of later runs."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparkdistinct.sketches.erasing import hashes_of, without_hashes
from sparkdistinct.sketches.kinds.table import from_bytes, kind_of
from sparkdistinct.spark.names import quoted
from sparkdistinct.spark.runtime.plans import computed
from sparkdistinct.spark.runtime.shipping import map_batches
from sparkdistinct.store.format.change import Change
from sparkdistinct.store.format.codec import Footer
from sparkdistinct.store.format.commit_log import command, existing, read_log
from sparkdistinct.store.format.damage import MISSING
from sparkdistinct.store.format.data_files import read_files
from sparkdistinct.store.format.folder import Folder
from sparkdistinct.store.format.layout import parse_file
from sparkdistinct.store.format.periods import day_of, day_ranges, listed
from sparkdistinct.store.format.state import Period, State
from sparkdistinct.store.format.transaction import ATTEMPTS, Staged, Transaction, transact
from sparkdistinct.store.update.report import warn
from sparkdistinct.store.update.soundness import check_is_ours
from sparkdistinct.values.spelling import suggestion

Erasure = dict[str, tuple[int, ...]]


def erase(
    folder: Folder, keys: Iterable[Any], metric: str | Sequence[str] | None, dry_run: bool
) -> dict[str, Any]:
    if isinstance(keys, str | bytes | Mapping) or not isinstance(keys, Iterable):
        raise ValueError(f"keys must be a list, as in erase([{keys!r}]).")
    given = list(keys)
    if not given:
        raise ValueError("No key was given. Name at least one to erase.")

    def work(transaction: Transaction) -> dict[str, Any]:
        state = transaction.before
        check_is_ours(transaction)
        if transaction.log.backups:
            raise ValueError(
                "A backup was copied over the store, and its files would keep the keys. Restore "
                f"its version or discard it first; {command('verify', folder.uri)} says how."
            )
        chosen = _chosen(state, metric)
        erasure = {
            name: _hashes(state, name, given) if name in chosen else ()
            for name in state.settings.metrics
        }
        changed = _apply(transaction, erasure, dry_run)
        _warn_of_other_metrics(state, chosen)
        return {
            "metrics": chosen,
            "sketches_changed": sum(changed.values()),
            "days_changed": day_ranges(day_of(name) for name, count in changed.items() if count),
        }

    summary = transact(folder, work)
    state = existing(read_log(folder), folder.uri, folder)
    return {"version": (state if dry_run else finish_erasures(folder, state)).version, **summary}


def finish_erasures(folder: Folder, state: State) -> State:
    """Apply the erasures to what has missed them: a backup, or the work of a run at that moment."""
    for _ in range(ATTEMPTS):
        if not unerased(state):
            return state
        transact(folder, lambda transaction: _apply(transaction, None, False))
        state = existing(read_log(folder), folder.uri, folder)
    raise OSError(f"Other runs keep changing {folder.uri}, so keys may remain. Erase them again.")


def unerased(state: State) -> list[tuple[str, Period]]:
    count = len(state.erasures)
    versions = state.every_version() if count else ()
    return [(name, period) for name, period in versions if period.files and period.erasures < count]


def _chosen(state: State, metric: str | Sequence[str] | None) -> list[str]:
    kind = kind_of(state.settings.spec)
    if not kind.intersects:
        raise ValueError(
            "Keys can be erased from KMV, CVM and theta sketches, but this store has "
            f"{kind.title} sketches, which hold no raw key. Rebuild its days from logs that lack "
            "the keys, or drop them."
        )
    metrics = {name: each for name, each in state.settings.metrics.items() if not each.is_total}
    if metric is None and len({each.columns for each in metrics.values()}) == 1:
        return list(metrics)
    if metric is None:
        raise ValueError(
            f"Name the metrics whose keys these are, out of {', '.join(metrics) or 'none'}."
        )
    known, chosen = {name.lower(): name for name in metrics}, []
    for name in [metric] if isinstance(metric, str) else metric:
        if str(name).lower() not in known:
            raise ValueError(
                f"The store has no distinct count {name!r}.{suggestion(str(name), metrics)} "
                f"It has {', '.join(metrics) or 'none'}."
            )
        chosen.append(known[str(name).lower()])
    return chosen


def _hashes(state: State, metric: str, keys: list[Any]) -> tuple[int, ...]:
    if metric not in state.types:  # it has never held a key
        return ()
    try:
        return tuple(
            sorted(set(hashes_of(state.settings.spec, keys, state.types[metric]).tolist()))
        )
    except ValueError as error:
        raise ValueError(f"metrics.{metric}: {error}") from None


def _warn_of_other_metrics(state: State, chosen: list[str]) -> None:
    metrics = state.settings.metrics
    columns = {column for name in chosen for column in metrics[name].columns}
    others = [
        name
        for name, each in metrics.items()
        if name not in chosen and not each.is_total and columns & set(each.columns)
    ]
    if others:
        warn(
            f"The keys may also be in {', '.join(others)}, which use the same column. "
            "Erase them there too."
        )
    if labels := [name for name in state.settings.dimensions if name in columns]:
        warn(f"The keys stay in the store as values of the dimension {', '.join(labels)}.")


def _apply(transaction: Transaction, erasure: Erasure | None, dry_run: bool) -> dict[str, int]:
    """Rewrite each version that may hold an erased key. Return the sketches changed on each day."""
    folder, run, state = transaction.folder, transaction.run, transaction.before
    state = replace(state, erasures=state.erasures | ({run: erasure} if erasure else {}))
    versions = unerased(state)
    found = transaction.find(versions)
    current = {file.name for period in state.periods.values() for file in period.files}
    if damaged := [k for k, fault in found.faults.items() if fault != MISSING or k in current]:
        raise ValueError(
            f"Keys cannot be erased from the damaged files of {listed(map(day_of, damaged))}. Mend "
            f"those first, or drop the days and vacuum; {command('verify', folder.uri)} lists them."
        )
    hashes = {name: each for name in state.settings.metrics if (each := state.erased_from(name))}
    with ExitStack() as cleanup:
        rows = read_files(folder.spark, folder.uri, state, found.paths.values(), named=True)
        rows = cleanup.enter_context(computed(_without(rows, hashes)))
        counts = rows.groupBy("period").agg(F.count(F.lit(1)), F.sum("day")).collect()
        sizes = {file: size for file, size, _ in counts}
        read_as = {_listed_name(file): file for file in sizes}
        changed: dict[str, int] = defaultdict(int)
        for file, _, count in counts:
            changed[file[:10]] += count
        if dry_run:
            return changed
        # Every file is written anew, so that of two erasures at once the later needs none of the
        # files that the earlier deletes.
        transaction.announce({name for name, _ in versions}, amends=True)
        by_layout: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for _, period in versions:
            files = (read_as[file.name] for file in period.files if file.name in read_as)
            by_layout[(*period.dimensions, *period.metrics)] += files
        staged, footer = dict[str, Staged](), Footer(state.settings, state.types)
        for names, some in by_layout.items():
            if some:
                table = rows.where(f"period IN ({','.join(map(repr, some))})")
                table = table.select(
                    "period", *["hour"] * state.settings.hourly, *map(quoted, names)
                )
                staged |= transaction.stage(table, footer, {file: sizes[file] for file in some})
    amended = []
    for name, period in versions:
        renewed = tuple(
            transaction.place(staged[read_as[file.name]], name, period, number)
            if file.name in read_as
            else file
            for number, file in enumerate(period.files)
        )
        done = replace(period, files=renewed, erasures=len(state.erasures), erased_by=run)
        amended.append((name, done))
    transaction.commit(Change("erase", amended=amended, erasure=erasure))
    transaction.sweep(abort=erasure is not None)
    return changed


def _listed_name(file: str) -> str:
    parsed = parse_file(file)
    assert parsed is not None
    return parsed.name


def _without(rows: DataFrame, hashes: Mapping[str, set[int]]) -> DataFrame:
    """The column `day`, which no file holds, comes back as the number of sketches changed."""
    # Spark cannot pass a column with a dot in its name to Python.
    short = {name: name if name == "day" else f"c{n}" for n, name in enumerate(rows.columns)}
    unwanted = {short[name]: np.array(sorted(each), np.uint64) for name, each in hashes.items()}

    def clean(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            columns = dict(zip(batch.schema.names, batch.columns, strict=True))
            changes = np.zeros(batch.num_rows, np.int64)
            for name, values in unwanted.items():
                before = columns[name].to_pylist()
                after = [
                    data and without_hashes(from_bytes(data), values).to_bytes() for data in before
                ]
                changes += np.array([a != b for a, b in zip(before, after, strict=True)], np.int64)
                columns[name] = pa.array(after, columns[name].type)
            columns["day"] = pa.array(changes)
            yield pa.record_batch(list(columns.values()), list(columns))

    types = {field.name: field.dataType for field in rows.schema} | {"day": T.LongType()}
    schema = T.StructType([T.StructField(short[name], kind) for name, kind in types.items()])
    return map_batches(rows.toDF(*short.values()), clean, schema).toDF(*short)
