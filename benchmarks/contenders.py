"""Our counts and Spark's, each as a function from a query to a count for each group."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

import sparkdistinct as sd

FLOOR = "floor"
OURS = "approx_distinct_cvm"
UNBOUNDED = "approx_distinct_cvm, no shared bounds"
CPC = "approx_distinct_cpc"
MOM = "approx_distinct_mom"
THETA = "theta_sketch"
REPLACED = "approx_count_distinct 5%, replaced"
BUILT_IN = "approx_count_distinct 5%"
BUILT_IN_EQUAL_ERROR = "approx_count_distinct 1%"
HLL = "hll_sketch_agg"
BUILT_IN_THETA = "theta_sketch_agg"
EXACT = "count_distinct"
NO_JAR = "sd.sketch, no jar"
TWO_PASS = "fresh coins, two passes"
PANDAS = "Pandas Column"

REPLACE_SETTING = "spark.sparkdistinct.replaceApproxCountDistinct"
# At this size Spark's sketches are about as accurate as our default, a standard error of 1.02%.
LOG_K = 13
CPC_K = 1 << 12
BOUNDS_SETTING = "spark.sparkdistinct.sharedBounds"

Counts = NDArray[np.float64]


@dataclass(frozen=True)
class Query:
    rows: DataFrame
    key: str
    by: str | None
    neighbours: tuple[str, ...] = ()  # other aggregates, in SQL

    def aggregated(self, count: Column) -> DataFrame:
        groups = self.rows.groupBy(*[self.by] if self.by else [])
        return groups.agg(count.alias("n"), *map(F.expr, self.neighbours))

    def collect(self, aggregated: DataFrame) -> Counts:
        """Fetch every column, so that Spark can prune none. Return the counts by group."""
        if self.by is None:
            return np.array([aggregated.collect()[0]["n"]], dtype=float)
        found = aggregated.toPandas()
        return np.array(found["n"], dtype=float)[np.argsort(found[self.by].to_numpy())]


def _column(count: Callable[[str], Column]) -> Callable[[Query], Counts]:
    return lambda query: query.collect(query.aggregated(count(query.key)))


def _replaced(query: Query) -> Counts:
    settings = query.rows.sparkSession.conf
    settings.set(REPLACE_SETTING, "true")
    try:
        aggregated = query.aggregated(F.approx_count_distinct(query.key))
        counts = query.collect(aggregated)
        if "SketchAggregate" not in aggregated._jdf.queryExecution().sparkPlan().toString():
            raise RuntimeError("the setting replaced nothing")
    finally:
        settings.unset(REPLACE_SETTING)
    return counts


def _unbounded(query: Query) -> Counts:
    settings = query.rows.sparkSession.conf
    settings.set(BOUNDS_SETTING, "false")
    try:
        return CONTENDERS[OURS](query)
    finally:
        settings.unset(BOUNDS_SETTING)


CONTENDERS: dict[str, Callable[[Query], Counts]] = {
    FLOOR: _column(lambda key: F.max(F.xxhash64(key))),
    OURS: _column(sd.approx_distinct_cvm),
    UNBOUNDED: _unbounded,
    CPC: _column(lambda key: sd.approx_distinct_cpc(key, k=CPC_K)),
    MOM: _column(sd.approx_distinct_mom),
    THETA: _column(lambda key: sd.sketch_estimate(sd.theta_sketch(key, k=1 << LOG_K))),
    REPLACED: _replaced,
    BUILT_IN: _column(F.approx_count_distinct),
    BUILT_IN_EQUAL_ERROR: _column(lambda key: F.approx_count_distinct(key, 0.01)),
    HLL: _column(lambda key: F.hll_sketch_estimate(F.hll_sketch_agg(key, LOG_K))),
    BUILT_IN_THETA: _column(lambda key: F.theta_sketch_estimate(F.theta_sketch_agg(key, LOG_K))),
    EXACT: _column(F.count_distinct),
    NO_JAR: lambda q: np.array([sd.sketch(q.rows, q.key, engine="pandas").estimate()], dtype=float),
    TWO_PASS: lambda q: np.array([sd.count_distinct(q.rows, q.key, coins="fresh").value], float),
    PANDAS: _column(lambda key: sd.approx_distinct_kmv(key, engine="pandas")),
}
