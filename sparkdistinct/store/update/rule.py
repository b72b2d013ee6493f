"""The one rule by which a run treats a stored period. docs/store-reference.md has the same table.

It knows neither Spark nor any file system, and no verdict depends on another period.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import Enum, auto

from msgspec.structs import replace

from sparkdistinct.store.format.manifest import Period


class Holds(Enum):
    """How much of a stored period the source now holds."""

    ALL = auto()
    REPEATS = auto()  # all, and larger totals, but no new value: rows may be there twice
    SOME = auto()
    NOTHING = auto()


class Age(Enum):
    """Where a period stands against `source.expire_after_days`."""

    UNDECLARED = auto()
    WITHIN = auto()
    PAST = auto()


class Verdict(Enum):
    REBUILD = auto()
    MERGE = auto()
    DOUBT = auto()  # merge, and no answer that uses the period is exact
    KEEP = auto()


_RULE = {
    #               UNDECLARED       WITHIN           PAST
    Holds.ALL:     (Verdict.REBUILD, Verdict.REBUILD, Verdict.REBUILD),
    Holds.REPEATS: (Verdict.REBUILD, Verdict.REBUILD, Verdict.MERGE),
    Holds.SOME:    (Verdict.DOUBT,   Verdict.REBUILD, Verdict.MERGE),
    Holds.NOTHING: (Verdict.KEEP,    Verdict.KEEP,    Verdict.KEEP),
}  # fmt: skip


class Files(Enum):
    """What has happened to a period's files since the last run that compared it."""

    ADDED = auto()
    REMOVED = auto()  # or nothing has
    REPLACED = auto()  # some have gone, and others have come
    REWRITTEN = auto()  # under the same names, or the source has no files to watch


@dataclass(frozen=True)
class SourcePeriod:
    """What the source holds for one period."""

    rows: int = 0
    fingerprint: str = ""  # of its files' names, sizes and times, or else of its rows
    checksum: int = 0  # of its rows' times
    change: Files = Files.REWRITTEN
    files: Sequence[str] = ()


@dataclass(frozen=True)
class Difference:
    """How the sketches, totals and events built from the source differ from the stored ones."""

    lost: bool = False  # some segment lacks a stored value or event, or has a smaller total
    gained: bool = False  # some segment has a new value
    totals_differ: bool = False

    @property
    def is_none(self) -> bool:
        return not (self.lost or self.gained or self.totals_differ)


_NO_ROWS_MATCH = -1  # as a checksum: the period stands for more rows than it was built from


def verdict_on(old: Period, source: SourcePeriod, difference: Difference, age: Age) -> Verdict:
    if not source.rows:
        holds = Holds.NOTHING
    elif difference.lost or source.rows < old.rows:
        holds = Holds.SOME
    else:
        holds = Holds.REPEATS if difference.totals_differ and not difference.gained else Holds.ALL
    if holds is Holds.SOME and old.batch_rows and age is not Age.PAST:
        # The source may never have had a batch's rows, so their absence corrects nothing.
        age = Age.PAST if source.change is Files.ADDED or not old.fingerprint else Age.UNDECLARED
    verdict = _RULE[holds][list(Age).index(age)]
    # Where both readings give the same rows, there is nothing to doubt.
    return Verdict.MERGE if verdict is Verdict.DOUBT and difference.is_none else verdict


def notes_after(
    verdict: Verdict, old: Period, source: SourcePeriod, age: Age, additive: Collection[str]
) -> Period:
    """Return a period's notes once the verdict is carried out.

    `additive` names its totals and events, which count a repeated row again. They are exact only
    while every row is known to be in them once.
    """
    seen = replace(old, fingerprint=source.fingerprint, seen=source.checksum)
    is_same = source.rows == old.rows and old.checksum in (0, source.checksum)
    if verdict is Verdict.KEEP:
        return replace(seen, expired=True, in_doubt=old.in_doubt and age is Age.UNDECLARED)
    if verdict is not Verdict.REBUILD:
        has_arrivals = source.change is not Files.REMOVED and source.checksum != old.seen
        return replace(
            seen,
            expired=old.expired or source.rows <= old.rows or verdict is Verdict.DOUBT,
            in_doubt=verdict is Verdict.DOUBT,
            partial=tuple(sorted({*old.partial, *additive})) if has_arrivals else old.partial,
        )
    rebuilt = replace(seen, rows=source.rows, checksum=source.checksum, in_doubt=False)
    if is_same or not _may_lack_rows(old, source, age):
        return replace(rebuilt, expired=False, batch_rows=False, partial=())
    return replace(rebuilt, checksum=_NO_ROWS_MATCH, partial=tuple(sorted(additive)))


def _may_lack_rows(old: Period, source: SourcePeriod, age: Age) -> bool:
    """Tell if a source that has all the stored values may yet have them from other rows."""
    if age is Age.WITHIN:
        return old.batch_rows
    has_lost_files = source.change is Files.REPLACED or bool(old.partial)
    return old.batch_rows or old.expired or (age is Age.PAST and has_lost_files)
