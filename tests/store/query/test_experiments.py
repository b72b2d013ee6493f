import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from store_builder import build_store, distinct, rows

import sparkdistinct as sd

pytestmark = pytest.mark.filterwarnings("ignore:The store's sketches, and not chance")

METRICS = {"viewers": distinct(where="~bought"), "buyers": distinct(where="bought")}
SPLIT = {"a": 6, "b": 6, "c": 1}


def logs_of(*runs):
    """Each run is an arm, its users and whether they bought, which they do a day later."""
    frames = (pd.DataFrame({"arm": a, "user": users, "bought": b}) for a, users, b in runs)
    return timed(pd.concat(frames))


def timed(logs):
    return logs.assign(time=np.where(logs["bought"], "2026-01-02", "2026-01-01"))


def asked(store, control="a", **more):
    return store.experiment("buyers", of="viewers", by="arm", control=control, **more)


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    logs = logs_of(
        ("a", range(322), False),
        ("a", range(15), True),
        ("b", range(315, 640), False),
        ("b", range(400, 410), True),
        (None, range(410, 440), True),  # these purchases name no arm
        ("b", [9999], True),  # one who never saw it
        ("c", range(1000, 1050), False),
    )
    return sd.open_store(build_store(tmp_path_factory.mktemp("arms"), logs, METRICS, ["arm"]))


def test_exact_counts_still_leave_the_chance_among_users(small):
    a, b, c = rows(asked(small, split=SPLIT))
    assert [(*row[:3], row.in_several_arms, row.exact) for row in (a, b, c)] == [
        ("a", 315, 15, 7, True),
        ("b", 318, 40, 7, True),
        ("c", 50, 0, 0, True),
    ]
    wilson = binomtest(15, 315).proportion_ci(method="wilson")
    assert (a.rate, a.rate_lower, a.rate_upper) == pytest.approx((15 / 315, *wilson))
    assert (a.lift, a.significant, b.significant, c.significant) == (None, None, True, False)
    assert 0 < b.lift_lower < b.lift == pytest.approx(40 / 318 / (15 / 315) - 1)
    assert (c.lift, c.lift_lower) == (-1, -1)
    assert c.lift_upper > 0


def test_there_is_no_lift_over_a_control_in_which_nobody_converted(small):
    assert [(row.lift, row.significant) for row in rows(asked(small, "c", split=SPLIT))] == [
        (None, False),
        (None, True),
        (None, None),
    ]


def test_an_unknown_control_is_refused_with_the_arms(small):
    with pytest.raises(ValueError, match=r"no rows with arm = A .* among a, b, c\."):
        asked(small, "A")


# With k = 32, ten arms share a sample of 32 buyers, which leaves open who bought elsewhere.
@pytest.mark.parametrize(("k", "width"), [(32, 2.2), (4096, 1.1)])
def test_bounds_cover_the_true_rates_and_equal_arms_are_seldom_significant(tmp_path, k, width):
    """Each arm is a trial. They are compared ten at a time."""
    random, arms, users = np.random.default_rng(k), 1000, 600
    logs = pd.DataFrame({"arm": np.arange(arms * users) // users, "user": np.arange(arms * users)})
    logs = logs.assign(bought=False)
    buys = logs[random.random(len(logs)) < 0.15].assign(bought=True)
    logs = timed(pd.concat([logs, buys]))
    store = sd.open_store(build_store(tmp_path, logs, METRICS, ["arm"], k=k))
    found = pd.concat(
        asked(store, first, where={"arm": list(range(first, first + 10))})
        for first in range(0, arms, 10)
    )
    assert ((found.rate_lower <= 0.15) & (found.rate_upper >= 0.15)).mean() >= 0.935
    assert (found.rate_upper - found.rate_lower).mean() < width * 2 * 1.96 * found.rate.std()
    compared = found.dropna(subset="lift")
    assert 0 < compared.significant.mean() <= 0.065
    assert (compared.significant == ((compared.lift_lower > 0) | (compared.lift_upper < 0))).all()


def test_a_lift_of_7_percent_keeps_its_sign_in_a_funnel_and_in_an_experiment(tmp_path):
    logs = logs_of(
        ("a", range(57_000), False),
        ("a", range(4372), True),
        ("b", range(100_000, 157_000), False),
        ("b", range(100_000, 104_703), True),
    )
    for seed in range(12):
        store = sd.open_store(build_store(tmp_path / str(seed), logs, METRICS, ["arm"], seed=seed))
        a, b = store.funnel(["viewers", "buyers"], by="arm").query("step == 2").share
        assert b / a - 1 == asked(store).lift[1] == pytest.approx(4703 / 4372 - 1, abs=0.05)
