"""The one rule by which a run treats a period, and says how far it can be trusted.

It knows neither Spark nor any file system. A test holds the manual's table equal to `RULE`.
"""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto

from msgspec.structs import replace

from sparkdistinct.store.format.manifest import Batched, Period, Provenance, Seen
from sparkdistinct.store.format.settings import Settings
from sparkdistinct.store.update.observation import Difference, Files, Observation, Sketched


class Holds(Enum):
    """What the source now holds of a period."""

    NEW = "Rows of a period that is not stored"
    SAME_TIMES = "Rows with just the stored times, with the same values or others"
    ALL = "All that is stored, and perhaps more"
    REPEATS = "All, with larger totals but no new value, so that rows may be there twice"
    SOME = "Only some of it"
    UNCLEAR = "Only some of it, with signs that its values were rewritten"
    NOTHING = "Nothing"


class Age(Enum):
    """Where a period stands against `source.expire_after_days`."""

    UNDECLARED = auto()
    WITHIN = auto()
    PAST = auto()
    FORCED = auto()  # the user has said that the source is right about it, whatever is lost


class Action(Enum):
    REBUILD = auto()
    MERGE = auto()
    KEEP = auto()
    DROP = auto()


_REBUILD, _LATE = (Action.REBUILD, Provenance.EQUAL), (Action.REBUILD, Provenance.LATE)
_MERGE, _UNEXPLAINED = (Action.MERGE, Provenance.MORE), (Action.MERGE, Provenance.UNEXPLAINED)
_KEEP, _UNCLEAR = (Action.KEEP, Provenance.MORE), (Action.MERGE, Provenance.UNCLEAR)
_DROP = (Action.DROP, Provenance.EQUAL)

RULE = {
    #                  UNDECLARED    WITHIN    PAST      FORCED
    Holds.NEW:        (_REBUILD,     _REBUILD, _LATE,    _REBUILD),
    Holds.SAME_TIMES: (_REBUILD,     _REBUILD, _REBUILD, _REBUILD),
    Holds.ALL:        (_REBUILD,     _REBUILD, _REBUILD, _REBUILD),
    Holds.REPEATS:    (_REBUILD,     _REBUILD, _MERGE,   _REBUILD),
    Holds.SOME:       (_UNEXPLAINED, _REBUILD, _MERGE,   _REBUILD),
    Holds.UNCLEAR:    (_UNCLEAR,     _REBUILD, _UNCLEAR, _REBUILD),
    Holds.NOTHING:    (_KEEP,        _KEEP,    _KEEP,    _DROP),
}  # fmt: skip


@dataclass(frozen=True)
class Recipe:
    """The metrics and dimensions of a period's new rows, and which side gives each."""

    names: frozenset[str]
    fresh: frozenset[str]
    stored: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Decision:
    action: Action
    period: Period  # with the old files, until a recipe has been written
    recipe: Recipe | None = None  # None if the stored rows stay
    shrinks: bool = False


def is_due(settings: Settings, old: Period, age: Age) -> bool:
    """Tell if a stored period must be compared with the source, even if that is unchanged."""
    is_source_right = age is Age.WITHIN and not old.batched.has_rows
    is_explained = age is Age.PAST and old.provenance is Provenance.UNEXPLAINED
    can_fill = bool(settings.active - old.names - set(old.unfilled)) and not old.exceeds_source
    return (old.in_doubt and is_source_right) or is_explained or can_fill


def decide(
    settings: Settings, old: Period, seen: Observation, age: Age, rewrite: bool = False
) -> Decision:
    """With `rewrite`, a rebuild writes its rows even if they are the stored ones."""
    source, columns = seen.source, seen.columns
    if source.rows and columns is None:  # its source is as it was
        return unchanged(old, seen.is_finished)
    # A period whose files are damaged cannot be compared, so the worst that is likely is assumed.
    difference = seen.difference or Difference(old.exceeds_source or old.batched.has_rows, True)
    holds = _holds(old, seen, difference, age)
    reading = _reading(old, seen, difference, holds, age)
    action, provenance = RULE[holds][list(Age).index(reading)]
    if action is Action.DROP:
        return Decision(action, Period(batched=Batched(undone=((0, old.version),))))
    if provenance is Provenance.UNEXPLAINED and age is Age.WITHIN:
        provenance = Provenance.UNCLEAR  # it is not expiry, and will not be when the day is older
    # A doubt lasts until the source holds all that is stored, or the user has explained it.
    if action is Action.REBUILD:
        is_settled = old.provenance is not Provenance.LATE or reading in (Age.WITHIN, Age.FORCED)
    else:
        is_settled = old.provenance is Provenance.UNEXPLAINED and age is Age.PAST
    if not is_settled:
        provenance = max(provenance, old.provenance, key=list(Provenance).index)
    new = replace(old, provenance=provenance, seen=Seen(source.fingerprint, source.times.checksum))
    if columns is None:
        is_finished = not old.unfinished or (old.batched.has_rows and seen.is_finished)
        return Decision(action, replace(new, unfinished=not is_finished))
    new = replace(new, unfinished=not seen.is_finished, dropped=False)
    if action is Action.REBUILD:
        is_whole = holds in (Holds.NEW, Holds.SAME_TIMES) or not _may_lack_rows(old, seen, reading)
        return _rebuilt(settings, old, new, seen, columns, is_whole, rewrite)
    if seen.difference is None:
        return Decision(Action.KEEP, old)
    return _merged(settings, old, new, seen, columns, difference)


def unchanged(old: Period, is_finished: bool) -> Decision:
    return Decision(Action.KEEP, replace(old, unfinished=not is_finished))


def decide_batch(
    settings: Settings, old: Period, seen: Observation, age: Age, stream: str, may_repeat: bool
) -> Decision:
    """Add a batch's rows. With `may_repeat`, the period may have them already."""
    assert seen.columns is not None
    added, names = seen.source.times, old.names or settings.active
    partial = {*old.partial, *(names - seen.columns.built)}
    # A stream that starts afresh may cut rows that it has sent before into other batches.
    if may_repeat or (stream and set(old.batched.streams) - {stream}):
        partial.update(settings.additive(names))
    streams = tuple(sorted({*old.batched.streams, stream} - {""}))
    before = old.times if old.rows else 0
    new = replace(
        _holding(settings, old, names),
        rows=old.rows + added.rows,
        times=None if before is None else before + added.checksum,
        last=max(added.last, added.last if old.last is None else old.last),
        provenance=old.provenance if old.rows else RULE[Holds.NEW][list(Age).index(age)][1],
        partial=tuple(sorted(partial)),
        unfinished=not seen.is_finished,
        batched=replace(old.batched, has_rows=True, streams=streams),
    )
    return Decision(Action.MERGE, new, Recipe(names, names & seen.columns.built, old.names))


def _has_the_times(old: Period, seen: Observation) -> bool:
    return (seen.source.rows, seen.source.times.checksum) == (old.rows, old.times)


def _holds(old: Period, seen: Observation, difference: Difference, age: Age) -> Holds:
    source = seen.source
    if not source.rows or not old.rows:
        return Holds.NEW if source.rows else Holds.NOTHING
    has_the_times = _has_the_times(old, seen)
    if has_the_times and not (source.times.are_coarse and difference.lost):
        return Holds.SAME_TIMES
    is_unchanged = difference.is_none and source.rows == old.rows
    if is_unchanged and not (old.exceeds_source or old.batched.has_rows):
        return Holds.SAME_TIMES  # for all that the store can tell
    if not difference.lost and source.rows >= old.rows:
        return Holds.REPEATS if difference.totals_differ and not difference.gained else Holds.ALL
    # Expiry leaves fewer rows, and brings no new value into rows that were there before.
    has_as_many = source.rows >= old.rows and source.change in (Files.REPLACED, Files.EDITED)
    has_old_rows = source.has_twin or source.times.checksum == old.seen.times
    is_rewritten = has_the_times or has_as_many or (has_old_rows and difference.gained)
    # The rest of an unfinished period may have come and expired between two runs.
    has_missed_rows = old.unfinished and age is Age.PAST and not old.batched.has_rows
    return Holds.UNCLEAR if is_rewritten or has_missed_rows else Holds.SOME


def _reading(old: Period, seen: Observation, difference: Difference, holds: Holds, age: Age) -> Age:
    """Return the rule's column, which says what it means that the source lacks rows."""
    if age is Age.WITHIN and old.batched.has_rows:
        age = Age.UNDECLARED  # the source may never have had a batch's rows
    if age is Age.UNDECLARED and holds is Holds.SOME:
        has_lost_nothing = old.batched.has_rows and seen.source.change is Files.ADDED
        if has_lost_nothing or difference.is_none:  # a correction would give the same rows
            return Age.PAST
    return age


def _may_lack_rows(old: Period, seen: Observation, reading: Age) -> bool:
    """Tell if a source that has all the stored values may yet have them from other rows."""
    if reading in (Age.WITHIN, Age.FORCED):
        return False
    has_lost_files = reading is Age.PAST and seen.source.change is Files.REPLACED
    return old.batched.has_rows or old.exceeds_source or has_lost_files


def _rebuilt(
    settings: Settings,
    old: Period,
    new: Period,
    seen: Observation,
    columns: Sketched,
    is_whole: bool,
    rewrite: bool,
) -> Decision:
    source, difference = seen.source, seen.difference
    recipe = _rebuilding(settings, old, columns, can_carry=difference is not None)
    partial = set(columns.incomplete & recipe.fresh)
    if not _has_the_times(old, seen):  # what is carried over lacks the rows that came since
        partial |= recipe.stored & settings.metrics.keys()
    partial |= recipe.stored.intersection(old.partial)
    new = replace(new, rows=source.rows, last=source.times.last)
    if is_whole:
        new = replace(
            new, times=source.times.checksum, batched=replace(old.batched, has_rows=False)
        )
    else:
        partial |= {*old.partial, *settings.additive(recipe.names), *(recipe.names - old.names)}
        provenance = max(new.provenance, Provenance.MORE, key=list(Provenance).index)
        new = replace(new, times=None, provenance=provenance)
    unfilled = tuple(sorted(settings.active - recipe.names))
    new = replace(new, partial=tuple(sorted(partial)), unfilled=unfilled)
    if difference == Difference() and recipe.names == old.names and not rewrite:
        return Decision(Action.REBUILD, new)
    has_lost = difference.lost if difference else source.fingerprint != old.seen.fingerprint
    shrinks = bool(old.rows and (has_lost or source.rows < old.rows or old.names - recipe.names))
    return Decision(Action.REBUILD, _holding(settings, new, recipe.names), recipe, shrinks)


def _rebuilding(settings: Settings, old: Period, columns: Sketched, can_carry: bool) -> Recipe:
    """A retired metric whose column has left the source is carried over from the stored rows."""
    labels = frozenset(settings.labels)
    # A dimension with no column is null, unless the period was stored without it.
    left_out = columns.absent - (labels & old.names if old.rows else labels)
    fresh = ((settings.active | old.names) & columns.built) - left_out
    carried = frozenset(old.metrics if can_carry else ()) - columns.built
    if not carried:
        return Recipe(fresh, fresh)
    # The carried sketches cannot be split by a dimension that they never had.
    fresh -= frozenset(settings.dimensions) - old.names
    carried |= old.names.intersection(settings.own_labels(carried))
    return Recipe(fresh | carried, fresh, carried | fresh.intersection(settings.dimensions))


def _merged(
    settings: Settings,
    old: Period,
    new: Period,
    seen: Observation,
    columns: Sketched,
    difference: Difference,
) -> Decision:
    """A merge keeps the stored totals, so they are exact only if no row has come."""
    source, partial = seen.source, set(old.partial)
    has_other_times = source.change is not Files.REMOVED and source.times.checksum != old.seen.times
    if has_other_times or difference.gained:
        partial |= {*settings.additive(old.names), *(old.names - columns.built)}
        partial |= old.names & columns.incomplete
    if difference.gained or columns.incomplete:  # the rows that it was built from are not all
        new = replace(new, times=None)
    unfilled = tuple(sorted(settings.active - old.names))
    new = replace(new, partial=tuple(sorted(partial)), unfilled=unfilled)
    has_events = any(settings.metrics[name].events for name in old.metrics)
    if not (difference.gained or (difference.totals_differ and has_events)):
        return Decision(Action.MERGE, new)
    recipe = Recipe(old.names, old.names & columns.built, old.names)
    return Decision(Action.MERGE, new, recipe)


def _holding(settings: Settings, period: Period, names: Collection[str]) -> Period:
    metrics = tuple(name for name in settings.metrics if name in names)
    return replace(
        period, metrics=metrics, dimensions=tuple(filter(names.__contains__, settings.labels))
    )
