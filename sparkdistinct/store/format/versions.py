"""Which version of each period a store had at an earlier commit, and which it may forget."""

from collections.abc import Callable, Collection
from dataclasses import replace
from itertools import pairwise
from numbers import Integral

from sparkdistinct.store.format.periods import day_of, listed
from sparkdistinct.store.format.state import Period, State, with_versions

Cleared = Collection[tuple[str, str]]  # periods, each with the run of one of its kept versions


def bypassed(state: State, name: str) -> set[str]:
    """Return the runs whose version of a period lost a race, to one that did not know of it."""
    return {ours.run for ours, next_ in pairwise(state.versions_of(name)) if next_.base < ours.run}


def periods_at(
    state: State, version: int, wanted: Callable[[str], bool] = lambda _: True
) -> dict[str, Period]:
    """Return the periods as they were at that version, or raise if some have been cleared."""
    if not (isinstance(version, Integral) and state.first_version <= int(version) <= state.version):
        raise ValueError(
            f"The store has no version {version!r}. Its versions go from {state.first_version} to "
            f"{state.version}; sparkdistinct store history lists them."
        )
    found, cleared = {}, []
    for name in filter(wanted, state.periods):
        versions = _visible(state, name)
        if any(version in gap for gap in _gaps(versions)):
            cleared.append(name)
        elif earlier := [each for each in versions if each.version <= version]:
            found[name] = earlier[-1]
    if cleared:
        raise ValueError(
            f"Version {version} of {listed(map(day_of, cleared))} is no longer kept: it was "
            "vacuumed, or is older than keep_history_days. Choose a later version, or restore a "
            "range of days without those."
        )
    return found


def state_at(state: State, version: int) -> State:
    versions = {run: each for run, each in state.versions.items() if each.number <= version}
    return replace(state, periods=periods_at(state, version), kept={}, versions=versions)


def lost_versions(state: State) -> set[int]:
    """Return the versions of the store of which some period has been cleared."""
    gaps = {gap for name in state.periods for gap in _gaps(_visible(state, name))}
    return {version for gap in gaps for version in gap}


def _visible(state: State, name: str) -> list[Period]:
    lost = bypassed(state, name)
    return [each for each in state.versions_of(name) if each.run not in lost]


def _gaps(versions: list[Period]) -> list[range]:
    gaps = [range(each.until, next_.version) for each, next_ in pairwise(versions) if each.until]
    return [range(versions[0].since, versions[0].version), *gaps]


def replaced_before(state: State, time: float, *, pinned: bool) -> list[tuple[str, str]]:
    """Return the kept versions that were replaced by that time, with the pinned ones or without."""
    return [
        (name, period.run)
        for name, kept in state.kept.items()
        for period in kept
        if period.replaced_at <= time and (pinned or not period.pinned)
    ]


def without(state: State, cleared: Cleared) -> State:
    gone = set(cleared)
    left = {
        name: [
            period
            for period in state.versions_of(name)
            if (name, period.run) not in gone or period is state.periods[name]
        ]
        for name in {name for name, _ in gone}
    }
    return with_versions(state, left)


def forget_records(state: State, before: float) -> State:
    """Drop the records of old commits, unless they replaced a version that is still kept."""
    recent = min(
        (each.number for each in state.versions.values() if each.time > before),
        default=state.version,
    )
    # A commit that is still in the log must stay known, or it would pass for a backup's.
    start = max(state.recorded_from, min(recent, state.version - 1))
    needed = {period.until for kept in state.kept.values() for period in kept}
    versions = {
        run: each
        for run, each in state.versions.items()
        if each.number >= start or each.number in needed
    }
    return replace(state, versions=versions, recorded_from=start)
