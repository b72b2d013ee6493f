import math

import pandas as pd
import pytest

from sparkdistinct.comparison.verdict import verdict


def row(method, times, size=1000, error=0.01):
    builtin = method != "kmv"
    return (method, builtin, sum(times) / len(times), min(times), max(times), size, error)


def said(*rows, groups=100):
    columns = ["method", "builtin", "seconds", "fastest", "slowest", "bytes", "rms_error"]
    return "\n".join(verdict(pd.DataFrame(rows, columns=columns), groups))


@pytest.mark.parametrize(
    ("times", "winner"),
    [
        ((2.0, 2.1), "a built-in wins"),
        ((5.0, 5.1), "sparkdistinct wins"),
        ((1.0, 3.05), "too close to call"),
        ((3.11, 3.12), "too close to call"),
    ],
)
def test_a_win_on_speed_is_by_a_margin_and_in_every_run(times, winner):
    assert f"Speed: {winner}." in said(row("kmv", (3.0, 3.1)), row("hll_sketch_agg", times))


def test_a_smaller_or_closer_builtin_is_named_as_the_winner():
    text = said(row("kmv", (3,)), row("hll_sketch_agg", (3,), size=500, error=0.005))
    assert "Size: a built-in wins" in text
    assert "Error: a built-in wins" in text


def test_one_lucky_count_wins_nothing():
    text = said(row("kmv", (3,), error=0.001), row("hll_sketch_agg", (3,)), groups=1)
    assert "Error: too few counts" in text


def test_the_looser_default_is_mentioned_but_wins_nothing():
    default = row("approx_count_distinct (default)", (1,), size=416)
    text = said(row("kmv", (3,)), row("hll_sketch_agg", (4,), size=2000), default)
    assert "a built-in wins" not in text
    assert "default rsd of 5% beats kmv" in text


@pytest.mark.parametrize(("seconds", "advised"), [(3, True), (30, False)])
def test_the_exact_count_is_advised_when_it_is_no_slower(seconds, advised):
    text = said(row("kmv", (3,)), row("count_distinct", (seconds,), math.nan, 0))
    assert ("use count_distinct" in text) == advised
