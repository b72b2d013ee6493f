"""What a store holds at one version. The Structs here are the format of a manifest file."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise
from numbers import Integral

from msgspec import Struct
from msgspec.structs import replace

from sparkdistinct.store.format.periods import day_of, listed
from sparkdistinct.store.format.settings import Settings

FORMAT = 3

# For each stream, the ranges of the ids of its batches.
BatchRanges = dict[str, tuple[tuple[int, int], ...]]


class DataFile(Struct, frozen=True, array_like=True):
    path: str  # below the store
    size: int
    rows: int | None = None
    crc: int | None = None  # None if format 1 or another engine wrote the file


class Period(Struct, frozen=True, omit_defaults=True):
    """One version of a day or an hour. Change it with `msgspec.structs.replace`."""

    files: tuple[DataFile, ...] = ()  # none if the filter left no row
    metrics: tuple[str, ...] = ()
    dimensions: tuple[str, ...] = ()
    rows: int = 0  # in the source, before the filter; 0 means that the store lacks the period
    dropped: bool = False  # on purpose, so that no run builds it again

    partial: tuple[str, ...] = ()  # the metrics that may lack rows, or count some twice
    in_doubt: bool = False  # the source lost some of its values, and nobody has said why
    unfinished: bool = False  # it was written before it was over

    fingerprint: str = ""  # a one-way digest of the source as last compared with the period
    checksum: int = 0  # a sum over the times of its rows
    seen: int = 0  # that sum in the source, as last compared
    batch_rows: bool = False  # it has rows of merged batches, which the source may lack
    expired: bool = False  # the source lacks rows that the period has
    unfilled: tuple[str, ...] = ()  # the metrics and dimensions that its logs have no column for
    batches: BatchRanges = {}
    digests: dict[str, str] = {}  # of each of those batches, by "stream/id"

    # A commit sets the rest.
    version: int = 0
    since: int = 0  # the first version of the store that had the period at all
    until: int = 0  # the version that replaced it
    replaced_at: float = 0.0
    pinned: bool = False  # what replaced it is smaller, so only a vacuum deletes it

    @property
    def names(self) -> frozenset[str]:
        return frozenset((*self.metrics, *self.dimensions))

    def is_like(self, other: "Period") -> bool:
        """Whether the two differ at most in what a commit sets."""
        unset = {"version": 0, "since": 0, "until": 0, "replaced_at": 0.0, "pinned": False}
        return replace(self, **unset) == replace(other, **unset)


class BatchId(Struct, frozen=True):
    stream: str
    id: int
    digest: str  # of its rows; one-way


class Version(Struct, frozen=True, omit_defaults=True):
    """What one commit did."""

    number: int
    time: float
    action: str
    days: tuple[str, ...] = ()  # as `periods.day_ranges` gives them
    shrunk: tuple[str, ...] = ()
    batch: BatchId | None = None


class Manifest(Struct, frozen=True, omit_defaults=True, dict=True):
    settings: Settings
    format: int
    version: int = 0
    types: dict[str, str] = {}  # a key's family, or a total's SQL type
    periods: dict[str, Period] = {}
    kept: dict[str, tuple[Period, ...]] = {}  # replaced versions, oldest first
    history: tuple[Version, ...] = ()  # oldest first
    first_version: int = 1
    history_days: int | None = None  # the last run's keep_history_days; old formats do not say
    erasures: tuple[str, ...] = ()  # the names of those that have been carried out
    garbage: tuple[str, ...] = ()  # files to delete once this manifest is committed

    @property
    def is_delta(self) -> bool:
        return self.format == FORMAT

    @cached_property
    def stored(self) -> dict[str, Period]:
        return {name: period for name, period in self.periods.items() if period.rows}

    @cached_property
    def paths(self) -> frozenset[str]:
        """The data files of all current and kept periods."""
        return frozenset(file.path for _, period in self.every_version() for file in period.files)

    def versions_of(self, period: str) -> tuple[Period, ...]:
        return (*self.kept.get(period, ()), self.periods[period])

    def every_version(self) -> Iterator[tuple[str, Period]]:
        return ((name, each) for name in self.periods for each in self.versions_of(name))

    def with_files(self, files: Callable[[str, Period], tuple[DataFile, ...]]) -> "Manifest":
        """Return the manifest with other files for each current and kept period."""

        def moved(name: str, period: Period) -> Period:
            return replace(period, files=files(name, period))

        return replace(
            self,
            periods={name: moved(name, period) for name, period in self.periods.items()},
            kept={k: tuple(moved(k, period) for period in v) for k, v in self.kept.items()},
        )

    def gaps(self, period: str) -> list[range]:
        """Return the versions of the store for which this period is no longer kept."""
        versions = self.versions_of(period)
        between = (range(each.until, later.version) for each, later in pairwise(versions))
        return [range(versions[0].since, versions[0].version), *between]

    def at(self, version: int, wanted: Callable[[str], bool] = lambda _: True) -> "Manifest":
        """Return the wanted periods as they were at a version, or raise if some are not kept."""
        if not (isinstance(version, Integral) and self.first_version <= version <= self.version):
            raise ValueError(
                f"The store has no version {version!r}. Its versions go from {self.first_version} "
                f"to {self.version}; sparkdistinct store history lists them."
            )
        names = list(filter(wanted, self.periods))
        if lost := [name for name in names if any(version in gap for gap in self.gaps(name))]:
            raise ValueError(
                f"Version {version} of {listed(map(day_of, lost))} is no longer kept: it was "
                "vacuumed, or is older than keep_history_days. Choose a later version, or restore "
                "a range of days without those."
            )
        periods = {k: v for k in names for v in self.versions_of(k) if v.version <= version}
        history = tuple(each for each in self.history if each.number <= version)
        return replace(self, version=int(version), periods=periods, kept={}, history=history)
