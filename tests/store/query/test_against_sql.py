"""Changes, funnels, stickiness, audiences and the options of all questions, against exact SQL."""

import random
import sqlite3
from datetime import date

import pandas as pd
import pytest
from store_builder import build_store, distinct, rows

import sparkdistinct as sd

pytestmark = pytest.mark.filterwarnings("ignore:The store has no data")

ODD = "it's, a=b `x` ${y} <b>"  # a value that is code in several languages
EVENTS = ["view", "cart", ODD]
_random = random.Random(1)
ROWS = [
    (day, step, event, _random.randrange(day, 30 + 2 * day), _random.randrange(40))
    for day in range(4, 18)  # two weeks of January, from a Sunday
    for step, size in (("a", 3), ("b", 12), (None, 6))
    for event in EVENTS
    for _ in range(size)
]
COLUMNS = ("day", "step", "event", "user", "friend")


def jan(day):
    return date(2026, 1, day)


@pytest.fixture(scope="module")
def sql():
    """Gives the number of rows of a query, which may use the table `t` and the odd value `?1`."""
    database = sqlite3.connect(":memory:")
    database.execute(f"CREATE TABLE t ({', '.join(COLUMNS)})")
    database.executemany("INSERT INTO t VALUES (?, ?, ?, ?, ?)", ROWS)

    def size(query):
        counting = f"SELECT count(*) FROM (SELECT DISTINCT * FROM ({query}))"
        return database.execute(counting.replace("?1", ":odd"), {"odd": ODD}).fetchone()[0]

    yield size
    database.close()


def users(condition):
    return f"SELECT user FROM t WHERE {condition}"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    logs = pd.DataFrame(ROWS, columns=COLUMNS)
    logs["time"] = logs["day"].map(jan)
    metrics = {"users": distinct(), "friends": distinct("friend"), "texts": distinct("event")}
    path = tmp_path_factory.mktemp("events")
    return sd.open_store(build_store(path, logs, metrics, ["step", "event"]))


def test_a_funnel_counts_those_in_every_step_so_far(store, sql):
    steps = [{"event": "view"}, ("users", {"event": ODD}), "friends"]
    found = store.funnel(steps, metric="users", end=jan(6), by="step", top=2, same_group=True)
    assert list(found)[:4] == ["by_step", "step", "name", "estimate"]
    expected = []
    for group in ("b", None):
        here = f"day <= 6 AND step IS {'NULL' if group is None else repr(group)}"
        sets = [users(f"{here} AND event = {event}") for event in ("'view'", "?1")]
        sets.append(f"SELECT friend FROM t WHERE {here}")
        sizes = [sql(" INTERSECT ".join(sets[: n + 1])) for n in range(3)]
        assert sizes[0] > sizes[1] > sizes[2] > 0
        names = ["event = view", f"users, event = {ODD}", "friends"]
        expected += [
            (group, n + 1, names[n], size, size / sizes[0], size / sizes[max(n - 1, 0)], True)
            for n, size in enumerate(sizes)
        ]
    assert [(*row[:4], row.share, row.step_share, row.exact) for row in rows(found)] == expected


def test_a_funnel_in_each_week_that_starts_on_sunday(store, sql):
    steps, where = [{"event": "view"}, {"event": "cart"}], {"step": "a"}
    found = store.funnel(steps, metric="users", where=where, every="week", week_start="sunday")
    both = "{} AND event = 'view' INTERSECT {} AND event = 'cart'"
    weeks = {day: users(f"step = 'a' AND day BETWEEN {day} AND {day + 6}") for day in (4, 11)}
    assert [(row.period, row.estimate) for row in rows(found.query("step == 2"))] == [
        (jan(day), sql(both.format(week, week))) for day, week in weeks.items()
    ]


def test_a_change_is_judged_only_between_whole_periods(store, sql):
    asked = {"where": {"step": "a"}, "start": jan(11)}
    a, b, c, d = (
        sql(users(f"step = 'a' AND day BETWEEN {first} AND {last}"))
        for first, last in ((4, 10), (11, 17), (5, 11), (12, 17))
    )
    assert a != b
    assert rows(store.change("users", **asked, week_start="sunday")) == [
        (jan(11), a, b, *[b - a] * 3, True, *[(b - a) / a] * 3, True, 0)
    ]
    short = rows(store.change("users", **asked))[-1]
    assert (*short[:4], short.exact, short.significant) == (jan(12), c, d, d - c, False, None)


@pytest.mark.parametrize("days", [[12], [11, 12]])
def test_a_window_is_compared_with_the_one_before_it(store, sql, days):
    found = store.change("users", start=jan(days[0]), end=jan(12), days=[1, 4], where={"step": "a"})
    assert [(*row[:5], row.significant) for row in rows(found)] == [
        (jan(day), n, before, now, now - before, now != before)
        for day in days
        for n in (1, 4)
        for now in [sql(users(f"step = 'a' AND day BETWEEN {day - n + 1} AND {day}"))]
        for before in [sql(users(f"step = 'a' AND day BETWEEN {day - 2 * n + 1} AND {day - n}"))]
    ]


def test_stickiness_is_the_days_share_of_its_window(store, sql):
    found = store.stickiness("users", start=jan(9), end=jan(11), where={"step": "a"}, days=7)
    expected = []
    for day in (9, 10, 11):
        daily = sql(users(f"step = 'a' AND day = {day}"))
        weekly = sql(users(f"step = 'a' AND day BETWEEN {day - 6} AND {day}"))
        expected.append((jan(day), daily, weekly, *[daily / weekly] * 3, day > 9, day == 9))
    assert rows(found) == expected


def test_a_return_may_have_its_own_condition_and_metric(store, sql):
    asked = {"start": jan(5), "end": jan(6), "every": "day", "where": {"event": "view"}}
    found = store.retention(
        "users", **asked, periods=1, return_where={"event": ODD}, return_metric="friends"
    )
    expected = []
    for day, later in ((5, 5), (5, 6), (6, 6), (6, 7)):
        viewers = users("event = 'view'")
        cohort = f"{viewers} AND day = {day} EXCEPT {viewers} AND day < {day}"
        back = sql(f"{cohort} INTERSECT SELECT friend FROM t WHERE event = ?1 AND day = {later}")
        expected.append((jan(day), later - day, sql(cohort), back, back / sql(cohort)))
    assert [(*row[:4], row.share) for row in rows(found)] == expected


def test_audiences_combine_as_sets_do(store, sql):
    early = store.audience("users", end=jan(5), where={"event": ODD})
    late = store.audience("users", start=jan(16), where={"step": [None, "a"]})
    with pytest.warns(sd.StoreWarning, match="lists no value"):
        nobody = store.audience("users", where={"event": []})
    a, b = users("day <= 5 AND event = ?1"), users("day >= 16 AND step IS NOT 'b'")
    assert [each.estimate() for each in (early & late, early | late | nobody, early - late)] == [
        sql(f"{a} {verb} {b}") for verb in ("INTERSECT", "UNION", "EXCEPT")
    ]


def test_several_metrics_share_the_top_groups_of_the_first(store, sql):
    asked = {"start": jan(8), "end": jan(8), "days": [1, 3, 30], "by": "step", "top": 2}
    found = rows(store.rolling(["users", "FRIENDS"], **asked))
    assert [row[:5] for row in found] == [
        (metric, jan(8), step, n, sql(f"SELECT {column} FROM t WHERE {days} AND step IS {label}"))
        for metric, column in (("users", "user"), ("friends", "friend"))
        for step, label in (("b", "'b'"), (None, "NULL"))
        for n in (1, 3, 30)
        for days in [f"day BETWEEN {9 - n} AND 8"]
    ]


def test_a_notebook_shows_metrics_dimensions_and_dates(store):
    shown = store._repr_html_()
    for text in ("users, friends, texts", "step, event", "2026-01-04 to 2026-01-17"):
        assert text in shown


def test_a_warning_blames_the_line_that_asked(store):
    with pytest.warns(UserWarning, match="no data for 2026-01-03") as caught:
        store.count("users", start=jan(3))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("question", "options", "message"),
    [
        ("count", {"metric": []}, "at least one metric"),
        ("count", {"metric": "users", "top": 3}, "Name a dimension"),
        ("count", {"metric": "users", "by": "step", "top": 0}, "top must be"),
        ("count", {"metric": "users", "where": "step = 'a'"}, "where maps a dimension"),
        ("lifecycle", {"metric": "users", "week_start": "sun"}, "week_start must be one of"),
        ("stickiness", {"metric": "users", "days": [7, 30]}, "one window"),
        ("retention", {"metric": "users", "return_where": {"evnt": 1}}, "Did you mean 'event'"),
        ("retention", {"metric": "users", "return_metric": "texts"}, "no value in common"),
        ("funnel", {"steps": ["users"]}, "2 to 20 steps"),
        ("funnel", {"steps": ["users", 3]}, "A step is a metric"),
        ("funnel", {"steps": ["users", "texts"]}, "no value in common"),
        ("funnel", {"steps": ["users", {"event": "cart"}]}, "several metrics"),
    ],
)
def test_a_bad_question_is_refused_at_the_call(store, question, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(store, question)(**options)
