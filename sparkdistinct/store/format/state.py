"""What a store holds, as one commit says it. docs/store-format.md defines the format.

Each period belongs to the newest run that wrote it. So states merge in any order, any number of
times, and runs need no lock.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from sparkdistinct.store.format.settings import Settings, differences, joined

# For each stream, the ranges of the ids of its batches.
Batches = Mapping[str, tuple[tuple[int, int], ...]]

# In place of a digest, for a period that was not built from the source alone.
UNKNOWN_INPUTS = "?"


@dataclass(frozen=True)
class DataFile:
    name: str
    size: int | None = None  # format 1 has neither
    crc: int | None = None


@dataclass(frozen=True)
class Period:
    """One version of a period."""

    run: str = ""
    version: int = 0
    base: str = ""  # the run of the version that it was meant to replace
    since: int = 0  # the first version of the store that had the period at all
    metrics: tuple[str, ...] = ()
    dimensions: tuple[str, ...] = ()
    batches: Batches = field(default_factory=dict)
    held: bool = False  # dropped on purpose, so that no run builds it again

    # Only an erasure changes these.
    files: tuple[DataFile, ...] = ()  # none if the filter left no row
    erasures: int = 0  # how many of the store's have been applied to it
    erased_by: str = ""

    # Later runs note here what they saw in the source.
    rows: int = 0  # before the filter; 0 marks a period that was dropped
    inputs: str = ""  # a digest of the source as it was last compared with this period
    seen: int = 0  # the source's rows at that time
    expired: bool = False  # the source lacks rows that this period has, so it only grows
    partial: tuple[str, ...] = ()  # the metrics that may lack late rows
    unfilled: tuple[str, ...] = ()  # the metrics and dimensions that its logs have no column for
    noted_by: str = ""

    # Set when it is replaced.
    until: int = 0
    replaced_at: float = 0.0
    pinned: bool = False  # what replaced it is smaller, so only a vacuum clears it

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset((*self.metrics, *self.dimensions))

    @property
    def writer(self) -> str:
        return self.erased_by or self.run


@dataclass(frozen=True)
class Input:
    """What was learnt about one log file, so that it need not be opened again."""

    size: int
    modified: int
    periods: dict[str, int]  # rows in each
    rows_without_time: int


@dataclass(frozen=True)
class Batch:
    stream: str
    id: int
    digest: str  # of its rows


@dataclass(frozen=True)
class Version:
    """What one commit did. Commits that are made at the same moment share a number."""

    number: int
    time: float
    action: str
    days: tuple[str, ...] = ()  # as `periods.day_ranges` gives them
    shrunk: tuple[str, ...] = ()
    batch: Batch | None = None


@dataclass(frozen=True)
class State:
    settings: Settings
    types: dict[str, str] = field(default_factory=dict)  # a key's family, or a total's SQL type
    periods: dict[str, Period] = field(default_factory=dict)
    kept: dict[str, tuple[Period, ...]] = field(default_factory=dict)  # replaced; oldest first
    versions: dict[str, Version] = field(default_factory=dict)  # by run
    first_version: int = 1
    recorded_from: int = 1  # `versions` has every commit from this number on
    # For each erasure's run, the hashes that it took out of each metric that the store then had.
    erasures: dict[str, dict[str, tuple[int, ...]]] = field(default_factory=dict)
    inputs: dict[str, Input] = field(default_factory=dict)
    # For each partition column of a table, the least and most days from a row's day to its value.
    lags: dict[str, tuple[int, int]] = field(default_factory=dict)

    @cached_property
    def stored(self) -> dict[str, Period]:
        return {name: period for name, period in self.periods.items() if period.rows}

    @property
    def version(self) -> int:
        return max((each.number for each in self.versions.values()), default=0)

    def holding(self, names: Collection[str]) -> "State":
        """Return the state with only the periods that hold all these metrics and dimensions."""
        wanted = frozenset(names)
        return replace(self, periods={k: v for k, v in self.periods.items() if wanted <= v.names})

    def run_of(self, period: str) -> str:
        """Return the run that the period belongs to, or a name that is older than any."""
        return self.periods[period].run if period in self.periods else ""

    def versions_of(self, period: str) -> tuple[Period, ...]:
        return (*self.kept.get(period, ()), self.periods[period]) if period in self.periods else ()

    def every_version(self) -> Iterator[tuple[str, Period]]:
        return ((name, each) for name in self.periods for each in self.versions_of(name))

    def has_seen(self, run: str, version: int) -> bool:
        return run in self.versions or version < self.recorded_from

    def erased_from(self, metric: str) -> set[int]:
        """Return the hashes to keep out of a metric. A new one inherits from others of its key."""
        metrics = self.settings.metrics
        return {
            value
            for erasure in self.erasures.values()
            for name, hashes in erasure.items()
            if name == metric
            or (metric not in erasure and metrics[name].columns == metrics[metric].columns)
            for value in hashes
        }


def with_versions(state: State, versions: Mapping[str, Iterable[Period]]) -> State:
    """Return the state with these as all the versions of those periods."""
    periods, kept = dict(state.periods), dict(state.kept)
    for name, given in versions.items():
        *earlier, periods[name] = sorted(given, key=lambda period: period.run)
        kept[name] = tuple(earlier)
    return replace(state, periods=periods, kept={name: each for name, each in kept.items() if each})


def merge(older: State, newer: State) -> State:
    """Return the state with the work of both. Inputs are only a cache, so the newer's will do."""
    differing = {
        name: _merged_versions(older, newer, name)
        for name in older.periods
        if older.versions_of(name) != newer.versions_of(name)
    }
    both = replace(
        newer,
        settings=joined(older.settings, newer.settings),
        types=older.types | newer.types,
        versions={
            run: version
            for run, version in (older.versions | newer.versions).items()
            if run in newer.versions or not newer.has_seen(run, version.number)
        },
        erasures=older.erasures | newer.erasures,
    )
    return with_versions(both, differing)


def _merged_versions(older: State, newer: State, name: str) -> Iterable[Period]:
    found: dict[str, Period] = {}
    for ours, theirs in ((older, newer), (newer, older)):
        known = {period.run: period for period in theirs.versions_of(name)}
        for period in ours.versions_of(name):
            if period.run in known:
                found[period.run] = combined(period, known[period.run])
            # One that the other has seen replaced, and no longer lists, was cleared.
            elif theirs.run_of(name) < period.run or not theirs.has_seen(
                period.run, period.version
            ):
                found[period.run] = period
    return found.values()


def combined(one: Period, other: Period) -> Period:
    """Join two accounts of the same version of a period."""
    noted = max(one, other, key=lambda period: (period.noted_by, period.expired))
    written = max(one, other, key=lambda p: (p.erased_by, all(f.size is not None for f in p.files)))
    replaced = min(one, other, key=lambda period: (not period.until, period.until))
    return replace(
        noted,
        version=min(one.version, other.version),
        files=written.files,
        erasures=written.erasures,
        erased_by=written.erased_by,
        until=replaced.until,
        replaced_at=replaced.replaced_at,
        pinned=one.pinned or other.pinned,
    )


def conflicts(wanted: State, stored: State) -> list[str]:
    """Describe what keeps the sketches of one state from merging with those of the other."""
    return differences(wanted.settings, stored.settings) or [
        f"metrics.{name} is of type {family} in the logs, but of type {stored.types[name]} in the "
        f"store, so {_harm(wanted, name)}"
        for name, family in wanted.types.items()
        if stored.types.get(name, family) != family
    ]


def _harm(state: State, metric: str) -> str:
    if state.settings.metrics[metric].is_total:
        return "the sums would not add up"
    return "each value would count twice"
