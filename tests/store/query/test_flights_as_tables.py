"""A store built from a join of catalog tables, and changed later, against the same SQL."""

from datetime import date

import pytest

import sparkdistinct as sd

pytestmark = pytest.mark.filterwarnings("ignore:The store has no data")

JOINED = "SELECT * FROM sql_flights JOIN sql_airports USING (origin)"
LATER = date(2013, 11, 1)  # the first day with the added metric and dimension
LAST = date(2013, 11, 15)
EXACT = {
    "planes": "count(DISTINCT tailnum)",
    "to_chicago": "count(DISTINCT tailnum) FILTER (WHERE dest IN ('ORD', 'MDW'))",
    "numbers": "sum(flight)",
    "departures": "count(*)",
}


@pytest.fixture(scope="module")
def tables(spark, shared_data):
    flights = spark.read.parquet(str(shared_data / "flights"))
    flights.write.partitionBy("month").saveAsTable("sql_flights")
    states = "VALUES ('EWR', 'NJ'), ('JFK', 'NY'), ('LGA', 'NY') AS t (origin, state)"
    spark.sql(f"SELECT * FROM {states}").write.saveAsTable("sql_airports")
    yield
    for name in ("sql_flights", "sql_airports"):
        spark.sql(f"DROP TABLE {name}")


@pytest.fixture(scope="module")
def store(spark, tables, tmp_path_factory):
    config = {
        "store": str(tmp_path_factory.mktemp("flights") / "store"),
        "time_zone": "America/New_York",
        "source": {"query": JOINED, "time_column": "time_hour"},
        "dimensions": ["state"],
        "metrics": {
            "planes": "tailnum",
            "to_chicago": {"column": "tailnum", "filter": "dest IN ('ORD', 'MDW')"},
            "numbers": {"sum": "flight"},
        },
    }
    sd.update_store(spark, config, start="2013-10-15", end=LAST)
    config["dimensions"].append("carrier")
    config["metrics"]["departures"] = {"count": True}
    sd.update_store(spark, config, start=LATER, end=LAST)
    return sd.open_store(spark, config["store"])


def exactly(spark, metrics, by, since):
    """Return each metric in each month and group."""
    day = "to_date(from_utc_timestamp(time_hour, 'America/New_York'))"
    rows = spark.sql(
        f"SELECT trunc({day}, 'month'), {by}, {', '.join(EXACT[name] for name in metrics)} "
        f"FROM ({JOINED}) WHERE {day} BETWEEN '{since}' AND '{LAST}' GROUP BY 1, 2"
    ).collect()
    return {(name, *row[:2]): row[2 + n] for row in rows for n, name in enumerate(metrics)}


def test_the_first_metrics_equal_sql_on_every_day(spark, store):
    metrics = ["planes", "to_chicago", "numbers"]
    found = store.count(metrics, end=LAST, by="state", every="month").collect()
    assert {row[:3]: row.estimate for row in found} == exactly(
        spark, metrics, "state", "2013-10-15"
    )
    assert all(row.exact for row in found if row.period == LATER)


def test_what_was_added_equals_sql_from_then_on_and_is_missing_before(spark, store):
    found = store.count(list(EXACT), end=LAST, by="carrier", every="month").collect()
    assert {row[:3]: row.estimate for row in found if row.exact} == exactly(
        spark, list(EXACT), "carrier", LATER
    )
    before = [row for row in found if row.period < LATER]
    assert {(row.estimate, row.missing_periods) for row in before} == {(None, 31)}
    assert None not in {row.carrier for row in found}
