"""Starts a new Delta log from the store's last committed manifest. It deletes no data."""

import os
import re
import warnings
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from sparkdistinct.store.format import delta_table, old_formats
from sparkdistinct.store.format.changes import Change, applied
from sparkdistinct.store.format.commit import amend, record, token
from sparkdistinct.store.format.delta_log import (
    RECORDS,
    SIGNPOST,
    SPARES,
    existing,
    manifest_at,
    manifests_among,
    read_head,
)
from sparkdistinct.store.format.delta_table import LOG
from sparkdistinct.store.format.erasures import name_in, sound_erasures
from sparkdistinct.store.format.manifest import FORMAT, DataFile, Manifest, Provenance
from sparkdistinct.store.format.other_engines import actions_of, followed, is_ours, operation_of
from sparkdistinct.store.format.periods import day_of, day_ranges, listed
from sparkdistinct.store.format.rows import damaged_periods
from sparkdistinct.store.format.schema import partition_folder
from sparkdistinct.store.format.storage import DamageError, Storage
from sparkdistinct.store.format.warning import StoreWarning
from sparkdistinct.store.format.writing import migrate

SET_ASIDE = "_replaced_logs"
# Delta's version must never go back, and a lost log may have had commits that left no trace.
_LEAP = 1000
_MOST_MANIFESTS = 20  # an incremental backup holds one for every night
_COMMIT = re.compile(rf"{LOG}/(\d{{20}})\.")


def repair_store(
    spark: Any,
    uri: str | os.PathLike[str] | None = None,
    *,
    dry_run: bool = False,
    forget_erasures: bool = False,
    storage_options: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    """Rebuild a store's lost or damaged `_delta_log`, or undo what another engine has changed.

    It deletes no data, and returns a summary. It needs no logs, and no session:
    `repair_store(uri)` works too. On a sound store it changes nothing. `forget_erasures` lets runs
    go on although a list of erased keys is lost.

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
        manifest, recovered, undone = (
            existing(storage, read_head(storage)).manifest,
            {},
            list[str](),
        )
    except DamageError:
        manifest, undone = _rebuild(storage, dry_run)
        recovered = manifest.periods
    if forget_erasures and not dry_run:
        manifest = _forget_lost_erasures(storage, manifest)
    if damaged := damaged_periods(storage, manifest, manifest.stored):
        warnings.warn(
            f"The sketch files of {listed(map(day_of, damaged))} are missing or damaged. Copy them "
            "back from a backup, or call sparkdistinct run --force with no range, which rebuilds "
            "the days whose logs are complete and keeps all others.",
            StoreWarning,
            stacklevel=3,
        )
    return {
        "version": manifest.version,
        "days_recovered": day_ranges(day_of(k) for k, v in recovered.items() if v.rows),
        "days_dropped": day_ranges(day_of(k) for k, v in recovered.items() if v.dropped),
        "days_damaged": day_ranges(map(day_of, damaged)),
        "days_in_doubt": day_ranges(day_of(k) for k, v in recovered.items() if v.in_doubt),
        "commits_undone": undone,
    }


def _rebuild(storage: Storage, dry_run: bool) -> tuple[Manifest, list[str]]:
    """Also return the commits of other engines that the new log leaves out."""
    if not dry_run:
        storage.check_can_commit()
    sizes = {path: info.size for path, info in storage.files().items()}
    manifest = _last_committed(storage, sizes)
    if manifest is None and SIGNPOST not in sizes and (old := old_formats.recovered(storage)):
        if dry_run:
            return old, []
        migrate(storage, old, has_log=False)
        return existing(storage, read_head(storage)).manifest, []
    if manifest is None:
        raise DamageError(
            f"{storage.name} has no sound manifest of a sketch store. Check the path, or copy the "
            "store back from a backup."
        )
    newest = max((int(found[1]) for found in map(_COMMIT.match, sizes) if found), default=0)
    manifest = followed(storage, manifest, newest)
    later = {n: actions_of(storage, n) for n in range(manifest.commit + 1, newest + 1)[-_LEAP:]}
    undone = [f"{n}: {operation_of(its)}" for n, its in later.items() if its and not is_ours(its)]
    after = applied(manifest, _stand_ins(manifest, sizes))
    if dry_run:
        return replace(after, version=manifest.version), undone
    after = replace(after, commit=max(newest, manifest.commit, manifest.version) + _LEAP)
    after = record(storage, after, lambda new, pointer: delta_table.restart(storage, new, pointer))
    old_log = [p for p in sizes if p.startswith(f"{LOG}/") and not p.startswith(f"{RECORDS}/")]
    folder = f"{SET_ASIDE}/{token()}"
    for path in sorted(old_log, reverse=True):
        storage.write(f"{folder}/{path.removeprefix(f'{LOG}/')}", storage.read(path))
        storage.delete([path])
    return after, undone


def _last_committed(storage: Storage, sizes: Mapping[str, int]) -> Manifest | None:
    """Choose among the manifests, which include those of failed commits and of old backups."""
    named: dict[str, int] = {}
    with suppress(DamageError):
        if (table := delta_table.load(storage)) and table.pointer:
            named = {table.pointer.split()[2]: int(table.pointer.split()[1])}
    ranked = []
    for path in list(manifests_among(sizes))[:_MOST_MANIFESTS]:
        with suppress(DamageError):
            manifest = manifest_at(storage, path)
            manifest = replace(manifest, commit=named.get(path, manifest.commit))
            # Format 3 wrote both copies before its commit.
            is_sure = path in named or (path.startswith(SPARES) and manifest.format == FORMAT)
            lacking = 0 if is_sure else len(_lacking_files(manifest, sizes))
            # A commit that may have failed loses to a certain one of the version before it.
            ranked.append(((-lacking, manifest.version - (0 if is_sure else 1.5)), manifest))
    return max(ranked, key=lambda pair: pair[0])[1] if ranked else None


def _lacking_files(manifest: Manifest, paths: Collection[str]) -> list[str]:
    return [k for k, v in manifest.stored.items() if any(f.path not in paths for f in v.files)]


def _stand_ins(manifest: Manifest, sizes: Mapping[str, int]) -> Change:
    """If another engine has rewritten a period and vacuumed our files, take its own, in doubt."""
    change = Change("repair")
    for name in _lacking_files(manifest, sizes):
        folder, period = f"{partition_folder(name)}/", manifest.periods[name]
        theirs = (p for p in sorted(sizes) if p.startswith(folder) and p.endswith(".parquet"))
        if files := [DataFile(path, sizes[path]) for path in theirs]:
            files += [f for f in period.files if f.path in sizes and not f.path.startswith(folder)]
            change.periods[name] = replace(
                period, files=tuple(files), provenance=Provenance.LATE, times=None
            )
    return change


def _forget_lost_erasures(storage: Storage, manifest: Manifest) -> Manifest:
    lost = set(manifest.erasures) - set(map(name_in, sound_erasures(storage)))

    def without_lost(latest: Manifest) -> Manifest:
        left = tuple(name for name in latest.erasures if name not in lost)
        return replace(applied(latest, Change("repair")), erasures=left)

    return amend(storage, without_lost) if lost else manifest
