"""What each method would cost at a given accuracy."""

from typing import Any

import pandas as pd

from sparkdistinct.sketches.kind import Kind
from sparkdistinct.sketches.kinds.table import KINDS, empty
from sparkdistinct.sketches.options import DELTA, EPSILON
from sparkdistinct.sketches.sizing import Spec, check_fraction, check_whole


def plan(
    epsilon: float = EPSILON, delta: float = DELTA, *, max_rows: int = 10**12, key_bytes: int = 8
) -> pd.DataFrame:
    """Return each method's size and bytes for this accuracy, without touching any data.

    But for CPC, `entries` is also the most values that are counted exactly. `full_bytes` is the
    usual size of a sketch that has seen more, and `max_bytes` its size at its largest. The
    proven size for fresh coins holds for up to `max_rows` rows. CVM keeps keys of `key_bytes`.
    A size past the limit is left out, unless all are.

    >>> import sparkdistinct as sd
    >>> sd.plan(0.02, 0.05).set_index(["method", "sizing"]).loc[("kmv", "exact"), "size"]
    'k=9604'
    """
    check_fraction("epsilon", epsilon)
    check_fraction("delta", delta)
    check_whole("max_rows", max_rows, 1, 1 << 63)
    rows, refusals = [], []
    for kind, fresh, sizing in _choices():
        options: dict[str, Any] = {"epsilon": epsilon, "delta": delta}
        if sizing == "proven":
            options |= {"sizing": sizing, "max_rows": max_rows if fresh else None}
        try:
            spec = kind.spec(options, fresh=fresh)
        except ValueError as error:
            refusals.append(error)  # the arguments were checked, so this size is past the limit
            continue
        in_memory = (spec.size * (8 + key_bytes),) * 2
        stored = in_memory if fresh else _bytes(kind, spec, key_bytes)
        name = f"{kind.name}, fresh coins" if fresh else kind.name
        rows.append((name, sizing, kind.size_text(spec), spec.capacity, *stored))
    if not rows:
        raise refusals[0]
    columns = ["method", "sizing", "size", "entries", "full_bytes", "max_bytes"]
    return pd.DataFrame(rows, columns=columns)


def _choices() -> list[tuple[Kind, bool, str]]:
    return [
        (kind, fresh, sizing)
        for kind in KINDS.values()
        for fresh in ((False, True) if kind.has_fresh_coins else (False,))
        for sizing in ("exact", "proven")
    ]


def _bytes(kind: Kind, spec: Spec, key_bytes: int) -> tuple[int, int]:
    full, exact = kind.entry_bytes(spec, key_bytes)
    fixed = round(len(empty(spec).update([0]).to_bytes()) - kind.entry_bytes(spec, 8)[1])
    return fixed + round(spec.capacity * full), fixed + round(spec.capacity * exact)
