"""Catches a filter on a value that its dimension has never held, which would give a silent zero.

The store keeps no list of values, so the dimension's column is read until each value is found:
first in the periods asked about, the latest first, and then in a bounded number of the others.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from difflib import get_close_matches

import pyarrow as pa
import pyarrow.compute as pc

from sparkdistinct.store.format.storage import DamageError
from sparkdistinct.store.query.conditions import Condition, text_of
from sparkdistinct.store.query.gaps import warn
from sparkdistinct.store.query.snapshot import PERIODS_AT_ONCE, Snapshot
from sparkdistinct.store.query.spellings import folded

MAX_OTHER_PERIODS = 1000

_MAX_CANDIDATES = 20_000  # values to choose the nearest from
_MAX_NAMED = 8


def check_held(snapshot: Snapshot, conditions: Iterable[Condition], asked: Collection[str]) -> None:
    """Refuse a condition if none of its values was ever held, and warn if only some were."""
    for condition in conditions:
        if not condition.values and not condition.negated:
            warn(f"The filter on {condition.dimension} lists no value, so no row meets it.")
        elif any(value is not None for value in condition.values):
            _check(snapshot, condition, asked)


def _check(snapshot: Snapshot, condition: Condition, asked: Collection[str]) -> None:
    dimension, held = condition.dimension, snapshot.held[condition.dimension]
    wanted = {value: value and folded(value) for value in condition.values}
    stored = snapshot.holding([dimension])[::-1]
    others = [period for period in stored if period not in asked]
    spread = others[:: len(others) // MAX_OTHER_PERIODS + 1]
    batches = _batches([*(period for period in stored if period in asked), *spread])
    candidates: dict[bytes | None, None] = {}
    is_sure = len(spread) == len(others)
    while unheld := [v for v, plain in wanted.items() if v is not None and plain not in held]:
        if (periods := next(batches, None)) is None:
            break
        try:
            labels = pc.unique(snapshot.read_as_stored(periods, [dimension]).column(1))
        except DamageError:  # only a question that needs those periods should fail for it
            is_sure = False
            continue
        labels = labels.cast(pa.binary())
        listed = labels.filter(condition.lists(pa.chunked_array([labels]))).to_pylist()
        held.update(each and folded(each) for each in listed)
        if len(candidates) < _MAX_CANDIDATES and not held.issuperset(wanted.values()):
            candidates.update(dict.fromkeys(labels[:_MAX_CANDIDATES].to_pylist()))
    # If no period has the dimension, they all count as missing, and another warning says so.
    if not unheld or not stored:
        return

    known = sorted(map(text_of, candidates))
    nearest = _nearest(unheld[:_MAX_NAMED], known)
    named = _listed(list(map(_quoted, unheld)), "or")
    message = (
        f"The store has never held {dimension} = {named}."
        if is_sure
        else f"The store has no {dimension} = {named} in the periods asked about, nor in "
        f"those of its other periods that were searched."
    )
    if nearest:
        message += f" Did you mean {_listed(nearest, 'or')}?"
    elif known:
        message += f" Its values {'are' if is_sure else 'include'} {_listed(known, 'and')}."
    if held.isdisjoint(wanted.values()) and (is_sure or nearest):
        raise ValueError(message)
    warn(message)


def _batches(periods: Sequence[str]) -> Iterator[Sequence[str]]:
    """Start with one period, which usually has every value."""
    start = 0
    while start < len(periods):
        size = min(start + 1, PERIODS_AT_ONCE)
        yield periods[start : start + size]
        start += size


def _nearest(values: Sequence[bytes], known: Sequence[str]) -> list[str]:
    """Look past case, quotes, spaces, and commas that were meant to part several values."""
    by_lower: dict[str, list[str]] = {}
    for each in known:
        by_lower.setdefault(each.lower(), []).append(each)
    found = []
    for value in values:
        text = value.decode(errors="replace").lower()
        parts = [part.strip("'\" ") or '""' for part in text.split(",")]
        near = [part for part in parts if part in by_lower] or get_close_matches(text, by_lower)
        found += [each for lower in near for each in by_lower[lower]]
    return list(dict.fromkeys(found))


def _quoted(value: bytes) -> str:
    text = text_of(value)
    return text if text.startswith('"') else f'"{text}"'


def _listed(words: Sequence[str], joint: str) -> str:
    if len(words) > _MAX_NAMED:
        return f"{', '.join(words[:_MAX_NAMED])} {joint} {len(words) - _MAX_NAMED:,} more"
    return f" {joint} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
