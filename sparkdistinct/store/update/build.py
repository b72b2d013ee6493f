"""The one pass over the logs that builds every metric."""

import hashlib
import json
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparkdistinct.sketches.kinds.table import empty
from sparkdistinct.spark.call import Call
from sparkdistinct.spark.engines.choice import build
from sparkdistinct.spark.hashing import keyed
from sparkdistinct.spark.runtime.plans import computed
from sparkdistinct.store.format.periods import name_of, slot_of
from sparkdistinct.store.format.schema import period_of
from sparkdistinct.store.format.settings import MisfitError, type_conflicts
from sparkdistinct.store.update import events, expressions
from sparkdistinct.store.update.context import NO_TIME, Run
from sparkdistinct.store.update.rule import SourcePeriod
from sparkdistinct.store.update.segments import Segments, hash_of, of_periods


@dataclass(frozen=True)
class Tally:
    """What the pass built for one period."""

    segments: int = 0
    size: int = 0  # of its sketches, in bytes
    blank: frozenset[str] = frozenset()  # the metrics and dimensions that have no value in it
    signed: frozenset[str] = frozenset()  # the sums that have negative terms


@dataclass(frozen=True)
class Built:
    segments: Segments
    names: frozenset[str]
    inputs: DataFrame  # a row for each row of the logs
    sketches: DataFrame  # a row for each segment
    tallies: dict[str, Tally]
    counted: dict[str, SourcePeriod]  # only from a pass that was given no periods

    def rows(self, periods: Collection[str]) -> DataFrame:
        """Return those periods' segments, with their events."""
        segments, rows = self.segments, of_periods(self.sketches, periods)
        if not segments.with_events(self.names):
            return rows
        inputs = self.inputs.where(f"passes AND {_of_slots(periods)}")
        unit = 3600 if segments.settings.hourly else 86_400
        inputs = inputs.withColumn("start", F.col("slot") * unit - F.col("offset"))
        found = events.from_logs(segments, inputs, rows, self.names)
        return events.attached(segments, rows, found, self.names)


def names_to_build(run: Run, logs: DataFrame, periods: Iterable[str]) -> frozenset[str]:
    """A period keeps a retired metric or dimension for as long as the source allows."""
    settings, stored = run.segments.settings, run.manifest.stored
    in_use = {name for period in periods if period in stored for name in stored[period].names}
    retired = in_use & settings.retired
    return settings.active | {n for n in retired if expressions.can_build(logs, settings, n)}


def count_periods(run: Run, logs: DataFrame, names: frozenset[str]) -> dict[str, SourcePeriod]:
    """Return each period's rows and fingerprint, without sketching anything."""
    rows = _inputs(run, logs, names, None).groupBy("slot", "offset")
    found = rows.agg(*(column.alias(name) for name, column in _counting().items())).collect()
    hourly = run.segments.settings.hourly
    return {period_at(row.slot, row.offset, hourly): _counted([row]) for row in found}


def sketch(
    run: Run, logs: DataFrame, names: frozenset[str], periods: Collection[str] | None = None
) -> Built:
    """Sketch those periods. With none given, sketch all, and count their rows in the same pass."""
    inputs = _inputs(run, logs, names, periods)
    segments, ours, built_in = run.segments, {}, dict[str, Column]()
    for name in segments.metrics(names):
        alias, metric = segments.alias(name), segments.settings.metrics[name]
        if metric.is_total:
            built_in |= {alias: F.sum(f"{alias}_0"), f"{alias}_least": F.min(f"{alias}_0")}
        else:
            spec = segments.settings.spec_of(name)
            key = [F.col(f"{alias}_{n}") for n in range(len(metric.columns))]
            ours[alias] = build(Call(f"{spec.method}_sketch", "sketch", spec), key, segments.engine)
    groups = ["slot", "offset", "passes", "level", *map(segments.alias, segments.labels(names))]
    counting = _counting() if periods is None else {}
    table = segments.aggregate(segments.by_level(inputs, names), groups, ours, built_in | counting)
    table = segments.storable(table, names).withColumns(_times(segments.settings.hourly))
    table = run.cleanup.enter_context(computed(table))
    tallies, counted = _tallied(segments, table, names, list(counting))
    rows = table.where(F.col("passes") & F.col("period").isNotNull())
    return Built(segments, names, inputs, rows, tallies, counted)


def period_at(slot: int | None, offset: int, hourly: bool) -> str:
    return NO_TIME if slot is None else name_of((slot, offset), hourly)


def time_checksum() -> Column:
    """A sum, so that the checksums of files, and of batches, add up to that of their period."""
    return F.coalesce(F.sum(F.hash("second").cast("long")), F.lit(0))


def digest_of(marks: object) -> str:
    return hashlib.sha256(json.dumps(marks).encode()).hexdigest()[:32]


def _inputs(
    run: Run, logs: DataFrame, names: frozenset[str], periods: Collection[str] | None
) -> DataFrame:
    """Return what each row gives each metric and dimension, and note the metrics' types."""
    segments, settings = run.segments, run.segments.settings
    # Every derived column must be valid, used or not.
    logs = expressions.with_columns_for(logs, settings, [*names, *run.job.settings.columns])
    passes = expressions.condition(logs, "filter", settings.filter)
    columns = {segments.alias(n): expressions.label(logs, n) for n in segments.labels(names)}
    types: dict[str, str] = {}
    for name in segments.metrics(names):
        parts, kind = expressions.metric_inputs(logs, settings, name)
        columns |= {f"{segments.alias(name)}_{n}": part for n, part in enumerate(parts)}
        types |= {name: kind} if kind else {}
    if found := type_conflicts(settings, types, segments.types):
        raise MisfitError("; ".join(found))
    run.segments = segments = replace(segments, types={**segments.types, **types})

    if periods is not None:
        logs, passes = logs.where(settings.filter or "true"), F.lit(True)
    elif settings.filter:  # a row that it leaves out is only counted
        columns = {name: F.when(passes, column) for name, column in columns.items()}
    rows = expressions.timed(logs, settings, columns | {"passes": passes})
    content = ["second", "passes", *map(segments.alias, segments.labels(names))]
    for name in segments.metrics(names):
        alias, metric = segments.alias(name), settings.metrics[name]
        content.append(f"{alias}_0" if metric.is_total else f"{alias}_hash")
        if not metric.is_total:
            key = [F.col(f"{alias}_{n}") for n in range(len(metric.columns))]
            if erased := run.erased.condition(settings, name, "erasable"):
                rows = rows.withColumn("erasable", keyed(rows, key, settings.seed).hash)
                rows = rows.withColumn(f"{alias}_0", F.when(~F.expr(erased), key[0]))
            if periods is None or metric.events:
                user = keyed(rows, key, settings.spec_of(name).seed)
                rows = rows.withColumn(f"{alias}_hash", F.when(user.present, user.hash))
    if periods is not None:
        return rows.where(_of_slots(periods))
    # Half of the hash cannot be inverted, and leaves room for the sum.
    return rows.withColumn("content", F.shiftright(hash_of(map(F.col, content)), 32))


def _of_slots(periods: Iterable[str]) -> str:
    # As SQL, since each value of `isin` is a call to the JVM.
    return f"slot IN ({','.join(sorted({f'{slot_of(name)[0]}L' for name in periods}))})"


def _counting() -> dict[str, Column]:
    return {"rows": F.count(F.lit(1)), "checksum": time_checksum(), "content": F.sum("content")}


def _counted(parts: Iterable[Any]) -> SourcePeriod:
    rows, checksum, content = map(
        sum, zip(*((p.rows, p.checksum, p.content) for p in parts), strict=True)
    )
    return SourcePeriod(rows, digest_of([rows, content]), checksum)


def _times(hourly: bool) -> dict[str, Column]:
    """Return `period`, spelled as `schema.tag_of` does, and for an hour its start."""
    slot, offset = F.col("slot"), F.col("offset")
    day = F.date_from_unix_date((F.floor(slot / 24) if hourly else slot).cast("int")).cast("string")
    if not hourly:
        return {"period": day}
    size = F.abs(offset)
    sign = F.when(offset < 0, "-").otherwise("p")
    clock = (F.pmod(slot, F.lit(24)), sign, F.floor(size / 3600), F.floor(size % 3600 / 60))
    seconds = F.when(size % 60 > 0, F.format_string("%02d", size % 60)).otherwise("")
    return {
        "period": F.concat(day, F.format_string("T%02d00%s%02d%02d", *clock), seconds),
        "hour": F.timestamp_seconds(slot * 3600 - offset),
    }


def _tallied(
    segments: Segments, table: DataFrame, names: frozenset[str], counting: list[str]
) -> tuple[dict[str, Tally], dict[str, SourcePeriod]]:
    shown = [*segments.labels(names), *segments.metrics(names)]
    filled = {name: F.col(segments.alias(name)).isNotNull() for name in shown}
    size = F.lit(0)
    for name in segments.sketches(names):
        column = F.col(segments.alias(name))
        filled[name] = column != F.lit(empty(segments.settings.spec_of(name)).to_bytes())
        size += F.coalesce(F.length(column).cast("long"), F.lit(0))
    least = {name: f"{segments.alias(name)}_least" for name in segments.totals(names)}
    figures = {"segments": F.count(F.lit(1)), "size": F.sum(size)}
    figures |= {column: F.min(column) < 0 for column in least.values()}
    figures |= {segments.alias(name): F.max(column) for name, column in filled.items()}
    figures |= {name: F.sum(F.when(F.col("level") == 0, F.col(name))) for name in counting}
    found = table.groupBy("period", "passes").agg(*(c.alias(name) for name, c in figures.items()))

    tallies, parts = {}, dict[str, list[Any]]()
    for row in found.collect():
        period = period_of(row.period) if row.period else NO_TIME
        parts.setdefault(period, []).append(row)
        if row.passes and row.period:
            blank = frozenset(name for name in shown if not row[segments.alias(name)])
            signed = frozenset(name for name, column in least.items() if row[column])
            tallies[period] = Tally(row.segments, row.size, blank, signed)
    return tallies, {name: _counted(rows) for name, rows in parts.items() if counting}
