"""Drops days, which can be undone, and deletes kept versions, which cannot."""

import math
from datetime import date
from typing import Any

from sparkdistinct.store.format import clock
from sparkdistinct.store.format.change import Change
from sparkdistinct.store.format.folder import Folder
from sparkdistinct.store.format.layout import number_of_commit
from sparkdistinct.store.format.periods import FIRST_DAY, LAST_DAY, day_of, day_ranges, listed
from sparkdistinct.store.format.transaction import Transaction, transact
from sparkdistinct.store.format.versions import replaced_before
from sparkdistinct.store.update.attempt import dropped
from sparkdistinct.store.update.soundness import check_is_ours


def drop(folder: Folder, first: date | None, last: date | None, dry_run: bool) -> dict[str, Any]:
    if first is None and last is None:
        raise ValueError("Say which days to drop: give the first, the last or both.")

    def work(transaction: Transaction) -> dict[str, Any]:
        state = transaction.before
        check_is_ours(transaction)
        marks = {
            name: dropped(period)
            for name, period in state.stored.items()
            if (first or FIRST_DAY) <= day_of(name) <= (last or LAST_DAY)
        }
        if marks and not dry_run:
            transaction.announce(marks)
            transaction.commit(Change("drop", marks, set(marks)))
            transaction.sweep()
        was_dropped = any(
            period.held and (first or FIRST_DAY) <= day_of(name) <= (last or LAST_DAY)
            for name, period in state.periods.items()
        )
        if not marks and not was_dropped:
            raise ValueError(
                f"The store has no day from {first or 'its start'} to {last or 'its end'}. "
                f"It holds {listed(map(day_of, state.stored)) or 'none'}."
            )
        version = (transaction.after or state).version
        return {"version": version, "days_dropped": day_ranges(map(day_of, marks))}

    return transact(folder, work)


def vacuum(folder: Folder, older_than_days: float, dry_run: bool) -> dict[str, Any]:
    if not isinstance(older_than_days, int | float) or not older_than_days >= 0:
        raise ValueError(f"older_than_days must be 0 or more, but got {older_than_days!r}.")
    before = clock.now() - older_than_days * clock.SECONDS_A_DAY if older_than_days else math.inf

    def work(transaction: Transaction) -> dict[str, Any]:
        state = transaction.before
        check_is_ours(transaction)
        cleared = set(replaced_before(state, before, pinned=True))
        versions = [(k, v) for k, v in state.every_version() if (k, v.run) in cleared and v.rows]
        backups = [] if older_than_days else list(transaction.log.backups)
        if (cleared or backups) and not dry_run:
            transaction.announce((), cleared, discarding=backups)
            transaction.commit(Change("vacuum", cleared=cleared))
        if not dry_run:
            transaction.sweep()
        return {
            "version": (transaction.after or state).version,
            "versions_deleted": len(versions),
            "days_affected": day_ranges(day_of(name) for name, _ in versions),
            "bytes_freed": sum(file.size or 0 for _, period in versions for file in period.files),
            "backups_discarded": [number_of_commit(name) for name in backups],
        }

    return transact(folder, work)
