"""The k-minimum-values sketch."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sparkdistinct.sketches.bottom_k import BottomK, BottomKKind
from sparkdistinct.sketches.options import Accuracy

if TYPE_CHECKING:
    from typing_extensions import Unpack


class KmvKind(BottomKKind):
    name = "kmv"
    title = "KMV"
    number = 1


class KmvSketch(BottomK):
    """Keeps the k smallest hashes. If the k-th is U, on (0, 1), it estimates (k - 1) / U.

    Size it with `k`, or with `epsilon` and `delta`, or with `rsd`. It is exact up to k values.

    >>> import numpy as np, sparkdistinct as sd
    >>> sketch = sd.KmvSketch(k=4096).update(np.arange(1_000_000))
    >>> abs(sketch.estimate() - 1_000_000) < 50_000
    True
    """

    _kind = KmvKind()

    def __init__(self, k: int | None = None, **options: Unpack[Accuracy]) -> None:
        self._start({"k": k, **options})
