"""The entry decides: the one rule of funnels, retention and experiments.

Each follows users from an *entry*: an event of step 1, a first visit or a first exposure. The
range, `every` and `by` choose the entries. What follows is looked for in every group, and past the
end of the range as far as the question reaches.

A plan's first scan has the entries. A later step has a scan over all groups at once, which samples
no more users than the whole store does, and so few of a small group. Where it can, it therefore
also has a scan by group. That gives the group's *own* count, of those who never left the group, and
the sample of all groups need only correct it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sparkdistinct.sketches.ragged import Indices
from sparkdistinct.store.query.calendar import Bucket
from sparkdistinct.store.query.conditions import Condition
from sparkdistinct.store.query.plan import Scan
from sparkdistinct.store.query.selection import Selection

Slots = Sequence[Sequence[str]]


class Later(NamedTuple):
    """The scans of the steps after the entry."""

    counted: list[Scan]  # in which each step counts
    own: list[Scan]  # the same by group; none if those are by group already, or cannot be


@dataclass(frozen=True)
class Follow:
    """Where a plan's scans have the entries and what follows them.

    The scans are that of the entries, `Later.counted`, and `Later.own`. A *cell* is a group and
    a bucket.
    """

    steps: int  # with the entry
    any_group: bool
    has_own: bool
    entry_slots: int  # of each bucket
    slots: int  # of a later scan: those of the entries, and then some for the time after them
    stops: Indices  # for each bucket, the slot before which all that follows its entries lies

    @property
    def buckets(self) -> int:
        return len(self.stops)

    @property
    def starts(self) -> Indices:
        return np.arange(self.buckets) * self.entry_slots


def later_step(entry: Selection, metric: str | None, conditions: Sequence[Condition]) -> Selection:
    """Return what follows an entry. It has the entry's groups only if it is stored by them."""
    step = replace(entry, by=()).of(metric, conditions)
    has_groups = set(entry.by) <= set(step.snapshot.settings.dimensions_of(step.metric))
    return replace(step, by=entry.by) if has_groups else step


def later_scans(
    steps: Sequence[Selection], by: Sequence[str], slots: Slots, same_group: bool
) -> Later:
    if type(same_group) is not bool:
        raise ValueError(f"same_group must be true or false, but got {same_group!r}.")
    if same_group or not by:
        return Later([replace(step, by=by).scan(slots) for step in steps], [])
    scans = [step.scan(slots) for step in steps]
    have_groups = all(step.by for step in steps)
    return Later([replace(scan, any_group=True) for scan in scans], scans if have_groups else [])


def following(
    steps: Sequence[Selection],
    entry_slots: Slots,
    tails: Sequence[Bucket],
    last_slots: Slots,
    same_group: bool,
) -> tuple[list[Scan], Follow]:
    """Each bucket has as many of the `entry_slots`, and a tail. `last_slots` cut up the rest."""
    entry, slots = steps[0], [*entry_slots, *last_slots]
    later = later_scans(steps[1:], entry.by, slots, same_group)
    slot_of, each = later.counted[0].slot_of, len(entry_slots) // len(tails)
    stops = [
        slot_of[tail.stored[-1]] + 1 if tail.stored else (n + 1) * each
        for n, tail in enumerate(tails)
    ]
    any_group = later.counted[0].any_group
    follow = Follow(len(steps), any_group, bool(later.own), each, len(slots), np.array(stops))
    return [entry.scan(entry_slots), *later.counted, *later.own], follow


def beyond(buckets: Sequence[Bucket], tails: Sequence[Bucket]) -> list[str]:
    """Return the periods that the tails have after the last bucket."""
    asked = {period for bucket in buckets for period in bucket.stored}
    last = next((tail.stored for tail in reversed(tails) if tail.stored), [])
    return [period for period in last if period not in asked]
