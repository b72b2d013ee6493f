"""Finds the log files that lack a column, which files read together would show only as nulls."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import groupby

from sparkdistinct.sources.files.formats import suffix
from sparkdistinct.sources.source import Source
from sparkdistinct.store.format.periods import in_order
from sparkdistinct.store.update.build import Built
from sparkdistinct.store.update.context import Run
from sparkdistinct.store.update.expressions import can_build
from sparkdistinct.store.update.rule import SourcePeriod


def is_json(name: str) -> bool:
    return suffix(name) in (".json", ".jsonl", ".ndjson")


class MissingColumns:
    def __init__(
        self, run: Run, source: Source, built: Built, found: Mapping[str, SourcePeriod], newest: str
    ) -> None:
        self._source, self._built, self._found, self._newest = source, built, found, newest
        self._settings, self._stored = run.segments.settings, run.manifest.stored
        self._periods = in_order(built.tallies)

    def unfilled(self) -> dict[str, set[str]]:
        """Find the periods from before a column was added. Refuse one that has been taken away."""
        found = defaultdict(set)
        for name in self._settings.active:
            has_been_seen = False
            blank = {period for period, tally in self._built.tallies.items() if name in tally.blank}
            for is_blank, stretch in groupby(self._periods, blank.__contains__):
                periods = list(stretch)
                for period in self._lacking(name, periods) if is_blank else ():
                    if name in self._settings.metrics and self._is_late(
                        name, period, has_been_seen
                    ):
                        self._refuse(name, self._found[period].files[0])
                    elif name in self._settings.metrics or period in self._stored:
                        found[period].add(name)
                has_been_seen |= not is_blank
        self._check_newest_file()
        return found

    def _is_late(self, name: str, period: str, has_been_seen: bool) -> bool:
        stored = self._stored
        was_stored = any(name in each.metrics for other, each in stored.items() if other < period)
        is_new = period not in stored
        return has_been_seen or (was_stored and (is_new or not self._has(name, [self._newest])))

    def _check_newest_file(self) -> None:
        files = self._found[self._periods[-1]].files if self._periods else ()
        if len(files) > 1 and self._newest in files and not is_json(self._newest):
            blank = self._built.tallies[self._periods[-1]].blank
            for name in self._built.segments.metrics(self._settings.active - blank):
                if not self._has(name, [self._newest]):
                    self._refuse(name, self._newest)

    def _refuse(self, name: str, file: str) -> None:
        metric = self._settings.metrics[name]
        if is_json(file) and (metric.is_total or metric.filter):
            return  # JSON leaves out a field that has no value, as on a day with no purchase
        raise ValueError(
            f"metrics.{name}: {file} lacks a column of this metric "
            f"({', '.join(metric.columns) or metric.filter}), which earlier logs have. If it was "
            "renamed, give it its old name in that file, or leave the metric out of the config and "
            "add one on the new column."
        )

    def _lacking(self, name: str, periods: list[str]) -> list[str]:
        def has(some: list[str]) -> bool:
            return self._has(name, [file for each in some for file in self._found[each].files])

        if not has(periods):
            return periods
        if len(periods) == 1 or (has(periods[:1]) and has(periods[-1:])):
            return []
        half = len(periods) // 2
        return self._lacking(name, periods[:half]) + self._lacking(name, periods[half:])

    def _has(self, name: str, files: list[str]) -> bool:
        return can_build(self._source.read(files), self._settings, name)
