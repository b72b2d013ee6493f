"""Ordered funnels, frequency and events, against a plain loop over the rows."""

from collections import Counter, defaultdict
from datetime import timedelta
from statistics import median

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import store_builder
from deltalake import DeltaTable
from store_builder import build_store, distinct, rows

import sparkdistinct as sd
from sparkdistinct.store.format import rewriting
from sparkdistinct.store.format.schema import EVENTS

pytestmark = pytest.mark.filterwarnings("ignore:The store has no data")

NEW_YORK = "America/New_York"
FILTERS = {"all": None, "views": "kind == 'view'"}


def seconds(times):
    return times.dt.as_unit("s").astype("int64").tolist()


def plain_funnel(logs, steps, within):
    """Try every choice of events. A step is a mask of the rows."""
    times, events = seconds(logs["time"]), defaultdict(lambda: [[] for _ in steps])
    users = logs["user"].tolist()
    for n, mask in enumerate(steps):
        for row in np.flatnonzero(mask):
            events[users[row]][n].append(row)

    def chains(own, chosen, length):
        if len(chosen) == length:
            yield [times[row] for row in chosen]
            return
        for row in own[len(chosen)]:
            fits = not chosen or times[chosen[-1]] <= times[row] <= times[chosen[0]] + within
            if fits and row not in chosen:
                yield from chains(own, [*chosen, row], length)

    found = []
    for length in range(1, len(steps) + 1):
        firsts = [min(chains(own, [], length), default=None) for own in events.values()]
        firsts = [chain for chain in firsts if chain]
        waits = [chain[-1] - chain[-2] for chain in firsts if length > 1]
        found.append((len(firsts), median(waits) if waits else None))
    return found


@pytest.fixture(scope="module")
def logs():
    """Events crowd into a few seconds around a midnight, and around the clocks going back."""
    random, count = np.random.default_rng(0), 700
    marks = pd.to_datetime(["2013-11-03 04:00", "2013-11-03 06:00", "2013-11-04 05:00"], utc=True)
    offsets = pd.to_timedelta(random.choice([-3600, -1, 0, 0, 1, 3600], count), "s")
    return pd.DataFrame(
        {
            "time": marks[random.integers(0, 3, count)] + offsets,
            "user": random.integers(0, 120, count),
            "kind": random.choice(["view", "cart"], count),
            "app": random.choice(["tv", "web"], count),
        }
    )


@pytest.fixture(scope="module")
def store(logs, tmp_path_factory):
    metrics = {name: distinct(where=query, events=True) for name, query in FILTERS.items()}
    path = tmp_path_factory.mktemp("events")
    return sd.open_store(build_store(path, logs, metrics, ["kind", "app"], zone=NEW_YORK))


@pytest.mark.parametrize("seed", range(20))
def test_an_ordered_funnel_equals_a_search_of_every_choice_of_rows(store, logs, seed):
    random = np.random.default_rng(seed)
    within = int(random.choice([1, 3600, 7200, 86_400, 90_000]))
    conditions = [{}, {"app": "tv"}, {"kind": "cart"}, {"kind": "view", "app": "web"}]
    steps = [
        (str(random.choice(["all", "all", "views"])), conditions[random.integers(4)])
        for _ in range(random.integers(2, 6))
    ]
    masks = [
        logs.eval(FILTERS[metric] or "user >= 0")
        & (logs[list(where)] == pd.Series(where)).all(axis=1)
        for metric, where in steps
    ]
    found = rows(store.funnel(steps, within=timedelta(seconds=within)))
    assert [(r.estimate, r.median_seconds) for r in found] == plain_funnel(logs, masks, within)
    assert all(row.median_seconds_lower == row.median_seconds for row in found)


def test_frequency_counts_every_repeat_within_a_second(store, logs):
    found = rows(store.frequency("views", up_to=6, by="app"))
    expected = []
    for app, own in logs.query("kind == 'view'").groupby("app"):
        times = own["user"].value_counts()
        expected += [(app, n, (times >= n).sum(), (times >= n).mean()) for n in range(1, 7)]
    assert [(*row[:3], row.share) for row in found] == expected


def test_events_are_the_rows_of_each_user_in_order(store, logs):
    found = store.events("all", where={"app": "tv"})
    assert list(found) == [
        *("user", "time", "kind", "app"),
        "count",
        "weight",
        "exact",
        "missing_periods",
    ]
    assert (set(found.weight), str(found.time.dt.tz)) == ({1}, NEW_YORK)
    assert found.groupby("user").time.is_monotonic_increasing.all()

    def histories(events):
        users = events.groupby("user")
        return Counter(tuple(sorted(zip(seconds(e.time), e.kind, strict=True))) for _, e in users)

    repeated = found.loc[found.index.repeat(found["count"])]
    assert histories(repeated) == histories(logs.query("app == 'tv'"))
    both = store.events(["all", "views"]).groupby("metric")["count"].sum()
    assert both.to_dict() == {"all": len(logs), "views": (logs.kind == "view").sum()}


def test_questions_about_events_work_where_there_are_none(store):
    nobody = {"where": {"app": {"not": ["tv", "web"]}}}
    assert (
        len(store.events("all", **nobody)) == len(store.frequency("all", by="app", **nobody)) == 0
    )
    assert store.funnel(["all", "all"], within="1h", **nobody).estimate.tolist() == [0, 0]
    assert len(store.funnel(["all", "all"], within="1h", by="app", **nobody)) == 0


@pytest.fixture(scope="module")
def flights(shared_data, tmp_path_factory):
    logs = pd.read_parquet(shared_data / "flights").dropna(subset="tailnum")
    logs = logs[logs["time_hour"] >= "2013-10-01"]
    logs = logs.rename(columns={"time_hour": "time", "tailnum": "user"}).reset_index(drop=True)
    logs["user"] = logs["user"].astype(object)
    path, metrics = tmp_path_factory.mktemp("flights"), {"planes": distinct(events=True)}
    return logs, sd.open_store(build_store(path, logs, metrics, ["origin"], zone=NEW_YORK))


def test_the_flights_funnel_and_frequency_equal_a_plain_loop(flights):
    logs, store = flights
    airports = ["JFK", "LGA", "EWR"]
    steps = [logs["origin"] == each for each in airports]
    found = rows(store.funnel([{"origin": each} for each in airports], within="3d"))
    assert [(r.estimate, r.median_seconds) for r in found] == plain_funnel(logs, steps, 3 * 86_400)
    times = logs["user"].value_counts()
    reach = store.frequency(up_to=100).estimate
    assert reach.tolist() == [(times >= n).sum() for n in range(1, 101)]


def test_the_flights_questions_about_sets_equal_sql(flights):
    import duckdb

    logs, store = flights
    day = logs["time"].dt.tz_convert(NEW_YORK).dt.tz_localize(None).dt.normalize()
    database = duckdb.connect()
    database.register("logs", logs.assign(day=day).rename(columns={"user": "plane"}))
    database.sql(
        "CREATE TABLE t AS SELECT *, min(day) OVER (PARTITION BY plane) AS born "
        "FROM (SELECT DISTINCT day::DATE AS day, plane, origin FROM logs)"
    )
    count, week = "count(DISTINCT plane)", "date_trunc('week', {})".format
    days = "(SELECT DISTINCT day AS last FROM t)"
    for answer, sql in [
        (store.count(by="origin", every="month"), f"{count} FROM t GROUP BY month(day), origin"),
        (
            store.rolling(days=7),
            f"{count} FROM {days} JOIN t ON day BETWEEN last - 6 AND last GROUP BY last",
        ),
        (
            store.lifecycle().query("lifecycle == 'new'"),
            f"{count} FILTER (day = born) FROM t GROUP BY day",
        ),
        (
            store.retention(periods=53),
            f"{count} FROM t GROUP BY {week('born')}, {week('day')}",
        ),
        (
            store.days_active(),
            "count(*) FROM (SELECT count(DISTINCT day) AS n FROM t WHERE day > '2013-12-03' "
            "GROUP BY plane) GROUP BY n",
        ),
        (
            store.overlap(by="origin"),
            f"{count} FROM t JOIN (SELECT DISTINCT plane, origin AS other FROM t) USING (plane) "
            "WHERE origin < other GROUP BY origin, other",
        ),
    ]:
        expected = database.sql(f"SELECT {sql} ORDER BY {sql.rpartition('GROUP BY')[2]}").fetchall()
        assert [n for n in answer.estimate if n] == [n for (n,) in expected if n]


def test_events_are_found_in_any_rows_and_files_and_after_an_erasure(logs, tmp_path, monkeypatch):
    def answers():
        store = sd.open_store(tmp_path)
        return rows(store.funnel([{"kind": "view"}, {}], within="2h")), rows(store.events())

    monkeypatch.setattr(store_builder, "EVENTS_A_ROW", 8)
    monkeypatch.setattr(rewriting, "_EVENTS_A_ROW_GROUP", 16)
    metrics = {"all": distinct(events=True)}
    build_store(tmp_path, logs, metrics, ["kind"], k=32)
    before = answers()
    assert 20 < len({row.user for row in before[1]}) < logs["user"].nunique()
    # Another engine sorts the rows anew, and writes other statistics.
    DeltaTable(tmp_path).optimize.z_order(["kind"])
    assert answers() == before
    sd.open_store(tmp_path).erase(list(range(120)))
    assert answers()[1] == []


def test_an_event_that_was_stored_at_its_second_ties_with_all_others_of_that_second(
    tmp_path, monkeypatch
):
    def in_format_3(table):
        old = pa.list_(pa.struct(list(EVENTS.value_type)[:3]))
        place = table.column_names.index("views__events")
        return rewriting.encoded(table.set_column(place, "views__events", table[place].cast(old)))

    monkeypatch.setattr(store_builder, "encoded", in_format_3)
    times = pd.Timestamp("2026-01-01 10:00") + pd.to_timedelta([900, 100, 900, 1100], "ms")
    logs = pd.DataFrame({"time": times, "user": [1, 1, 2, 2], "kind": ["view", "cart"] * 2})
    metrics = {
        f"{kind}s": distinct(where=f"kind == '{kind}'", events=True) for kind in ("view", "cart")
    }
    found = sd.open_store(build_store(tmp_path, logs, metrics)).funnel(list(metrics), within="1h")
    assert rows(found[["lower", "estimate", "exact"]]) == [(2, 2, True), (1, 2, False)]
