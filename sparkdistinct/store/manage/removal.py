"""Drops days, which can be undone, and deletes kept versions, which cannot."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any

from pyarrow.fs import FileInfo

from sparkdistinct.store.format import clock, old_formats
from sparkdistinct.store.format.changes import Change, applied, without_kept
from sparkdistinct.store.format.commit import amend, commit
from sparkdistinct.store.format.delta_log import DATA, manifests_among
from sparkdistinct.store.format.manifest import Manifest, Period
from sparkdistinct.store.format.periods import FIRST_DAY, LAST_DAY, day_of, day_ranges, listed
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.store.format.writing import change_store, require_current_format
from sparkdistinct.store.manage.repair import SET_ASIDE

# A file that no manifest lists may belong to a run that has not yet committed.
LONGEST_RUN_DAYS = 7
# The paths at which we and other engines write files that may hold keys.
_DATA = re.compile(rf"({DATA}|{SET_ASIDE}|_change_data|day=[\d-]+)/|(\w\w/)?part-.*\.parquet$")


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
            name: Period(dropped=True, batched=period.batched)
            for name, period in asked.items()
            if period.rows
        }
        if marks and not dry_run:
            require_current_format(storage, manifest)
            manifest = commit(storage, manifest, Change("drop", marks, set(marks)))
        return {"version": manifest.version, "days_dropped": day_ranges(map(day_of, marks))}

    return change_store(storage, work, dry_run)


def vacuum(storage: Storage, older_than_days: float | None, dry_run: bool) -> dict[str, Any]:
    is_number = isinstance(older_than_days, int | float) and older_than_days >= 0
    if not is_number and older_than_days is not None:
        raise ValueError(f"older_than_days must be 0 or more, but got {older_than_days!r}.")

    def work(manifest: Manifest) -> dict[str, Any]:
        days = manifest.history_days if older_than_days is None else older_than_days
        before = 0 if days is None else clock.now() - days * clock.SECONDS_A_DAY

        listing = storage.files()

        def is_unwanted(period: Period) -> bool:
            is_gone = period.files and not any(file.path in listing for file in period.files)
            # Forget a version that another engine has vacuumed, unless the listing predates it.
            return (
                days == 0
                or period.replaced_at <= before
                or bool(is_gone and period.until <= manifest.version)
            )

        def cleared(latest: Manifest) -> Manifest:
            return without_kept(latest, is_unwanted)

        left, version = cleared(manifest), manifest.version
        leftovers = _leftovers(listing, manifest)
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
        }

    return change_store(storage, work, dry_run)


def unlisted(paths: set[str], manifest: Manifest) -> set[str]:
    """Return the sketch files and manifests among these paths that the manifest does not list."""
    ours = filter(_DATA.match, paths)
    return {*ours, *old_formats.own_files(paths), *manifests_among(paths)} - manifest.paths


def _leftovers(listing: Mapping[str, FileInfo], manifest: Manifest) -> dict[str, int]:
    """Return the sizes of the files that killed runs, repairs and other engines have left."""
    current = (file.path for period in manifest.stored.values() for file in period.files)
    # While a day lacks its files, an unlisted one may be all that is left of it.
    if not manifest.is_delta or not all(path in listing for path in current):
        return {}
    manifests = manifests_among(listing)
    before = clock.now() - LONGEST_RUN_DAYS * clock.SECONDS_A_DAY
    return {
        path: listing[path].size
        for path in unlisted(set(listing), manifest)
        if path in manifest.garbage
        or (
            manifests[path] < manifest.written
            if path in manifests
            else listing[path].mtime.timestamp() < before
        )
    }
