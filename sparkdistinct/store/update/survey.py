"""Learns which periods each of the source's files holds."""

from collections.abc import Mapping

from sparkdistinct.sources.source import FILE, Source
from sparkdistinct.store.format.periods import in_order, name_of
from sparkdistinct.store.format.settings import Settings
from sparkdistinct.store.format.state import Input
from sparkdistinct.store.update.expressions import derived, slots


def survey(source: Source, settings: Settings, known: Mapping[str, Input]) -> dict[str, Input]:
    """Describe every file. Of those that are new or changed, this reads the time column."""
    files = source.files or {}
    inputs = {
        name: known[name]
        for name, file in files.items()
        if name in known and (known[name].size, known[name].modified) == (file.size, file.modified)
    }
    fresh = [name for name in files if name not in inputs]
    for name, rows in (_count_rows(source, settings, fresh) if fresh else {}).items():
        periods = {period: rows[period] for period in in_order(filter(None, rows))}
        inputs[name] = Input(files[name].size, files[name].modified, periods, rows.get("", 0))
    return dict(sorted(inputs.items()))


def _count_rows(source: Source, settings: Settings, names: list[str]) -> dict[str, dict[str, int]]:
    """Return each file's rows in each period. Those without a usable time are under ""."""
    counts: dict[str, dict[str, int]] = {name: {} for name in names}
    if not source.read(names).columns:
        return counts
    logs = derived(source.read_with_files(names), settings, [settings.time_column])
    slot, offset = slots(logs, settings)
    rows = logs.groupBy(FILE, slot.alias("slot"), offset.alias("offset")).count()
    for file, number, seconds, count in rows.collect():
        period = "" if number is None else name_of((number, seconds), settings.hourly)
        of_file = counts[source.file_name(file)]
        of_file[period] = of_file.get(period, 0) + count
    return counts
