"""Small stores in which a question can easily answer something else than what was asked."""

import numpy as np
import pandas as pd
import pytest
from store_builder import build_store, distinct, rows

import sparkdistinct as sd

STEPS = ["viewers", "buyers"]


def logs_of(*runs):
    """Each run is a time in 2026, some users, their event and their group."""
    frames = (
        pd.DataFrame({"time": pd.Timestamp(f"2026-{time}"), "user": users, "event": e, "arm": arm})
        for time, users, e, arm in runs
    )
    return pd.concat(frames, ignore_index=True)


@pytest.fixture
def store_of(tmp_path):
    """Every day up to the last has a row, so that none is missing."""

    def store_of(*runs, events=True, own=None, **options):
        logs = logs_of(*runs)
        days = pd.date_range(logs["time"].min().floor("D"), logs["time"].max().floor("D"))
        logs = pd.concat([logs, pd.DataFrame({"time": days, "user": 999, "event": "other"})])
        metrics = {
            "viewers": distinct(where="event == 'view'", events=events),
            "buyers": distinct(where="event == 'buy'", events=events, dimensions=own),
            "active": distinct(where="event != 'other'", events=events),
        }
        return sd.open_store(build_store(tmp_path, logs, metrics, ["arm"], **options))

    return store_of


def arms_of(store, **more):
    return rows(store.experiment("buyers", of="viewers", by="arm", control="a", **more))


@pytest.mark.parametrize("asked", [{"every": "day"}, {"end": "2026-01-01"}])
def test_a_funnel_goes_on_past_midnight(store_of, asked):
    store = store_of(("01-01 23:50", range(4), "view", "a"), ("01-02 00:10", range(4), "buy", "a"))
    bought = rows(store.funnel(STEPS, within="1h", **asked))[1]
    assert (bought.estimate, bought.median_seconds, bought.exact) == (4, 1200, True)


@pytest.mark.parametrize("within", [None, "1h"])
def test_a_funnel_is_by_the_group_of_its_first_step(store_of, within):
    store = store_of(
        ("01-01 10:00", [1, 2, 3], "view", "a"),
        ("01-01 10:00", [4, 5], "view", "b"),
        ("01-01 10:10", [1, 2, 4], "buy", None),
    )

    def counts(**more):
        return store.funnel(STEPS, within=within, by="arm", **more).dropna(subset="arm").estimate

    assert counts().tolist() == [3, 2, 2, 1]
    assert counts(same_group=True).tolist() == [3, 0, 2, 0]


def test_those_whose_window_is_open_are_pending(store_of):
    store = store_of(("01-01 10:00", range(5), "view", "a"), ("01-03 10:00", [0], "buy", "a"))
    found = store.funnel(STEPS, within="31d")[["estimate", "pending", "exact", "missing_periods"]]
    assert rows(found) == [(5, 0, True, 0), (1, 4, False, 0)]
    assert store.funnel(STEPS, within="2d").exact.all()


def test_a_day_that_is_missing_after_the_range_counts_for_the_later_steps(tmp_path):
    logs = logs_of(("01-01 10:00", [1], "view", "a"), ("01-03 10:00", [2], "view", "a"))
    store = sd.open_store(build_store(tmp_path, logs, {"users": distinct(events=True)}))
    with pytest.warns(UserWarning, match="no data for 2026-01-02"):
        found = store.funnel(["users", "users"], within="1d", end="2026-01-01")
    assert rows(found[["exact", "missing_periods"]]) == [(True, 0), (False, 1)]


def test_fractions_of_a_second_give_the_order(store_of):
    store = store_of(
        ("01-01 10:00:00.1", [1, 2], "buy", "a"), ("01-01 10:00:00.9", [1, 2], "view", "a")
    )
    assert rows(store.funnel(STEPS, within="1h")[["estimate", "exact"]])[1] == (0, True)
    assert store.funnel(STEPS[::-1], within="1s").median_seconds[1] == 0.8
    assert store.funnel(STEPS[::-1], within="0.7s").estimate[1] == 0


def test_one_row_in_two_metrics_serves_one_step(store_of):
    store = store_of(("01-01 10:00", [1, 2], "buy", "a"), ("01-01 10:05", [2], "buy", "a"))
    found = store.funnel(["active", "buyers"], within="1h")
    assert rows(found[["estimate", "exact"]]) == [(2, True), (1, True)]


def test_two_rows_of_one_instant_are_in_no_known_order_unless_they_are_alike(store_of):
    store = store_of(
        ("01-01 10:00", [1, 2, 3, 3], "view", "a"),
        ("01-01 10:00", [1], "buy", "a"),
        ("01-01 10:05", [2], "buy", "a"),
    )
    bought = rows(store.funnel(STEPS, within="1h"))[1]
    assert (bought.lower, bought.estimate, bought.upper, bought.exact) == (1, 2, 2, False)
    assert (bought.share_lower, bought.share_upper) == (1 / 3, 2 / 3)
    again = rows(store.funnel(["viewers", "viewers"], within="1h"))[1]
    assert (again.lower, again.estimate, again.exact) == (1, 1, True)


@pytest.mark.parametrize(
    ("time", "within", "message"),
    [("00:00", "1h", "are dates"), ("10:00", "0.5s", "whole seconds")],
)
def test_a_window_shorter_than_the_times_can_show_is_refused(store_of, time, within, message):
    store = store_of((f"01-01 {time}", [1, 2], "view", "a"), (f"01-01 {time}", [1, 2], "buy", "a"))
    with pytest.raises(ValueError, match=message) as refusal:
        store.funnel(STEPS, within=within)
    advised = str(refusal.value).split('"')[1]
    assert not store.funnel(STEPS, within=advised).exact[1]


@pytest.mark.parametrize(
    ("time", "within", "least"), [("{:02}:00", "30m", "1h"), ("10:{:02}", "30s", "1m")]
)
def test_a_window_within_times_cut_to_the_hour_or_minute_is_refused(store_of, time, within, least):
    views = [(f"01-01 {time.format(n)}", [n], "view", "a") for n in range(20)]
    buys = [(f"01-01 {time.format(n + 1)}", [n], "buy", "a") for n in range(20)]
    store = store_of(*views, *buys)
    with pytest.raises(ValueError, match=f'times are whole .* within="{least}"'):
        store.funnel(STEPS, within=within)
    assert store.funnel(STEPS, within=least).estimate.tolist() == [20, 20]


def test_a_window_over_dates_is_in_days_when_the_clocks_go_back(tmp_path):
    days = pd.to_datetime(["2026-11-01", "2026-11-02", "2026-11-03"]).tz_localize(
        "America/New_York"
    )
    logs = pd.DataFrame({"time": days[[0, 0, 1, 2]], "user": [1, 2, 1, 2]})
    metrics = {"users": distinct(events=True)}
    store = sd.open_store(build_store(tmp_path, logs, metrics, zone="America/New_York"))
    found = store.funnel(["users", "users"], within="1d", end="2026-11-01")
    assert rows(found[["estimate", "exact"]]) == [(2, True), (1, True)]


@pytest.mark.parametrize("events", [True, False])
def test_a_purchase_before_the_exposure_is_no_conversion(store_of, events):
    store = store_of(
        ("01-01 10:00", range(220, 250), "buy", "b"),
        ("01-02 10:00", range(200), "view", "a"),
        ("01-02 10:00", range(200, 400), "view", "b"),
        ("01-03 10:00", range(20), "buy", "a"),
        ("01-03 10:00", range(200, 220), "buy", "b"),
        events=events,
    )
    _, b = arms_of(store)
    assert (b.converted, b.lift, b.significant, b.exact) == (20, 0, False, True)
    assert arms_of(store, end="2026-01-02")[1].converted == 20


def test_without_events_a_purchase_on_the_day_of_exposure_is_not_exact(store_of):
    store = store_of(
        ("01-01 10:00", [1, 2], "view", "a"), ("01-01 09:00", [1], "buy", "a"), events=False
    )
    with pytest.warns(UserWarning, match=r"whether 1 conversions came after.*events = true"):
        (a,) = arms_of(store)
    assert (a.converted, a.order_unknown, a.exact) == (1, 1, False)
    with pytest.raises(ValueError, match="only in which day"):
        arms_of(store, within="1h")


def test_a_conversion_counts_within_its_window_of_the_first_exposure(store_of):
    store = store_of(
        ("01-01 10:00", [1, 2], "view", "a"),
        ("01-02 09:00", [1], "buy", "a"),
        ("01-02 10:30", [2, 3], "view", "a"),
        ("01-02 11:00", [2], "buy", "a"),
    )
    (a,) = arms_of(store, within="1d")
    assert (a.exposed, a.converted, a.pending, a.exact) == (3, 1, 1, False)


def test_users_of_several_arms_are_left_out(store_of):
    store = store_of(
        ("01-01 10:00", range(100), "view", "a"),
        ("01-01 11:00", range(70, 200), "view", "b"),
        ("01-02 10:00", range(10), "buy", "a"),
        ("01-02 10:00", range(70, 110), "buy", "b"),
    )
    a, b = arms_of(store)
    assert [(r.converted, r.exposed, r.in_several_arms) for r in (a, b)] == [
        (10, 70, 30),
        (10, 100, 30),
    ]
    assert (b.significant, b.exact) == (False, True)


@pytest.fixture
def unequal(store_of):
    return store_of(
        ("01-01 10:00", range(1000, 2000), "view", "a"),
        ("01-01 10:00", range(2000, 2700), "view", "b"),
        ("01-02 10:00", range(1000, 1100), "buy", "a"),
        ("01-02 10:00", range(2000, 2100), "buy", "b"),
    )


def test_arms_of_unexpected_sizes_get_no_verdict(unequal):
    with pytest.warns(UserWarning, match=r"1,000, 700 users.*give split"):
        a, b = arms_of(unequal)
    assert (a.sample_ratio_mismatch, b.sample_ratio_mismatch, b.significant) == (True, True, None)
    _, b = arms_of(unequal, split={"a": 60, "b": 40})
    assert (b.sample_ratio_mismatch, b.significant) == (False, True)


@pytest.mark.parametrize(
    ("split", "message"),
    [
        ({"a": 50}, "no share for arm = b"),
        ({"a": 50, "b": 25, "B": 25}, "no rows with arm = B .* name only a, b"),
        ({"a": 50, "b": 0}, "above 0"),
        ({"a": 50, "b": "50"}, "above 0"),
        ([50, 50], "maps each arm"),
    ],
)
def test_a_split_that_does_not_fit_the_arms_is_refused(unequal, split, message):
    with pytest.raises(ValueError, match=message):
        arms_of(unequal, split=split)


def test_the_metric_of_conversions_need_not_have_the_arm(store_of):
    store = store_of(
        ("01-01 10:00", range(10), "view", "a"),
        ("01-01 10:00", range(10, 20), "view", "b"),
        ("01-02 10:00", range(8, 14), "buy", None),
        own=(),
    )
    assert [(row.converted, row.exact) for row in arms_of(store)] == [(2, True), (4, True)]
    with pytest.raises(ValueError, match="buyers is not stored by arm"):
        store.funnel(STEPS, by="arm", same_group=True)


def test_an_experiment_says_when_its_sketches_make_the_intervals_wide(store_of):
    runs = [
        ("01-01 10:00", range(1000, 5000), "view", "a"),
        ("01-01 10:00", range(5000, 9000), "view", "b"),
        ("01-02 10:00", range(1000, 9000, 4), "buy", None),
    ]
    with pytest.warns(UserWarning, match=r"not chance.*metrics.NAME.k = \d+"):
        arms_of(store_of(*runs, events=False, k=256))


def test_a_cohort_is_of_the_group_of_the_first_visit(store_of):
    store = store_of(
        ("01-01 10:00", range(10), "view", "a"),
        ("01-02 10:00", range(5, 12), "view", "b"),
    )

    def cells(**more):
        found = store.retention("viewers", by="arm", every="day", **more).query("estimate > 0")
        return [(row.cohort.day, row.arm, row.periods_later, row.estimate) for row in rows(found)]

    assert cells() == [(1, "a", 0, 10), (1, "a", 1, 5), (2, "b", 0, 2)]
    assert cells(same_group=True) == [(1, "a", 0, 10), (2, "b", 0, 7)]


def test_a_cohort_is_followed_past_the_end_of_the_range(store_of):
    store = store_of(
        ("01-05 10:00", range(10), "view", "a"),
        ("01-12 10:00", range(6), "view", "a"),
        ("01-25 10:00", range(3), "view", "a"),
    )
    found = store.retention("viewers", start="2026-01-05", end="2026-01-11")
    assert rows(found[["periods_later", "estimate"]]) == [(0, 10), (1, 6), (2, 3)]


def test_a_retention_with_millions_of_rows_is_refused(store_of):
    store = store_of(("01-05 10:00", range(10), "view", "a"))
    with pytest.raises(ValueError, match=r"limit is 2,000,000. Give a later start"):
        store.retention("viewers", start="2000-01-01", every="day", periods=10_000)


def test_the_users_of_events_are_numbered_without_their_hashes(tmp_path):
    """Other seeds order the hashes differently, and the answer stays the same."""
    random = np.random.default_rng(0)
    logs = pd.DataFrame({"user": random.integers(0, 50, 200), "page": random.integers(0, 4, 200)})
    logs["time"] = pd.Timestamp("2026-01-01") + pd.to_timedelta(random.integers(0, 2, 200), "D")
    metrics = {"users": distinct(events=True)}
    one, other = (
        sd.open_store(
            build_store(tmp_path / str(seed), logs, metrics, ["page"], seed=seed)
        ).events()
        for seed in (1, 2)
    )
    assert one.user.unique().tolist() == list(range(logs["user"].nunique()))
    pd.testing.assert_frame_equal(one, other)
