"""Makes an earlier version of a store, or of some of its days, current again."""

from datetime import date
from typing import Any

from msgspec.structs import replace

from sparkdistinct.store.format.changes import Change
from sparkdistinct.store.format.commit import commit
from sparkdistinct.store.format.manifest import Manifest, Period, Provenance
from sparkdistinct.store.format.periods import FIRST_DAY, LAST_DAY, day_of, day_ranges, listed
from sparkdistinct.store.format.rows import damaged_periods
from sparkdistinct.store.format.storage import DamageError, Storage
from sparkdistinct.store.format.writing import change_store, require_current_format


def restore(
    storage: Storage, version: int, first: date | None, last: date | None, dry_run: bool
) -> dict[str, Any]:
    def is_asked(name: str) -> bool:
        return (first or FIRST_DAY) <= day_of(name) <= (last or LAST_DAY)

    def work(manifest: Manifest) -> dict[str, Any]:
        then = manifest.at(version, is_asked)
        wanted = {
            name: period
            for name, now in manifest.periods.items()
            if is_asked(name) and not (period := then.periods.get(name, Period())).is_like(now)
        }
        if damaged := damaged_periods(storage, then, wanted.keys() & then.periods.keys()):
            raise DamageError(
                f"The files that {listed(map(day_of, damaged))} had in version {version} are "
                "missing or damaged. Choose another version, or a range without those days."
            )
        stored = manifest.stored
        summary = {
            "days_restored": day_ranges(
                day_of(name)
                for name, period in wanted.items()
                if period.rows and (name not in stored or period.files != stored[name].files)
            ),
            "days_dropped": day_ranges(
                day_of(k) for k in wanted.keys() & stored if not wanted[k].rows
            ),
        }
        if not dry_run:
            require_current_format(storage, manifest)
            periods = {k: _restored(manifest, k, v, version) for k, v in wanted.items()}
            shrunk = {
                name for name in wanted.keys() & stored if wanted[name].rows < stored[name].rows
            }
            manifest = commit(storage, manifest, Change("restore", periods, shrunk))
        return {"version": manifest.version, **summary}

    return change_store(storage, work, dry_run)


def _restored(manifest: Manifest, name: str, period: Period, version: int) -> Period:
    if manifest.ledger:  # the batches that came after that version may be merged again
        undone = (*period.batched.undone, (int(version) + 1, manifest.version))
        period = replace(period, batched=replace(period.batched, undone=undone))
    now = manifest.periods[name]
    has_shrunk = now.rows < period.rows or any(
        each.pinned and each.version >= period.version for each in manifest.versions_of(name)
    )
    if not (period.rows and now.rows and has_shrunk):
        return period  # the next run adds what the source has gained since
    # The next run would shrink the period again, unless it takes the source for unchanged.
    provenance = period.provenance if period.in_doubt else Provenance.MORE
    return replace(period, seen=now.seen, provenance=provenance)
