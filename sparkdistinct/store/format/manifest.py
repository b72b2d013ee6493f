"""What a store holds at one version. The Structs here are the format of a manifest file."""

from collections.abc import Callable, Collection, Iterator
from enum import Enum
from functools import cached_property
from itertools import pairwise
from numbers import Integral

from msgspec import Struct
from msgspec.structs import replace

from sparkdistinct.store.format.periods import day_of, listed
from sparkdistinct.store.format.settings import Settings

FORMAT = 4


class DataFile(Struct, frozen=True, array_like=True):
    path: str  # below the store
    size: int
    rows: int | None = None
    crc: int | None = None  # None if format 1 or another engine wrote the file


class Provenance(Enum):
    """How a period stands to its source, from the best case to the worst."""

    EQUAL = "equal"  # it was built from just the rows that the source holds
    MORE = "more"  # it also has rows that have left the source
    UNEXPLAINED = "unexplained"  # the same, but they may have left in a correction
    UNCLEAR = "unclear"  # it may hold values both from before and from after a rewrite
    LATE = "late"  # it may lack rows that expired before a run saw them


class Seen(Struct, frozen=True, array_like=True):
    """What the source held for a period when a run last compared them."""

    fingerprint: str = ""  # one-way
    times: int = 0  # a sum over the times of its rows


class Batched(Struct, frozen=True, omit_defaults=True):
    """What batches have done to a period. The manifest's ledger has their ids."""

    has_rows: bool = False  # the period has rows of batches, which the source may lack
    streams: tuple[str, ...] = ()  # those that have added to it
    undone: tuple[tuple[int, int], ...] = ()  # ranges of versions whose batches it has lost

    def includes(self, version: int) -> bool:
        return not any(first <= version <= last for first, last in self.undone)


class Period(Struct, frozen=True, omit_defaults=True):
    """One version of a day or an hour. Change it with `msgspec.structs.replace`."""

    # Its content.
    files: tuple[DataFile, ...] = ()  # none if the filter left no row
    metrics: tuple[str, ...] = ()
    dimensions: tuple[str, ...] = ()
    rows: int = 0  # in the source, before the filter; 0 means that the store lacks the period
    times: int | None = None  # a sum over the times of its rows, if just which rows is known
    last: int | None = None  # the Unix time of its last row
    dropped: bool = False  # on purpose, so that no run builds it again

    # Where that came from, and how far it can be trusted.
    provenance: Provenance = Provenance.EQUAL
    partial: tuple[str, ...] = ()  # the columns that may lack rows, or count some twice
    unfilled: tuple[str, ...] = ()  # the metrics and dimensions that its logs have no column for
    unfinished: bool = False  # it is not over, or the source stops short of its end
    seen: Seen = Seen()
    batched: Batched = Batched()

    # Its lifetime, which a commit sets.
    version: int = 0
    since: int = 0  # the first version of the store that had the period at all
    until: int = 0  # the version that replaced it
    replaced_at: float = 0.0
    pinned: bool = False  # what replaced it is smaller, so only a vacuum deletes it

    @property
    def names(self) -> frozenset[str]:
        return frozenset((*self.metrics, *self.dimensions))

    @property
    def in_doubt(self) -> bool:
        return self.provenance not in (Provenance.EQUAL, Provenance.MORE)

    @property
    def exceeds_source(self) -> bool:
        return self.provenance not in (Provenance.EQUAL, Provenance.LATE)

    def is_exact(self, columns: Collection[str]) -> bool:
        """Whether an answer can be exact that needs these of its columns."""
        return not (self.in_doubt or self.unfinished) and set(self.partial).isdisjoint(columns)

    def is_like(self, other: "Period") -> bool:
        """Whether the two differ at most in their lifetimes."""
        unset = {"version": 0, "since": 0, "until": 0, "replaced_at": 0.0, "pinned": False}
        return replace(self, **unset) == replace(other, **unset)


class Merge(Struct, frozen=True, array_like=True):
    """An entry of the ledger: a batch was added to these periods."""

    stream: str
    id: str
    digest: str  # of its rows; one-way, and empty if an old format kept none
    periods: tuple[str, ...]
    version: int = 0


class Version(Struct, frozen=True, omit_defaults=True):
    """What one commit did."""

    number: int
    time: float
    action: str
    days: tuple[str, ...] = ()  # as `periods.day_ranges` gives them
    shrunk: tuple[str, ...] = ()


class Manifest(Struct, frozen=True, omit_defaults=True, dict=True):
    settings: Settings
    format: int
    version: int = 0
    written: int = 0  # the version in its file's name; later ones follow other engines
    commit: int = 0  # Delta's version
    types: dict[str, str] = {}  # a key's family, or a total's SQL type
    periods: dict[str, Period] = {}
    kept: dict[str, tuple[Period, ...]] = {}  # replaced versions, oldest first
    history: tuple[Version, ...] = ()  # oldest first
    ledger: tuple[Merge, ...] = ()  # oldest first
    first_version: int = 1
    history_days: int | None = None  # the last run's keep_history_days; old formats do not say
    erasures: tuple[str, ...] = ()  # the names of those that have been carried out
    garbage: tuple[str, ...] = ()  # files to delete once this manifest is committed

    @property
    def is_delta(self) -> bool:
        return self.format >= 3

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
