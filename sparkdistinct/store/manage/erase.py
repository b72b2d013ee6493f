"""Takes keys out of every current and kept sketch, and keeps them out of later runs."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from msgspec.structs import replace

from sparkdistinct.sketches.erasing import hashes_of
from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.store.format.changes import Change, applied
from sparkdistinct.store.format.commit import Conflict, amend, discarding, new_folder
from sparkdistinct.store.format.erasures import Erasure, digests_of, write_erasure
from sparkdistinct.store.format.manifest import DataFile, Manifest, Period
from sparkdistinct.store.format.periods import day_of, day_ranges
from sparkdistinct.store.format.rewriting import encoded, put, without_keys
from sparkdistinct.store.format.rows import MISSING, fault_of, read_file
from sparkdistinct.store.format.settings import Settings, key_of
from sparkdistinct.store.format.storage import DamageError, Storage, in_parallel
from sparkdistinct.store.format.warning import StoreWarning
from sparkdistinct.store.format.writing import change_store, require_current_format
from sparkdistinct.store.manage.removal import unlisted
from sparkdistinct.values.hashing import Xxh64Hashing
from sparkdistinct.values.parsing import read_keys
from sparkdistinct.values.spelling import suggestion
from sparkdistinct.values.xxh64 import Hashes

Files = tuple[DataFile, ...]
_Task = tuple[str | None, str, DataFile]  # the folder to write to, a period, and one of its files
_Result = tuple[DataFile, int] | str  # the file to list and its changed sketches, or else a fault

SPARK_FROM_BYTES = 256 << 20


def erase(
    storage: Storage,
    keys: Iterable[Any],
    metric: str | Sequence[str] | None,
    dry_run: bool,
    spark: Any = None,
) -> dict[str, Any]:
    """With a classic session, its executors share the files of a large store."""
    if isinstance(keys, str | bytes | Mapping) or not isinstance(keys, Iterable):
        raise ValueError(f"keys must be a list, as in erase([{keys!r}]).")
    given = list(keys)
    if not given:
        raise ValueError("No key was given. Name at least one to erase.")

    def work(base: Manifest) -> dict[str, Any]:
        chosen = _chosen(base.settings, metric)
        erasures, hashes = _hashed(base, chosen, given)
        rewrite, version = _Rewrite(storage, hashes, dry_run, spark), base.version

        def erased(latest: Manifest) -> Manifest:
            if (latest.settings, latest.erasures) != (base.settings, base.erasures):
                raise Conflict
            after = applied(rewrite.of(latest), Change("erase"))
            # A writer that began before this commit must plan again, so its files can go too.
            garbage = tuple(sorted(unlisted(set(storage.files()), after)))
            names = (*latest.erasures, *(erasure.name for erasure in erasures))
            return replace(after, erasures=names, garbage=garbage)

        if dry_run or not erasures:
            rewrite.of(base)
        else:
            require_current_format(storage, base)
            for erasure in erasures:
                write_erasure(storage, erasure)
            with discarding(storage, rewrite.folders):
                version = amend(storage, erased).version
        return {
            "version": version,
            "metrics": list(hashes),
            "sketches_changed": rewrite.changed.total(),
            "days_changed": day_ranges(map(day_of, +rewrite.changed)),
            **_not_covered(base.settings, chosen, hashes),
        }

    return change_store(storage, work, dry_run)


class _Rewrite:
    """Remembers its work, so that a lost race costs only the files that the winner has added."""

    def __init__(
        self, storage: Storage, hashes: Mapping[str, Hashes], dry_run: bool, spark: Any
    ) -> None:
        self._storage, self._hashes, self._dry_run, self._spark = storage, hashes, dry_run, spark
        self._done: dict[Files, Files] = {}
        self._folders: dict[tuple[str, Files], str] = {}
        self.folders: list[str] = []
        self.changed = Counter[str]()  # sketches, by period

    def of(self, manifest: Manifest) -> Manifest:
        # Where several versions share their files, the current one comes last.
        due = {
            (name, period.files): period
            for name, period in manifest.every_version()
            if period.files not in self._done and not self._hashes.keys().isdisjoint(period.metrics)
        }
        versions, tasks = Counter(name for name, _ in self._folders), []
        for name, files in due:
            # Two versions of a period may have files of the same name.
            if versions[name] == len(self.folders):
                self.folders.append(new_folder())
            self._folders[name, files] = folder = self.folders[versions[name]]
            tasks += [(None if self._dry_run else folder, name, file) for file in files]
            versions[name] += 1
        results = iter(self._map(partial(_cleaned, self._storage, self._hashes), tasks))
        for (name, files), period in due.items():
            self._done[files] = self._joined(name, period, [next(results) for _ in files])
        return manifest.with_files(lambda _, period: self._done.get(period.files, period.files))

    def _map(self, work: Callable[[_Task], _Result], tasks: list[_Task]) -> list[_Result]:
        if self._spark is None or sum(file.size for *_, file in tasks) < SPARK_FROM_BYTES:
            return in_parallel(work, tasks, threads=4)
        from sparkdistinct.spark.runtime.shipping import ship

        ship(self._spark)
        context = self._spark.sparkContext
        slices = min(len(tasks), 8 * context.defaultParallelism)
        return list(context.parallelize(tasks, slices).map(work).collect())

    def _joined(self, name: str, period: Period, results: list[_Result]) -> Files:
        if period.until and all(each == MISSING for each in results):
            return period.files
        sound = [each for each in results if not isinstance(each, str)]
        if len(sound) < len(results):
            raise DamageError(
                f"Keys cannot be erased from the damaged files of {day_of(name)}. Mend those "
                f"first, or drop the day and vacuum; {self._storage.command('verify')} lists them."
            )
        self.changed[name] += (changed := sum(count for _, count in sound))
        if self._dry_run or not changed:
            return period.files
        # A Delta commit replaces all the files of a period, and cannot keep one of them.
        storage, folder = self._storage, self._folders[name, period.files]
        return tuple(
            file if count else put(storage, folder, name, file, storage.read(file.path), file.rows)
            for file, count in sound
        )


def _cleaned(storage: Storage, hashes: Mapping[str, Hashes], task: _Task) -> _Result:
    folder, period, file = task
    if fault := fault_of(storage, file):
        return fault
    table, changed = without_keys(read_file(storage, file), hashes)
    if changed and folder:
        file = put(storage, folder, period, file, encoded(table), len(table))
    return file, changed


def _chosen(settings: Settings, metric: str | Sequence[str] | None) -> list[str]:
    """Return every distinct count that has the key of one of those named."""
    keys = {k: key_of(each.columns) for k, each in settings.metrics.items() if not each.is_total}
    if not metric and len(set(keys.values())) != 1:
        raise ValueError(f"Name a metric whose keys these are, out of {', '.join(keys) or 'none'}.")
    known = {name.lower(): key for name, key in keys.items()}
    named = [metric] if isinstance(metric, str) else list(metric or keys)
    if unknown := [str(name) for name in named if str(name).lower() not in known]:
        raise ValueError(
            f"The store has no distinct count {unknown[0]!r}.{suggestion(unknown[0], keys)} "
            f"It has {', '.join(keys) or 'none'}."
        )
    wanted = {known[name.lower()] for name in named}
    return [name for name, key in keys.items() if key in wanted]


def _hashed(
    manifest: Manifest, chosen: list[str], keys: list[Any]
) -> tuple[list[Erasure], dict[str, Hashes]]:
    """Return the erasures to record, and the hashes to take out of each metric."""
    settings = manifest.settings
    columns = {name: key_of(settings.metrics[name].columns) for name in chosen}
    families = {columns[name]: manifest.types[name] for name in chosen if name in manifest.types}
    kinds = {name: kind_of(settings.spec_of(name)) for name in chosen}
    if not any(kind.intersects for kind in kinds.values()):
        raise ValueError(
            f"Keys can be erased from KMV, CVM and theta sketches, but {chosen[0]} has "
            f"{kinds[chosen[0]].title} sketches, which hold no raw key. Rebuild its days from logs "
            "that lack the keys, or drop them."
        )
    erasures, hashes = {}, {}
    for name in (name for name in chosen if columns[name] in families):
        family = families[columns[name]]
        spelled = keys
        if settings.trims_point_zero and family == "string":
            spelled = [*keys, *(re.sub(r"^(-?\d+)\.0+$", r"\1", str(key)) for key in keys)]
        try:
            found, valid, _ = Xxh64Hashing().hash_keys(read_keys(spelled, family), settings.seed)
            if kinds[name].intersects:
                hashes[name] = hashes_of(settings.spec_of(name), spelled, family)
        except ValueError as error:
            raise ValueError(f"metrics.{name}: {error}") from None
        erasures[columns[name]] = Erasure(columns[name], digests_of(found[valid].tolist()))
    return list(erasures.values()), hashes


def _not_covered(
    settings: Settings, chosen: list[str], covered: Iterable[str]
) -> dict[str, list[str]]:
    """Name what is made from a column of the key, and may therefore still hold it."""

    def sources(name: str) -> set[str]:
        return settings.sources_of(settings.inputs_of(name))

    used = {column for name in chosen for column in sources(name)}
    counts = (k for k, v in settings.metrics.items() if not v.is_total and k not in covered)
    metrics = [name for name in counts if used & sources(name)]
    dimensions = [name for name in settings.dimension_columns if used & sources(name)]
    if metrics or dimensions:
        warnings.warn(
            f"The keys may remain in {', '.join([*metrics, *dimensions])}. Rebuild the days whose "
            "logs are complete, with sparkdistinct run --force, and then vacuum the store. For "
            "other days, erase a metric that has another key by that key, or drop the days.",
            StoreWarning,
            stacklevel=2,
        )
    return {"metrics_not_covered": metrics, "dimensions_not_covered": dimensions}
