"""What every run does around its own work: it checks the store, applies retention, and commits."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import date

from sparkdistinct.sources.source import Source
from sparkdistinct.spark.engines.choice import Engine
from sparkdistinct.store.format import clock
from sparkdistinct.store.format.change import Change, applied
from sparkdistinct.store.format.commit_log import backup_notice
from sparkdistinct.store.format.periods import DAY, FIRST_DAY, day_of
from sparkdistinct.store.format.settings import differences, joined
from sparkdistinct.store.format.state import Period, State
from sparkdistinct.store.format.transaction import MisfitError, Transaction
from sparkdistinct.store.format.versions import replaced_before
from sparkdistinct.store.update import report
from sparkdistinct.store.update.config import Config
from sparkdistinct.store.update.expressions import blaming_expressions
from sparkdistinct.store.update.report import Outcome
from sparkdistinct.store.update.soundness import check_is_ours, sealed
from sparkdistinct.store.update.tables import Tables
from sparkdistinct.store.update.writer import Output, write


def days_ago(job: Config, days: int | None) -> date:
    if days is None:
        return FIRST_DAY
    return max(clock.today(job.settings.time_zone) - min(days, 100_000) * DAY, FIRST_DAY)


def first_day_kept(job: Config) -> date:
    return days_ago(job, job.keep_days)


def dropped(period: Period) -> Period:
    """Return the mark of a period that no run is to build again."""
    return Period(held=True, seen=period.rows, batches=period.batches)


class Attempt:
    def __init__(
        self, transaction: Transaction, job: Config, engine: Engine, dry_run: bool, outcome: Outcome
    ) -> None:
        self.transaction, self.job, self.outcome, self.dry_run = transaction, job, outcome, dry_run
        self.listing = check_is_ours(transaction)
        self._before = before = transaction.log.state or State(job.settings)
        if found := differences(job.settings, before.settings):
            raise MisfitError("; ".join(found))
        self._sealed, self.unsealed = sealed(transaction.folder, before, self.listing)
        settings = joined(before.settings, job.settings)
        if before.settings.recovered and (unknown := settings.retired):
            raise MisfitError(
                f"the config lacks {', '.join(sorted(unknown))}, which it must define once"
            )
        state = replace(before, settings=settings, periods=before.periods | self._sealed)
        self.tables = Tables(transaction.folder, state, engine)

    @contextmanager
    def reading(self, source: Source) -> Iterator[None]:
        """Turn a failure to read the source into one line that names the config and its key."""
        keys = [f"source.{key}" for key in ("table", "query") if key in self.job.source]
        key = None if source.files is not None else [*keys, "source"][0]
        try:
            with blaming_expressions(self.tables.state.settings, key):
                yield
        except MisfitError:
            raise
        except ValueError as error:
            raise ValueError(f"{self.job.path}: {error}") from None

    def finish(
        self, change: Change, outputs: list[Output], copies: Mapping[str, Period] | None = None
    ) -> set[str]:
        """Commit the change, if it is one, and return the periods that must be planned again."""
        transaction, before, state = self.transaction, self._before, self.tables.state
        first = first_day_kept(self.job)
        retired = {k: dropped(v) for k, v in state.stored.items() if day_of(k) < first}
        copies = {name: each for name, each in (copies or {}).items() if name not in retired}
        change.written |= retired
        change.shrunk |= retired.keys()
        change.amended = [*self._sealed.items(), *change.amended]
        change.forget_before = clock.now() - self.job.keep_history_days * clock.SECONDS_A_DAY
        change.cleared = replaced_before(before, change.forget_before, pinned=False)
        change.settings, change.types = self.job.settings, state.types
        has_news = (
            state.settings != before.settings
            or change.inputs not in (None, before.inputs)
            or not change.lags.items() <= before.lags.items()
            or any(commit.format_version == 1 for commit in transaction.log.commits.values())
        )
        again: set[str] = set()
        after = before
        if self.dry_run:
            after = applied(before, change, transaction.run, before.version + 1, clock.now())
        elif change.written or change.amended or change.cleared or copies or has_news:
            transaction.announce({*change.written, *copies}, change.cleared)
            change.written |= write(transaction, self.tables, outputs, change.written, change.batch)
            found = transaction.find(copies.items())
            written = change.written | {
                name: transaction.copy(name, period, found)
                for name, period in copies.items()
                if found.is_sound(period)
            }
            again = transaction.commit(replace(change, written=written), divisible=not change.batch)
            after = transaction.after or before
        outcome, done = self.outcome, change.written.keys() - again
        outcome.after, outcome.version = after, before.version if self.dry_run else after.version
        outcome.added |= {k for k in done if change.written[k].rows and k not in before.stored}
        outcome.dropped |= {name for name in done if not change.written[name].rows}
        outcome.shrunk |= change.shrunk & done
        return again

    def warn(self, change: Change, again: set[str], time_notice: str) -> None:
        """Each thing is said once, by the run that finds it. The summary goes on counting it."""
        uri, before, after = self.transaction.folder.uri, self._before, self.outcome.after
        written = {k: v for k, v in change.written.items() if k not in again and not v.held}
        lost = {name for name in change.shrunk if name in written}
        record = after.versions.get(self.transaction.run) if after else None
        version = record.number - 1 if record else before.version
        report.warn_of_losses(
            uri, lost, [k for k in lost if not written[k].rows], version, self.dry_run
        )
        report.warn_of_partial(
            {
                name: set(period.partial) - set(before.periods.get(name, Period()).partial)
                for name, period in written.items()
            }
        )
        if time_notice:
            column = self.job.settings.time_column
            report.warn(f"Rows with no usable time in {column!r} are in no period: {time_notice}")
        if after and (
            added := [k for k, v in written.items() if v.rows and k not in before.stored]
        ):
            report.warn_of_strays(after, added, clock.today(self.job.settings.time_zone))
        if left_out := sorted(self.tables.state.settings.retired - before.settings.retired):
            report.warn(
                f"The config no longer has {', '.join(left_out)}. The stored periods keep that, "
                "and new ones go without. Put it back to have those filled in from the source."
            )
        if self.transaction.log.backups:
            report.warn(backup_notice(self.transaction.log, uri))
