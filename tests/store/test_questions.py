"""Each question against Python's own sets."""

import random
from datetime import date, datetime, timedelta, timezone
from itertools import combinations

import pytest

from sparkdistinct.store.format.commit_log import _read_remotely, read_state

pytestmark = pytest.mark.filterwarnings("ignore:The store has no data")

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
def site(site_at, tmp_path_factory):
    site = site_at(tmp_path_factory.mktemp("visits"))
    site.configure(dimensions=["app", "odd"])
    by_day = {day: [user for on, _, user in VISITS if on == day] for day in DAYS}
    site.write("a", by_day, app=[v[1] for v in VISITS], odd=[v[2] % 2 for v in VISITS])
    site.update()
    (site.logs / "a.parquet").unlink()
    return site


@pytest.fixture(params=["jvm", "pandas"])
def visits(site, request):
    return site.open(engine=request.param)


@pytest.mark.smoke
def test_a_missing_day_is_null_and_an_idle_group_is_zero(visits):
    with pytest.warns(UserWarning, match="no data for 2026-01-09"):
        answer = visits.count(start=jan(7), end="2026-01-09", by="app", every="day")
    assert answer.columns == [
        *("period", "app", "estimate", "lower", "upper", "exact", "missing_periods")
    ]
    rows = [(*row[:3], row.exact, row.missing_periods) for row in answer.collect()]
    assert rows == [
        (jan(day), app, None if day == GAP else len(users(day, day, [app])), day != GAP, day == GAP)
        for day in (7, 8, 9)
        for app in (None, "tv", "web")
    ]
    assert (jan(7), "tv", 0, True, 0) in rows


def test_a_range_with_a_gap_counts_what_is_stored_and_is_not_exact(site):
    found = site.open().count(start=jan(8), end=jan(20), where={"app": ["tv", None], "odd": 1})
    odd = len({user for user in users(8, 20, ["tv", None]) if user % 2})
    assert found.collect() == [(odd, odd, odd, False, 3)]


def test_given_bounds_cut_a_period_and_the_stores_own_do_not(site):
    weeks = site.open().count(start=jan(10), end=jan(13), every="week").collect()
    assert [(row.period, row.estimate, row.exact) for row in weeks] == [
        (jan(10), len(users(10, 11)), True),
        (jan(12), len(users(12, 13)), True),
    ]
    (month,) = site.open().count(every="month").collect()
    assert (month.period, month.missing_periods) == (jan(1), 31 - len(DAYS))


def test_rolling_windows_reach_back_before_the_range(visits):
    found = visits.rolling(start=jan(8), by="app", where={"app": ["tv", "web"]}).collect()
    expected = []
    for day in range(8, 19):
        for app in ("tv", "web"):
            for n in (1, 7, 30):
                missing = len(set(range(day - n + 1, day + 1)) - set(DAYS))
                count = None if missing == n else len(users(day - n + 1, day, [app]))
                expected.append((jan(day), app, n, count, missing))
    assert [(*row[:4], row.missing_periods) for row in found] == expected


def test_new_returning_and_lapsed_know_the_past_before_the_range(visits):
    found = visits.lifecycle(start=jan(8), end=jan(11)).collect()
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
    found = visits.retention(start=jan(6), end=jan(10), by="app", every="day", periods=2).collect()
    expected = []
    for day in range(6, 11):
        for app in (None, "tv", "web"):
            cohort = users(day, day, [app]) - users(1, day - 1, [app])
            for later in range(day, min(day + 2, 10) + 1):
                back = None if GAP in (day, later) else len(cohort & users(later, later, [app]))
                share = back / len(cohort) if cohort and back is not None else None
                expected.append((jan(day), app, later - day, back, share))
    assert [(*row[:4], row.share) for row in found] == expected


def test_weekly_cohorts_are_whole_weeks(site):
    found = site.open().retention(end=jan(13)).collect()
    first, second = users(5, 11), users(12, 18)
    assert [(*row[:3], row.missing_periods) for row in found] == [
        (jan(5), 0, len(first), 1),
        (jan(5), 1, len(first & second), 1),
        (jan(12), 0, len(second - first), 1),
    ]


def test_overlap_has_each_pair_once(visits):
    found = visits.overlap(start=jan(12), by="app").collect()
    sets = {app: users(12, 18, [app]) for app in APPS}
    assert {row[:2]: (row.estimate, row.jaccard) for row in found} == {
        (a, b): (len(sets[a] & sets[b]), len(sets[a] & sets[b]) / len(sets[a] | sets[b]))
        for a, b in combinations(APPS, 2)
    }


def test_the_hour_that_repeats_is_two_periods(site_at, tmp_path):
    site = site_at(tmp_path)
    site.configure(grain="hour", time_zone="America/New_York")
    at = [datetime(2013, 11, 3, hour, 30, tzinfo=timezone.utc) for hour in (5, 5, 6, 6)]
    site.write_table("a", {"time": at, "user": [1, 2, 2, 3]})
    site.update()
    site.write_table("b", {"time": at[2:3], "user": [4]})
    assert site.update()["periods_written"] == 1
    site.assert_tidy()
    found = site.open().lifecycle(every="hour").collect()
    assert [row[:3] for row in found if row.exact] == [
        ("2013-11-03T01:00-04:00", "new", 2),
        ("2013-11-03T01:00-04:00", "returning", 0),
        ("2013-11-03T01:00-05:00", "new", 2),
        ("2013-11-03T01:00-05:00", "returning", 1),
        ("2013-11-03T01:00-05:00", "lapsed", 1),
    ]


def test_bounds_hold_the_truth_when_sketches_are_full(site_at, tmp_path):
    site = site_at(tmp_path)
    site.configure(accuracy__k=512, dimensions=["id"])
    days = {1: range(20_000), 2: range(15_000, 30_000)}
    site.write("a", days, id=[user % 201 for users in days.values() for user in users])
    site.update()
    back = site.open(delta=0.001).retention(every="day").collect()[1]
    assert back.lower < 5000 < back.upper < 2 * back.lower
    assert back.share_lower < 0.25 < back.share_upper
    with pytest.raises(ValueError, match="more than 200 values"):
        site.open().overlap(by="id")


def test_median_of_means_counts_but_answers_no_set_question(site_at, tmp_path):
    site = site_at(tmp_path)
    site.configure(accuracy__method="mom", metrics__times="time")
    site.write("a", {1: [1, 2], 2: [2, 3]})
    site.update()
    assert site.open().count("users").first().estimate == 3
    with pytest.raises(ValueError, match="only merge"):
        site.open().lifecycle("users")
    with pytest.raises(ValueError, match=r"several metrics\. Name one of users, times"):
        site.open().count()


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
        ("overlap", {"by": ["app", "odd"]}, "one dimension"),
    ],
)
def test_a_bad_question_is_refused_at_the_call(site, question, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(site.open(), question)(**options)


def test_spark_alone_reads_the_same_state_as_hadoops_api(site, spark, tmp_path):
    assert _read_remotely(spark, site.uri).state == read_state(spark, site.uri)
    assert _read_remotely(spark, str(tmp_path)).state is None
