"""Knows a source by its files' names, sizes and times, so that only changed files are opened."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress

from msgspec import Struct

from sparkdistinct.sources.source import LogFile
from sparkdistinct.store.format.manifest import Manifest
from sparkdistinct.store.format.storage import DamageError
from sparkdistinct.store.update.context import Run, digest_of
from sparkdistinct.store.update.observation import Files, SourcePeriod, Times, summed

_CACHE = "_cache/files.json.gz"  # if it is lost, the next run learns it again
_Mark = tuple[str, int, int, int]  # a file's name, size and time, and its rows' checksum
Scanned = Mapping[str, Mapping[str, Times]]  # by file and by period


class _File(Struct, array_like=True):
    size: int
    modified: int
    periods: dict[str, Times]


class _Cache(Struct):
    reading: str = ""  # a digest of the settings that give a row its period
    files: dict[str, _File] = {}
    marks: dict[str, list[_Mark]] = {}  # the files behind each stored period's fingerprint


class LogFiles:
    """`scan` reads the time column of some files."""

    def __init__(
        self, run: Run, listed: Mapping[str, LogFile], scan: Callable[[list[str]], Scanned]
    ) -> None:
        self._run, self._old, settings = run, _Cache(), run.settings
        with suppress(FileNotFoundError, DamageError):
            self._old = run.storage.read_json(_CACHE, _Cache)
        clock = [settings.grain, settings.time_zone, settings.time_column, settings.time_format]
        clock += [settings.source_time_zone, *settings.derived_for([settings.time_column]).values()]
        options = {k: v for k, v in run.job.source.items() if k not in ("path", "table")}
        reading = digest_of([clock, sorted(options.items())])
        known = self._old.files if self._old.reading == reading and not run.force else {}
        fresh = [
            name
            for name, file in listed.items()
            if name not in known or (known[name].size, known[name].modified) != file[1:]
        ]
        found = scan(fresh) if fresh else {}
        self.scanned: Scanned = {name: found.get(name, {}) for name in fresh}
        files = known | {k: _File(*listed[k][1:], dict(v)) for k, v in self.scanned.items()}
        self._new = _Cache(reading, {k: files[k] for k in sorted(listed)}, dict(self._old.marks))

    def periods(self) -> dict[str, SourcePeriod]:
        files, marks, found = self._new.files, self._new.marks, {}
        by_period: dict[str, list[_Mark]] = defaultdict(list)
        for name, each in files.items():
            for period, times in each.periods.items():
                by_period[period].append((name, each.size, each.modified, times.checksum))
        for period, now in by_period.items():
            names, fingerprint = [mark[0] for mark in now], digest_of([mark[:3] for mark in now])
            marks[fingerprint], old = now, self._run.manifest.stored.get(period)
            before = marks.get(old.seen.fingerprint) if old and old.seen.fingerprint else []
            times = summed(files[name].periods[period] for name in names)
            old_files, new_files = ({mark[1:] for mark in each} for each in (before or (), now))
            gone = {checksum for *_, checksum in old_files - new_files}
            has_twin = any(checksum in gone for *_, checksum in new_files - old_files)
            found[period] = SourcePeriod(times, fingerprint, _change(before, now), names, has_twin)
        return found

    def save(self, after: Manifest) -> None:
        needed = {period.seen.fingerprint for period in after.stored.values()}
        self._new.marks = {key: marks for key, marks in self._new.marks.items() if key in needed}
        if self._new != self._old:
            self._run.storage.write_json(_CACHE, self._new)


def _change(before: list[_Mark] | None, now: list[_Mark]) -> Files:
    """A file that was only renamed keeps its size and time. `before` is None if it is not known."""
    if before is None:
        return Files.REPLACED
    old, new = ({mark[1:] for mark in marks} for marks in (before, now))
    if new <= old and len(now) <= len(before):
        return Files.REMOVED
    if set(before) <= set(now):
        return Files.ADDED
    names = {mark[0] for mark in now}
    is_gone = any(mark[0] not in names and mark[1:] not in new for mark in before)
    return Files.REPLACED if is_gone else Files.EDITED
