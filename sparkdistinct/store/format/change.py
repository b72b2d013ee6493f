"""What one commit does to a state."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from sparkdistinct.store.format.periods import day_of, day_ranges
from sparkdistinct.store.format.settings import Settings, joined
from sparkdistinct.store.format.state import (
    Batch,
    Input,
    Period,
    State,
    Version,
    combined,
    with_versions,
)
from sparkdistinct.store.format.versions import Cleared, forget_records, without


@dataclass
class Change:
    action: str
    written: dict[str, Period] = field(default_factory=dict)  # a new version of each
    shrunk: set[str] = field(default_factory=set)  # those that lack something of the one before
    pins_all: bool = False  # keep all that it replaces, and not only that of `shrunk`
    voiding: Collection[str] = ()  # periods whose last version never had its files
    amended: list[tuple[str, Period]] = field(default_factory=list)  # versions that exist already
    cleared: Cleared = ()
    forget_before: float = 0.0  # the time up to which records of commits may go
    settings: Settings | None = None
    types: dict[str, str] = field(default_factory=dict)
    inputs: dict[str, Input] | None = None
    lags: dict[str, tuple[int, int]] = field(default_factory=dict)
    erasure: dict[str, tuple[int, ...]] | None = None
    batch: Batch | None = None


def applied(state: State, change: Change, run: str, number: int, time: float) -> State:
    versions = {
        name: {period.run: period for period in state.versions_of(name)}
        for name in {*change.written, *(name for name, _ in change.amended)}
    }
    for name, period in change.written.items():
        old = versions[name].get(state.run_of(name))
        if old:
            versions[name][old.run] = replace(
                old, until=number, replaced_at=time, pinned=change.pins_all or name in change.shrunk
            )
        versions[name][run] = replace(
            period,
            run=run,
            version=number,
            base="" if not old else old.base if name in change.voiding else old.run,
            since=old.since if old else number,
            erased_by="",
            noted_by="",
            until=0,
            replaced_at=0.0,
            pinned=False,
        )
    for name, period in change.amended:
        if known := versions[name].get(period.run):
            versions[name][period.run] = combined(
                replace(period, version=known.version, base=known.base, since=known.since), known
            )
    days, shrunk = (
        tuple(day_ranges(map(day_of, names)))
        for names in (change.written, change.shrunk & change.written.keys())
    )
    record = Version(number, round(time, 3), change.action, days, shrunk, change.batch)
    after = replace(
        with_versions(state, {name: each.values() for name, each in versions.items() if each}),
        settings=joined(state.settings, change.settings) if change.settings else state.settings,
        types=state.types | change.types,
        versions=state.versions | {run: record},
        erasures=state.erasures | ({run: change.erasure} if change.erasure else {}),
        inputs=state.inputs if change.inputs is None else change.inputs,
        lags=state.lags | change.lags,
    )
    return forget_records(without(after, change.cleared), change.forget_before)
