"""The list of erased keys. It only grows, and neither a restore nor a repair touches it.

An XXH64 hash can be inverted, so the list has only a SHA-256 digest of each key's hash.
"""

import hashlib
from collections.abc import Iterable
from contextlib import suppress

import msgspec
from msgspec import Struct

from sparkdistinct.store.format.manifest import Manifest
from sparkdistinct.store.format.settings import Settings, key_of
from sparkdistinct.store.format.storage import DamageError, Storage, in_parallel

# Each erasure is in both: one outlasts a lost log, and the other Trino's VACUUM.
FOLDERS = ("_erased", "_delta_log/_sparkdistinct/erased")


class Erasure(Struct, frozen=True, omit_defaults=True):
    columns: tuple[str, ...]  # of the key
    digests: tuple[str, ...]
    spares: tuple[str, ...] = ()  # metrics of that key; only format 2 could leave some out

    @property
    def name(self) -> str:
        return hashlib.sha256(msgspec.json.encode(self)).hexdigest()[:32]

    def reaches(self, settings: Settings, name: str) -> bool:
        """Whether a sketch or a dimension is made from the key, and so must go without it."""
        is_total = name in settings.metrics and settings.metrics[name].is_total
        if is_total or name in self.spares:
            return False
        return settings.sources_of(self.columns) <= settings.sources_of(settings.inputs_of(name))

    def covers(self, settings: Settings, metric: str) -> bool:
        """Whether a metric counts the key itself."""
        is_of_key = key_of(settings.metrics[metric].columns) == key_of(self.columns)
        return is_of_key and self.reaches(settings, metric)


def digests_of(hashes: Iterable[int]) -> tuple[str, ...]:
    def digest(value: int) -> str:
        signed = value - (value >> 63 << 64)
        return f"{value & 0xFFFF:04x}{hashlib.sha256(str(signed).encode()).hexdigest()[:32]}"

    return tuple(sorted(set(map(digest, hashes))))


def write_erasure(storage: Storage, erasure: Erasure) -> None:
    for folder in FOLDERS:
        storage.write_json(f"{folder}/{erasure.name}.json.gz", erasure)


def keep_two_copies(storage: Storage) -> None:
    copies = _copies(storage)
    for erasure in sound_erasures(storage, {k: v for k, v in copies.items() if not v[1:]}).values():
        write_erasure(storage, erasure)


def sound_erasures(
    storage: Storage, copies: dict[str, list[str]] | None = None
) -> dict[str, Erasure]:
    """Return every erasure that was begun and can be read, by the path of a sound copy."""

    def read(paths: list[str]) -> list[tuple[str, Erasure]]:
        for path in paths:
            with suppress(DamageError):
                return [(path, storage.read_json(path, Erasure))]
        return []

    found = in_parallel(read, (_copies(storage) if copies is None else copies).values())
    return dict(pair for each in found for pair in each)


def read_erasures(storage: Storage, manifest: Manifest | None) -> dict[str, Erasure]:
    """Do as `sound_erasures` does, but refuse if one that was carried out is lost."""
    erasures = sound_erasures(storage)
    if lost := set(manifest.erasures if manifest else ()) - set(map(name_in, erasures)):
        raise DamageError(
            f"{storage.name}/{FOLDERS[0]}/{min(lost)}.json.gz is missing or damaged. It lists "
            "erased keys, which a run would bring back. Copy it from a backup. If there is none, "
            "erase those keys again, and then call: "
            f"{storage.command('repair', '--forget-erasures')}"
        )
    return erasures


def name_in(path: str) -> str:
    return path.rpartition("/")[2].partition(".")[0]


def _copies(storage: Storage) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for path in (path for folder in FOLDERS for path in sorted(storage.files(folder))):
        if path.endswith(".json.gz"):
            found.setdefault(name_in(path), []).append(path)
    return found
