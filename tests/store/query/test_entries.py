"""Funnels, retention and experiments against plain loops over the rows of the logs."""

from collections import defaultdict, namedtuple
from datetime import date, timedelta
from itertools import chain, groupby, permutations, product
from statistics import median

import numpy as np
import pandas as pd
import pytest
from store_builder import build_store, distinct, rows

import sparkdistinct as sd
from sparkdistinct.store.query import event_files, request

pytestmark = pytest.mark.filterwarnings("ignore::sparkdistinct.StoreWarning")

ZONE, DAY = "America/New_York", timedelta(days=1)
DAYS = [date(2013, 10, 31) + n * DAY for n in range(7)]  # the clocks go back on the fourth
KINDS = {"all": None, "views": "view", "buys": "buy", "seen": "view", "bought": "buy"}
Event = namedtuple("Event", "time day user kind app")
SEEDS = range(30)


def midnight(day):
    return pd.Timestamp(day, tz=ZONE)


FINISHED = midnight(DAYS[-1])  # the last day is unfinished


@pytest.fixture(scope="module")
def events():
    """Events crowd around the midnights and the clock change, with ties and near ties."""
    random, count = np.random.default_rng(0), 900
    marks = [*map(midnight, DAYS[1:]), pd.Timestamp("2013-11-03 06:00", tz="UTC")]
    offsets = random.choice([-3600, -0.9, -0.1, 0, 0, 0.1, 1, 3600, 40_000], count)
    users = random.integers(0, 200, count)
    # A user keeps to a few days, and mostly to one app.
    times = [
        marks[(user + random.integers(3)) % len(marks)] + pd.Timedelta(seconds=offset)
        for user, offset in zip(users, offsets.tolist(), strict=True)
    ]
    apps = np.where(random.random(count) < 0.7, users % 2, random.integers(0, 3, count))
    return [
        Event(time, time.tz_convert(ZONE).date(), user, kind, ["tv", "web", None][app])
        for time, user, kind, app in zip(
            times, users.tolist(), random.choice(["view", "buy"], count).tolist(), apps, strict=True
        )
    ]


@pytest.fixture(scope="module")
def path(events, tmp_path_factory):
    metrics = {
        name: distinct(
            where=kind and f"kind == '{kind}'",
            events=name in ("all", "views", "buys"),
            dimensions=("kind",) if name == "buys" else None,
        )
        for name, kind in KINDS.items()
    }
    logs = pd.DataFrame(events).assign(time=[each.time.tz_convert("UTC") for each in events])
    folder, notes = tmp_path_factory.mktemp("entries"), {str(DAYS[-1]): {"unfinished": True}}
    return build_store(folder, logs, metrics, ["kind", "app"], zone=ZONE, notes=notes)


@pytest.fixture
def store(path):
    return sd.open_store(path)


def meets(event, metric, where=()):
    wanted = {"kind": KINDS[metric] or event.kind}.items()
    return all(getattr(event, name) == value for name, value in chain(wanted, dict(where).items()))


def of_each_user(events):
    found = defaultdict(list)
    for event in sorted(events, key=lambda each: each.time):
        found[event.user].append(event)
    return found.values()


def orders(events):
    """Yield each order that the times allow."""
    ties = [list(tied) for _, tied in groupby(events, lambda each: each.time)]
    return (list(chain(*each)) for each in product(*map(permutations, ties)))


def attempts(events, is_entry, steps, within):
    """Yield the times of the steps that each entry leads to, with the events in this order."""
    for n, entry in enumerate(events):
        if is_entry(entry):
            times = [entry.time]
            for event in events[n + 1 :]:
                is_next = len(times) <= len(steps) and steps[len(times) - 1](event)
                times += [event.time] if is_next and event.time - entry.time <= within else []
            yield times


def a_range(random):
    first, last = sorted(random.integers(0, len(DAYS), 2))
    return DAYS[first : last + 1]


def a_funnel(seed):
    random = np.random.default_rng(seed)
    days, same_group = a_range(random), bool(seed % 3 == 0)
    metrics = ["all", "all", "views", *([] if same_group else ["buys"])]
    steps = []
    for n in range(random.integers(2, 5)):
        metric = str(random.choice(metrics if n else metrics[:3]))
        where = [{}, {}, {"kind": "buy"}, {"app": "tv"}][random.integers(3 + (metric != "buys"))]
        steps.append((metric, {} if metric == "views" and "kind" in where else where))
    seconds = [0.5, 1, 3600, 7200, 86_400, 90_000, 200_000, None][random.integers(8)]
    return {
        "steps": steps,
        "within": seconds and timedelta(seconds=seconds),
        "start": days[0],
        "end": days[-1],
        "every": [None, "day"][random.integers(2)],
        "by": ["app", "app", ()][random.integers(3)],
        "same_group": same_group,
    }


def check_funnel(store, events, **asked):
    found, within, (entry, *later) = rows(store.funnel(**asked)), asked["within"], asked["steps"]
    cells, shown = defaultdict(list), set()
    for row in found:
        cells[getattr(row, "period", None), getattr(row, "app", "any")].append(row)
    for (period, app), answer in cells.items():
        days = [day for day in DAYS if asked["start"] <= day <= asked["end"]]
        days = [period] if period else days

        def is_entry(event, app=app, days=days):
            return meets(event, *entry) and event.day in days and app in ("any", event.app)

        def counts(event, step, app=app, days=days):
            is_near = not asked["same_group"] or app in ("any", event.app)
            return meets(event, *step) and is_near and (within or event.day in days)

        steps = [lambda event, step=step: counts(event, step) for step in later]
        best, worst, is_open, waits = [], [], [], defaultdict(list)
        for own in of_each_user(events):
            if not (entries := list(filter(is_entry, own))):
                continue
            shown.update(entries)
            is_open.append(bool(within) and entries[-1].time + within >= FINISHED)
            if not within:
                took = [any(map(step, own)) for step in steps]
                best.append(1 + [*took, False].index(False))
                worst.append(best[-1])
                continue
            tried = [list(attempts(each, is_entry, steps, within)) for each in orders(own)]
            reached = [max(map(len, each)) for each in tried]
            best.append(max(reached))
            worst.append(min(reached))
            for n in range(1, best[-1]):
                first = min(times[: n + 1] for times in chain(*tried) if len(times) > n)
                waits[n].append((first[-1] - first[-2]).total_seconds())
        for n, row in enumerate(answer):
            assert row.estimate == row.upper == sum(each > n for each in best)
            assert row.lower <= sum(each > n for each in worst)
            assert row.pending == sum(a <= n and b for a, b in zip(best, is_open, strict=True))
            is_known = row.lower == row.estimate and not row.pending and DAYS[-1] not in days
            assert row.exact == is_known
            if within:
                assert row.median_seconds == (pytest.approx(median(waits[n])) if waits[n] else None)
    in_range = (each for each in events if asked["start"] <= each.day <= asked["end"])
    assert shown == {each for each in in_range if meets(each, *entry)}
    return found


def a_retention(seed):
    random = np.random.default_rng(seed)
    days, same_group = a_range(random), bool(seed % 3 == 0)
    return {
        "metric": ["all", "seen"][random.integers(2)],
        "return_metric": [None, "bought", "buys"][random.integers(3 - same_group)],
        "where": [{}, {"kind": "buy"}][int(random.random() < 0.2)],
        "periods": int(random.integers(0, 5)),
        "start": days[0],
        "end": days[-1],
        "every": "day",
        "by": ["app", "app", ()][random.integers(3)],
        "same_group": same_group,
    }


def check_retention(store, events, **asked):
    expected, metric, where = defaultdict(set), asked["metric"], asked["where"]
    for app, own in product(["tv", "web", None] if asked["by"] else ["any"], of_each_user(events)):
        here = [each for each in own if app in ("any", each.app)]
        counted = here if asked["same_group"] else own
        born = min((each.day for each in counted if meets(each, metric, where)), default=None)
        if any(each.day == born and meets(each, metric, where) for each in here):
            for each in counted:
                if meets(each, asked["return_metric"] or metric, where):
                    expected[born, app, (each.day - born).days].add(each.user)
    found = {
        (row.cohort, getattr(row, "app", "any"), row.periods_later): row
        for row in rows(store.retention(**asked))
    }
    cohorts = [day for day in DAYS if asked["start"] <= day <= asked["end"]]
    cells = {
        (a, (b - a).days) for a in cohorts for b in DAYS if a <= b <= a + asked["periods"] * DAY
    }
    assert {(day, later) for day, _, later in found} == cells
    assert {key for key in expected if key[::2] in cells} <= found.keys()
    for (day, app, later), row in found.items():
        assert row.lower == row.estimate == row.upper == len(expected[day, app, later])
        assert row.exact == (day + later * DAY < DAYS[-1])


def an_experiment(seed):
    random = np.random.default_rng(seed)
    days, has_events = a_range(random), seed % 3 > 0
    hours = [None, 24, 36, 48, *([1, 25] if has_events else [])]
    within = hours[random.integers(len(hours))]
    return {
        "metric": ["buys", "all", "views"][random.integers(3)] if has_events else "bought",
        "of": ["views", "all"][random.integers(2)],
        "within": within and timedelta(hours=within),
        "start": days[0],
        "end": days[-1],
    }


def check_experiment(store, events, **asked):
    within, expected = asked["within"], defaultdict(lambda: np.zeros(5, int))
    limit = within or 100 * DAY
    for own in of_each_user(events):
        seen = [e for e in own if meets(e, asked["of"]) and asked["start"] <= e.day <= asked["end"]]
        seen, goals = [e for e in seen if e.app], [e for e in own if meets(e, asked["metric"])]
        arms = {each.app for each in seen}
        for arm in arms if len(arms) > 1 else ():
            expected[arm][2] += 1
        if len(arms) != 1:
            continue
        first = seen[0]
        if asked["metric"] == "bought":
            gaps = [each.day - first.day for each in goals]
            may = any(-DAY < gap < limit + DAY for gap in gaps)
            must = any(DAY <= gap <= limit - DAY for gap in gaps)
            is_open = midnight(first.day + DAY) + limit > FINISHED
        else:
            timely = [each for each in goals if first.time <= each.time <= first.time + limit]
            may, must = bool(timely), any(e.time > first.time or e in seen for e in timely)
            is_open = first.time + limit >= FINISHED
        expected[first.app] += [1, may, 0, may and not must, bool(within) and is_open and not may]
    found = rows(store.experiment(by="app", control="tv", **asked))
    assert {
        row.app: [row.exposed, row.converted, row.in_several_arms, row.order_unknown, row.pending]
        for row in found
    } == {arm: each.tolist() for arm, each in expected.items()}
    is_settled = not any(each[3:].any() for each in expected.values()) and asked["end"] < DAYS[-1]
    assert all(row.exact for row in found) == is_settled


@pytest.mark.parametrize("seed", SEEDS)
def test_a_funnel_equals_a_plain_loop(store, events, seed, monkeypatch):
    if seed % 5 == 0:  # as if the events did not fit in memory
        monkeypatch.setattr(event_files, "EVENTS_AT_ONCE", 32)
    check_funnel(store, events, **a_funnel(seed))


@pytest.mark.parametrize("seed", SEEDS)
def test_retention_equals_a_plain_loop(store, events, seed):
    check_retention(store, events, **a_retention(seed))


@pytest.mark.parametrize("seed", SEEDS)
def test_an_experiment_equals_a_plain_loop(store, events, seed):
    check_experiment(store, events, **an_experiment(seed))


@pytest.mark.slow
def test_many_more_questions_equal_the_plain_loops(store, events):
    for seed in range(100, 500):
        check_funnel(store, events, **a_funnel(seed))
        check_retention(store, events, **a_retention(seed))
        check_experiment(store, events, **an_experiment(seed))


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 7))]
)
def test_spark_equals_the_plain_loops(spark, path, events, seed, monkeypatch):
    monkeypatch.setattr(request, "LIMITS_BESIDE_SPARK", (0, 0))
    store = sd.open_store(spark, path)
    check_funnel(store, events, **a_funnel(seed) | {"by": "app", "within": timedelta(hours=25)})
    if seed > 1:  # test_on_spark.py has these by default
        check_retention(store, events, **a_retention(seed))
        check_experiment(store, events, **an_experiment(seed))
