"""What a change makes of a manifest. Nothing here touches a file."""

from collections.abc import Callable
from dataclasses import dataclass, field

from msgspec.structs import replace

from sparkdistinct.store.format import clock
from sparkdistinct.store.format.manifest import Manifest, Merge, Period, Version
from sparkdistinct.store.format.periods import day_of, day_ranges
from sparkdistinct.store.format.settings import Settings

# Spark replays only the last batch of a streaming query, so the ledger forgets its early ones.
MERGES_OF_A_STREAM = 100


@dataclass
class Change:
    action: str
    periods: dict[str, Period] = field(default_factory=dict)  # a new version of each
    shrunk: set[str] = field(default_factory=set)  # those that lack something of the one before
    settings: Settings | None = None  # all of them, retired names included
    types: dict[str, str] = field(default_factory=dict)
    batch: Merge | None = None
    history_days: int | None = None  # also deletes what was replaced longer ago, unless pinned
    aged: set[str] = field(default_factory=set)  # the periods that `keep_days` drops


def applied(manifest: Manifest, change: Change, time: float | None = None) -> Manifest:
    """Return the store's next version."""
    number, now = manifest.version + 1, round(time or clock.now(), 3)
    periods, kept, rewritten = dict(manifest.periods), dict(manifest.kept), set()
    for name, period in change.periods.items():
        old = periods.get(name)
        if old:
            is_loss = name in change.shrunk or period.rows == 0 < old.rows
            pinned = is_loss or change.action == "restore"
            old = replace(old, until=number, replaced_at=now, pinned=pinned)
            kept[name] = (*kept.get(name, ()), old)
        if name in change.aged:  # all its versions go together, after keep_history_days
            kept[name] = tuple(replace(p, replaced_at=now, pinned=False) for p in kept[name])
        if old is None or (old.files, bool(old.rows)) != (period.files, bool(period.rows)):
            rewritten.add(name)
        since = old.since if old else number
        periods[name] = replace(
            period, version=number, since=since, until=0, replaced_at=0.0, pinned=False
        )
    days, shrunk = (
        tuple(day_ranges(map(day_of, names))) for names in (rewritten, change.shrunk & rewritten)
    )
    after = replace(
        manifest,
        version=number,
        settings=change.settings or manifest.settings,
        types=manifest.types | change.types,
        periods=periods,
        kept=kept,
        history=(*manifest.history, Version(number, now, change.action, days, shrunk)),
        ledger=_recorded(manifest.ledger, change.batch, number),
    )
    if change.history_days is None:
        return after
    before = now - change.history_days * clock.SECONDS_A_DAY
    after = without_kept(after, lambda period: period.replaced_at <= before and not period.pinned)
    needed = {number, *(period.until for each in after.kept.values() for period in each)}
    history = tuple(each for each in after.history if each.time > before or each.number in needed)
    return replace(after, history=history, history_days=change.history_days)


def is_due(manifest: Manifest, history_days: int) -> bool:
    """Whether a run must commit although no period has changed."""
    after = applied(manifest, Change("run", history_days=history_days))
    return after.kept != manifest.kept or manifest.history_days not in (None, history_days)


def without_kept(manifest: Manifest, is_unwanted: Callable[[Period], bool]) -> Manifest:
    kept = {k: tuple(p for p in each if not is_unwanted(p)) for k, each in manifest.kept.items()}
    return replace(manifest, kept={name: each for name, each in kept.items() if each})


def _recorded(ledger: tuple[Merge, ...], batch: Merge | None, number: int) -> tuple[Merge, ...]:
    if batch is None:
        return ledger
    ledger = (*ledger, replace(batch, version=number))
    its = [each.version for each in ledger if batch.stream and each.stream == batch.stream]
    first = min(its[-MERGES_OF_A_STREAM:], default=0)
    return tuple(each for each in ledger if each.stream != batch.stream or each.version >= first)
