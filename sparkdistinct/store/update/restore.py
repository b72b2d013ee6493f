"""Makes an earlier version of a store, or of some of its days, current again."""

from dataclasses import replace
from datetime import date
from typing import Any

from sparkdistinct.store.format.change import Change
from sparkdistinct.store.format.folder import Folder
from sparkdistinct.store.format.layout import number_of_commit
from sparkdistinct.store.format.periods import FIRST_DAY, LAST_DAY, day_of, day_ranges, listed
from sparkdistinct.store.format.state import Period, State
from sparkdistinct.store.format.transaction import Transaction, transact
from sparkdistinct.store.format.versions import periods_at
from sparkdistinct.store.update.erase import finish_erasures
from sparkdistinct.store.update.soundness import check_is_ours


def restore(
    folder: Folder, version: int, first: date | None, last: date | None, dry_run: bool
) -> dict[str, Any]:
    def is_asked(name: str) -> bool:
        return (first or FIRST_DAY) <= day_of(name) <= (last or LAST_DAY)

    def work(transaction: Transaction) -> dict[str, Any]:
        check_is_ours(transaction)
        state, backup = transaction.before, transaction.log.backup_of(version)
        then = backup.periods if backup else periods_at(state, version, is_asked)
        wanted = {
            name: then.get(name, Period())
            for name in filter(is_asked, {*state.periods, *then})
            if not _are_alike(state.periods.get(name, Period()), then.get(name, Period()))
        }
        found = transaction.find(wanted.items())
        if found.faults:
            raise ValueError(
                f"The files that {listed(map(day_of, found.faults))} had in version {version} are "
                "missing or damaged. Choose another version, or a range without those days."
            )
        dropped = {name for name, period in wanted.items() if not period.rows}
        summary = {
            "days_restored": day_ranges(map(day_of, wanted.keys() - dropped)),
            "days_dropped": day_ranges(day_of(name) for name in dropped if name in state.stored),
        }
        if dry_run:
            return {"version": state.version, **summary}
        used_up = (
            []
            if first or last
            else [n for n in transaction.log.backups if number_of_commit(n) == version]
        )
        transaction.announce(wanted, discarding=used_up)
        written = {
            name: transaction.copy(name, _guarded(state, name, period), found)
            for name, period in wanted.items()
        }
        shrunk = {
            k for k, v in wanted.items() if k in state.stored and v.rows < state.stored[k].rows
        }
        transaction.commit(Change("restore", written, shrunk, pins_all=True))
        transaction.sweep()
        return {"version": finish_erasures(folder, transaction.after or state).version, **summary}

    return transact(folder, work)


def _are_alike(now: Period, then: Period) -> bool:
    if not now.rows or not then.rows:
        return now.rows == then.rows and now.held == then.held
    return now.run == then.run


def _guarded(state: State, name: str, period: Period) -> Period:
    """Keep the next run from shrinking the period again. One that has only grown catches up."""
    now = state.periods.get(name, Period())
    has_shrunk = now.rows < period.rows or any(
        each.pinned and each.run >= period.run for each in state.versions_of(name)
    )
    if period.rows and now.rows and has_shrunk:
        return replace(period, inputs=now.inputs, seen=now.seen, expired=True)
    return period
