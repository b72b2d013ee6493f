"""Decides what a run does with each period. It knows neither Spark nor any file system.

`to_build` chooses the periods to sketch. `make_plan` then decides, from how each sketched period
compares with the stored one, whether it replaces that, is merged into it, or changes nothing.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date

from sparkdistinct.store.format.periods import FIRST_DAY, LAST_DAY, day_of, in_order
from sparkdistinct.store.format.state import UNKNOWN_INPUTS, Input, Period, State


@dataclass(frozen=True)
class Supply:
    """What the source holds for one period."""

    rows: int = 0
    digest: str = ""
    files: Sequence[str] = ()
    has_new_file: bool = False  # one that is neither known nor a known one renamed


NOTHING = Supply()


@dataclass(frozen=True)
class Comparison:
    """How a period that was sketched from the source differs from the stored one."""

    same: bool = False  # in every group, of the metrics and dimensions that both have
    lost: bool = False  # some distinct value is only in the stored one
    gained: bool = False
    totals_differ: bool = False
    totals_fell: bool = False
    fills: bool = False  # it has a metric or a dimension that the stored one lacks


@dataclass(frozen=True)
class Rules:
    asked: tuple[date, date] = (FIRST_DAY, LAST_DAY)  # the days that the run may write
    admitted: tuple[date, date] = (FIRST_DAY, LAST_DAY)  # the source's other days are set aside
    expired_before: date = FIRST_DAY
    corrected_from: date = FIRST_DAY  # in an earlier day, lost rows are never a correction
    force: bool = False  # look at every period again
    recount: bool = False  # and take the source's word for it, whatever is lost
    damaged: Collection[str] = ()
    only: Collection[str] | None = None  # the periods that are left for a second attempt

    def admits(self, period: str) -> bool:
        return self.admitted[0] <= day_of(period) <= self.admitted[1]

    def covers(self, period: str) -> bool:
        is_left = self.only is None or period in self.only
        return is_left and self.asked[0] <= day_of(period) <= self.asked[1] and self.admits(period)


@dataclass
class Plan:
    replace: set[str] = field(default_factory=set)
    grow: set[str] = field(default_factory=set)  # the source's sketches are merged into these
    drop: set[str] = field(default_factory=set)
    shrunk: set[str] = field(default_factory=set)
    noted: dict[str, Period] = field(default_factory=dict)  # stored ones, with what was learnt
    unrepaired: set[str] = field(default_factory=set)  # damaged, and their logs are not whole


def supplies_of(inputs: Mapping[str, Input], before: Mapping[str, Input]) -> dict[str, Supply]:
    files: dict[str, list[str]] = defaultdict(list)
    for name in sorted(inputs):
        for period in inputs[name].periods:
            files[period].append(name)
    known = {(file.size, file.modified) for file in before.values()}
    new = {k for k, v in inputs.items() if k not in before and (v.size, v.modified) not in known}
    return {
        period: Supply(
            sum(inputs[name].periods[period] for name in names),
            digest_of([[name, inputs[name].size, inputs[name].modified] for name in names]),
            names,
            not new.isdisjoint(names),
        )
        for period, names in files.items()
    }


def digest_of(marks: object) -> str:
    return hashlib.sha256(json.dumps(marks).encode()).hexdigest()[:32]


def dropped_days(state: State) -> set[str]:
    """Return the days that were dropped on purpose, as their periods' names start."""
    return {name[:10] for name, period in state.periods.items() if period.held}


def lacks_names(period: Period, active: frozenset[str]) -> bool:
    """Tell if a metric or a dimension may yet be filled in for a stored period."""
    return not period.expired and not active <= period.names.union(period.unfilled)


def to_build(state: State, supplies: Mapping[str, Supply], rules: Rules) -> set[str]:
    held, active = dropped_days(state), state.settings.active

    def is_due(name: str, supply: Supply) -> bool:
        old = state.stored.get(name)
        if old is None:
            return rules.recount or name[:10] not in held
        is_stale = old.inputs != supply.digest or lacks_names(old, active)
        return is_stale or rules.force or (name in rules.damaged and not old.expired)

    return {k for k, v in supplies.items() if v.rows and is_due(k, v) and rules.covers(k)}


def make_plan(
    state: State,
    supplies: Mapping[str, Supply],
    built: Mapping[str, Comparison | None],
    rules: Rules,
) -> Plan:
    """`built` has no comparison for a period that is new, or whose stored files are damaged."""
    plan, follows_expired = Plan(), False
    for name in filter(rules.admits, in_order({*state.periods, *built})):
        old, supply = state.periods.get(name, Period()), supplies.get(name, NOTHING)
        if not old.rows:
            if name in built:
                plan.replace.add(name)
            elif old.held:
                follows_expired = supply.rows < old.seen
            continue
        # These are the signs of expiry, besides having no rows left. Files seldom end where periods
        # do, so expiry leaves the next period with a remnant.
        only_grows = (
            old.expired or old.inputs == UNKNOWN_INPUTS or day_of(name) < rules.expired_before
        )
        suspect = only_grows or follows_expired or not supply.rows
        suspect = suspect or day_of(name) < rules.corrected_from
        if rules.recount and rules.covers(name):
            _recount(plan, name, old, supply, built.get(name))
        elif found := built.get(name):
            _weigh(plan, name, old, supply, found, only_grows, suspect, rules.force)
        else:
            _without_comparison(plan, name, old, supply, name in built, suspect, rules)
        is_replaced = name in plan.replace or name in plan.drop
        follows_expired = not is_replaced and plan.noted.get(name, old).expired
    plan.noted = {k: v for k, v in plan.noted.items() if v != state.periods[k] or k in plan.grow}
    return plan


def _is_smaller(old: Period, supply: Supply, found: Comparison) -> bool:
    return supply.rows < old.rows or found.lost or (found.totals_fell and supply.rows == old.rows)


def _recount(plan: Plan, name: str, old: Period, supply: Supply, found: Comparison | None) -> None:
    (plan.replace if supply.rows else plan.drop).add(name)
    if _is_smaller(old, supply, found or Comparison(lost=old.expired)):
        plan.shrunk.add(name)


def _weigh(
    plan: Plan,
    name: str,
    old: Period,
    supply: Supply,
    found: Comparison,
    only_grows: bool,
    suspect: bool,
    force: bool,
) -> None:
    is_smaller = _is_smaller(old, supply, found)
    # New rows that bring no new value may be old rows under a second name, as during a compaction.
    may_double = old.inputs != UNKNOWN_INPUTS and (old.expired or not found.gained)
    is_doubtful = only_grows and found.totals_differ and (may_double or found.totals_fell)
    noted = replace(old, inputs=supply.digest, seen=supply.rows)
    if (is_smaller and suspect) or is_doubtful:
        plan.grow.add(name)
        has_arrivals = supply.rows > old.seen or (supply.has_new_file and supply.rows != old.seen)
        is_late = found.gained or (has_arrivals and old.inputs != UNKNOWN_INPUTS) or not is_smaller
        partial = old.metrics if is_late else old.partial  # the writer keeps the totals among them
        plan.noted[name] = replace(noted, expired=old.expired or is_smaller, partial=partial)
    elif found.same and not (found.fills or force or old.partial):
        plan.noted[name] = replace(noted, rows=supply.rows, expired=False)
    else:
        plan.replace.add(name)
        if is_smaller and not found.same:
            plan.shrunk.add(name)


def _without_comparison(
    plan: Plan, name: str, old: Period, supply: Supply, is_built: bool, suspect: bool, rules: Rules
) -> None:
    has_changed, has_fewer = supply.digest != old.inputs, supply.rows < old.rows
    if is_built and not old.expired and not (has_fewer and suspect):
        plan.replace.add(name)
        if has_changed:  # nothing shows that it lost no one
            plan.shrunk.add(name)
        return
    if name in rules.damaged:
        plan.unrepaired.add(name)
    if not supply.rows:
        plan.noted[name] = replace(old, inputs="", seen=0, expired=True)
    elif has_changed and has_fewer and suspect:
        plan.noted[name] = replace(old, expired=True)
