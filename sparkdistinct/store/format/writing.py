"""How every run and action starts: it opens the store, migrates it, and plans again if it must."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np
from msgspec.structs import replace

from sparkdistinct.store.format import old_formats
from sparkdistinct.store.format.commit import (
    Conflict,
    discarding,
    new_folder,
    publish,
    write_spares,
)
from sparkdistinct.store.format.delta_log import DATA, Head, manifests_among, no_store, read_head
from sparkdistinct.store.format.erasures import write_erasure
from sparkdistinct.store.format.manifest import FORMAT, DataFile, Manifest
from sparkdistinct.store.format.rewriting import encoded, put, without_keys
from sparkdistinct.store.format.rows import find_faults, read_file
from sparkdistinct.store.format.storage import Storage, in_parallel

T = TypeVar("T")

_ATTEMPTS = 16
_OURS = (".", "_", f"{DATA}/")


def transact(storage: Storage, work: Callable[[Manifest | None], T], writes: bool = True) -> T:
    """Call `work` with the newest manifest, or None for a new store, and again after a conflict."""
    for _ in range(_ATTEMPTS):
        head = read_head(storage)
        if writes:
            storage.check_can_commit()
        if head is None:
            _check_is_empty(storage)
        elif writes and head.lacks_spare and head.manifest.format == FORMAT:
            write_spares(storage, head.path, head.manifest)
        try:
            return work(head.manifest if head else None)
        except Conflict:
            continue
        except Exception:
            if not (head and _has_lost_files(storage, head.manifest)):
                raise
    raise OSError(f"Other runs keep changing the same days of {storage.name}. Try again.")


def change_store(storage: Storage, work: Callable[[Manifest], T], dry_run: bool) -> T:
    """Do as `transact` does, to a store that must exist."""

    def on_existing(manifest: Manifest | None) -> T:
        if manifest is None:
            raise no_store(storage)
        return work(manifest)

    return transact(storage, on_existing, not dry_run)


def require_current_format(storage: Storage, manifest: Manifest | None) -> None:
    """Migrate a store of an old format, and raise `Conflict`, since that gives it new files."""
    if manifest and not manifest.is_delta:
        migrate(storage, manifest)
        raise Conflict


def migrate(storage: Storage, old: Manifest, *, has_log: bool = True) -> None:
    """Copy the files under `data/`, create the Delta table, and only then delete the old ones.

    Where the old log is lost, they stay until a vacuum.
    """
    erasures = old_formats.erasures_of(storage, old.settings) if has_log else {}
    # An erasure may have been cut short, and its hashes will not be known after this.
    hashes = {
        name: np.array(found, np.uint64)
        for name in old.settings.metrics
        if (
            found := [h for e, its in erasures.items() if e.covers(old.settings, name) for h in its]
        )
    }
    files = list({(name, file) for name, period in old.every_version() for file in period.files})
    faults, folder = find_faults(storage, files), new_folder()

    def copied(item: tuple[str, DataFile]) -> DataFile:
        name, file = item
        if (name, file.path) in faults:  # it stays where it is, so that a backup can mend it
            return file
        table, changed = without_keys(read_file(storage, file), hashes)
        contents = encoded(table) if changed else storage.read(file.path)
        return put(storage, folder, name, file, contents, len(table))

    with discarding(storage, [folder]):
        copies = dict(zip(files, in_parallel(copied, files), strict=True))
        for erasure in erasures:
            write_erasure(storage, erasure)
        new = old.with_files(lambda name, period: tuple(copies[name, f] for f in period.files))
        listing = storage.files()
        garbage = [*old_formats.own_files(listing.keys() - new.paths), *manifests_among(listing)]
        names = (*old.erasures, *(each.name for each in erasures))
        if has_log and old_formats.read_manifest(storage) != old:
            raise Conflict
        old_formats.fence_off(storage)
        new = replace(new, erasures=names, garbage=tuple(garbage) if has_log else ())
        publish(storage, Head(old) if has_log else None, new)


def _check_is_empty(storage: Storage) -> None:
    if others := [path for path in storage.files() if not path.startswith(_OURS)]:
        raise ValueError(
            f"{storage.name} is not a sketch store, and holds other files, such as {min(others)}. "
            "Set store to a new or empty folder."
        )


def _has_lost_files(storage: Storage, base: Manifest) -> bool:
    """Whether another writer has deleted files that work on this manifest may have needed."""
    with suppress(OSError, ValueError):
        if head := read_head(storage):
            needed = {file.path for period in base.periods.values() for file in period.files}
            return head.manifest.erasures != base.erasures or not needed <= head.manifest.paths
    return False
