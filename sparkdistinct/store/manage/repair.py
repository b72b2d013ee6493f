"""Rebuilds a lost or damaged Delta log from the newest manifest that is sound."""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from sparkdistinct.store.format import old_formats
from sparkdistinct.store.format.commit import Change, Conflict, amend, applied, publish
from sparkdistinct.store.format.delta_log import (
    LOG,
    SIGNPOST,
    Head,
    NotAStoreError,
    existing,
    manifests_among,
    open_table,
    read_head,
    with_live_files,
)
from sparkdistinct.store.format.erasures import ERASED, Erasure
from sparkdistinct.store.format.manifest import FORMAT, Manifest
from sparkdistinct.store.format.periods import day_of, day_ranges, listed
from sparkdistinct.store.format.rows import damaged_periods
from sparkdistinct.store.format.storage import DamageError, Storage
from sparkdistinct.store.format.writing import migrate


def repair_store(
    spark: Any,
    uri: str | os.PathLike[str] | None = None,
    *,
    dry_run: bool = False,
    forget_erasures: bool = False,
    storage_options: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Rebuild a store's lost or damaged `_delta_log`, and return a summary.

    It needs no logs, and no session: `repair_store(uri)` works too. On a sound store it changes
    nothing. `forget_erasures` lets runs go on although a list of erased keys is lost.

    >>> import shutil, sparkdistinct as sd
    >>> from sparkdistinct.store.example import scratch_store
    >>> shutil.rmtree(scratch_store(spark, "lost") + "/_delta_log")
    >>> sd.repair_store("lost")["days_recovered"]
    ['2026-01-01/2026-01-02']
    """
    if uri is None or spark is None:
        return repair(Storage(uri or spark, storage_options), dry_run, forget_erasures)
    from sparkdistinct.store.spark_files import storage_for

    return repair(storage_for(spark, uri, storage_options), dry_run, forget_erasures)


def repair(storage: Storage, dry_run: bool, forget_erasures: bool) -> dict[str, Any]:
    try:
        manifest, recovered = existing(storage, read_head(storage)).manifest, {}
    except (DamageError, NotAStoreError):
        manifest = _rebuild(storage, dry_run)
        recovered = manifest.periods
    if forget_erasures and not dry_run:
        manifest = _forget_lost_erasures(storage, manifest)
    if damaged := damaged_periods(storage, manifest, manifest.stored):
        warnings.warn(
            f"The sketch files of {listed(map(day_of, damaged))} are missing or damaged. Copy them "
            "back from a backup, or call sparkdistinct run --force with no range, which rebuilds "
            "the days whose logs are complete and keeps all others.",
            stacklevel=3,
        )
    return {
        "version": manifest.version,
        "days_recovered": day_ranges(day_of(k) for k, v in recovered.items() if v.rows),
        "days_dropped": day_ranges(day_of(k) for k, v in recovered.items() if v.dropped),
        "days_damaged": day_ranges(map(day_of, damaged)),
    }


def _rebuild(storage: Storage, dry_run: bool) -> Manifest:
    listing = storage.files()
    manifest = _newest_manifest(storage, manifests_among(listing))
    if manifest is None and SIGNPOST not in listing and (old := old_formats.recovered(storage)):
        if dry_run:
            return old
        migrate(storage, old, has_log=False)
        return existing(storage, read_head(storage)).manifest
    if manifest is None:
        raise DamageError(
            f"{storage.name} has no sound manifest of a sketch store. Check the path, or copy the "
            "store back from a backup."
        )
    if damaged_periods(storage, manifest, manifest.stored, checksums=False):
        # Another engine may have compacted the files, and vacuumed the manifest's.
        with suppress(DamageError, KeyError):
            table = open_table(storage)
            live = manifest if table is None else with_live_files(manifest, table)
            if not any(v.in_doubt > manifest.periods[k].in_doubt for k, v in live.periods.items()):
                manifest = live
    if dry_run:
        return manifest
    # The log has nothing that the manifest lacks. A repair that is killed here can be repeated.
    storage.delete(storage.files(LOG))
    after = applied(manifest, Change("repair"))
    try:
        return publish(
            storage, Head(manifest), replace(after, garbage=(*manifests_among(listing),))
        )
    except Conflict:
        return existing(storage, read_head(storage)).manifest


def _newest_manifest(storage: Storage, versions: Mapping[str, int]) -> Manifest | None:
    for path, version in versions.items():
        # An earlier one would undo commits. Only that of a killed writer can be passed over.
        if version >= max(versions.values()) - 1:
            with suppress(DamageError):
                manifest = storage.read_json(path, Manifest)
                if manifest.format > FORMAT:
                    raise old_formats.newer_format(storage, manifest.format)
                return manifest
    return None


def _forget_lost_erasures(storage: Storage, manifest: Manifest) -> Manifest:
    sound = set()
    for path in storage.files(ERASED):
        try:
            sound.add(storage.read_json(path, Erasure).name)
        except DamageError:
            storage.delete([path])
    lost = set(manifest.erasures) - sound

    def without_lost(latest: Manifest) -> Manifest:
        left = tuple(name for name in latest.erasures if name not in lost)
        return replace(applied(latest, Change("repair")), erasures=left)

    return amend(storage, without_lost) if lost else manifest
