"""Funnels, retention and experiments on full sketches, over many seeds."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from store_builder import build_store, distinct

import sparkdistinct as sd

pytestmark = pytest.mark.filterwarnings("ignore::sparkdistinct.StoreWarning")

METRICS = {
    "views": distinct(where="~bought", events=True),
    "buys": distinct(where="bought", events=True),
}
START = pd.Timestamp("2026-01-01")


def trials(folder, count, k, trial):
    """Ask each trial alone. Each has other users, and so other hashes. A store holds 25."""
    for first in range(0, count, 25):
        numbers = range(first, min(first + 25, count))
        logs = pd.concat(trial(n).assign(trial=n) for n in numbers)
        logs["user"] += logs["trial"] * 10**6
        logs["time"] = START + pd.to_timedelta(logs["hours"], "h")
        store = sd.open_store(
            build_store(folder / str(first), logs, METRICS, ["trial", "app"], k=k)
        )
        yield from ((store, {"trial": n}) for n in numbers)


def visits(_):
    """The same in each trial. Few users of `tv` stray to another app, and many of `web` do."""
    random, count = np.random.default_rng(0), 5000
    user = random.integers(0, 1500, count)
    app = np.where(user < 60, 0, np.where(user < 800, 1, 2))
    strays = random.random(count) < np.array([0.1, 0.03, 0.5])[app]
    app = np.where(strays, random.integers(1, 3, count), app)
    return pd.DataFrame(
        {
            "user": user,
            "hours": random.integers(0, 72 * 3600, count) / 3600,
            "app": np.array(["car", "tv", "web"])[app],
            "bought": random.random(count) < 0.35,
        }
    )


def an_a_a_test(purchases_name_the_arm, seed, users=2000):
    """A tenth of the users see both arms and buy far more. Many buy before their exposure."""
    random = np.random.default_rng(seed)
    user, arm = np.arange(users), random.choice(["a", "b"], users)
    shared, early = (
        random.random(users) < 0.1,
        random.random(users) < np.where(arm == "b", 0.3, 0.1),
    )
    buys = random.random(users) < np.where(shared, 0.8, 0.2)
    runs = [
        (early, 1, arm, True),
        (user >= 0, 2, arm, False),
        (shared, 3, np.where(arm == "a", "b", "a"), False),
        (buys, 4, arm if purchases_name_the_arm else np.full(users, None), True),
    ]
    return pd.concat(
        pd.DataFrame({"user": user[who], "hours": hours, "app": apps[who], "bought": bought})
        for who, hours, apps, bought in runs
    )


def answers(store, where):
    steps, asked = ["views", "buys", "views"], {"where": where, "by": "app"}
    return {
        "ordered": store.funnel(steps, within="1d", end="2026-01-02", **asked),
        "unordered": store.funnel(steps[:2], end="2026-01-01", **asked),
        "retention": store.retention("views", every="day", end="2026-01-02", periods=1, **asked),
        "experiment": store.experiment("buys", of="views", control="tv", end="2026-01-01", **asked),
    }


@pytest.mark.parametrize("count", [25, pytest.param(1000, marks=pytest.mark.slow)])
def test_the_intervals_cover_the_exact_answers(tmp_path, count):
    truths = answers(*next(trials(tmp_path / "exact", 1, 4096, visits)))
    found = [answers(*each) for each in trials(tmp_path, count, 128, visits)]
    shares = {}
    for question, truth in truths.items():
        assert not any(each[question].exact.all() for each in found)
        for name in {"estimate", "share", "step_share", "median_seconds", "rate"} & set(truth):
            ends = ["lower", "upper"] if name == "estimate" else [f"{name}_lower", f"{name}_upper"]
            lower, upper = np.stack([each[question][ends].to_numpy(float).T for each in found], 1)
            right = truth[name].to_numpy(float)
            # A share of nobody has no bounds, and misleads nobody.
            shares[question, name] = 1 - ((right < lower) | (right > upper)).mean(axis=0)
    print({key: each.round(3).tolist() for key, each in shares.items()})
    every = np.concatenate(list(shares.values()))
    assert (every.min() if count >= 1000 else every.mean()) >= 0.93


@pytest.mark.slow
@pytest.mark.parametrize(("k", "named"), [(512, True), (512, False), (4096, True)])
def test_equal_arms_are_significant_as_often_as_chance_has_it(tmp_path, k, named):
    found = pd.concat(
        store.experiment("buys", of="views", by="app", control="a", where=where)[1:]
        for store, where in trials(tmp_path, 1000, k, partial(an_a_a_test, named))
    )
    print(found.significant.mean(), found.sample_ratio_mismatch.mean())
    assert set(found.exact) == {k == 4096}
    assert 0.03 <= found.significant.mean() <= 0.07
    assert found.sample_ratio_mismatch.mean() <= 0.005
    assert ((found.rate_lower <= 0.2) & (found.rate_upper >= 0.2)).mean() >= 0.93
