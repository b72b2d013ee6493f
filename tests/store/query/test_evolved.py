"""Totals, and metrics and dimensions that only some periods hold."""

import json
from datetime import date, datetime
from decimal import Decimal

import pandas as pd
import pytest
from store_builder import build_store, distinct

import sparkdistinct as sd
from sparkdistinct.cli.main import main
from sparkdistinct.store.format.settings import Metric

pytestmark = pytest.mark.filterwarnings("ignore:The (store has no data|config no longer has)")

SCHEMA = "time timestamp, user int, app string, city string, amount decimal(9, 2), size bigint"
ROWS = [
    (datetime(2026, 1, day, 12), user, app, city, amount and Decimal(amount), 2**62)
    for day, user, app, city, amount in [
        (1, 1, "tv", "Oslo", "0.10"),
        (2, 2, "tv", "Oslo", "0.20"),
        (3, 1, "tv", "Rome", "-1.00"),
        (4, 3, "web", None, None),
    ]
] + [(datetime(2026, 1, 4, 12), 1, "tv", "Rome", Decimal("5.00"), 0)]
FIRST = {"users": "user", "revenue": {"sum": "amount"}, "sizes": {"sum": "size"}, "old": "app"}
LATER = {**FIRST, "buyers": {"column": "user", "filter": "amount > 0"}, "events": {"count": True}}
del LATER["old"]


def jan(day):
    return date(2026, 1, day)


@pytest.fixture(scope="module")
def uri(spark, tmp_path_factory):
    """Days 3 and 4 gain `buyers`, `events` and `city`, and lose `old`."""
    uri = str(tmp_path_factory.mktemp("evolved") / "store")
    rows = spark.createDataFrame(ROWS, SCHEMA)
    for metrics, by, days in ((FIRST, ["app"], (1, 2)), (LATER, ["app", "city"], (3, 4))):
        config = {"store": uri, "source": {"time_column": "time"}, "dimensions": by}
        asked = {"source": rows, "start": jan(days[0]), "end": jan(days[1])}
        sd.update_store(spark, {**config, "metrics": metrics}, **asked)
    return uri


@pytest.fixture(scope="module")
def store(spark, uri):
    return sd.open_store(spark, uri)


@pytest.mark.smoke
def test_a_total_is_exact_and_zero_where_a_group_has_nothing(store):
    found = store.rolling("revenue", start=jan(3), days=3, by="app").collect()
    assert [row[3:] for row in found] == [
        (*[Decimal(total)] * 3, True, 0) for total in ("-0.70", "0", "4.20", "0")
    ]


def test_the_change_of_a_total_is_exact(store):
    found = store.change("revenue", start=jan(2), every="day").collect()
    assert [(str(row.estimate), row.relative, row.significant) for row in found] == [
        ("0.10", 1.0, True),
        ("-1.20", pytest.approx(-6.0), True),
        ("6.00", None, True),
    ]


def test_a_total_that_overflows_is_an_error(store):
    with pytest.raises(ValueError, match="total of sizes is too large"):
        store.count("sizes")


def test_a_metric_is_missing_before_it_was_added_and_after_it_was_retired(store):
    with pytest.warns(UserWarning, match="no data on buyers for 2026-01-01 to 2026-01-02"):
        answer = store.count(["users", "buyers", "events", "old", "revenue"], every="day")
    found = {}
    for row in answer.collect():
        found.setdefault(row.metric, []).append(row.estimate)
        assert (row.exact, row.missing_periods) == (row.estimate is not None, row.estimate is None)
    assert found == {
        "users": [1, 1, 1, 2],
        "buyers": [None, None, 0, 1],
        "events": [None, None, 1, 2],
        "old": [1, 1, None, None],
        "revenue": [Decimal("0.1"), Decimal("0.2"), -1, 5],
    }
    assert store.count("events", end=jan(2)).collect() == [(None, None, None, False, 2)]


def test_periods_from_before_a_dimension_are_no_null_group(store):
    assert store.count("users", by="city").collect() == [
        (None, 1, 1, 1, False, 2),
        ("Rome", 1, 1, 1, False, 2),
    ]
    assert store.count("users", where={"city": None}).collect() == [(1, 1, 1, False, 2)]


def test_who_is_new_to_a_later_metric_is_not_claimed_to_be_exact(store):
    new = store.lifecycle("buyers", start=jan(4)).first()
    assert (new.lifecycle, new.estimate, new.exact, new.missing_periods) == ("new", 1, False, 2)


def test_a_funnel_uses_only_the_periods_that_hold_every_step(store):
    found = store.funnel(["users", "buyers"]).collect()
    assert [(row.estimate, row.missing_periods) for row in found] == [(2, 2), (1, 2)]


def test_a_return_is_unknown_before_its_metric_was_added(store):
    found = store.retention("users", every="day", return_metric="buyers").collect()
    assert [row.estimate for row in found if row.cohort == jan(1)] == [None, None, 0, 1]


@pytest.mark.parametrize(
    "ask",
    [
        lambda store: store.lifecycle("revenue"),
        lambda store: store.retention("users", return_metric="revenue"),
        lambda store: store.overlap("revenue", by="app"),
        lambda store: store.stickiness("revenue"),
        lambda store: store.funnel(["users", "revenue"]),
        lambda store: store.audience("revenue"),
    ],
)
def test_a_question_about_sets_refuses_a_total(store, ask):
    with pytest.raises(ValueError, match=r"revenue is a total.*ask this of users or"):
        ask(store)


def test_an_audience_from_before_its_metric_is_refused_and_not_empty(store):
    with pytest.raises(ValueError, match=r"no day with buyers .* It has 2026-01-03 to 2026-01-04"):
        store.audience("buyers", end=jan(2))


def test_a_notebook_says_which_days_hold_what(store):
    shown = store._repr_html_()
    assert "old (retired; 2026-01-01 to 2026-01-02)" in shown
    assert "revenue (a total)" in shown


def test_the_command_asks_an_earlier_version(uri, capsys):
    asked = ["query", uri, "--metric", "users,revenue", "--version", "1", "--format", "json"]
    assert main(asked) == 0
    assert [row["estimate"] for row in json.loads(capsys.readouterr().out)] == [2, 0.3]


def test_a_total_that_could_not_take_late_rows_is_not_exact(tmp_path):
    logs = pd.DataFrame({"time": [jan(1), jan(1), jan(2)], "user": [1, 2, 1]})
    metrics = {"users": distinct(), "rows": Metric("count")}
    build_store(tmp_path, logs, metrics, notes={"2026-01-01": {"partial": ("rows",)}})
    with pytest.warns(UserWarning, match="could not add late rows to rows on 2026-01-01 "):
        answer = sd.open_store(tmp_path).count(["users", "rows"], every="day")
    assert answer.exact.tolist() == [True, True, False, True]
