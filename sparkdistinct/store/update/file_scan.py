"""Reads what has changed in a source whose files can be listed."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import ExitStack
from itertools import groupby

from pyspark.sql import DataFrame

from sparkdistinct.sources.files.formats import suffix
from sparkdistinct.sources.source import Source
from sparkdistinct.store.format.periods import day_of, in_order, listed
from sparkdistinct.store.format.settings import Settings
from sparkdistinct.store.format.state import Input
from sparkdistinct.store.format.transaction import MisfitError
from sparkdistinct.store.update.build import Built, names_to_build, sketch
from sparkdistinct.store.update.event_time import why_no_time
from sparkdistinct.store.update.expressions import can_build, derived, with_columns_for
from sparkdistinct.store.update.planner import Rules, Supply, supplies_of, to_build
from sparkdistinct.store.update.scan import Scan
from sparkdistinct.store.update.survey import survey
from sparkdistinct.store.update.tables import Tables


def scan_files(
    cleanup: ExitStack, tables: Tables, source: Source, rules: Rules, derive: Collection[str]
) -> Scan:
    """`derive` names the config's derived columns, which must all be valid, used or not."""
    state = tables.state
    inputs = survey(source, state.settings, {} if rules.force else state.inputs)
    supplies = supplies_of(inputs, state.inputs)
    due = to_build(state, supplies, rules)
    untimed = sum(file.rows_without_time for file in inputs.values())
    notice = _time_notice(source, state.settings, inputs, state.inputs)
    if not due:
        return Scan(supplies, rules, due, None, inputs, {}, untimed, notice)

    def sketch_with(lenders: Collection[str]) -> Built:
        logs = source.read([*lenders, *(name for period in due for name in supplies[period].files)])
        names = names_to_build(tables, logs, due)
        logs = with_columns_for(logs, state.settings, [*names, *derive])
        return sketch(cleanup, tables, logs, names, periods=due)

    newest = max(inputs, key=lambda n: (max(inputs[n].periods, default=""), inputs[n].modified))
    try:
        built = sketch_with([])
    except MisfitError:
        raise
    except ValueError:
        # Old files may lack a column that was added since, and a small JSON file a rare field.
        largest = max(inputs, key=lambda name: inputs[name].size)
        built = sketch_with([newest, largest] if _is_json(largest) else [newest])
    if state.settings.filter is None and (gone := due - built.periods.keys()):
        raise OSError(
            f"The rows of {listed(map(day_of, gone))} vanished during the run. Run it again."
        )
    unfilled = _Columns(source, built, supplies, due, newest).unfilled()
    return Scan(supplies, rules, due, built, inputs, unfilled, untimed, notice)


def _time_notice(
    source: Source, settings: Settings, inputs: Mapping[str, Input], before: Mapping[str, Input]
) -> str:
    untimed = {
        name: file.rows_without_time
        for name, file in inputs.items()
        if file.rows_without_time and before.get(name) != file
    }
    if not untimed:
        return ""
    worst = max(untimed, key=untimed.__getitem__)
    why = why_no_time(derived(source.read([worst]), settings, [settings.time_column]), settings)
    return f"{sum(untimed.values()):,}, most of them in {worst}. {why.strip()}".strip()


def _is_json(name: str) -> bool:
    return suffix(name) in (".json", ".jsonl", ".ndjson")


class _Columns:
    """Files that are read together lend each other their columns, so a missing one looks null."""

    def __init__(
        self,
        source: Source,
        built: Built,
        supplies: Mapping[str, Supply],
        due: Collection[str],
        newest: str,
    ) -> None:
        self._source, self._built, self._supplies, self._newest = source, built, supplies, newest
        self._state = built.tables.state
        self._periods = in_order(name for name in due if name in built.periods)

    def unfilled(self) -> dict[str, set[str]]:
        """Find the periods from before a column was added. Refuse one that has been taken away."""
        found = defaultdict(set)
        for name in self._state.settings.active:
            has_been_seen = False
            blank = {period for period, tally in self._built.periods.items() if name in tally.blank}
            for is_blank, run in groupby(self._periods, blank.__contains__):
                periods = list(run)
                for period in self._lacking(name, periods) if is_blank else ():
                    if name in self._state.settings.metrics and self._is_late(
                        name, period, has_been_seen
                    ):
                        self._refuse(name, self._supplies[period].files[0])
                    elif name in self._state.settings.metrics or period in self._state.stored:
                        found[period].add(name)
                has_been_seen |= not is_blank
        self._check_newest_file()
        return found

    def _is_late(self, name: str, period: str, has_been_seen: bool) -> bool:
        stored = self._state.stored
        was_stored = any(name in each.metrics for other, each in stored.items() if other < period)
        is_new = period not in stored
        return has_been_seen or (was_stored and (is_new or not self._has(name, [self._newest])))

    def _check_newest_file(self) -> None:
        files = self._supplies[self._periods[-1]].files if self._periods else ()
        if len(files) > 1 and self._newest in files and not _is_json(self._newest):
            blank = self._built.periods[self._periods[-1]].blank
            for name in self._built.tables.metrics(self._state.settings.active - blank):
                if not self._has(name, [self._newest]):
                    self._refuse(name, self._newest)

    def _refuse(self, name: str, file: str) -> None:
        metric = self._state.settings.metrics[name]
        if _is_json(file) and (metric.is_total or metric.filter):
            return  # JSON leaves out a field that has no value, as on a day with no purchase
        raise ValueError(
            f"metrics.{name}: {file} lacks a column of this metric "
            f"({', '.join(metric.columns) or metric.filter}), which earlier logs have. If it was "
            "renamed, give it its old name in that file, or leave the metric out of the config and "
            "add one on the new column."
        )

    def _lacking(self, name: str, periods: list[str]) -> list[str]:
        def has(some: list[str]) -> bool:
            return self._has(name, [file for each in some for file in self._supplies[each].files])

        if not has(periods):
            return periods
        if len(periods) == 1 or (has(periods[:1]) and has(periods[-1:])):
            return []
        half = len(periods) // 2
        return self._lacking(name, periods[:half]) + self._lacking(name, periods[half:])

    def _has(self, name: str, files: list[str]) -> bool:
        logs: DataFrame = self._source.read(files)
        return can_build(logs, self._state.settings, name)
