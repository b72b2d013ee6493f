"""Changes a store: data files first, then a manifest, then the Delta commit that names both.

Until that commit nothing has changed, so a writer may be killed at any step.
"""

import json
import secrets
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import CommitProperties, Schema
from deltalake.exceptions import DeltaError
from deltalake.transaction import AddAction, create_table_with_add_actions
from msgspec.structs import replace

from sparkdistinct.store.format import clock
from sparkdistinct.store.format.delta_log import (
    DATA,
    MANIFESTS,
    POINTER,
    SIGNPOST,
    Head,
    copies_of,
    existing,
    open_table,
    read_head,
)
from sparkdistinct.store.format.manifest import (
    FORMAT,
    BatchId,
    DataFile,
    Manifest,
    Period,
    Version,
)
from sparkdistinct.store.format.periods import day_of, day_ranges
from sparkdistinct.store.format.rows import checksum
from sparkdistinct.store.format.schema import (
    partition_columns,
    partition_of,
    period_of,
    table_schema,
    tag_of,
)
from sparkdistinct.store.format.settings import Settings
from sparkdistinct.store.format.storage import Storage, in_parallel

_PROPERTIES = {
    "delta.checkpointInterval": "20",
    "delta.deletedFileRetentionDuration": "interval 90 days",
}


class Conflict(Exception):
    """Another writer got in the way. The work must be planned again, from the new manifest."""


@dataclass
class Change:
    action: str
    periods: dict[str, Period] = field(default_factory=dict)  # a new version of each
    shrunk: set[str] = field(default_factory=set)  # those that lack something of the one before
    settings: Settings | None = None  # all of them, retired names included
    types: dict[str, str] = field(default_factory=dict)
    batch: BatchId | None = None
    history_days: int | None = None  # also deletes what was replaced longer ago, unless it shrank


def new_folder() -> str:
    """Return the path of a folder that nobody else writes to. Such paths sort by age."""
    return f"{DATA}/{_token()}"


def written_files(storage: Storage, folder: str) -> dict[str, tuple[DataFile, ...]]:
    """Return each period's files in a folder that Spark has written by `partition_columns`."""
    listing = storage.files(folder)
    paths = sorted(
        path
        for path in listing
        if path.endswith(".parquet") and "/_" not in path and "/." not in path
    )
    # Hadoop's checksum files would outlast an erasure.
    storage.delete(listing.keys() - paths)

    def described(path: str) -> DataFile:
        with storage.open(path) as source:
            rows = pq.read_metadata(source).num_rows
        return DataFile(path, listing[path].size, rows, checksum(storage, path))

    found: dict[str, tuple[DataFile, ...]] = defaultdict(tuple)
    for file in in_parallel(described, paths):
        found[period_of(file.path.split("/")[-2].partition("=")[2])] += (file,)
    return dict(found)


def discard(storage: Storage, folder: str) -> None:
    """Delete a folder that `new_folder` gave, unless it was committed after all."""
    with suppress(OSError, ValueError, DeltaError):
        head, files = read_head(storage), storage.files(folder)
        if head is None or head.manifest.paths.isdisjoint(files):
            storage.delete(files)


def commit(storage: Storage, base: Manifest | None, change: Change) -> Manifest:
    """Commit a change that was planned from `base`, which is None for a new store.

    Others may have committed since. If they have touched the change's periods, the settings or
    the erased keys, this raises `Conflict`.
    """
    if base is None:
        assert change.settings is not None
        base = Manifest(change.settings, FORMAT)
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
        after = changed(head.manifest)
        with suppress(Conflict):
            return publish(storage, head, after)


def applied(manifest: Manifest, change: Change) -> Manifest:
    """Return the manifest as the change leaves it. This writes nothing."""
    number, now = manifest.version + 1, round(clock.now(), 3)
    periods, kept, rewritten = dict(manifest.periods), dict(manifest.kept), set()
    for name, period in change.periods.items():
        old = periods.get(name)
        if old:
            pinned = (
                name in change.shrunk or period.rows == 0 < old.rows or change.action == "restore"
            )
            old = replace(old, until=number, replaced_at=now, pinned=pinned)
            kept[name] = (*kept.get(name, ()), old)
        if old is None or (old.files, bool(old.rows)) != (period.files, bool(period.rows)):
            rewritten.add(name)
        since = old.since if old else number
        periods[name] = replace(
            period, version=number, since=since, until=0, replaced_at=0.0, pinned=False
        )
    days, shrunk = (
        tuple(day_ranges(map(day_of, names))) for names in (rewritten, change.shrunk & rewritten)
    )
    after = replace(
        manifest,
        version=number,
        settings=change.settings or manifest.settings,
        types=manifest.types | change.types,
        periods=periods,
        kept=kept,
        history=(
            *manifest.history,
            Version(number, now, change.action, days, shrunk, change.batch),
        ),
        garbage=(),
    )
    if change.history_days is None:
        return after
    before = now - change.history_days * clock.SECONDS_A_DAY
    after = without_kept(after, lambda period: period.replaced_at <= before and not period.pinned)
    needed = {number, *(period.until for each in after.kept.values() for period in each)}
    history = tuple(each for each in after.history if each.time > before or each.number in needed)
    return replace(after, history=history, history_days=change.history_days)


def is_due(manifest: Manifest, history_days: int) -> bool:
    """Whether a run must commit although no period has changed."""
    after = applied(manifest, Change("run", history_days=history_days))
    return after.kept != manifest.kept or manifest.history_days not in (None, history_days)


def without_kept(manifest: Manifest, is_unwanted: Callable[[Period], bool]) -> Manifest:
    kept = {k: tuple(p for p in each if not is_unwanted(p)) for k, each in manifest.kept.items()}
    return replace(manifest, kept={name: each for name, each in kept.items() if each})


def publish(storage: Storage, head: Head | None, after: Manifest) -> Manifest:
    """Make a manifest the one after `head`, or raise `Conflict` if another has got there first."""
    before = head.manifest if head else Manifest(after.settings, FORMAT)
    table = head.table if head else None
    storage.delete(set(before.garbage) - after.paths)  # in case its writer was killed
    garbage = [*after.garbage, *sorted(before.paths - after.paths)]
    garbage += copies_of(head.path) if head and head.path else []
    after = replace(after, format=FORMAT, garbage=tuple(dict.fromkeys(garbage)))
    path = f"{MANIFESTS}/{after.version:010d}-{_token()}.json.gz"
    for copy in copies_of(path):
        storage.write_json(copy, after)
    expected = 0 if table is None else table.version() + 1
    try:
        _commit_to_delta(storage, head, after, f"{FORMAT} {expected} {path}")
    except (DeltaError, FileExistsError) as error:
        # A request that was sent twice can fail although it has taken effect.
        latest = open_table(storage)
        if latest is None or latest.version() < expected:
            raise OSError(f"Cannot commit to {storage.name}: {error}") from None
        latest.load_as_version(expected)
        if path not in latest.schema().to_json():
            storage.delete(copies_of(path))
            raise Conflict from None
    storage.write(SIGNPOST, b"A plain Parquet read would also count replaced files.\n")
    storage.delete(after.garbage)
    return after


def _commit_to_delta(storage: Storage, head: Head | None, after: Manifest, pointer: str) -> None:
    table, columns = head.table if head else None, partition_columns(after.settings)
    old = head.manifest.periods if head and table else {}
    names = [k for k, v in after.periods.items() if v.files != old.get(k, Period()).files]
    adds: list[Any] = [_add(name, file) for name in names for file in after.periods[name].files]
    fields = table_schema(after.settings, after.types)
    fields = fields.set(0, fields.field(0).with_metadata({POINTER: pointer}))
    for column in columns[1:]:
        fields = fields.insert(1, pa.field(column, pa.string()))
    schema = Schema.from_arrow(fields)
    action = after.history[-1].action if after.history else "create"
    # With retries, two writers of one new day would both land, and its totals would double.
    properties = CommitProperties(
        {"userMetadata": f"sparkdistinct {action}, version {after.version}"}, max_commit_retries=0
    )
    if table is None:
        create_table_with_add_actions(
            storage.name,
            schema,
            adds,
            partition_by=columns,
            configuration=_PROPERTIES,
            storage_options=storage.options or None,
            commit_properties=properties,
        )
        return
    # Only an overwrite can change the schema. No store has the first day of the year 1000.
    partitions = [(columns[-1], "in", [*map(tag_of, names), "1000-01-01"])]
    table.create_write_transaction(
        adds, "overwrite", schema, columns, partitions, commit_properties=properties
    )


def _add(period: str, file: DataFile) -> AddAction:
    """The statistics have no least or greatest values, in which an erased key would stay."""
    rows = {} if file.rows is None else {"numRecords": file.rows}
    stats = json.dumps(rows | {"minValues": {}, "maxValues": {}, "nullCount": {}})
    return AddAction(
        file.path, file.size, partition_of(period), int(clock.now() * 1e3), True, stats
    )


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


def _token() -> str:
    return f"{int(clock.now() * 1e6):016d}-{secrets.token_hex(4)}"
