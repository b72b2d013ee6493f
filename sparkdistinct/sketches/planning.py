"""What each method would cost at a given accuracy."""

from typing import Any

import numpy as np
import pandas as pd

from sparkdistinct.sketches.kinds.table import empty
from sparkdistinct.sketches.precision import BLOCK, bits_for
from sparkdistinct.sketches.sizing import DELTA, EPSILON, Spec, spec_for


def plan(
    epsilon: float = EPSILON, delta: float = DELTA, *, max_rows: int = 10**12, key_bytes: int = 8
) -> pd.DataFrame:
    """Return each method's size and bytes for this accuracy, without touching any data.

    `entries` is also the most values that are counted exactly. `full_bytes` is the usual size of
    a sketch that has seen more, and `max_bytes` its size just before, when it is largest. The
    proven size for fresh coins holds for up to `max_rows` rows. CVM keeps keys of `key_bytes`.
    A size past the limit is left out, unless all are.

    >>> import sparkdistinct as sd
    >>> sd.plan(0.02, 0.05).set_index(["method", "sizing"]).loc[("kmv", "exact"), "size"]
    'k=9604'
    """
    spec_for("kmv", {"epsilon": epsilon, "delta": delta})
    spec_for("cvm", {"sizing": "proven", "max_rows": max_rows}, fresh=True)
    rows = []
    for name in ("kmv", "cvm", "cvm, fresh coins", "mom"):
        for sizing in ("exact", "proven"):
            fresh = name.endswith("coins")
            options: dict[str, Any] = {"epsilon": epsilon, "delta": delta, "sizing": sizing}
            if fresh and sizing == "proven":
                options["max_rows"] = max_rows
            try:
                spec = spec_for(name[:3], options, fresh=fresh)
            except ValueError:
                continue  # the arguments were checked above, so this size is past the limit
            size = f"k={spec.size}"
            if name == "mom":
                size = f"copies={spec.size}, groups={spec.groups}"
            in_memory = (spec.size * (8 + key_bytes),) * 2
            stored = in_memory if fresh else _bytes(spec, key_bytes)
            rows.append((name, sizing, size, spec.capacity, *stored))
    columns = ["method", "sizing", "size", "entries", "full_bytes", "max_bytes"]
    return pd.DataFrame(rows, columns=columns)


def _bytes(spec: Spec, key_bytes: int) -> tuple[int, int]:
    fixed = len(empty(spec).to_bytes()) + len("integer")
    if spec.method == "cvm":
        fixed += spec.size * (4 + key_bytes)
    # A gap between rounded hashes averages 2^bits / k; a block pays for its widest.
    packed = bits_for(spec.size) - np.log2(spec.size) + np.log2(np.log(BLOCK)) + 2
    bits = 32 if spec.method == "mom" else packed
    return fixed + round(spec.capacity * bits / 8), fixed + 8 * spec.capacity
