"""Makes an earlier version of a store, or of some of its days, current again."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date
from typing import Any

from msgspec.structs import replace

from sparkdistinct.store.format.commit import Change, commit
from sparkdistinct.store.format.delta_log import MANIFESTS, manifests_among
from sparkdistinct.store.format.manifest import Manifest, Period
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
        then = _as_it_was(storage, manifest, version, is_asked)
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
            periods = {name: _guarded(manifest, name, period) for name, period in wanted.items()}
            shrunk = {
                name for name in wanted.keys() & stored if wanted[name].rows < stored[name].rows
            }
            manifest = commit(storage, manifest, Change("restore", periods, shrunk))
        return {"version": manifest.version, **summary}

    return change_store(storage, work)


def backups(storage: Storage, manifest: Manifest) -> dict[int, Manifest]:
    """Return the earlier manifests that have come back with a backup copied over the store."""
    found = {}
    for path, version in manifests_among(storage.files(MANIFESTS)).items():
        if 0 < version < manifest.version and path not in manifest.garbage:
            with suppress(DamageError, FileNotFoundError):
                earlier = storage.read_json(path, Manifest)
                # One that a killed writer has left has the number of another's commit.
                recorded = [each for each in manifest.history if each.number == version]
                if not recorded or earlier.history[-1] in recorded:
                    found[version] = earlier
    return found


def _as_it_was(
    storage: Storage, manifest: Manifest, version: int, is_asked: Callable[[str], bool]
) -> Manifest:
    try:
        return manifest.at(version, is_asked)
    except ValueError:
        backup = backups(storage, manifest).get(version)
        if backup is None:
            raise
    if backup.erasures != manifest.erasures:
        raise ValueError(
            f"The backup of version {version} holds keys that have since been erased. Copy it to a "
            "folder of its own, erase them there, and use that as the store."
        )
    return backup


def _guarded(manifest: Manifest, name: str, period: Period) -> Period:
    """Keep the next run from shrinking the period again. One that has only grown catches up."""
    now = manifest.periods[name]
    has_shrunk = now.rows < period.rows or any(
        each.pinned and each.version >= period.version for each in manifest.versions_of(name)
    )
    if period.rows and now.rows and has_shrunk:
        return replace(period, fingerprint=now.fingerprint, seen=now.seen, expired=True)
    return period
