"""Refuses a bad choice of accuracy before Spark starts."""

from collections.abc import Mapping
from typing import Any

from sparkdistinct.sketches.sizing import check_fraction
from sparkdistinct.spark.columns import is_fresh
from sparkdistinct.spark.whole_frame import spec_to_count


def check_accuracy(options: Mapping[str, Any]) -> None:
    """Refuse what `sd.count_distinct` would refuse."""
    sizing = dict(options)
    method = sizing.pop("method", "cvm")
    fresh = is_fresh(method, sizing.pop("coins", "shared"), sizing.pop("engine", "auto"))
    if "delta" in sizing:
        check_fraction("delta", sizing["delta"])
    spec_to_count(method, sizing, fresh=fresh)
