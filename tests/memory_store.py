"""A store in memory, whose sketches are plain sets, so that a test can afford 25,000 steps.

The run, the manifests, the commits and the actions are the real ones. Only Spark, Parquet and
`deltalake` have stand-ins.
"""

import json
import pickle
import zlib
from collections import defaultdict
from datetime import datetime, timezone
from functools import lru_cache
from types import SimpleNamespace
from typing import NamedTuple

import pyarrow as pa
from plain_store import xxh64

from sparkdistinct.sources.source import LogFile
from sparkdistinct.store.format import clock, delta_table, rows
from sparkdistinct.store.format.delta_table import LOG, Table, commit_path
from sparkdistinct.store.format.erasures import digests_of
from sparkdistinct.store.format.manifest import DataFile
from sparkdistinct.store.format.storage import DamageError, Storage
from sparkdistinct.store.manage import erase
from sparkdistinct.store.update.context import Logs, Survey, digest_of
from sparkdistinct.store.update.log_files import LogFiles
from sparkdistinct.store.update.observation import Difference, Files, Sketched, SourcePeriod, Times

hash_of = lru_cache(None)(xxh64)


class Killed(BaseException):
    pass


class MemoryStorage(Storage):
    """`fuse` counts the changes that are left before `failure`, which a kill makes last."""

    def __init__(self, contents=None):
        self.name = self.uri = "/memory"
        self.is_local, self.options = True, {}
        self.contents, self.fuse, self.failure = dict(contents or {}), None, None

    def files(self, folder=""):
        prefix = f"{folder}/" if folder else ""
        return {path: info for path, info in self.contents.items() if path.startswith(prefix)}

    def read(self, path):
        if path not in self.contents:
            raise FileNotFoundError(path)
        return self.contents[path].data

    def open(self, path):
        return pa.BufferReader(self.read(path))

    def write(self, path, contents):
        self._change()
        now = datetime.fromtimestamp(clock.now(), timezone.utc)
        self.contents[path] = SimpleNamespace(data=contents, size=len(contents), mtime=now)

    def delete(self, paths):
        for path in sorted(paths):
            self._change()
            self.contents.pop(path, None)

    def check_can_commit(self):
        pass

    def _change(self):
        if self.fuse is not None:
            self.fuse -= 1
            if self.fuse == -1 or (self.fuse < 0 and self.failure is Killed):
                raise self.failure


@lru_cache(1024)
def _actions(contents):
    return [next(iter(json.loads(line).items())) for line in contents.splitlines()]


def _load(storage):
    names = [path[len(LOG) + 1 :] for path in storage.contents if path.startswith(f"{LOG}/0")]
    if not names:
        return None
    first = max((int(name[:20]) for name in names if "checkpoint" in name), default=0)
    last, pointer, live = int(max(names)[:20]), "", {}
    for version in range(first, last + 1):
        try:
            actions = _actions(storage.read(commit_path(version)))
        except (FileNotFoundError, ValueError):
            raise DamageError(f"The commit {version} cannot be read") from None
        for kind, action in actions:
            if kind == "metaData":
                pointer = action["schemaString"][1:-1]
            elif kind == "add":
                live[action["path"]] = action["partitionValues"]["day"]
            elif kind == "remove":
                del live[action["path"]]
    return Table(last, pointer, True, live)


def write_commit(storage, version, adds, removes, changes_data=True, pointer=None):
    """`adds` has a day and a file for each."""
    actions = [{"commitInfo": {"operation": "WRITE" if changes_data else "OPTIMIZE"}}]
    actions += [{"metaData": {"schemaString": json.dumps(pointer)}}] if pointer else []
    actions += [{"remove": {"path": path, "dataChange": changes_data}} for path in removes]
    for day, file in adds:
        facts = {"path": file.path, "size": file.size, "partitionValues": {"day": day}}
        actions.append({"add": facts | {"dataChange": changes_data}})
    storage.write(commit_path(version), "\n".join(map(json.dumps, actions)).encode())


def _append(storage, table, after, periods, pointer):
    adds = [(name, file) for name in periods for file in after.periods[name].files]
    removes = [path for path, day in table.handle.items() if day in periods] if table else []
    write_commit(storage, after.commit, adds, removes, pointer=pointer)


def _restart(storage, after, pointer):
    _append(storage, None, after, after.periods, pointer)
    storage.write(commit_path(after.commit, "checkpoint.parquet"), b"")


def read_file(storage, file, columns=None):
    """Return a set of keys, or a total, for each metric and device."""
    return _decoded(storage.read(file.path))


_decoded = lru_cache(1024)(pickle.loads)


def _without_keys(cells, hashes):
    gone = {name: set(each.tolist()) for name, each in hashes.items()}
    cleaned = {
        (name, device): {k for k in v if hash_of(k) not in gone[name]} if name in gone else v
        for (name, device), v in cells.items()
    }
    return cleaned, sum(cleaned[key] != cells[key] for key in cells)


def stand_in(monkeypatch):
    for name, function in {"load": _load, "append": _append, "restart": _restart}.items():
        monkeypatch.setattr(delta_table, name, function)
    monkeypatch.setattr(delta_table, "live_paths", lambda table: set(table.handle))
    monkeypatch.setattr(rows, "read_file", read_file)
    monkeypatch.setattr(erase, "read_file", read_file)
    monkeypatch.setattr(erase, "without_keys", _without_keys)
    monkeypatch.setattr(erase, "encoded", pickle.dumps)


class Row(NamedTuple):
    time: int
    user: int | None
    device: str | None
    is_bot: bool | None

    @property
    def day(self):
        return _day(self.time // 86_400)


@lru_cache(None)
def _day(number):
    return f"{datetime.fromtimestamp(number * 86_400, timezone.utc):%Y-%m-%d}"


class Log(NamedTuple):
    rows: list[Row]
    modified: int
    lacks: str | None = None  # a column

    def read(self):
        return (
            [row._replace(**{self.lacks: None}) for row in self.rows] if self.lacks else self.rows
        )


def cells_of(some, names, erased=()):
    """`users` counts users, `pairs` users and devices, and `visits` rows."""
    cells = {}
    for row in (row for row in some if row.is_bot is False):
        device = row.device if "device" in names else None
        user = None if row.user in erased else row.user
        pair = None if None in (user, row.device) else (user, row.device)
        for name, key in (("users", user), ("pairs", pair)):
            if name in names:
                cells.setdefault((name, device), set()).update({key} - {None})
        if "visits" in names:
            cells["visits", device] = cells.get(("visits", device), 0) + 1
    return cells


def regrouped(cells, names):
    found = {}
    for (name, device), value in cells.items():
        if name in names:
            key = name, device if "device" in names else None
            found[key] = _joined(found[key], value) if key in found else value
    return found


def _joined(one, other):
    return one | other if isinstance(one, set) else one + other


def _times(some):
    times = [row.time for row in some]
    checksum = sum(zlib.crc32(b"%d" % time) for time in times)
    return Times(len(times), checksum, min(times), max(times), any(t % 900 for t in times))


def _by_day(some):
    found = defaultdict(list)
    for row in some:
        found[row.day].append(row)
    return found


_NEEDS = {"user": {"users", "pairs"}, "device": {"device", "pairs"}}


class MemoryLogs(Logs):
    """`source` is a dict of `Log`s, or a list of rows that has no files to watch."""

    name = "the logs"

    def __init__(self, run, source, stream=""):
        self.run, self.source, self.stream, self.files = run, source, stream, None
        self.types = dict.fromkeys(run.settings.metrics.keys() & {"users"}, "integer")
        logs = source.values() if isinstance(source, dict) else [Log(source, 0)]
        self.rows = _by_day(row for log in logs for row in log.read())
        digests = {digest for each in run.erasures.values() for digest in each.digests}
        users = {row.user for some in self.rows.values() for row in some if digests} - {None}
        self.erased = {user for user in users if _digest(user) in digests}

    def survey(self, damaged, is_batch):
        self.is_batch = is_batch
        if isinstance(self.source, dict):
            listed = {k: LogFile(k, len(v.rows), v.modified) for k, v in self.source.items()}
            self.files = LogFiles(self.run, listed, self._scan)
            self.periods = self.files.periods()
            return Survey(self.periods)
        self.periods, stored = {}, self.run.manifest.stored
        names = self._names(stored)
        for day, some in self.rows.items():
            content = (repr([row.time, cells_of([row], names, self.erased)]) for row in some)
            fingerprint = digest_of(sorted(content))
            before = stored[day].seen.fingerprint if day in stored else None
            change = {fingerprint: Files.REMOVED, "": Files.ADDED}.get(before, Files.EDITED)
            self.periods[day] = SourcePeriod(_times(some), fingerprint, change)
        return Survey(self.periods)

    def _scan(self, names):
        days = {name: _by_day(self.source[name].rows) for name in names}
        return {name: {k: _times(v) for k, v in each.items()} for name, each in days.items()}

    def _names(self, periods):
        stored = self.run.manifest.stored
        return self.run.settings.active.union(*(stored[k].names for k in periods if k in stored))

    def sketch(self, periods):
        names, found = self._names(self.run.manifest.stored if self.is_batch else periods), {}
        for day in periods:
            logs = [self.source[name] for name in self.periods[day].files]
            hurt = [names & self._hurt(log, day) for log in logs] or [frozenset()]
            incomplete = (
                names
                if any(log.lacks == "is_bot" for log in logs)
                else names & frozenset().union(*hurt)
            )
            found[day] = Sketched(names, names.intersection(*hurt), incomplete)
        return found

    def _hurt(self, log, day):
        counts = any(row.day == day and not row.is_bot for row in log.rows)
        return _NEEDS.get(log.lacks, set()) if counts else set()

    def _stored(self, day, names):
        files = self.run.manifest.periods[day].files if names else ()
        return regrouped(read_file(self.run.storage, files[0]), names) if files else {}

    def compare(self, periods, names, may_fall):
        found = {}
        for day in periods:
            old, new = self._stored(day, names), cells_of(self.rows[day], names, self.erased)
            lost = gained = differ = False
            for key in old.keys() | new.keys():
                nothing = 0 if key[0] == "visits" else set()
                before, after = old.get(key, nothing), new.get(key, nothing)
                lost |= not before <= after and key[0] not in may_fall
                gained |= key[0] != "visits" and not after <= before
                differ |= key[0] == "visits" and before != after
            found[day] = Difference(lost, gained, differ)
        return found

    def write(self, plan, folder, is_batch):
        files = {}
        for day, recipe in plan.recipes.items():
            cells = cells_of(self.rows[day], recipe.fresh, self.erased)
            for key, value in self._stored(day, recipe.stored).items():
                adds = key in cells and (is_batch or key[0] != "visits")
                cells[key] = _joined(value, cells[key]) if adds else value
            if cells:
                path, contents = f"{folder}/day={day}/part-0.parquet", pickle.dumps(cells)
                self.run.storage.write(path, contents)
                files[day] = (DataFile(path, len(contents), len(cells), zlib.crc32(contents)),)
        return files

    def finish(self, plan, after):
        if self.files and after:
            self.files.save(after)
        return {}


@lru_cache(None)
def _digest(user):
    return digests_of([hash_of(user)])[0]
