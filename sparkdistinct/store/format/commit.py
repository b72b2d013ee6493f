"""Changes a store: data files first, then a manifest, then the Delta commit that names both.

Until that commit nothing has changed, so a writer may be killed at any step.
"""

import secrets
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import pyarrow.parquet as pq
from deltalake.exceptions import DeltaError
from msgspec.structs import replace

from sparkdistinct.store.format import clock, delta_table
from sparkdistinct.store.format.changes import Change, applied
from sparkdistinct.store.format.delta_log import (
    DATA,
    RECORDS,
    SIGNPOST,
    Head,
    copies_of,
    existing,
    read_head,
)
from sparkdistinct.store.format.erasures import keep_two_copies
from sparkdistinct.store.format.manifest import FORMAT, DataFile, Manifest, Period
from sparkdistinct.store.format.rows import checksum
from sparkdistinct.store.format.schema import period_of
from sparkdistinct.store.format.storage import DamageError, Storage, in_parallel


class Conflict(Exception):
    """Another writer got in the way. The work must be planned again, from the new manifest."""


def new_folder() -> str:
    """Return the path of a folder that nobody else writes to. Such paths sort by age."""
    return f"{DATA}/{token()}"


def token() -> str:
    return f"{int(clock.now() * 1e6):016d}-{secrets.token_hex(4)}"


def written_files(storage: Storage, folder: str) -> dict[str, tuple[DataFile, ...]]:
    """Return each period's files in a folder that Spark has written by `partition_columns`."""
    listing = storage.files(folder)
    paths = sorted(
        path
        for path in listing
        if path.endswith(".parquet") and "/_" not in path and "/." not in path
    )
    # Delete Hadoop's checksum files, which an erasure would leave behind.
    storage.delete(listing.keys() - paths)

    def described(path: str) -> DataFile:
        with storage.open(path) as source:
            rows = pq.read_metadata(source).num_rows
        return DataFile(path, listing[path].size, rows, checksum(storage, path))

    found: dict[str, tuple[DataFile, ...]] = defaultdict(tuple)
    for file in in_parallel(described, paths):
        found[period_of(file.path.split("/")[-2].partition("=")[2])] += (file,)
    return dict(found)


@contextmanager
def discarding(storage: Storage, folders: list[str], commits: bool = True) -> Iterator[None]:
    """Delete these new folders after a failure, if it proves that no commit lists them.

    A commit that fails in another way may still take effect, so its files wait for a vacuum.
    """
    proofs = (Conflict, DamageError) if commits else BaseException
    try:
        yield
    except proofs:
        with suppress(OSError):
            storage.delete(path for folder in folders for path in storage.files(folder))
        raise


def commit(storage: Storage, base: Manifest | None, change: Change) -> Manifest:
    """Commit a change that was planned from `base`, which for a new store is None or empty.

    Others may have committed since. If they have touched the change's periods, the settings or
    the erased keys, this raises `Conflict`.
    """
    if base is None or not base.version:
        assert change.settings is not None
        base = base or Manifest(change.settings, FORMAT)
        # With an empty first commit, the store's versions have the numbers of Delta's.
        with suppress(Conflict):
            if read_head(storage) is None:
                publish(storage, None, base)

    def changed(latest: Manifest) -> Manifest:
        _check_fits(base, latest, change)
        return applied(latest, change)

    return amend(storage, changed)


def amend(storage: Storage, changed: Callable[[Manifest], Manifest]) -> Manifest:
    """Commit what a function makes of the newest manifest. It is called again after a lost race."""
    while True:
        head = existing(storage, read_head(storage))
        after = changed(replace(head.manifest, garbage=()))
        with suppress(Conflict):
            return publish(storage, head, after)


def publish(storage: Storage, head: Head | None, after: Manifest) -> Manifest:
    """Make a manifest the one after `head`, or raise `Conflict` if another has got there first."""
    before = head.manifest if head else Manifest(after.settings, FORMAT)
    table = head.table if head else None
    garbage = [*after.garbage, *sorted(before.paths - after.paths)]
    garbage += copies_of(head.path) if head and head.path else []
    after = replace(after, garbage=tuple(dict.fromkeys(garbage)))
    old = before.periods if table else {}
    periods = [k for k, v in after.periods.items() if v.files != old.get(k, Period()).files]

    def append(manifest: Manifest, pointer: str) -> None:
        try:
            storage.reach(lambda: delta_table.append(storage, table, manifest, periods, pointer))
        except (DeltaError, FileExistsError) as error:
            # A request that was sent twice can fail although it has taken effect.
            try:
                winner = storage.read(delta_table.commit_path(manifest.commit))
            except FileNotFoundError:
                raise OSError(
                    f"Cannot commit to {storage.name}: the write was turned away, though no other "
                    f"writer has committed ({error}). Try again, or check the server or the disk."
                ) from None
            if pointer.encode() not in winner:
                storage.delete(pointer.split()[-1:])
                raise Conflict from None

    after = record(storage, replace(after, commit=table.version + 1 if table else 0), append)
    # The writer of the last commit may have been killed before it deleted its garbage.
    storage.delete({*before.garbage, *after.garbage} - after.paths)
    return after


def record(storage: Storage, after: Manifest, name: Callable[[Manifest, str], None]) -> Manifest:
    """Write a manifest, have `name` put the pointer to it in the log, and then write its copy."""
    after = replace(after, format=FORMAT, written=after.version)
    path = f"{RECORDS}/{after.version:010d}-{token()}.json.gz"
    storage.write_json(path, after)
    name(after, f"{FORMAT} {after.commit} {path}")
    write_spares(storage, path, after)
    return after


def write_spares(storage: Storage, path: str, committed: Manifest) -> None:
    storage.write(SIGNPOST, b"A plain Parquet read would also count replaced files.\n")
    if committed.erasures:
        keep_two_copies(storage)
    storage.write_json(copies_of(path)[1], committed)


def _check_fits(base: Manifest, latest: Manifest, change: Change) -> None:
    reused = base.paths.intersection(f.path for p in change.periods.values() for f in p.files)
    if (
        not (base.is_delta and latest.is_delta)
        or latest.erasures != base.erasures
        or latest.settings not in (base.settings, change.settings)
        or any(latest.types.get(name, kind) != kind for name, kind in change.types.items())
        or any(latest.periods.get(name) != base.periods.get(name) for name in change.periods)
        or not reused <= latest.paths
    ):
        raise Conflict
