"""The list of erased keys. It only grows, and neither a restore nor a repair touches it.

An XXH64 hash can be inverted, so the list has only a SHA-256 digest of each key's hash.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass

import msgspec
from msgspec import Struct

from sparkdistinct.store.format.manifest import Manifest
from sparkdistinct.store.format.settings import Settings
from sparkdistinct.store.format.storage import DamageError, Storage, in_parallel

ERASED = "_erased"


class Erasure(Struct, frozen=True, omit_defaults=True):
    columns: tuple[str, ...]  # of the key
    digests: tuple[str, ...]
    spares: tuple[str, ...] = ()  # metrics of that key; only format 2 could leave some out

    @property
    def name(self) -> str:
        return hashlib.sha256(msgspec.json.encode(self)).hexdigest()[:32]

    @property
    def path(self) -> str:
        return f"{ERASED}/{self.name}.json.gz"

    def covers(self, settings: Settings, metric: str) -> bool:
        its = settings.metrics[metric]
        is_of_key = key_of(its.columns) == key_of(self.columns) and not its.is_total
        return is_of_key and metric not in self.spares


@dataclass(frozen=True)
class ErasedKeys:
    erasures: tuple[Erasure, ...] = ()

    def condition(self, settings: Settings, metric: str, hash_sql: str) -> str | None:
        """Return SQL that is true of a metric's erased keys, or None if it has none.

        `hash_sql` gives the key's XXH64 hash with the store's seed, as a bigint.
        """
        digests = {d for e in self.erasures if e.covers(settings, metric) for d in e.digests}
        if not digests:
            return None
        # The first test spares nearly every row the cost of the second.
        buckets = ",".join(sorted({f"{int(each[:4], 16)}L" for each in digests}))
        texts = ",".join(sorted(f"X'{each[4:]}'" for each in digests))
        sha = f"unhex(substring(sha2(CAST({hash_sql} AS STRING), 256), 1, 32))"
        return f"((({hash_sql}) & 65535) IN ({buckets}) AND {sha} IN ({texts}))"


def key_of(columns: Iterable[str]) -> tuple[str, ...]:
    """Spark's column names ignore case."""
    return tuple(column.replace("`", "").lower() for column in columns)


def digests_of(hashes: Iterable[int]) -> tuple[str, ...]:
    def digest(value: int) -> str:
        signed = value - (value >> 63 << 64)
        return f"{value & 0xFFFF:04x}{hashlib.sha256(str(signed).encode()).hexdigest()[:32]}"

    return tuple(sorted(set(map(digest, hashes))))


def read_erasures(storage: Storage, manifest: Manifest | None) -> ErasedKeys:
    """Return every erasure that was begun. Refuse if one that was carried out is lost."""
    paths = sorted(path for path in storage.files(ERASED) if path.endswith(".json.gz"))
    try:
        erasures = in_parallel(lambda path: storage.read_json(path, Erasure), paths)
        if lost := set(manifest.erasures if manifest else ()) - {each.name for each in erasures}:
            raise DamageError(f"{storage.name}/{ERASED}/{min(lost)}.json.gz is missing.")
    except DamageError as error:
        raise DamageError(
            f"{error} It lists erased keys, which a run would bring back. Copy it from a backup. "
            "If there is none, erase those keys again, and then call: "
            f"{storage.command('repair', '--forget-erasures')}"
        ) from None
    return ErasedKeys(tuple(erasures))
