"""Decides which periods a run replaces, from what is stored and what the source holds now."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date

from sparkdistinct.store.format.periods import day_of, in_order
from sparkdistinct.store.format.state import Input, Period, State


@dataclass(frozen=True)
class Supply:
    """What the source holds for one period."""

    files: list[str]
    rows: int
    digest: str


NOTHING = Supply([], 0, "")


@dataclass(frozen=True)
class Plan:
    replace: dict[str, Supply]
    kept: dict[str, Period]  # stored periods whose logs seem to have expired
    marked: dict[str, Period]  # stored periods with a mark that they did not have


def make_plan(
    before: State,
    inputs: dict[str, Input],
    *,
    days: tuple[date, date],
    unfinished: Collection[str],
    expired_before: date,
    force: bool,
) -> Plan:
    supplies, stored = _supplies(inputs), before.stored
    bereft = {p for name, old in before.inputs.items() if name not in inputs for p in old.periods}
    changed = {
        period
        for period in supplies.keys() | stored.keys()
        if period not in stored or stored[period].inputs != supplies.get(period, NOTHING).digest
    }
    lost = {
        period: replace(stored[period], lost_inputs=True)
        for period in bereft & changed & stored.keys()
    }
    kept = _expired(stored | lost, supplies, expired_before)
    chosen = {*supplies, *stored, *unfinished} if force else {*changed, *unfinished} - kept.keys()
    asked = [period for period in in_order(chosen) if days[0] <= day_of(period) <= days[1]]
    replaced = {period: supplies.get(period, NOTHING) for period in asked}
    marked = {name: period for name, period in (lost | kept).items() if period != stored[name]}
    return Plan(replaced, {p: kept[p] for p in kept.keys() - replaced.keys()}, marked)


def _supplies(inputs: dict[str, Input]) -> dict[str, Supply]:
    files: dict[str, list[str]] = defaultdict(list)
    for name in sorted(inputs):
        for period in inputs[name].periods:
            files[period].append(name)
    supplies = {}
    for period, names in files.items():
        marks = json.dumps([[name, inputs[name].size, inputs[name].modified] for name in names])
        rows = sum(inputs[name].periods[period] for name in names)
        supplies[period] = Supply(names, rows, hashlib.sha256(marks.encode()).hexdigest()[:32])
    return supplies


def _expired(
    stored: dict[str, Period], supplies: dict[str, Supply], expired_before: date
) -> dict[str, Period]:
    """Tell logs that expired from logs that were corrected: a store must outlive its logs."""
    kept, follows_expired = {}, False
    for name in in_order(stored):
        period, rows = stored[name], supplies.get(name, NOTHING).rows
        # Files seldom end where periods do, so expiry leaves the next period with a remnant.
        suspect = period.expired or rows == 0 or follows_expired or day_of(name) < expired_before
        follows_expired = period.lost_inputs and rows < period.rows and suspect
        if follows_expired:
            kept[name] = replace(period, expired=True)
    return kept
