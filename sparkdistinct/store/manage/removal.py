"""Drops days, which can be undone, and deletes kept versions, which cannot."""

from datetime import date
from typing import Any

from sparkdistinct.store.format import clock, old_formats
from sparkdistinct.store.format.commit import Change, amend, applied, commit, without_kept
from sparkdistinct.store.format.delta_log import DATA, manifests_among
from sparkdistinct.store.format.manifest import Manifest, Period
from sparkdistinct.store.format.periods import FIRST_DAY, LAST_DAY, day_of, day_ranges, listed
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.store.format.writing import change_store, require_current_format
from sparkdistinct.store.manage.restore import backups

# A file that no manifest lists may belong to a run that has not yet committed.
LONGEST_RUN_DAYS = 7


def drop(storage: Storage, first: date | None, last: date | None, dry_run: bool) -> dict[str, Any]:
    if first is None and last is None:
        raise ValueError("Say which days to drop: give the first, the last or both.")

    def work(manifest: Manifest) -> dict[str, Any]:
        asked = {
            name: period
            for name, period in manifest.periods.items()
            if (first or FIRST_DAY) <= day_of(name) <= (last or LAST_DAY)
        }
        if not any(period.rows or period.dropped for period in asked.values()):
            raise ValueError(
                f"The store has no day from {first or 'its start'} to {last or 'its end'}. "
                f"It holds {listed(map(day_of, manifest.stored)) or 'none'}."
            )
        marks = {
            name: Period(dropped=True, batches=period.batches, digests=period.digests)
            for name, period in asked.items()
            if period.rows
        }
        if marks and not dry_run:
            require_current_format(storage, manifest)
            manifest = commit(storage, manifest, Change("drop", marks, set(marks)))
        return {"version": manifest.version, "days_dropped": day_ranges(map(day_of, marks))}

    return change_store(storage, work)


def vacuum(storage: Storage, older_than_days: float | None, dry_run: bool) -> dict[str, Any]:
    is_number = isinstance(older_than_days, int | float) and older_than_days >= 0
    if not is_number and older_than_days is not None:
        raise ValueError(f"older_than_days must be 0 or more, but got {older_than_days!r}.")

    def work(manifest: Manifest) -> dict[str, Any]:
        days = manifest.history_days if older_than_days is None else older_than_days
        before = 0 if days is None else clock.now() - days * clock.SECONDS_A_DAY

        def cleared(latest: Manifest) -> Manifest:
            return without_kept(latest, lambda period: days == 0 or period.replaced_at <= before)

        left, version = cleared(manifest), manifest.version
        leftovers = _leftovers(storage, manifest)
        discarded = sorted(backups(storage, manifest))
        if not dry_run:
            if left.kept != manifest.kept:
                require_current_format(storage, manifest)
                version = amend(storage, lambda m: applied(cleared(m), Change("vacuum"))).version
            storage.delete(leftovers)
        deleted = {
            (name, period.files)
            for name, period in manifest.every_version()
            if any(file.path not in left.paths for file in period.files)
        }
        return {
            "version": version,
            "older_than_days": days,
            "versions_deleted": len(deleted),
            "days_affected": day_ranges(day_of(name) for name, _ in deleted),
            "bytes_freed": sum(f.size for _, each in deleted for f in each)
            + sum(leftovers.values()),
            "backups_discarded": discarded,
        }

    return change_store(storage, work)


def unlisted(paths: set[str], manifest: Manifest) -> set[str]:
    """Return the sketch files and manifests among these paths that the manifest does not list."""
    compacted = (path for path in paths if path.startswith("day=") and path.endswith(".parquet"))
    ours = (path for path in paths if path.startswith(f"{DATA}/"))
    found = {*ours, *compacted, *old_formats.own_files(paths), *manifests_among(paths)}
    return found - manifest.paths


def _leftovers(storage: Storage, manifest: Manifest) -> dict[str, int]:
    """Return the sizes of the files that killed runs and copied backups have left."""
    if not manifest.is_delta:
        return {}
    listing = storage.files()
    manifests, before = (
        manifests_among(listing),
        clock.now() - LONGEST_RUN_DAYS * clock.SECONDS_A_DAY,
    )
    return {
        path: listing[path].size
        for path in unlisted(set(listing), manifest)
        if path in manifest.garbage
        or (
            manifests[path] < manifest.version
            if path in manifests
            else listing[path].mtime.timestamp() < before
        )
    }
