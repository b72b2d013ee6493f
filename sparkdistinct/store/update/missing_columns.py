"""Finds the log files that lack a column, which files read together would show only as nulls."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from sparkdistinct.sources.source import FILE, Source
from sparkdistinct.spark.names import quoted
from sparkdistinct.store.update import expressions
from sparkdistinct.store.update.build import period_at
from sparkdistinct.store.update.context import Run
from sparkdistinct.store.update.observation import Sketched

_FILTER = ""  # stands for the store's filter among the names of metrics and dimensions


def lacking(
    run: Run,
    source: Source,
    read: list[str],
    names: frozenset[str],
    periods: Mapping[str, Sequence[str]],
    newest: str,
) -> dict[str, Sketched]:
    """Return, for each period, the metrics and dimensions whose columns its files lack.

    `read` names the periods' files, and any others that lend a column's type.

    A missing column does harm only where it leaves a value unknown, so `coalesce` can mend it.
    """
    settings, paths = run.settings, dict(_paths(source.read(read).schema))
    needs = {_FILTER: settings.sources_of((), settings.filter) & paths.keys()}
    for name in names:
        condition = settings.metrics[name].filter if name in settings.metrics else None
        needs[name] = settings.sources_of(settings.inputs_of(name), condition) & paths.keys()
    needed = sorted(set().union(*needs.values()))
    lacks: dict[str, set[str]] = {}
    if not source.omits_nulls:
        groups = [(set(needed) - dict(_paths(k)).keys(), v) for k, v in source.schemas(read) or ()]
        lacks = {file: gone for gone, files in groups for file in files if gone}
        read = [*lacks, *(files[0] for _, files in groups)]
    if not (needed and (lacks or source.omits_nulls)):
        return {}

    logs = expressions.with_columns_for(source.read_with_files(read), settings, names)
    marks = [expressions.is_unknown(logs, settings, name or None) for name in needs]
    marks += [F.col(quoted(*paths[column])).isNotNull() for column in needed]
    columns = {f"c{n}": mark for n, mark in enumerate(marks)}
    rows = expressions.timed(logs, settings, columns | {"file": F.col(FILE)})
    counts = rows.groupBy("file", "slot", "offset").agg(F.count("*"), *map(F.count_if, columns))
    by_period: dict[str, dict[str, Any]] = defaultdict(dict)
    for file, slot, offset, total, *figures in counts.collect():
        unknown = {name for name, count in zip(needs, figures, strict=False) if count}
        filled = dict(zip(needed, figures[len(needs) :], strict=True))
        by_period[period_at(slot, offset, settings.hourly)][source.file_name(file)] = (
            total,
            unknown,
            filled,
        )

    hurt: dict[str, dict[str, set[str]]] = {}  # the names, by period and file
    for period, files in ((k, by_period[k]) for k in sorted(periods)):
        # JSON leaves out a field with no value. A file lacks one only if the others always have it.
        usual = {c for c in needed if all(filled[c] in (0, n) for n, _, filled in files.values())}
        hurt[period] = {file: set() for file in periods[period]}
        for file, (_, unknown, filled) in files.items():
            gone = (
                {c for c in usual if not filled[c]} if source.omits_nulls else lacks.get(file, ())
            )
            hurt[period][file] = {name for name in unknown if needs[name].intersection(gone)}
    _check_newest_file(run, source, hurt, newest)
    return {period: _summed(list(files.values()), names) for period, files in hurt.items()}


def _summed(files: list[set[str]], names: frozenset[str]) -> Sketched:
    in_some, in_all = frozenset().union(*files), names.intersection(*files)
    return Sketched(absent=in_all, incomplete=names if _FILTER in in_some else in_some)


def _check_newest_file(
    run: Run, source: Source, hurt: Mapping[str, Mapping[str, Collection[str]]], newest: str
) -> None:
    """Stop when a metric's column has been renamed, while the logs can still be mended."""
    settings, last = run.settings, max(hurt)
    for name in settings.active.intersection(settings.metrics, hurt[last].get(newest, ())):
        metric = settings.metrics[name]
        if source.omits_nulls and (metric.is_total or metric.filter or len(hurt[last]) > 1):
            continue  # JSON has no such field on a day with no purchase, or in a small file
        is_stored = any(name in each.metrics for each in run.manifest.stored.values())
        if is_stored or any(name not in its for files in hurt.values() for its in files.values()):
            raise ValueError(
                f"metrics.{name}: {newest} lacks a column of this metric "
                f"({', '.join(metric.columns) or metric.filter}), which earlier logs have. If it "
                "was renamed, give it its old name in that file, or leave the metric out of the "
                "config and add one on the new column."
            )


def _paths(schema: StructType, *above: str) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Yield each column and nested field, as `Settings.sources_of` spells it, and its path."""
    for field in schema:
        yield ".".join((*above, field.name)).lower(), (*above, field.name)
        if isinstance(field.dataType, StructType):
            yield from _paths(field.dataType, *above, field.name)
