"""What a run learns about a period, as plain data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

from msgspec import Struct


class Times(Struct, frozen=True, array_like=True):
    """A summary of the times of some rows, in Unix seconds."""

    rows: int = 0
    checksum: int = 0  # a sum, so that those of files and of batches add up to their period's
    first: int = 0
    last: int = 0
    has_minutes: bool = False  # some time is not a whole quarter of an hour

    @property
    def are_coarse(self) -> bool:
        """Whether other rows could well have just these times, as with dates."""
        return self.first == self.last or not self.has_minutes


def summed(parts: Iterable[Times]) -> Times:
    each = list(parts)
    return Times(
        sum(part.rows for part in each),
        sum(part.checksum for part in each),
        min(part.first for part in each),
        max(part.last for part in each),
        any(part.has_minutes for part in each),
    )


class Files(Enum):
    """What has happened to a period's files since the last run that compared it."""

    ADDED = auto()
    REMOVED = auto()  # or nothing has
    REPLACED = auto()  # some have gone, and others have come
    EDITED = auto()  # under the same names, or the source has no files to watch


@dataclass(frozen=True)
class SourcePeriod:
    """What the source holds for one period."""

    times: Times = field(default_factory=Times)
    fingerprint: str = ""  # of its files' names, sizes and times, or else of its rows
    change: Files = Files.EDITED
    files: Sequence[str] = ()
    has_twin: bool = False  # a new file has just the times of one that has gone

    @property
    def rows(self) -> int:
        return self.times.rows


@dataclass(frozen=True)
class Sketched:
    """What could be built from a period's rows, by the names of metrics and dimensions."""

    built: frozenset[str] = frozenset()
    absent: frozenset[str] = frozenset()  # none of its files has a column that these need
    incomplete: frozenset[str] = frozenset()  # some or all of them lack one
    signed: frozenset[str] = frozenset()  # the sums that have negative terms


@dataclass(frozen=True)
class Difference:
    """How the sketches, totals and events built from the source differ from the stored ones."""

    lost: bool = False  # some segment lacks a stored value or event, or has a smaller total
    gained: bool = False  # some segment has a new value
    totals_differ: bool = False

    @property
    def is_none(self) -> bool:
        return not (self.lost or self.gained or self.totals_differ)


@dataclass(frozen=True)
class Observation:
    source: SourcePeriod
    is_finished: bool
    columns: Sketched | None = None  # None if the period was not sketched
    difference: Difference | None = None  # None if there are no sound stored rows to compare
