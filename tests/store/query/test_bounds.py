"""Full sketches. Each group has its own users, so each is an independent trial."""

import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("ignore:The store has no data")

GROUPS = 300
# Each group's users, for each day and event.
VISITS = {
    (1, "view"): range(1000),
    (1, "cart"): range(400),
    (1, "buy"): range(20),  # few enough to be counted exactly
    (2, "view"): range(100, 1080),
    (3, "view"): range(1060, 1090),
}


@pytest.fixture(scope="module")
def store(site_at, tmp_path_factory):
    site = site_at(tmp_path_factory.mktemp("trials"))
    site.configure(accuracy__k=128, dimensions=["trial", "event"])
    for (day, event), users in VISITS.items():
        trial = np.repeat(np.arange(GROUPS), len(users))
        columns = {"trial": trial, "user": 10_000 * trial + np.tile(users, GROUPS)}
        constants = {"time": np.datetime64(f"2026-01-0{day}", "us"), "event": event}
        columns |= {name: np.full(len(trial), value) for name, value in constants.items()}
        site.write_table(f"{day}{event}", columns)
    site.update()
    return site.open()


def column(rows, name):
    assert len(rows) == GROUPS
    return np.array([row[name] for row in rows], float)


def assert_honest(rows, truth, name=None, bias=0.25):
    """The bounds hold the truth about 95% of the time, and are not needlessly wide."""
    names = ("estimate", "lower", "upper")
    names = (name, f"{name}_lower", f"{name}_upper") if name else names
    estimate, lower, upper = (column(rows, each) for each in names)
    assert np.mean((lower <= truth) & (truth <= upper)) >= 0.92
    assert abs(estimate.mean() - truth) < bias * estimate.std()
    assert np.mean(upper - lower) < 1.4 * 2 * 1.96 * estimate.std()


def assert_within(parts, wholes):
    for name in ("estimate", "lower", "upper"):
        assert (column(parts, name) <= column(wholes, name)).all()


def assert_shares(rows, *names):
    for name in names:
        estimate, lower, upper = (column(rows, name + end) for end in ("", "_lower", "_upper"))
        assert ((lower >= 0) & (lower <= estimate) & (estimate <= upper) & (upper <= 1)).all()


@pytest.fixture(scope="module")
def days(store):
    rows = store.count(by="trial", every="day").collect()
    return {day: [row for row in rows if row.period.day == day] for day in (1, 2, 3)}


def test_a_change_is_known_far_better_than_either_count(store, days):
    rows = store.change(start="2026-01-02", end="2026-01-02", by="trial", every="day").collect()
    assert_honest(rows, -20)
    assert_honest(rows, -0.02, "relative")
    width, one = (np.mean(column(of, "upper") - column(of, "lower")) for of in (rows, days[1]))
    assert width < 0.55 * one
    assert column(rows, "significant").mean() < 0.12


def test_stickiness_is_honest_for_a_large_share_and_a_small_one(store):
    rows = store.stickiness(start="2026-01-02", by="trial", days=2).collect()
    assert_honest(rows[:GROUPS], 980 / 1080)
    assert_honest(rows[GROUPS:], 30 / 990)
    assert max(row.upper for row in rows) <= 1
    assert max(row.upper - row.lower for row in rows[GROUPS:]) < 0.02


def test_a_funnel_is_honest_and_no_step_is_larger_than_the_one_before(store):
    steps = [{"event": event} for event in ("view", "cart", "buy")]
    rows = store.funnel(steps, end="2026-01-01", by="trial").collect()
    views, carts, buys = (rows[n::3] for n in range(3))
    assert_honest(carts, 400, bias=0.6)  # this part is all of its whole, which caps it
    assert_honest(carts, 0.4, "share")
    assert set(column(views, "share_lower")) == {1}
    assert_within(carts, views)
    assert_within(buys, carts)
    assert column(buys, "upper").max() <= 20
    assert_shares(buys, "share", "step_share")


def test_new_returning_and_lapsed_are_within_their_periods(store, days):
    rows = store.lifecycle(start="2026-01-03", by="trial").collect()
    for n, whole in enumerate((days[3], days[3], days[2])):
        assert_within(rows[n::3], whole)


def test_those_who_return_are_within_their_cohort_and_their_period(store, days):
    rows = store.retention(by="trial", every="day", periods=1).collect()
    cells = {
        key: [row for row in rows if (row.cohort.day, row.periods_later) == key]
        for key in ((1, 0), (1, 1), (2, 0), (2, 1))
    }
    for day in (1, 2):
        assert_within(cells[day, 0], days[day])
        assert_within(cells[day, 1], cells[day, 0])
        assert_within(cells[day, 1], days[day + 1])
    assert_honest(cells[1, 1], 0.9, "share")
    assert_shares(cells[1, 0], "share")


def test_an_overlap_is_within_both_segments(store):
    asked = {"by": "event", "where": {"trial": [0, 1, 2]}}
    sizes = {row.event: row for row in store.count(**asked).collect()}
    pairs = store.overlap(**asked).collect()
    assert len(pairs) == 3
    for pair in pairs:
        for name in ("estimate", "lower", "upper"):
            assert pair[name] <= min(sizes[pair.segment_a][name], sizes[pair.segment_b][name])
