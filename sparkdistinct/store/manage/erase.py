"""Takes keys out of every current and kept sketch, and keeps them out of later runs."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from msgspec.structs import replace

from sparkdistinct.sketches.erasing import hashes_of
from sparkdistinct.sketches.kinds.table import kind_of
from sparkdistinct.store.format.commit import Change, Conflict, amend, applied, discard, new_folder
from sparkdistinct.store.format.erasures import Erasure, digests_of, key_of
from sparkdistinct.store.format.manifest import DataFile, Manifest, Period
from sparkdistinct.store.format.periods import day_of, day_ranges, listed
from sparkdistinct.store.format.rewriting import encoded, put, without_keys
from sparkdistinct.store.format.rows import MISSING, find_faults, read_file
from sparkdistinct.store.format.settings import Settings
from sparkdistinct.store.format.storage import DamageError, Storage
from sparkdistinct.store.format.writing import change_store, require_current_format
from sparkdistinct.store.manage.removal import unlisted
from sparkdistinct.values.hashing import Xxh64Hashing
from sparkdistinct.values.parsing import read_keys
from sparkdistinct.values.spelling import suggestion
from sparkdistinct.values.xxh64 import Hashes

Files = tuple[DataFile, ...]

# In SQL: a text, a function's name, a keyword, or else a column's name, which alone is captured.
_WORD = re.compile(
    r"'[^']*'|\w+\s*\(|\b(?:as|case|when|then|else|end|and|or|not|is|null|in|string|\d+)\b|(\w+)"
)


def erase(
    storage: Storage, keys: Iterable[Any], metric: str | Sequence[str] | None, dry_run: bool
) -> dict[str, Any]:
    if isinstance(keys, str | bytes | Mapping) or not isinstance(keys, Iterable):
        raise ValueError(f"keys must be a list, as in erase([{keys!r}]).")
    given = list(keys)
    if not given:
        raise ValueError("No key was given. Name at least one to erase.")

    def work(base: Manifest) -> dict[str, Any]:
        chosen = _chosen(base.settings, metric)
        erasures, hashes = _hashed(base, chosen, given)
        rewrite, version = _Rewrite(storage, hashes, dry_run), base.version

        def erased(latest: Manifest) -> Manifest:
            if (latest.settings, latest.erasures) != (base.settings, base.erasures):
                raise Conflict
            after = applied(latest.with_files(rewrite.files_of), Change("erase"))
            # Listed before the commit, these are of no writer that can commit after it.
            garbage = tuple(sorted(unlisted(set(storage.files()), after)))
            names = (*latest.erasures, *(erasure.name for erasure in erasures))
            return replace(after, erasures=names, garbage=garbage)

        if dry_run or not erasures:
            base.with_files(rewrite.files_of)
        else:
            require_current_format(storage, base)
            for erasure in erasures:
                storage.write_json(erasure.path, erasure)
            try:
                version = amend(storage, erased).version
            except Exception:
                for folder in rewrite.folders:
                    discard(storage, folder)
                raise
        return {
            "version": version,
            "metrics": list(hashes),
            "sketches_changed": rewrite.sketches,
            "days_changed": day_ranges(map(day_of, rewrite.periods)),
            **_not_covered(base.settings, chosen, hashes),
        }

    return change_store(storage, work)


class _Rewrite:
    """Remembers its work, so that a lost race costs only the files that the winner has added."""

    def __init__(self, storage: Storage, hashes: Mapping[str, Hashes], dry_run: bool) -> None:
        self._storage, self._hashes, self._dry_run = storage, hashes, dry_run
        self._done: dict[Files, Files] = {}
        self._versions: dict[str, int] = {}
        self.folders: list[str] = []
        self.periods: set[str] = set()
        self.sketches = 0

    def files_of(self, name: str, period: Period) -> Files:
        if period.files not in self._done and not self._hashes.keys().isdisjoint(period.metrics):
            self._done[period.files] = self._rewritten(name, period)
        return self._done.get(period.files, period.files)

    def _rewritten(self, name: str, period: Period) -> Files:
        faults = find_faults(self._storage, [(name, file) for file in period.files])
        if faults and not (period.until and [*faults.values()] == [MISSING] * len(period.files)):
            raise DamageError(
                f"Keys cannot be erased from the damaged files of {listed([day_of(name)])}. Mend "
                f"those first, or drop the day and vacuum; {self._storage.command('verify')} lists "
                "them."
            )
        files, written, changed = () if faults else period.files, [], 0
        # Two versions of a period may have files of the same name.
        self._versions[name] = place = self._versions.get(name, -1) + 1
        self.folders += [new_folder()] * (place == len(self.folders))
        storage, folder = self._storage, self.folders[place]
        for file in files:
            table, count = without_keys(read_file(storage, file), self._hashes)
            changed += count
            if count and not self._dry_run:
                written.append(put(storage, folder, name, file, encoded(table), len(table)))
            else:
                written.append(file)
        self.sketches += changed
        self.periods |= {name} if changed else set()
        if self._dry_run or not changed:
            return period.files
        # A Delta commit replaces all the files of a period, and cannot keep one of them.
        return tuple(
            put(storage, folder, name, new, storage.read(new.path), new.rows) if new == old else new
            for old, new in zip(files, written, strict=True)
        )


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
    """Return what to list, and the hashes to take out of each metric that can lose a key."""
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
        try:
            found, valid, _ = Xxh64Hashing().hash_keys(read_keys(keys, family), settings.seed)
            if kinds[name].intersects:
                hashes[name] = hashes_of(settings.spec_of(name), keys, family)
        except ValueError as error:
            raise ValueError(f"metrics.{name}: {error}") from None
        erasures[columns[name]] = Erasure(columns[name], digests_of(found[valid].tolist()))
    return list(erasures.values()), hashes


def _not_covered(
    settings: Settings, chosen: list[str], covered: Iterable[str]
) -> dict[str, list[str]]:
    """Name what is made from a column of the key, and may therefore still hold it."""

    def sources(name: str) -> set[str]:
        columns = settings.metrics[name].columns if name in settings.metrics else (name,)
        sql = " ".join(settings.derived_for(columns).values()).lower()
        return {*key_of(columns), *filter(None, _WORD.findall(sql))}

    used = {column for name in chosen for column in sources(name)}
    counts = (k for k, v in settings.metrics.items() if not v.is_total and k not in covered)
    metrics = [name for name in counts if used & sources(name)]
    dimensions = [name for name in settings.dimension_columns if used & sources(name)]
    if metrics or dimensions:
        warnings.warn(
            f"The keys may remain in {', '.join([*metrics, *dimensions])}. Erase a metric that has "
            "another key by that key. For the rest, rebuild the days from logs that lack the keys.",
            stacklevel=2,
        )
    return {"metrics_not_covered": metrics, "dimensions_not_covered": dimensions}
