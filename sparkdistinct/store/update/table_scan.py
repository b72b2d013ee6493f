"""Reads the missing and the recent days of a table, a query or a DataFrame."""

from bisect import bisect_right
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import replace

from sparkdistinct.sources.source import Source
from sparkdistinct.store.format import clock
from sparkdistinct.store.format.periods import FIRST_DAY, LAST_DAY, day_of
from sparkdistinct.store.update.build import Built, names_to_build, sketch
from sparkdistinct.store.update.event_time import why_no_time
from sparkdistinct.store.update.expressions import slots, with_columns_for
from sparkdistinct.store.update.lookback import days_to_read, lookback_start
from sparkdistinct.store.update.planner import Rules, Supply, digest_of, to_build
from sparkdistinct.store.update.pruning import partition_days, within
from sparkdistinct.store.update.scan import Scan
from sparkdistinct.store.update.tables import Tables


def scan_table(
    cleanup: ExitStack,
    tables: Tables,
    source: Source,
    rules: Rules,
    derive: Collection[str],
    lookback_days: int,
) -> Scan:
    state, settings = tables.state, tables.state.settings
    recent = lookback_start(state, rules, lookback_days, clock.today(settings.time_zone))
    spans = days_to_read(state, rules, recent)
    starts = [first for first, _ in spans]

    def is_read(period: str) -> bool:
        place = bisect_right(starts, day_of(period))
        return place > 0 and day_of(period) <= spans[place - 1][1]

    # A day that is not read is taken to be as it was last seen.
    supplies = {k: Supply(v.seen, v.inputs) for k, v in state.periods.items() if not is_read(k)}
    if not spans:
        return Scan(supplies, rules, set(), None)
    names = names_to_build(tables, source.read(), list(filter(is_read, state.stored)))
    logs = with_columns_for(source.read(), settings, [*names, *derive])
    slots(logs, settings)  # so that a mistake in the time column is told by its key
    days = partition_days(logs)
    if spans != [(FIRST_DAY, LAST_DAY)]:
        logs = logs.where(within(logs, settings, spans, days, {} if rules.force else state.lags))
    built = sketch(cleanup, tables, logs, names, partition_days=days)

    supplies |= {name: supply for name, supply in supplies_in(built).items() if is_read(name)}
    # Older days are read only to be filled in or repaired, so nothing in them counts as corrected.
    rules = replace(rules, corrected_from=recent)
    due = set(filter(is_read, to_build(state, supplies, rules)))
    untimed = built.rows_without_time
    notice = f"{untimed:,}. {why_no_time(logs, settings).strip()}".strip() if untimed else ""
    return Scan(supplies, rules, due, built, rows_without_time=untimed, time_notice=notice)


def supplies_in(built: Built) -> dict[str, Supply]:
    return {
        name: Supply(tally.rows, digest_of([tally.rows, tally.times, tally.fingerprint]))
        for name, tally in built.periods.items()
    }
