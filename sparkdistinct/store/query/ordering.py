"""Puts each user's events in order, and finds how far they get from each entry.

A *moment* is a user and an instant. The source rows of one moment have no known order, so each
user is followed twice: in the order that suits them best, and in the worst.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sparkdistinct.sketches.ragged import Indices, order_by, pair_starts, ranges
from sparkdistinct.store.query.entries import Follow
from sparkdistinct.store.query.events import NO_ROW, SECOND, Events, numbered
from sparkdistinct.store.query.followed import Entrants
from sparkdistinct.store.query.plan import Columns
from sparkdistinct.store.query.windows import Window


class _Rows(NamedTuple):
    """Source rows, in order of user and time."""

    moment: Indices  # numbered from 0
    steps: Indices  # a bit for each step that it can serve
    repeats: Indices
    entrant: Indices  # whom it enters, or -1
    # These have an item for each moment, and one more that is no user's.
    user: Indices
    time: Indices


class _Ties(NamedTuple):
    """The rows of the moments at which some attempts have taken a step, and want the next."""

    attempt: Indices
    steps: Indices
    repeats: Indices
    since: Indices  # for each attempt, the first step that it took at this moment


class Rule(NamedTuple):
    """Says of each tied attempt whether it takes a step too: in some order, and in every order."""

    may: Callable[[_Ties, int], Any]
    must: Callable[[_Ties, int], Any]
    from_first_entry: bool  # or else every entry starts an attempt


def walk(follow: Follow, window: Window, rule: Rule, events: Events) -> tuple[Indices, Columns]:
    """Return an event of each entrant, and their columns, which `entrants` reads."""
    user, steps = numbered(events.hash)[0], follow.steps
    is_entry = np.flatnonzero(events.scans & 1)
    bucket = events.slot[is_entry] // follow.entry_slots
    entrant = np.full(len(user), -1)
    entrant[is_entry], places = numbered(user[is_entry], events.group[is_entry], bucket)
    count = len(places)
    columns: Columns = {"bucket": bucket[places]}
    columns["hash"] = events.hash[is_entry[places]].view(np.int64)

    def in_group() -> Indices:
        return numbered(user, events.group)[0]

    counted = events.scans & (1 << steps) - 1
    rows = _in_order(events, user if follow.any_group else in_group(), counted, entrant)
    reached, sure, waits, last = _followed(rows, steps, window, rule, count)
    columns |= {"reached": reached, "sure": sure, "is_open": last + window.length >= window.horizon}
    columns |= {f"wait{n}": wait for n, wait in enumerate(waits, 1)}
    if follow.has_own:
        rows = _in_order(events, in_group(), events.scans >> steps << 1 | events.scans & 1, entrant)
        reached, sure, waits, _ = _followed(rows, steps, window, rule, count)
        columns |= {f"own_wait{n}": wait for n, wait in enumerate(waits, 1)}
    return is_entry[places], columns | {"own_reached": reached, "own_sure": sure}


def entrants(follow: Follow, users: pa.Table) -> Entrants:
    cell = users["group"].to_numpy() * follow.buckets + users["bucket"].to_numpy()
    others = (users[name].to_numpy() for name in Entrants._fields[2:])
    return Entrants(cell, users["hash"].to_numpy().view(np.uint64), *others)


def _in_order(events: Events, user: Indices, steps: Indices, entrant: Indices) -> _Rows:
    order = np.flatnonzero(steps)
    user, time, is_coarse = user[order], events.time[order], events.row[order] == NO_ROW
    if is_coarse.any() and not is_coarse.all():
        # An event that was stored at its second ties with every other of that second.
        second = numbered(user, time // SECOND)[0]
        time = np.where(np.bincount(second, is_coarse)[second] > 0, time // SECOND * SECOND, time)
    by_time = order_by(user, (time - (time.min() if len(time) else 0)).view(np.uint64))
    order, user, time = order[by_time], user[by_time], time[by_time]
    is_new = pair_starts(user, time)
    moment = np.cumsum(is_new) - 1

    # The events that one source row has in several metrics become one.
    tied = np.flatnonzero(~(is_new & np.append(is_new[1:], True)))
    order[tied] = order[tied][order_by(moment[tied], events.row[order[tied]].view(np.uint64))]
    row = events.row[order]
    starts = np.flatnonzero(pair_starts(moment, row) | (row == NO_ROW))
    merged = [steps[order], events.repeats[order], entrant[order]]
    if len(starts) < len(order):
        ways = (np.bitwise_or, np.maximum, np.maximum)
        merged = [way.reduceat(each, starts) for way, each in zip(ways, merged, strict=True)]
    moments = np.append(user[is_new], -1), np.append(time[is_new], 0)
    return _Rows._make([moment[starts], *merged, *moments])


def _followed(
    rows: _Rows, steps: int, window: Window, rule: Rule, count: int
) -> tuple[Indices, Indices, list[Indices], Indices]:
    """Return each entrant's steps in the best order and the worst, waits, and last entry's time."""
    entries = np.flatnonzero(rows.entrant >= 0)
    if rule.from_first_entry:
        entries = _first_of_each(rows.entrant[entries], entries, count)
    last = np.zeros(count, np.int64)
    last[rows.entrant[entries]] = rows.time[rows.moment[entries]]
    reached, waits, has_ties = _attempts(rows, entries, steps, window.length, rule.may, count)
    if not has_ties:
        return reached, reached, waits, last
    return reached, _attempts(rows, entries, steps, window.length, rule.must, count)[0], waits, last


def _attempts(
    rows: _Rows,
    entries: Indices,
    steps: int,
    length: int,
    takes: Callable[[_Ties, int], Any],
    count: int,
) -> tuple[Indices, list[Indices], bool]:
    """Return each entrant's steps, their wait for each, and whether any took two at one moment.

    Each entry starts an attempt, which takes each later step at the earliest moment that it can.
    No other choice gets further. The waits are those of the first attempt to get there.
    """
    entrant, start = rows.entrant[entries], rows.moment[entries]
    now, since = start, np.zeros(len(start), np.int64)
    reached, waits, has_ties = np.ones(count, np.int64), [], False
    for step in range(1, steps):
        choices = rows.moment[rows.steps >> step & 1 == 1]
        choices = np.append(choices[pair_starts(choices, choices)], len(rows.user) - 1)
        place = np.searchsorted(choices, now)
        tied = np.flatnonzero(choices[place] == now)
        is_taken = takes(_ties(rows, now[tied], entrant[tied], since[tied]), step)
        place[tied] += ~is_taken
        then, has_ties = choices[place], has_ties or bool(is_taken.any())
        alive = (rows.user[then] == rows.user[start]) & (
            rows.time[then] - rows.time[start] <= length
        )
        since, waited = np.where(then == now, since, step), rows.time[then] - rows.time[now]
        entrant, start, now, since = entrant[alive], start[alive], then[alive], since[alive]
        reached[entrant] = step + 1
        waits.append(_first_of_each(entrant, waited[alive], count))
    return reached, waits, has_ties


def _first_of_each(entrant: Indices, values: Indices, count: int) -> Indices:
    """Return each entrant's first value, or -1."""
    first = np.full(count, len(values))
    np.minimum.at(first, entrant, np.arange(len(values)))
    return np.asarray(np.append(values, -1)[first])


def _ties(rows: _Rows, now: Indices, entrant: Indices, since: Indices) -> _Ties:
    first = np.searchsorted(rows.moment, now)
    lengths = np.searchsorted(rows.moment, now, side="right") - first
    at, attempt = ranges(first, lengths), np.repeat(np.arange(len(now)), lengths)
    # An entry into another group does not start this attempt.
    steps = np.where(rows.entrant[at] == entrant[attempt], rows.steps[at], rows.steps[at] & ~1)
    return _Ties(attempt, steps, rows.repeats[at], since)


def _has_spare(ties: _Ties, step: int) -> Any:
    """Say whether the moment has a row for this step, beside those of the steps from `since`.

    By Hall's theorem it has, if every set of those steps can draw on one row for each step.
    """
    # A row that only one step can use gives no other step cause to move.
    shared = int(np.bitwise_or.reduce(ties.steps[ties.steps & (ties.steps - 1) != 0]))
    rivals = [n for n in range(int(ties.since.min(initial=step)), step) if shared >> n & 1]
    spare = np.ones(len(ties.since), bool)
    for size in range(1, len(rivals) + 1 if shared >> step & 1 else 0):
        for others in combinations(rivals, size):
            wanted = sum(1 << n for n in (*others, step))
            supply = np.bincount(
                ties.attempt, ties.repeats * (ties.steps & wanted != 0), len(spare)
            )
            spare &= (supply > size) | (ties.since > others[0])
    return spare


def _serving_all(ties: _Ties, step: int) -> Any:
    """Count the rows of each moment that can serve every step from `since` to this one."""
    wanted = ((2 << step) - (1 << ties.since))[ties.attempt]
    return np.bincount(
        ties.attempt, ties.repeats * (ties.steps & wanted == wanted), len(ties.since)
    )


def _has_enough_alike(ties: _Ties, step: int) -> Any:
    """The order of rows does not matter if each of them can serve each step."""
    return _serving_all(ties, step) > step - ties.since


def _is_at_once(ties: _Ties, step: int) -> Any:
    return np.ones(len(ties.since), bool)


def _is_in_the_entry(ties: _Ties, step: int) -> Any:
    return _serving_all(ties, step) > 0


# One row never serves two steps.
STEPS = Rule(_has_spare, _has_enough_alike, from_first_entry=False)
# A conversion counts from the first exposure on, so the exposure's own row may be one.
CONVERSION = Rule(_is_at_once, _is_in_the_entry, from_first_entry=True)
