"""The one pass over the logs that builds every metric."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import or_
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparkdistinct.sources.numbers import sql_without_point_zero
from sparkdistinct.spark.call import Call
from sparkdistinct.spark.engines.choice import build
from sparkdistinct.spark.hashing import keyed
from sparkdistinct.spark.names import quoted
from sparkdistinct.spark.runtime.plans import computed
from sparkdistinct.store.format.manifest import FORMAT, Manifest
from sparkdistinct.store.format.periods import name_of, slot_of
from sparkdistinct.store.format.schema import period_of
from sparkdistinct.store.format.settings import MisfitError, type_conflicts
from sparkdistinct.store.spark_files import read_periods
from sparkdistinct.store.update import erased_keys, events, expressions
from sparkdistinct.store.update.context import NO_TIME, Run, digest_of
from sparkdistinct.store.update.observation import SourcePeriod, Times, summed
from sparkdistinct.store.update.segments import Segments, hash_of, of_periods

# How the figures of `_counting` combine, where that is not by their sum.
_COMBINED = {"first": F.min, "last": F.max, "has_minutes": F.max}


@dataclass(frozen=True)
class Tally:
    """What the pass built for one period."""

    segments: int = 0
    size: int = 0  # of its sketches, in bytes
    keyless: Mapping[str, int] = field(default_factory=dict)  # rows, for each distinct count
    signed: frozenset[str] = frozenset()  # the sums that have negative terms


@dataclass(frozen=True)
class Built:
    segments: Segments
    names: frozenset[str]
    numbers: frozenset[str]  # the dimensions that the source has as numbers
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

    def stored_rows(self, run: Run, periods: Collection[str], names: Collection[str]) -> DataFrame:
        """Return what the store has of those periods, in the same form."""
        segments, types = self.segments, dict(self.segments.types)
        current = Manifest(run.settings, FORMAT, types=types, periods=run.manifest.periods)
        rows = read_periods(segments.spark, run.storage, current, periods)
        columns = (
            F.expr(sql_without_point_zero(quoted(k)) if k in self.numbers else quoted(k)).alias(v)
            for k, v in segments.columns(names).items()
        )
        return rows.select(*segments.times, *columns)


def count_periods(run: Run, segments: Segments, logs: DataFrame) -> dict[str, SourcePeriod]:
    """Return each period's rows and fingerprint, without sketching anything."""
    rows = _inputs(run, segments, logs, None).inputs.groupBy("slot", "offset")
    found = rows.agg(*(column.alias(name) for name, column in _counting().items())).collect()
    return {period_at(row.slot, row.offset, run.settings.hourly): _counted([row]) for row in found}


def sketch(
    run: Run,
    segments: Segments,
    logs: DataFrame,
    periods: Collection[str] | None,
    cleanup: ExitStack,
) -> Built:
    """Sketch those periods. With none given, sketch all, and count their rows in the same pass."""
    read = _inputs(run, segments, logs, periods)
    segments, names, ours, built_in = read.segments, read.names, {}, dict[str, Column]()
    for name in segments.metrics(names):
        alias, metric = segments.alias(name), segments.settings.metrics[name]
        if metric.is_total:
            built_in |= {alias: F.sum(f"{alias}_0"), f"{alias}_least": F.min(f"{alias}_0")}
        else:
            spec = segments.settings.spec_of(name)
            key = [F.col(f"{alias}_{n}") for n in range(len(metric.columns))]
            ours[alias] = build(Call(f"{spec.method}_sketch", "sketch", spec), key, segments.engine)
            built_in[f"{alias}_keyless"] = F.count_if(f"{alias}_keyless")
    groups = ["slot", "offset", "passes", "level", *map(segments.alias, segments.labels(names))]
    counting = _counting() if periods is None else {}
    table = segments.aggregate(
        segments.by_level(read.inputs, names), groups, ours, built_in | counting
    )
    table = segments.storable(table, names).withColumns(_times(segments.settings.hourly))
    table = cleanup.enter_context(computed(table))
    tallies, counted = _tallied(segments, table, names, list(counting))
    rows = table.where(F.col("passes") & F.col("period").isNotNull())
    return replace(read, sketches=rows, tallies=tallies, counted=counted)


def period_at(slot: int | None, offset: int, hourly: bool) -> str:
    return NO_TIME if slot is None else name_of((slot, offset), hourly)


def time_figures() -> dict[str, Column]:
    """Return the fields of `Times`."""
    second = F.coalesce("second", F.lit(0))
    return {
        "rows": F.count(F.lit(1)),
        "checksum": F.sum(F.hash("second").cast("long")),
        "first": F.min(second),
        "last": F.max(second),
        "has_minutes": F.max(second % 900 != 0),
    }


def _inputs(
    run: Run, segments: Segments, logs: DataFrame, periods: Collection[str] | None
) -> Built:
    """Return what each row gives each metric and dimension, with nothing sketched yet."""
    settings, stored = run.settings, run.manifest.stored
    # A period keeps a retired metric or dimension for as long as the source allows.
    held = {
        name
        for k in stored.keys() & (stored if periods is None else periods)
        for name in stored[k].names
    }
    retired = (
        name for name in held & settings.retired if expressions.can_build(logs, settings, name)
    )
    names = settings.active.union(retired)
    # Every derived column must be valid, used or not.
    logs = expressions.with_columns_for(logs, settings, [*names, *run.job.settings.columns])
    passes = expressions.condition(logs, "filter", settings.filter)
    labels = {name: expressions.label(logs, name) for name in segments.labels(names)}
    metrics = {k: expressions.metric_inputs(logs, settings, k) for k in segments.metrics(names)}
    types = {name: kind for name, (*_, kind) in metrics.items() if kind}
    if found := type_conflicts(settings, types, segments.types):
        raise MisfitError("; ".join(found))
    if periods is not None:
        logs, passes = logs.where(settings.filter or "true"), F.lit(True)
    logs, erased = erased_keys.marked(run, logs, [*labels, *metrics])

    def where(name: str, condition: Column, value: Column) -> Column:
        """Make the value null in rows that a filter or an erasure leaves out."""
        return F.when(passes & condition & ~erased.get(name, F.lit(False)), value)

    columns = {segments.alias(k): where(k, F.lit(True), text) for k, (text, _) in labels.items()}
    for name, (parts, wanted, _) in metrics.items():
        alias = segments.alias(name)
        columns |= {f"{alias}_{n}": where(name, wanted, part) for n, part in enumerate(parts)}
        columns[f"{alias}_keyless"] = where(name, wanted, reduce(or_, map(F.isnull, parts)))
    rows = expressions.timed(logs, settings, columns | {"passes": passes})
    content = ["second", "passes", *map(segments.alias, labels)]
    for name in metrics:
        alias, metric = segments.alias(name), settings.metrics[name]
        content.append(f"{alias}_0" if metric.is_total else f"{alias}_hash")
        if not metric.is_total and (periods is None or metric.events):
            key = [F.col(f"{alias}_{n}") for n in range(len(metric.columns))]
            user = keyed(rows, key, settings.spec_of(name).seed)
            rows = rows.withColumn(f"{alias}_hash", F.when(user.present, user.hash))
    if periods is None:  # with half of the hash, no key can be recovered and no sum overflows
        rows = rows.withColumn("content", F.shiftright(hash_of(map(F.col, content)), 32))
    else:
        rows = rows.where(_of_slots(periods))
    numbers = frozenset(name for name, (_, is_number) in labels.items() if is_number)
    segments = replace(segments, types={**segments.types, **types})
    return Built(segments, names, numbers, rows, rows.limit(0), {}, {})


def _of_slots(periods: Iterable[str]) -> str:
    # As SQL, since each value of `isin` is a call to the JVM.
    return f"slot IN ({','.join(sorted({f'{slot_of(name)[0]}L' for name in periods}))})"


def _counting() -> dict[str, Column]:
    return time_figures() | {"content": F.sum("content")}


def _counted(parts: list[Any]) -> SourcePeriod:
    times = summed(Times(*(part[name] for name in Times.__struct_fields__)) for part in parts)
    return SourcePeriod(times, digest_of([times.rows, sum(part.content for part in parts)]))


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
    sizes = (F.length(segments.alias(name)).cast("long") for name in segments.sketches(names))
    size = sum((F.coalesce(each, F.lit(0)) for each in sizes), F.lit(0))
    least = {name: f"{segments.alias(name)}_least" for name in segments.totals(names)}
    keyless = {name: f"{segments.alias(name)}_keyless" for name in segments.sketches(names)}
    figures = {"segments": F.count(F.lit(1)), "size": F.sum(size)}
    figures |= {column: F.min(column) < 0 for column in least.values()}
    figures |= {column: F.sum(column) for column in keyless.values()}
    for name in counting:
        figures[name] = _COMBINED.get(name, F.sum)(F.when(F.col("level") == 0, F.col(name)))
    found = table.groupBy("period", "passes").agg(*(c.alias(name) for name, c in figures.items()))

    tallies, parts = {}, dict[str, list[Any]]()
    for row in found.collect():
        period = period_of(row.period) if row.period else NO_TIME
        parts.setdefault(period, []).append(row)
        if row.passes and row.period:
            no_key = {name: row[column] for name, column in keyless.items()}
            signed = frozenset(name for name, column in least.items() if row[column])
            tallies[period] = Tally(row.segments, row.size, no_key, signed)
    return tallies, {name: _counted(rows) for name, rows in parts.items() if counting}
