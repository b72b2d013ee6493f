"""The steps by which anything changes a store. docs/store-format.md says why they are safe.

1. `announce` writes which periods it is about to touch.
2. `stage` lets Spark write their files into the transaction's own folder, and counts their rows.
3. `place` or `copy` puts each file beside those of its day, under a name that no other run uses.
4. `commit` writes one new file, which lists them. Once it is whole, the change has happened.
5. `sweep` moves what was replaced to the history.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TypeVar

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from sparkdistinct.spark.names import quoted
from sparkdistinct.store.format import clock, codec, layout
from sparkdistinct.store.format.change import Change, applied
from sparkdistinct.store.format.codec import Commit, Footer
from sparkdistinct.store.format.commit_log import Log, existing, read_log, write_commit
from sparkdistinct.store.format.damage import Found, find_files
from sparkdistinct.store.format.folder import Folder
from sparkdistinct.store.format.footers import FOOTER_KEY, read_contents
from sparkdistinct.store.format.intents import Intent, read_intents, write_intent
from sparkdistinct.store.format.layout import LOG, intent_of, staging_of
from sparkdistinct.store.format.state import DataFile, Period, State, conflicts
from sparkdistinct.store.format.sweep import sweep
from sparkdistinct.store.format.versions import Cleared, bypassed

T = TypeVar("T")

ATTEMPTS = 8


class Overtaken(Exception):
    """Another transaction got in the way. The work must be planned again, from the new state."""


class MisfitError(ValueError):
    """The settings or the types of a change are not those of the store."""


@dataclass(frozen=True)
class Staged:
    path: str
    size: int
    crc: int


def transact(folder: Folder, work: Callable[["Transaction"], T], *, repairing: bool = False) -> T:
    """Do the work in a transaction, and again in a new one whenever it is overtaken."""
    cause = None
    for _ in range(ATTEMPTS):
        transaction = Transaction(folder, repairing)
        try:
            with transaction.undone_on_failure():
                return work(transaction)
        except Overtaken as overtaken:
            cause = overtaken.__cause__
    raise cause or OSError(f"Other runs keep changing the same days of {folder.uri}. Try again.")


class Transaction:
    def __init__(self, folder: Folder, repairing: bool = False) -> None:
        self.folder, self.spark = folder, folder.spark
        self.intents = read_intents(folder)
        self.log = read_log(folder, repairing=repairing)
        state = self.log.state
        known = [*self.intents, *(state.versions if state else ())]
        known += [period.writer for period in state.periods.values()] if state else []
        known += (
            [f.writer for f in map(layout.parse_file, folder.sizes()) if f] if repairing else []
        )
        # Named before the source is looked at, so that of two runs the one that saw more wins.
        self.run = layout.new_run(clock.now(), max(known, default=""))
        self.after: State | None = state
        self._intent: Intent | None = None
        self._found: set[str] = set()
        self._placed: list[str] = []
        self._discarded: tuple[str, ...] = ()
        self._stages = 0
        self._is_committing = False

    @property
    def before(self) -> State:
        return existing(self.log, self.folder.uri, self.folder)

    def find(self, periods: Iterable[tuple[str, Period]]) -> Found:
        """Find files to read. If the work fails after a sweep has moved one, it is tried again."""
        found = find_files(self.spark, self.folder.uri, periods)
        self._found.update(found.paths.values())
        return found

    def announce(
        self,
        periods: Iterable[str],
        cleared: Cleared = (),
        *,
        amends: bool = False,
        discarding: Sequence[str] = (),
    ) -> None:
        """`discarding` names the commits of backups that are to go, with the files they brought."""
        self._discarded = tuple(discarding)
        backed_up = {name for each in discarding for name in self.log.backups[each].state.periods}
        swept = sorted({name for name, _ in cleared} | backed_up)
        self._intent = Intent(sorted(periods), swept, amends)
        write_intent(self.folder, self.run, self._intent)

    def stage(self, table: DataFrame, footer: Footer, rows: Mapping[str, int]) -> dict[str, Staged]:
        """Write a file for each value of the column `period`, which must have that many rows."""
        self._stages += 1
        home = f"{staging_of(self.run)}/{self._stages}"
        *others, last = (name for name in table.columns if name != "period")
        noted = F.col(quoted(last)).alias(last, metadata={FOOTER_KEY: codec.encode_footer(footer)})
        labels = [name for name in footer.settings.dimensions if name in others]
        ordered = table.repartition("period").sortWithinPartitions("period", *map(quoted, labels))
        writer = ordered.select("period", *map(quoted, others), noted).write.partitionBy("period")
        writer.option("maxRecordsPerFile", 0).parquet(f"{self.folder.uri}/{home}")

        staged, written = {}, dict.fromkeys(rows, 0)
        for path, size in self.folder.sizes(home).items():
            key, _, name = path.removeprefix(f"{home}/period=").partition("/")
            if key in rows and name.endswith(".parquet") and name[0] not in "._":
                contents = read_contents(self.folder, path, size)
                written[key] = contents.rows if contents else 0
                staged[key] = Staged(path, size, self.folder.checksum(path))
        if written != rows:
            raise OSError(
                f"Spark made {sum(rows.values()):,} rows, but {sum(written.values()):,} arrived in "
                f"{self.folder.uri}, so nothing was stored. On a cluster, the store must be on a "
                "file system that the driver and every executor share."
            )
        return staged

    def place(self, staged: Staged, name: str, period: Period, number: int = 0) -> DataFile:
        """Move a staged file in, for a new version of a period, or for the version of its run."""
        file = self._file(name, period, number, staged.size, staged.crc)
        is_kept = period.run and period.run != self.before.run_of(name)
        path = f"{layout.folder_of(name)}/{file.name}"
        self._placed.append(layout.new_history_path(name, file.name) if is_kept else path)
        self.folder.move(staged.path, self._placed[-1])
        return file

    def copy(self, name: str, period: Period, found: Found) -> Period:
        """Return a new version of a period that is equal to an old one, with files of its own."""
        new, files = replace(period, run=""), []
        for number, old in enumerate(period.files):
            source = found.paths[old.name]
            crc = self.folder.checksum(source) if old.crc is None else old.crc
            size = self.folder.size(source) if old.size is None else old.size
            files.append(self._file(name, new, number, size, crc))
            self._placed.append(f"{layout.folder_of(name)}/{files[-1].name}")
            self.folder.copy(source, self._placed[-1])
            if self.folder.checksum(self._placed[-1]) != crc:
                raise OSError(f"The copy of {self.folder.uri}/{source} came out wrong. Try again.")
        return replace(new, files=tuple(files))

    def commit(self, change: Change, *, divisible: bool = False) -> set[str]:
        """Commit, and return the written periods that must be planned again.

        Those are the ones that another transaction changed meanwhile. Unless the change is
        `divisible`, one such period raises `Overtaken`.
        """
        log = read_log(self.folder)
        stale = self._stale(log, change)
        if stale and not divisible:
            raise Overtaken
        change = replace(
            change, written={k: v for k, v in change.written.items() if k not in stale}
        )
        base = self._base(log, change)
        self.publish(log, applied(base, change, self.run, log.next_version, clock.now()))
        again = stale | self._settle(change)
        if again and not divisible:
            self.sweep()
            raise Overtaken
        return again

    def publish(self, log: Log, state: State) -> None:
        """Write the commit that follows this log, and check that it counts."""
        if self._intent is None or not self.folder.exists(intent_of(self.run)):
            raise Overtaken
        name = layout.commit_name(state.version, self.run)
        commit = Commit(state, (*self._discarded, *log.commits))
        self._is_committing = True
        write_commit(self.folder, name, commit)
        log = read_log(self.folder)
        if name not in log.commits:  # it came so late that a sweep has given it up
            self.folder.delete(f"{LOG}/{name}")
            raise Overtaken
        self.after = log.state

    def sweep(self, covers: Callable[[str], bool] = lambda _: False, abort: bool = False) -> None:
        """With `abort`, all that older runs have not committed is deleted, and they start again."""
        own = (self.run, self._intent) if self._intent and self._is_committing else None
        if not (own or self.intents):
            return
        moved = sweep(self.folder, own=own, covers=covers, abort_before=self.run if abort else "")
        # Their run may have committed meanwhile, and looked for them before they were moved.
        if moved and (state := read_log(self.folder).state):
            misplaced = {
                name: period
                for name, period in state.stored.items()
                if any(file.name in moved for file in period.files)
            }
            if misplaced:
                owners = {name: period.run for name, period in misplaced.items()}
                self.after = reinstate(self.folder, misplaced, owners)

    @contextmanager
    def undone_on_failure(self) -> Iterator[None]:
        """Leave nothing behind. A failure that another transaction has caused is `Overtaken`."""
        try:
            yield
        except BaseException as error:
            if self._is_committing:
                raise
            was_disturbed = False
            with suppress(OSError, ValueError):
                was_disturbed = isinstance(error, Exception) and self._was_disturbed()
            with suppress(OSError):  # then the intent stays, and a later sweep does this
                if self._intent:
                    for path in self._placed:
                        self.folder.delete(path)
                    self.folder.delete(staging_of(self.run), with_contents=True)
                    self.folder.delete(intent_of(self.run))
            if was_disturbed and not isinstance(error, MisfitError):
                raise Overtaken from error
            raise

    def _was_disturbed(self) -> bool:
        if self._intent and not self.folder.exists(intent_of(self.run)):
            return True
        if self.intents.keys() - read_intents(self.folder).keys():  # a sweep has moved files
            return True
        if read_log(self.folder).commits.keys() != self.log.commits.keys():
            return True
        return bool(self._found and self._found - self.folder.sizes().keys())

    def _file(self, name: str, period: Period, number: int, size: int, crc: int) -> DataFile:
        run, partial = period.run or self.run, bool(period.partial)
        named = layout.file_name(
            name, run, number, rows=period.rows, partial=partial, crc=crc, writer=self.run
        )
        return DataFile(named, size, crc)

    def _base(self, log: Log, change: Change) -> State:
        if log.state is None:
            assert change.settings is not None
            return State(change.settings, first_version=log.next_version)
        wanted = State(change.settings or log.state.settings, change.types)
        if found := conflicts(wanted, log.state):
            raise MisfitError("; ".join(found))
        return log.state

    def _stale(self, log: Log, change: Change) -> set[str]:
        before, now = self.log.state, self._base(log, change)
        if now.erasures.keys() != (before.erasures.keys() if before else set()):
            raise Overtaken

        def identity(state: State | None, name: str) -> str:
            return state.periods[name].writer if state and name in state.periods else ""

        return {name for name in change.written if identity(before, name) != identity(now, name)}

    def _settle(self, change: Change) -> set[str]:
        """Look for a commit made at the same moment. Of two such, at least one sees the other."""
        state = self.after
        assert state is not None
        again = {name for name in change.written if self.run in bypassed(state, name)}
        ours = {
            name: state.periods[name] for name in change.written if state.run_of(name) == self.run
        }
        places = {layout.folder_of(name) for name in ours}
        there = {name for place in places for name in self.folder.names(place)}
        ours = {
            name: period
            for name, period in ours.items()
            if bypassed(state, name) or any(file.name not in there for file in period.files)
        }
        versions = [(name, period) for name in ours for period in state.versions_of(name)[-3:]]
        found = find_files(self.spark, self.folder.uri, versions, checksums=False)
        fallbacks = {}
        for name, period in ours.items():
            sound = [each for each in state.kept.get(name, ()) if found.is_sound(each)]
            previous = sound[-1] if sound and sound[-1].run >= period.base else None
            rival = (
                state.versions.get(previous.run)
                if previous and previous.run > period.base
                else None
            )
            # Of two plain runs, the newer has seen all that the older has.
            if not found.is_sound(period) or (rival and {rival.action, change.action} != {"run"}):
                fallbacks[name] = previous or Period()
                again.add(name)
            elif not found.is_in_day_folder(period):
                fallbacks[name] = period
        if fallbacks:
            void = [name for name in fallbacks if not found.is_sound(ours[name])]
            self.after = reinstate(self.folder, fallbacks, dict.fromkeys(fallbacks, self.run), void)
        return again


def reinstate(
    folder: Folder,
    periods: Mapping[str, Period],
    owners: Mapping[str, str],
    void: Collection[str] = (),
) -> State:
    """Make copies of these versions current, in the periods that still belong to those runs."""

    def work(transaction: Transaction) -> State:
        before = transaction.before
        wanted = {k: v for k, v in periods.items() if before.run_of(k) == owners[k]}
        found = transaction.find(wanted.items())
        if wanted := {name: each for name, each in wanted.items() if found.is_sound(each)}:
            transaction.announce(wanted)
            copies = {name: transaction.copy(name, each, found) for name, each in wanted.items()}
            transaction.commit(Change("repair", copies, voiding=void))
            transaction.sweep()
        return transaction.after or before

    return transact(folder, work)
