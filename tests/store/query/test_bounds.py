"""Full sketches. Each group has its own users, so each is an independent trial."""

import numpy as np
import pandas as pd
import pytest
from store_builder import build_store, distinct

import sparkdistinct as sd

pytestmark = pytest.mark.filterwarnings("ignore:The store has no data")

TRIALS = 1000
# Each trial's users, for each day, hour and event.
VISITS = {
    (1, 9, "view"): range(500),
    (1, 8, "cart"): range(150, 200),  # before they looked
    (1, 10, "cart"): range(150),
    (1, 11, "buy"): range(20),  # few enough to be counted exactly
    (2, 9, "view"): range(50, 540),
    (3, 9, "view"): range(525, 555),
}
STEPS = [{"event": event} for event in ("view", "cart", "buy")]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    logs = []
    for (day, hour, event), users in VISITS.items():
        trial, user = np.repeat(np.arange(TRIALS), len(users)), np.tile(users, TRIALS)
        seconds = pd.to_timedelta(user * (event == "cart"), "s")
        time = pd.Timestamp(2026, 1, day, hour) + seconds
        columns = {"trial": trial, "user": 10_000 * trial + user, "time": time, "event": event}
        logs.append(pd.DataFrame(columns))
    path, metrics = tmp_path_factory.mktemp("trials"), {"users": distinct(events=True)}
    return sd.open_store(build_store(path, pd.concat(logs), metrics, ["trial", "event"], k=64))


def ends(rows, name=None):
    assert len(rows) == TRIALS
    names = (name, f"{name}_lower", f"{name}_upper") if name else ("estimate", "lower", "upper")
    return (rows[each].to_numpy(float) for each in names)


def assert_covers(rows, truth, name=None):
    _, lower, upper = ends(rows.dropna(subset=name or "estimate").pipe(padded), name)
    assert np.mean((lower <= truth) & (truth <= upper)) >= 0.935


def padded(rows):
    """A share is null in the rare trial that samples nobody. Repeat other trials in its place."""
    assert len(rows) > 0.98 * TRIALS
    return rows.iloc[np.arange(TRIALS) % len(rows)]


def assert_honest(rows, truth, name=None):
    """The bounds hold the truth, the estimate has no bias, and the bounds are not much too wide."""
    assert_covers(rows, truth, name)
    estimate, lower, upper = ends(rows, name)
    assert abs(estimate.mean() - truth) < 0.2 * estimate.std()
    assert np.mean(upper - lower) < 1.5 * 2 * 1.96 * estimate.std()


def assert_within(parts, supersets):
    assert all((a <= b).all() for a, b in zip(ends(parts), ends(supersets), strict=True))


def each(rows, *columns):
    return {key if len(key) > 1 else key[0]: own for key, own in rows.groupby(list(columns))}


@pytest.fixture(scope="module")
def days(store):
    counts = each(store.count(by="trial", every="day"), "period")
    return {period.day: rows for period, rows in counts.items()}


def test_a_count_is_that_of_the_merged_sketches(store):
    for trial in range(3):
        stored = store.sketches().query(f"trial == '{trial}'")["users"]
        merged = sd.KmvSketch(k=64)
        for data in stored:
            merged |= sd.from_bytes(data)
        found = store.count(where={"trial": trial}).iloc[0]
        assert sd.Estimate(*found.iloc[:4]) == merged.interval()
        assert store.audience(where={"trial": trial}) == merged


def test_a_change_is_known_far_better_than_either_count(store, days):
    rows = store.change(start="2026-01-02", end="2026-01-02", by="trial", every="day")
    assert_honest(rows, -10)
    assert_honest(rows, -0.02, "relative")
    assert (rows.upper - rows.lower).mean() < 0.6 * (days[1].upper - days[1].lower).mean()
    assert rows.significant.mean() < 0.12


def test_stickiness_is_the_quotient_of_the_counts_beside_it(store):
    rows = store.stickiness(start="2026-01-02", by="trial", days=2)
    assert (rows.estimate == rows.day_count / rows.window_count).all()
    assert_covers(rows[:TRIALS], 490 / 540)
    assert_honest(rows[TRIALS:], 30 / 505)
    assert rows.upper.max() <= 1


@pytest.mark.parametrize(("within", "carts"), [(None, 200), ("1d", 150)])
def test_a_funnel_is_honest_and_its_shares_agree_with_its_counts(store, within, carts):
    steps = each(store.funnel(STEPS, within=within, end="2026-01-01", by="trial"), "step")
    assert_covers(steps[2], carts)
    assert_covers(steps[2], carts / 500, "share")
    assert_covers(steps[3], 20)
    assert_covers(steps[3], 20 / 500, "share")
    assert_covers(steps[3], 20 / carts, "step_share")
    assert abs(steps[2].estimate.mean() - carts) < 0.03 * carts
    assert set(steps[1].share_lower) == {1}
    assert_within(steps[2], steps[1])
    assert_within(steps[3], steps[2])
    first, second, third = (steps[n].estimate.to_numpy() for n in (1, 2, 3))
    assert (steps[3].share == third / first).all()
    assert (steps[3].step_share == third / second).all()
    if within:
        assert_covers(steps[2], 3600 + 74.5, "median_seconds")


def test_new_and_returning_add_up_to_the_days_users(store, days):
    found = each(store.lifecycle(start="2026-01-02", by="trial"), "period", "lifecycle")
    found = {(period.day, kind): rows for (period, kind), rows in found.items()}
    for day in (2, 3):
        new, returning = (found[day, kind].estimate.to_numpy() for kind in ("new", "returning"))
        assert (new + returning == days[day].estimate).all()
        assert_within(found[day, "new"], days[day])
        assert_within(found[day, "lapsed"], days[day - 1])
    assert_honest(found[2, "returning"], 450)
    for key, truth in {
        (2, "new"): 40,
        (2, "lapsed"): 50,
        (3, "new"): 15,
        (3, "lapsed"): 475,
    }.items():
        assert_covers(found[key], truth)


def test_a_days_answer_does_not_depend_on_where_the_range_starts(store):
    alone = store.lifecycle(start="2026-01-03", by="trial")
    pd.testing.assert_frame_equal(
        store.lifecycle(by="trial")[-len(alone) :].reset_index(drop=True), alone, check_dtype=False
    )


def test_those_who_return_are_within_their_cohort_and_their_period(store, days):
    found = each(store.retention(by="trial", every="day", periods=1), "cohort", "periods_later")
    cells = {(cohort.day, later): rows for (cohort, later), rows in found.items()}
    for day in (1, 2):
        assert_within(cells[day, 0], days[day])
        assert (cells[day, 1].estimate.to_numpy() <= cells[day, 0].estimate).all()
        assert (cells[day, 1].estimate.to_numpy() <= days[day + 1].estimate).all()
    assert_covers(cells[1, 1], 450)
    assert_covers(cells[1, 1], 0.9, "share")
    assert_covers(cells[2, 1], 15)
    assert_covers(cells[2, 1], 15 / 40, "share")


def test_days_active_add_up_to_the_users_of_those_days(store):
    found = store.days_active(days=3, by="trial")
    assert (
        found.groupby("trial").estimate.sum().to_numpy() == store.count(by="trial").estimate
    ).all()
    for n, truth in {1: 90, 2: 465, 3: 0}.items():
        assert_covers(each(found, "days_active")[n], truth)
        assert_covers(each(found, "days_active")[n], truth / 555, "share")


def test_frequency_is_honest_and_starts_from_the_count(store):
    found = each(store.frequency(up_to=4, by="trial"), "at_least")
    assert (found[1].estimate.to_numpy() == store.count(by="trial").estimate).all()
    for n, truth in {1: 555, 2: 515, 3: 170, 4: 0}.items():
        assert_covers(found[n], truth)
    assert_honest(found[3], 170)


def test_the_weights_of_the_sampled_users_add_up_to_the_count(store):
    users = store.events().drop_duplicates("user")
    assert len(users) < 1000
    assert users.weight.sum() == pytest.approx(store.count().estimate[0])


def test_an_overlap_is_within_both_segments(store):
    asked = {"by": "event", "where": {"trial": [0, 1, 2]}}
    sizes = store.count(**asked).set_index("event").estimate
    pairs = store.overlap(**asked)
    assert len(pairs) == 3
    for pair in pairs.itertuples():
        assert pair.estimate <= min(sizes[pair.segment_a], sizes[pair.segment_b])
