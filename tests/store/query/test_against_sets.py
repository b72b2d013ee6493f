"""Each question against Python's own sets."""

import random
from collections import Counter
from datetime import date, datetime, timedelta
from itertools import combinations

import pandas as pd
import pytest
from store_builder import build_store, rows

import sparkdistinct as sd

pytestmark = pytest.mark.filterwarnings("ignore:The store has no data")

QUESTIONS = ["count", "rolling", "change", "stickiness", "lifecycle", "retention", "days_active"]
GAP = 9
DAYS = [day for day in range(5, 19) if day != GAP]  # two weeks of January, from a Monday
APPS = ["tv", "web", None]
_random = random.Random(0)
# Nobody uses the tv on the 7th.
VISITS = [
    (day, app, _random.randrange(day, 4 * day))
    for day in DAYS
    for app in APPS
    for _ in range(8)
    if (day, app) != (7, "tv")
]


def users(first, last, apps=APPS):
    return {user for day, app, user in VISITS if first <= day <= last and app in apps}


def jan(day):
    return date(2026, 1, 1) + timedelta(day - 1)


@pytest.fixture(scope="module")
def visits(tmp_path_factory):
    logs = logs_of(VISITS, "app").eval("odd = user % 2")
    return sd.open_store(build_store(tmp_path_factory.mktemp("visits"), logs, None, ["app", "odd"]))


def logs_of(visits, dimension):
    logs = pd.DataFrame(visits, columns=["day", dimension, "user"])
    return logs.assign(time=logs["day"].map(jan))


def test_a_missing_day_is_null_and_an_idle_group_is_zero(visits):
    with pytest.warns(UserWarning, match="no data for 2026-01-09"):
        answer = visits.count(start=jan(7), end="2026-01-09", by="app", every="day")
    assert list(answer) == [
        *("period", "app", "estimate", "lower", "upper", "exact", "missing_periods")
    ]
    found = [(*row[:3], row.exact, row.missing_periods) for row in rows(answer)]
    assert found == [
        (jan(day), app, None if day == GAP else len(users(day, day, [app])), day != GAP, day == GAP)
        for day in (7, 8, 9)
        for app in (None, "tv", "web")
    ]
    assert (jan(7), "tv", 0, True, 0) in found


def test_a_range_with_a_gap_counts_what_is_stored_and_is_not_exact(visits):
    found = visits.count(start=jan(8), end=jan(20), where={"app": ["tv", None], "odd": 1})
    odd = len({user for user in users(8, 20, ["tv", None]) if user % 2})
    assert rows(found) == [(odd, odd, odd, False, 3)]


def test_given_bounds_cut_a_period_and_the_stores_own_do_not(visits):
    weeks = rows(visits.count(start=jan(10), end=jan(13), every="week"))
    assert [(row.period, row.estimate, row.exact) for row in weeks] == [
        (jan(10), len(users(10, 11)), True),
        (jan(12), len(users(12, 13)), True),
    ]
    (month,) = rows(visits.count(every="month"))
    assert (month.period, month.missing_periods) == (jan(1), 31 - len(DAYS))


def test_rolling_windows_reach_back_before_the_range(visits):
    found = rows(visits.rolling(start=jan(8), by="app", where={"app": ["tv", "web"]}))
    expected = []
    for day in range(8, 19):
        for app in ("tv", "web"):
            for n in (1, 7, 30):
                missing = len(set(range(day - n + 1, day + 1)) - set(DAYS))
                count = None if missing == n else len(users(day - n + 1, day, [app]))
                expected.append((jan(day), app, n, count, missing))
    assert [(*row[:4], row.missing_periods) for row in found] == expected


def test_new_returning_and_lapsed_know_the_past_before_the_range(visits):
    found = rows(visits.lifecycle(start=jan(8), end=jan(11)))
    expected = []
    for day in range(8, 12):
        now, seen, last = users(day, day), users(1, day - 1), users(day - 1, day - 1)
        unknown = day in (GAP, GAP + 1)
        expected += [
            (jan(day), "new", None if day == GAP else len(now - seen), day >= GAP),
            (jan(day), "returning", None if day == GAP else len(now & seen), day >= GAP),
            (jan(day), "lapsed", None if unknown else len(last - now), unknown),
        ]
    assert [(*row[:3], row.missing_periods) for row in found] == expected


def test_retention_follows_each_groups_new_users(visits):
    asked = {"start": jan(6), "end": jan(10), "by": "app", "every": "day", "periods": 2}
    found = rows(visits.retention(**asked, same_group=True))
    expected = []
    for day in range(6, 11):
        for app in (None, "tv", "web"):
            cohort = users(day, day, [app]) - users(1, day - 1, [app])
            for later in range(day, day + 3):
                back = None if GAP in (day, later) else len(cohort & users(later, later, [app]))
                share = back / len(cohort) if cohort and back is not None else None
                expected.append((jan(day), app, later - day, back, share))
    assert [(*row[:4], row.share) for row in found] == expected


def test_weekly_cohorts_are_whole_weeks(visits):
    found = rows(visits.retention(end=jan(13)))
    first, second = users(5, 11), users(12, 18)
    assert [(*row[:3], row.missing_periods) for row in found] == [
        (jan(5), 0, len(first), 1),
        (jan(5), 1, len(first & second), 1),
        (jan(12), 0, len(second - first), 1),
    ]


def test_overlap_has_each_pair_once(visits):
    found = rows(visits.overlap(start=jan(12), by="app"))
    sets = {app: users(12, 18, [app]) for app in APPS}
    assert {row[:2]: (row.estimate, row.jaccard) for row in found} == {
        (a, b): (len(sets[a] & sets[b]), len(sets[a] & sets[b]) / len(sets[a] | sets[b]))
        for a, b in combinations(APPS, 2)
    }


def test_days_active_counts_the_days_on_which_each_user_came(visits):
    found = rows(visits.days_active(days=6, end=jan(12), by="app"))
    expected = []
    for app in (None, "tv", "web"):
        came = Counter(user for day in range(7, 13) for user in users(day, day, [app]))
        sizes = Counter(came.values())
        expected += [(app, n, sizes[n], sizes[n] / len(came), False, 1) for n in range(1, 7)]
    assert [(*row[:3], row.share, row.exact, row.missing_periods) for row in found] == expected
    assert rows(visits.days_active(days=1)) == [(1, *[len(users(18, 18))] * 3, True, 1, 1, 1, 0)]


def test_a_day_can_be_compared_with_the_same_day_of_the_week_before(visits):
    (found,) = rows(visits.change(start=jan(18), days=1, lag=7))
    assert (found.previous, found.current) == (len(users(11, 11)), len(users(18, 18)))


@pytest.mark.parametrize("length", [2, 3, 5, 8, 13])
def test_windows_of_any_length_merge_just_their_days(visits, length):
    found = rows(visits.rolling(days=length))
    assert [row.estimate for row in found] == [len(users(n - length + 1, n)) for n in range(5, 19)]


@pytest.mark.filterwarnings("ignore:The filter on app lists no value")
@pytest.mark.parametrize("question", QUESTIONS)
def test_a_filter_that_leaves_nobody_gives_zeros_or_no_groups(visits, question):
    ask = getattr(visits, question)
    assert {row.estimate for row in rows(ask(where={"app": []}))} <= {0, None}
    nothing = ask(where={"app": []}, by="odd")
    assert (len(nothing), list(nothing)) == (0, list(ask(by="odd")))


@pytest.mark.parametrize(
    ("note", "warning"), [("unfinished", "before it was over"), ("in_doubt", "in doubt about")]
)
def test_a_day_that_is_unfinished_or_in_doubt_is_neither_exact_nor_judged(tmp_path, note, warning):
    logs = logs_of([(day, "tv", user) for day in (1, 2, 3) for user in range(10 - 3 * day)], "app")
    store = sd.open_store(build_store(tmp_path, logs, notes={"2026-01-03": {note: True}}))
    with pytest.warns(UserWarning, match=warning):
        found = rows(store.change(start=jan(2), every="day"))
    assert [(row.estimate, row.exact, row.significant) for row in found] == [
        (-3, True, True),
        (-3, False, None),
    ]


def test_today_is_not_exact_even_in_a_store_that_has_no_note_of_it(visits, set_day):
    set_day(18)
    with pytest.warns(UserWarning, match="only the start of 2026-01-18"):
        assert visits.count(start=jan(17), every="day").exact.tolist() == [True, False]


def test_too_many_segments_are_not_paired(tmp_path):
    logs = logs_of([(1, n, n) for n in range(201)], "id")
    store = sd.open_store(build_store(tmp_path, logs, None, ["id"]))
    with pytest.raises(ValueError, match="more than 200 values"):
        store.overlap(by="id")
    assert len(store.overlap(by="id", top=3)) == 3


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (True, "true"),
        (1e7, "1.0E7"),
        (0.25, "0.25"),
        (datetime(2026, 1, 10), "2026-01-10 00:00:00"),
        (date(2026, 1, 10), "2026-01-10"),
    ],
)
def test_a_value_in_a_filter_is_spelled_as_spark_stored_it(tmp_path, value, text):
    logs = logs_of([(1, text, 1), (1, "other", 2)], "x")
    store = sd.open_store(build_store(tmp_path, logs, None, ["x"]))
    assert store.count(where={"x": value}).estimate[0] == 1


@pytest.mark.parametrize(
    ("question", "options", "message"),
    [
        ("count", {"metric": "user"}, "no metric 'user'. Did you mean 'users'"),
        ("count", {"by": "ap"}, "no dimension 'ap'. Did you mean 'app'"),
        ("count", {"where": {"od": 1}}, "no dimension 'od'"),
        ("count", {"start": "1/2/2026"}, "Expected a date"),
        ("count", {"start": datetime(2026, 1, 5, 12)}, "Expected a date"),
        ("count", {"start": jan(9), "end": jan(8)}, "after its end"),
        (
            "count",
            {"start": jan(9), "end": jan(9)},
            "It holds 2026-01-05 to 2026-01-08, 2026-01-10",
        ),
        ("count", {"every": "hour"}, "keeps days"),
        ("lifecycle", {"every": "daily"}, "every must be one of"),
        ("rolling", {"days": [0]}, "days must be whole numbers"),
        ("retention", {"periods": -1}, "periods must be"),
        ("days_active", {"days": 0}, "days must be"),
        ("change", {"lag": 7}, "Give their length"),
        ("frequency", {}, "events = true"),
        ("events", {}, "events = true"),
        ("funnel", {"steps": ["users", "users"], "within": "1h"}, "events = true"),
        ("funnel", {"steps": ["users", "users"], "within": 60}, "within is a time"),
        ("overlap", {"by": ["app", "odd"]}, "one dimension"),
    ],
)
def test_a_bad_question_is_refused_at_the_call(visits, question, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(visits, question)(**options)
