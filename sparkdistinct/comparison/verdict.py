"""Says in sentences who won a comparison, and says so when it was a built-in."""

from typing import Any

import pandas as pd

from sparkdistinct.comparison.contenders import DEFAULT_APPROX, EXACT, OUR_EXACT

_MARGIN = 1.05  # a smaller ratio is a tie
_ENOUGH_GROUPS = 30
_TOO_SHORT = 1.0  # seconds


def verdict(summary: pd.DataFrame, groups: int) -> list[str]:
    """Judge at equal error. Spark's default size is looser, so it is mentioned on its own."""
    if groups == 0:
        return ["There are no rows, so there is nothing to compare."]
    rows: list[Any] = list(summary.itertuples())
    ours = [row for row in rows if not row.builtin]
    theirs = [row for row in rows if row.builtin and row.method != DEFAULT_APPROX]
    best = min(ours, key=lambda row: row.seconds)
    said = [
        _speed(best, theirs),
        _size(ours, theirs),
        _error(_sketches(ours), _sketches(theirs), groups),
        _exact_speed({row.method: row for row in rows}),
    ]
    for row in rows:
        if row.method == DEFAULT_APPROX and _faster(row, best):
            said.append(
                f"approx_count_distinct at its default rsd of 5% beats {best.method} on speed, "
                f"with {row.seconds:.2f} s. Use it if that error will do."
            )
        if row.method == EXACT and not _faster(best, row):
            said.append(
                f"The exact count took {row.seconds:.2f} s, and none of our methods was clearly "
                "faster. On this data, use count_distinct unless you store or merge the counts."
            )
    if best.seconds < _TOO_SHORT:
        said.append("Times under a second are mostly Spark's fixed costs. Try more data.")
    return [sentence for sentence in said if sentence]


def _faster(one: Any, other: Any) -> bool:
    """A win is by a margin, and in every run."""
    return bool(one.seconds * _MARGIN < other.seconds and one.slowest < other.fastest)


def _speed(best: Any, theirs: list[Any]) -> str:
    if not theirs:
        return ""
    clear = [row for row in theirs if _faster(row, best)]
    rival = min(clear or theirs, key=lambda row: row.seconds)
    winner = _winner(_faster(best, rival), bool(clear))
    return (
        f"Speed: {winner}. Our fastest, {best.method}, took {best.seconds:.2f} s, "
        f"and {rival.method} took {rival.seconds:.2f} s."
    )


def _sketches(rows: list[Any]) -> list[Any]:
    return [row for row in rows if row.method not in (EXACT, OUR_EXACT)]


def _exact_speed(rows: dict[str, Any]) -> str:
    if EXACT not in rows or OUR_EXACT not in rows:
        return ""
    ours, theirs = rows[OUR_EXACT], rows[EXACT]
    return (
        f"Exact: {_winner(_faster(ours, theirs), _faster(theirs, ours))}. exact_distinct took "
        f"{ours.seconds:.2f} s, and count_distinct took {theirs.seconds:.2f} s."
    )


def _size(ours: list[Any], theirs: list[Any]) -> str:
    best, rival = _least(ours, "bytes"), _least(theirs, "bytes")
    if best is None or rival is None:
        return ""
    winner = _winner(best.bytes * _MARGIN < rival.bytes, rival.bytes * _MARGIN < best.bytes)
    return (
        f"Size: {winner}. Our smallest, {best.method}, has {best.bytes:,.0f} bytes a sketch, "
        f"and {rival.method} has {rival.bytes:,.0f}."
    )


def _error(ours: list[Any], theirs: list[Any], groups: int) -> str:
    best, rival = _least(ours, "rms_error"), _least(theirs, "rms_error")
    if best is None or rival is None:
        return ""
    mine, other = best.rms_error, rival.rms_error
    winner = _winner(mine * _MARGIN < other, other * _MARGIN < mine)
    if groups < _ENOUGH_GROUPS and mine and other:
        winner = "too few counts to tell skill from luck"
    return (
        f"Error: {winner}. Our closest, {best.method}, was off by {mine:.2%}, "
        f"and {rival.method} by {other:.2%}"
        + (", as a root mean square over groups." if groups > 1 else ".")
    )


def _least(rows: list[Any], column: str) -> Any:
    known = [row for row in rows if pd.notna(getattr(row, column))]
    return min(known, key=lambda row: getattr(row, column), default=None)


def _winner(ours: bool, theirs: bool) -> str:
    return "a built-in wins" if theirs else "sparkdistinct wins" if ours else "too close to call"
