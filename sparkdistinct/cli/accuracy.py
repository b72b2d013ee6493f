"""Refuses a bad choice of accuracy before Spark starts."""

from collections.abc import Mapping
from typing import Any

from sparkdistinct.sketches.kinds.table import spec_for
from sparkdistinct.sketches.sizing import check_fraction
from sparkdistinct.spark.columns import is_fresh

_SIZES = ("k", "copies", "groups", "rsd")


def check_accuracy(options: Mapping[str, Any]) -> None:
    """Refuse what `sd.count_distinct` would refuse."""
    sizing = dict(options)
    method = sizing.pop("method", "cvm")
    fresh = is_fresh(method, sizing.pop("coins", "shared"), sizing.pop("engine", "auto"))
    if "delta" in sizing and sizing.keys() & set(_SIZES):
        check_fraction("delta", sizing.pop("delta"))  # beside a size, it sets only the interval
    spec_for(method, sizing, fresh=fresh)
