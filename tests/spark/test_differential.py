"""On data that every sketch holds whole, each route gives what count_distinct gives.

SPARKDISTINCT_TEST_ROUNDS=20 runs twenty times as many queries.
"""

import itertools
import os
import random
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import pytest
import random_queries as queries
from pyspark.sql import functions as F

import sparkdistinct as sd

ROUNDS = int(os.environ.get("SPARKDISTINCT_TEST_ROUNDS", "1"))
FAST_PATH = "PartialSketchAggregate"
EXACT = "PartialExactCount"
REPLACE_COUNTS = {"spark.sparkdistinct.replaceCountDistinct": "true"}
SPILLS = {
    "spark.sparkdistinct.test.spillAtBytes": "1",
    "spark.sql.TungstenAggregate.testFallbackStartsAt": "1,150",
}
PILOT = {"spark.sparkdistinct.test.pilotTasks": "1"}
MODES = [
    {"spark.sql.adaptive.enabled": adaptive, "spark.sql.codegen.wholeStage": generated}
    for adaptive, generated in itertools.product(["true", "false"], repeat=2)
]


@dataclass(frozen=True)
class Route:
    """One way to count. `shows` must be in some query's plan, and `hides` in none."""

    count: Callable  # from column names to a Column
    shows: str
    hides: str | None = None
    settings: dict = field(default_factory=dict)
    registered: bool = False
    # A route that differs from the first only in its Columns needs few shapes in a single round.
    shapes: tuple = tuple(queries.SHAPES)
    finish: Callable = lambda column: column  # from the aggregate to the count
    spills: bool = False
    has_windows: bool = True  # Spark has no distinct count over a window


FEW = (queries.groups, queries.side_by_side)
BOUNDED_SHAPES = (queries.groups, queries.grouping_sets, queries.pivot, queries.subqueries)
ROUTES = {
    "fast path": Route(sd.approx_distinct_cvm, shows=FAST_PATH),
    "spilling": Route(
        sd.approx_distinct_cvm,
        shows=FAST_PATH,
        settings=SPILLS,
        shapes=(queries.whole_table, queries.grouping_sets, queries.count_of_a_self_join),
        spills=True,
    ),
    "fast path from dictionaries": Route(
        sd.approx_distinct_kmv,
        shows="ParquetDictionaries",
        shapes=(queries.whole_table, queries.side_by_side, queries.subqueries),
    ),
    "after a pilot": Route(
        sd.approx_distinct_cvm,
        shows="pilotTasks=1",
        settings=PILOT,
        shapes=(queries.whole_table, queries.groups, queries.joined_counts),
    ),
    "no fast path": Route(
        sd.approx_distinct_cvm,
        shows="partial_approx_distinct_cvm",
        hides=FAST_PATH,
        settings={"spark.sparkdistinct.fastPath": "false"},
    ),
    "median of means": Route(sd.approx_distinct_mom, shows="approx_distinct_mom", shapes=FEW),
    "theta": Route(sd.theta_sketch, shows="theta_sketch", shapes=FEW, finish=sd.sketch_estimate),
    "SQL name": Route(
        lambda *key: F.call_function("approx_distinct_kmv", *key),
        shows="approx_distinct_kmv",
        registered=True,
        shapes=FEW,
    ),
    "exact": Route(sd.exact_distinct, shows=EXACT, shapes=FEW, has_windows=False),
    "replaced count": Route(
        F.count_distinct,
        shows=EXACT,
        settings=REPLACE_COUNTS,
        registered=True,
        has_windows=False,
    ),
    "replaced count, spilling": Route(
        F.count_distinct,
        shows=EXACT,
        settings=REPLACE_COUNTS | SPILLS,
        registered=True,
        shapes=(queries.whole_table, queries.grouping_sets, queries.count_of_a_self_join),
        spills=True,
        has_windows=False,
    ),
    "replaced built-in": Route(
        lambda *key: F.call_function("approx_count_distinct", queries.as_one(*key)),
        shows=FAST_PATH,
        hides="partial_approx_count_distinct",
        settings={"spark.sparkdistinct.replaceApproxCountDistinct": "true"},
        registered=True,
        shapes=(*FEW, queries.pivot, queries.windows),
    ),
}


@pytest.fixture(scope="module")
def table(spark, tmp_path_factory):
    path = str(tmp_path_factory.mktemp("differential") / "rows")
    rows = spark.range(0, 600, 1, 4).selectExpr(*queries.COLUMNS)
    rows.write.parquet(path)
    return lambda session: session.read.schema(rows.schema).parquet(path)


@pytest.fixture(scope="module")
def expected(spark, table):
    return cache(lambda shape, seed: answer(shape, seed, table(spark), queries.exact)[0])


def answer(shape, seed, rows, count):
    query = shape(rows, random.Random(f"{shape.__name__} {seed}"), count)
    found = sorted(map(tuple, query.collect()), key=repr)
    return found, query._jdf.queryExecution().executedPlan().toString()


def spills_of_the_last_query(session):
    """What the SQL tab of Spark's UI shows."""
    session._jsc.sc().listenerBus().waitUntilEmpty()
    shown = session._jsparkSession.sharedState().statusStore()
    last = shown.executionsList().last()
    values, metrics, total = shown.executionMetrics(last.executionId()), last.metrics(), 0
    for metric in map(metrics.apply, range(metrics.size())):
        if metric.name() == "number of spills":
            said = re.search(rf"\b{metric.accumulatorId()} -> ([\d,]*\d)", values.mkString("\n"))
            total += int(said[1].replace(",", "")) if said else 0
    return total


@pytest.mark.smoke
@pytest.mark.parametrize("name", ROUTES)
def test_random_queries_give_what_count_distinct_gives(spark, table, expected, name):
    route, session = ROUTES[name], spark.newSession()
    if route.registered:
        sd.register(session)
    column = cache(route.count)  # so that each Column is reused, within a query and across them

    def count(key, window=None):
        return route.finish(column(*key) if window is None else column(*key).over(window))

    modes = itertools.cycle(random.Random(name).sample(MODES, len(MODES)))
    plans, wrong, spills = [], [], 0
    for seed in range(ROUNDS):
        for shape in route.shapes if ROUNDS == 1 else queries.SHAPES:
            if shape is queries.windows and not route.has_windows:
                continue
            mode = next(modes)
            for setting, value in (mode | route.settings).items():
                session.conf.set(setting, value)
            found, plan = answer(shape, seed, table(session), count)
            spills += route.spills and spills_of_the_last_query(session)
            plans.append(plan)
            if found != expected(shape, seed):
                wrong.append((shape.__name__, seed, mode, found[:3], expected(shape, seed)[:3]))
    assert not wrong
    assert bool(spills) == route.spills
    assert any(route.shows in plan for plan in plans)
    assert not any(route.hides and route.hides in plan for plan in plans)


@pytest.mark.smoke
def test_random_queries_give_the_same_estimates_with_shared_bounds_as_without(spark, table):
    """These sketches are full, so the answer to match is our own with no pilot."""
    column = cache(lambda *key: sd.approx_distinct_cvm(*key, k=3))
    bounded, plain = spark.newSession(), spark.newSession()
    bounded.conf.set("spark.sparkdistinct.test.pilotTasks", "2")
    bounded.conf.set("spark.sql.files.minPartitionNum", "4")
    plain.conf.set("spark.sparkdistinct.sharedBounds", "false")
    shapes = [shape for shape in queries.SHAPES if shape is not queries.windows]
    cases = itertools.product(range(ROUNDS), shapes if ROUNDS > 1 else BOUNDED_SHAPES)
    plans = []
    for (seed, shape), mode in zip(cases, itertools.cycle(MODES), strict=False):
        for setting, value in mode.items():
            bounded.conf.set(setting, value)
        (found, plan), (expected, _) = (
            answer(shape, seed, table(session), lambda key: column(*key))
            for session in (bounded, plain)
        )
        assert found == expected, (shape.__name__, seed, mode)
        plans.append(plan)
    assert sum(bool(re.search("sharedBounds=[1-9]", plan)) for plan in plans) >= len(plans) / 2


@pytest.mark.smoke
@pytest.mark.parametrize("seed", range(2 * ROUNDS))
def test_filtered_and_merged_sketches_give_what_count_distinct_gives(spark, table, seed):
    draw, session = random.Random(seed), spark.newSession()
    for setting, value in MODES[seed % len(MODES)].items():
        session.conf.set(setting, value)
    sd.register(session)
    table(session).createOrReplaceTempView("events")
    by, beside = ", ".join(draw.choice(queries.GROUPS)), draw.choice(queries.BESIDE)
    keys = [", ".join(key) for key in draw.sample(queries.KEYS, 3)]
    filters = [f"FILTER (WHERE {condition})" for condition in draw.sample(queries.FILTERS, 3)]

    def each(template):
        pairs = enumerate(zip(keys, filters, strict=True))
        return ", ".join(template.format(i=i, key=key, only=only) for i, (key, only) in pairs)

    def run(counts, source):
        query = session.sql(f"SELECT {by}, {counts} FROM {source} GROUP BY {by}")
        found = sorted(map(tuple, query.collect()), key=repr)
        return found, query._jdf.queryExecution().sparkPlan().toString().count(FAST_PATH)

    exact, _ = run(each("count(DISTINCT {key}) {only}") + f", {beside}", "events")
    filtered, steps = run(each("approx_distinct_cvm({key}) {only}") + f", {beside}", "events")
    assert filtered == exact
    assert steps >= 1
    sketches = each("kmv_sketch({key}) {only} AS s{i}")
    parts = f"(SELECT {by}, {sketches} FROM events GROUP BY {by}, id % 5)"
    merged = run(each("sketch_estimate(merge_sketches(s{i}))"), parts)
    assert merged == ([row[:-1] for row in exact], 2)
