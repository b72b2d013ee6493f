"""The one pass over the logs that builds every metric."""

from collections.abc import Collection, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparkdistinct.sketches.kinds.table import empty
from sparkdistinct.sources.labels import warn_of_lookalikes
from sparkdistinct.spark.call import Call
from sparkdistinct.spark.engines.choice import build
from sparkdistinct.spark.names import resolve_column
from sparkdistinct.spark.runtime.plans import computed
from sparkdistinct.store.format.layout import period_of
from sparkdistinct.store.format.periods import slot_of
from sparkdistinct.store.format.state import conflicts
from sparkdistinct.store.format.transaction import MisfitError
from sparkdistinct.store.update import expressions
from sparkdistinct.store.update.tables import Tables

_MOST_LABELS = 50_000  # that are checked for lookalikes


@dataclass(frozen=True)
class Tally:
    """What the pass found in one period."""

    groups: int
    fingerprint: int
    blank: frozenset[str]  # the metrics and dimensions that have no value in it
    rows: int = 0  # only a pass that counts has these two
    times: int = 0  # a checksum of the rows' times


@dataclass(frozen=True)
class Built:
    tables: Tables  # with the types that the logs have shown
    rows: DataFrame
    names: frozenset[str]
    periods: dict[str, Tally]
    rows_without_time: int
    lags: dict[str, tuple[int, int]]


def names_to_build(tables: Tables, logs: DataFrame, periods: Collection[str]) -> frozenset[str]:
    """A period keeps a retired metric or dimension for as long as the source allows."""
    settings, stored = tables.state.settings, tables.state.stored
    held = {name for period in periods if period in stored for name in stored[period].names}
    retired = held & settings.retired
    return settings.active | {
        name for name in retired if expressions.can_build(logs, settings, name)
    }


def sketch(
    cleanup: ExitStack,
    tables: Tables,
    logs: DataFrame,
    names: frozenset[str],
    *,
    periods: Collection[str] | None = None,
    partition_days: Mapping[str, Column] | None = None,
) -> Built:
    """Sketch the logs, which have their derived columns, and hold the result until `cleanup`.

    Without `periods`, nothing is known of the logs yet, so the pass also counts their rows.
    """
    settings, counts = tables.state.settings, periods is None
    slot, offset = expressions.slots(logs, settings)
    passes = expressions.condition(logs, "filter", settings.filter)
    columns = {"slot": slot, "offset": offset, "passes": passes}
    columns |= {
        tables.alias(name): expressions.label(logs, name) for name in tables.dimensions(names)
    }
    ours, built_in, types = {}, {}, dict[str, str]()
    call = Call(f"{settings.method}_sketch", "sketch", settings.spec)
    for name in tables.metrics(names):
        erased = tables.state.erased_from(name)
        inputs, kind = expressions.metric_inputs(logs, settings, name, erased)
        keys = {f"{tables.alias(name)}_{i}": column for i, column in enumerate(inputs)}
        columns |= keys
        types |= {name: kind} if kind else {}
        if settings.metrics[name].is_total:
            built_in[tables.alias(name)] = F.sum(next(iter(keys)))
        else:
            ours[tables.alias(name)] = build(call, [F.col(key) for key in keys], tables.engine)
    if found := conflicts(replace(tables.state, types=types), tables.state):
        raise MisfitError("; ".join(found))
    tables = replace(tables, state=replace(tables.state, types=tables.state.types | types))

    lags = {f"lag{i}": key for i, key in enumerate(partition_days or {})}
    if counts:
        if settings.filter:  # a row that it leaves out is only counted
            kept = columns.keys() - {"slot", "offset", "passes"}
            columns |= {name: F.when(passes, columns[name]) for name in kept}
        day = F.floor(slot / 24) if settings.hourly else slot
        columns |= {
            lag: F.unix_date((partition_days or {})[key]) - day for lag, key in lags.items()
        }
        columns["time"] = F.hash(resolve_column(logs, settings.time_column)).cast("long")
        built_in |= {"rows": F.count(F.lit(1)), "times": F.sum("time")}
        built_in |= {f"{lag}_{f.__name__}": f(lag) for lag in lags for f in (F.min, F.max)}
    elif settings.filter:
        logs, columns["passes"] = logs.where(settings.filter), F.lit(True)
    rows = logs.select(*(column.alias(name) for name, column in columns.items()))
    if periods is not None:
        rows = rows.where(f"slot IN ({','.join(sorted({f'{slot_of(p)[0]}L' for p in periods}))})")
    groups = ["slot", "offset", *["passes"] * bool(counts and settings.filter)]
    table = tables.aggregate(
        rows, groups + tables.aliases(tables.dimensions(names)), ours, built_in
    )
    added = _times(settings.hourly) | ({} if "passes" in groups else {"passes": F.lit(True)})
    table = cleanup.enter_context(computed(table.withColumns(added)))
    return _tallied(tables, table, names, counts, lags)


def warn_of_labels(built: Built) -> None:
    tables = built.tables
    if names := tables.dimensions(built.names):
        labels = F.posexplode(F.array(*tables.aliases(names)))
        found = built.rows.select(labels).dropna().distinct().limit(_MOST_LABELS).collect()
        for position, name in enumerate(names):
            warn_of_lookalikes(name, sorted(row.col for row in found if row.pos == position))


def _times(hourly: bool) -> dict[str, Column]:
    """Return `period`, spelled as `layout.tag_of` does, and for an hour its start."""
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
    tables: Tables, table: DataFrame, names: frozenset[str], counts: bool, lags: dict[str, str]
) -> Built:
    nothing = F.lit(empty(tables.state.settings.spec).to_bytes())
    sketches = tables.sketches(names)
    figures = {"groups": F.count(F.lit(1)), "fingerprint": tables.fingerprint(names)}
    for name in names:
        column = F.col(tables.alias(name))
        figures[tables.alias(name)] = F.max(
            column != nothing if name in sketches else column.isNotNull()
        )
    if counts:
        figures |= {"rows": F.sum("rows"), "times": F.sum("times")}
        figures |= {
            f"{lag}_{f.__name__}": f(f"{lag}_{f.__name__}") for lag in lags for f in (F.min, F.max)
        }
    found = table.groupBy("period", "passes").agg(*(c.alias(name) for name, c in figures.items()))
    rows = [row.asDict() for row in found.collect()]

    periods: dict[str, Tally] = {}
    for row in sorted((row for row in rows if row["period"]), key=lambda row: row["passes"]):
        name = period_of(row["period"])
        tally = periods.get(name, Tally(0, 0, frozenset()))
        if row["passes"]:
            blank = frozenset(each for each in names if not row[tables.alias(each)])
            tally = replace(
                tally, groups=row["groups"], fingerprint=row["fingerprint"], blank=blank
            )
        if counts:
            tally = replace(tally, rows=tally.rows + row["rows"], times=tally.times + row["times"])
        periods[name] = tally
    seen = {
        key: [row[f"{lag}_{end}"] for row in rows for end in ("min", "max")]
        for lag, key in lags.items()
    }
    known = {key: [day for day in days if day is not None] for key, days in seen.items()}
    return Built(
        tables,
        tables.part(table.where(F.col("passes") & F.col("period").isNotNull()), names, names),
        names,
        periods,
        sum(row.get("rows", 0) for row in rows if not row["period"]),
        {key: (min(days), max(days)) for key, days in known.items() if days},
    )
