"""Judges each contender's answers against the truth."""

from __future__ import annotations

import statistics
from typing import Any

import numpy as np
import pandas as pd

from sparkdistinct.comparison.contenders import EXACT, OUR_EXACT
from sparkdistinct.comparison.runner import Measured
from sparkdistinct.comparison.verdict import verdict

_COLUMNS = ("method", "estimate", "lower", "upper", "truth", "error", "covered", "seconds", "bytes")


class Scores:
    def __init__(
        self, measured: list[Measured], keys: list[str], labels: pd.DataFrame, notes: list[str]
    ) -> None:
        self._groups = _unique(list(labels.columns))
        self._title = f"Distinct {', '.join(keys)}"
        if self._groups:
            self._title += f" by {', '.join(labels.columns)}"
        counts = {each.name: each.answers["estimate"] for each in measured}
        truth = counts.get(EXACT, counts.get(OUR_EXACT))
        scores = [_scored(each, truth) for each in measured]
        self.table = _by_group(scores, labels.set_axis(self._groups, axis=1))
        self.summary = pd.DataFrame(map(_summarised, measured, scores))
        self.verdict = verdict(self.summary, len(labels))
        self.notes = notes


def _unique(names: list[str]) -> list[str]:
    """Rename a group column that has the name of a result column: `method` is common in logs."""
    taken: list[str] = []
    for name in names:
        while name in _COLUMNS or name in taken:
            name = f"by_{name}"
        taken.append(name)
    return taken


def _scored(each: Measured, truth: pd.Series[Any] | None) -> pd.DataFrame:
    found = each.answers.assign(method=each.name, truth=truth).astype({"truth": "Int64"})
    return found.assign(
        error=(found["estimate"] - found["truth"]) / found["truth"].clip(lower=1),
        covered=(found["lower"] <= found["truth"]) & (found["truth"] <= found["upper"]),
        seconds=statistics.median(each.seconds),
    )[list(_COLUMNS)]


def _by_group(scores: list[pd.DataFrame], labels: pd.DataFrame) -> pd.DataFrame:
    """Put each group's rows together, the largest group first."""
    sizes = scores[0]["truth"].fillna(scores[0]["estimate"])
    largest = sizes.sort_index().sort_values(ascending=False, kind="stable").index
    rows = pd.concat([pd.concat([labels, each], axis=1).loc[largest] for each in scores])
    order = np.arange(len(rows)).reshape(len(scores), len(largest)).T.ravel()
    return rows.iloc[order].reset_index(drop=True)


def _summarised(each: Measured, scores: pd.DataFrame) -> dict[str, Any]:
    numbers = scores[["error", "covered", "bytes"]].astype("Float64").astype(float)
    return {
        "method": each.name,
        "builtin": each.builtin,
        "setting": each.setting,
        "rms_error": (numbers["error"] ** 2).mean() ** 0.5,
        "worst_error": numbers["error"].abs().max(),
        "covered": numbers["covered"].mean(),
        "seconds": statistics.median(each.seconds),
        "fastest": min(each.seconds),
        "slowest": max(each.seconds),
        "bytes": numbers["bytes"].mean(),
    }
