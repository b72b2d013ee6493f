"""What runs have learnt about the source. If it is lost, the next run learns it again."""

from typing import Any, TypeVar

from sparkdistinct.store.format.storage import DamageError, Storage

T = TypeVar("T")

CACHE = "_cache"


def read_cache(storage: Storage, name: str, kind: type[T]) -> T | None:
    try:
        return storage.read_json(f"{CACHE}/{name}.json.gz", kind)
    except (FileNotFoundError, DamageError):
        return None


def write_cache(storage: Storage, name: str, document: Any) -> None:
    storage.write_json(f"{CACHE}/{name}.json.gz", document)
