"""Derived columns, filtered metrics and totals, and adding or retiring them in place."""

from decimal import Decimal

import pytest
from pyspark.sql import functions as F

import sparkdistinct as sd
from sparkdistinct.store.update import config

pytestmark = pytest.mark.filterwarnings("ignore:Logs of", "ignore:The source has lost")

REVENUE = {"metrics__revenue__sum": "amount"}


@pytest.mark.smoke
@pytest.mark.parametrize("engine", ["auto", "pandas"])
def test_every_kind_of_metric_is_built_from_a_dict(spark, site, engine):
    rows = spark.sql("""VALUES ('2026-01-01', 'Ann', 'buy', 1.10, 0.5D, 'no'),
        ('2026-01-01', 'ann', 'buy', 2.20, 0.25D, NULL),
        ('2026-01-01', 'Bob', 'view', NULL, 1D, 'no'),
        ('2026-01-01', 'bot', 'buy', 9.00, 1D, 'no'), ('2026-01-02', 'bot', 'buy', 9.00, 1D, 'no')
    """).toDF("time", "email", "event", "amount", "hours", "country")
    job = {
        "store": site.store,
        "source": {"time_column": "time"},
        "columns": {"lowered": "lower(email)", "person": "trim(lowered)"},
        "filter": "person != 'bot'",
        "dimensions": ["country"],
        "metrics": {
            "users": "person",
            "buyers": {"column": "person", "filter": "event = 'buy'"},
            "revenue": {"sum": "amount"},
            "time_spent": {"sum": "hours"},
            "events": {"count": True},
            "views": {"count": True, "filter": "event = 'view'"},
        },
    }
    assert sd.update_store(spark, job, source=rows, engine=engine)["rows_scanned"] == 5
    assert site.rows()["2026-01-02"] == []
    found = {name: site.values(name)[1] for name in job["metrics"]}
    assert found == {
        "users": 2,
        "buyers": 1,
        "revenue": Decimal("3.30"),
        "time_spent": 1.75,
        "events": 3,
        "views": 1,
    }


def test_a_sum_is_never_counted_twice_and_says_when_it_lacks_late_rows(site):
    site.configure(source__expire_after_days=0, **REVENUE)
    site.write("a", {1: [1, 2]}, amount=[10, 20])
    site.update()
    site.write("new user", {1: [3]}, amount=[5])
    site.update()
    assert site.values("revenue") == {1: 35}

    site.write("compacted", {1: [1, 2, 3]}, amount=[10, 20, 5])
    with pytest.warns(UserWarning, match="revenue of 2026-01-01 may lack late rows"):
        site.update()
    assert site.values("revenue") == {1: 35}
    (site.logs / "a.parquet").unlink()
    (site.logs / "new user.parquet").unlink()
    site.update()

    (site.logs / "compacted.parquet").unlink()
    site.write("late", {1: [4]}, amount=[7])
    site.update()
    assert (site.values("revenue"), site.counts()) == ({1: 35}, {1: 4})


def test_what_is_added_later_is_filled_in_only_where_the_logs_are_whole(site):
    more = {"amount": [1, 2], "country": ["no", "se"]}
    site.write("a", {1: [1], 2: [1]}, **more)
    site.write("b", {2: [2], 3: [2]}, **more)
    site.write("before the columns", {4: [1, 2]})
    site.write("c", {5: [1, 2]}, **more)
    site.update()
    (site.logs / "a.parquet").unlink()
    site.configure(dimensions=["country"], metrics__revenue__sum="amount")
    with pytest.warns(UserWarning, match="files of 2026-01-04 lack a column"):
        assert site.update()["days_written"] == ["2026-01-03", "2026-01-05"]
    assert site.values("revenue") == {1: None, 2: None, 3: 2, 4: None, 5: 3}
    assert site.counts() == {1: 1, 2: 2, 3: 1, 4: 2, 5: 2}
    assert site.open().describe()["days_without"]["country"] == [
        "2026-01-01/2026-01-02",
        "2026-01-04",
    ]
    assert site.update()["version"] == site.open().describe()["version"] == 2


def test_what_is_left_out_of_the_config_loses_nothing(site):
    whole = {"dimensions": ["country"], **REVENUE}
    site.configure(**whole)
    site.write("a", {1: [1, 2]}, amount=[1, 2], country=["no", "se"])
    site.update()
    site.configure()
    site.write("b", {1: [3], 2: [1]}, amount=[4, 8], country=["no", "no"])
    with pytest.warns(UserWarning, match="no longer has country, revenue"):
        site.update()
    assert site.values("revenue") == {1: 7, 2: None}
    assert [row["country"] for row in site.rows()["2026-01-01"]] == ["no", "se"]
    site.configure(**whole)
    assert site.update()["days_written"] == ["2026-01-02"]
    assert site.values("revenue") == {1: 7, 2: 8}

    site.configure(dimensions=["country"])
    site.write("b", {1: [3], 2: [1]}, country=["no", "no"])  # the column has left the source
    site.write("c", {2: [2]}, country=["se"])
    with pytest.warns(UserWarning, match="no longer has|revenue of"):
        site.update(start="2026-01-02")
    assert (site.values("revenue"), site.counts()) == ({1: 7, 2: 8}, {1: 3, 2: 2})


@pytest.mark.parametrize("engine", ["auto", "pandas"])
def test_metrics_with_settings_of_their_own_come_from_one_read(spark, site, engine):
    reads = spark.sparkContext.accumulator(0)

    def counted(number):
        reads.add(1)
        return number

    user = F.udf(counted, "long", useArrow=False).asNondeterministic()("id").alias("user")
    rows = spark.range(300).select(user, F.lit("2026-01-01").alias("time"))
    job = {
        "store": site.store,
        "source": {"time_column": "time", "expire_after_days": 0},
        "columns": {"country": "user % 2", "customer": "nullif(user % 3, 0)"},
        "dimensions": ["country"],
        "accuracy": {"k": 64},
        "metrics": {
            "users": "user",
            "billed": {"column": "user", "exact": True, "dimensions": ["customer"]},
            "readers": {"column": "user", "method": "theta", "k": 512, "dimensions": []},
            "calls": {"count": True, "dimensions": ["customer"]},
        },
    }
    sd.update_store(spark, job, source=rows, engine=engine)
    assert reads.value == 300 or engine == "pandas"  # whose totals take a pass of their own

    def segments(metric):
        rows = (row for row in site.rows()["2026-01-01"] if row[metric] is not None)
        return {(row["country"], row["customer"]): row[metric] for row in rows}

    assert segments("calls") == {(None, customer): 100 for customer in (None, "1", "2")}
    assert segments("users").keys() == {("0", None), ("1", None)}
    sd.update_store(spark, job, source=rows.withColumn("user", F.expr("user + 300")).limit(30))
    billed = {key: sd.from_bytes(data).interval() for key, data in segments("billed").items()}
    assert {(each.value, each.exact) for each in billed.values()} == {(110, True)}
    assert billed.keys() == segments("calls").keys()
    assert segments("readers") == {(None, None): sd.ThetaSketch(512).update(range(330)).to_bytes()}
    assert not any(sd.from_bytes(data).interval().exact for data in segments("users").values())


def test_an_exact_metric_fails_by_name_past_its_limit(spark, site, monkeypatch):
    monkeypatch.setattr(config, "EXACT_LIMIT", 10)
    site.configure(metrics__billed__column="user", metrics__billed__exact=True)
    site.write("a", {1: range(11)})
    with pytest.raises(ValueError, match=r"metrics\.billed: exact = true counts up to"):
        site.update()
    site.write("a", {1: range(10)})
    site.update()
    batch = spark.sql("SELECT '2026-01-01' AS time, 99L AS user")
    with pytest.raises(ValueError, match=r"metrics\.billed: exact = true counts up to"):
        site.update(source=batch, mode="merge")
    assert site.answer("billed", 1) == (10, True)


def test_a_late_refund_is_no_loss(spark, site):
    site.configure(**REVENUE)
    for amounts in ("(10)", "(10), (-4)"):
        rows = f"SELECT '2026-01-01' AS time, 1 AS user, amount FROM VALUES {amounts} AS t(amount)"
        site.update(source=spark.sql(rows))
    assert site.answer("revenue", 1) == (6, True)


def test_a_key_that_a_cpc_sketch_cannot_give_up_is_no_loss(spark, site):
    site.configure(metrics__readers__column="user", metrics__readers__method="cpc")
    rows = spark.sql("SELECT '2026-01-01' AS time, id AS user FROM range(3)")
    site.update(source=rows)
    with pytest.warns(UserWarning, match="readers"):
        sd.open_store(site.uri).erase([1])
    assert site.update(source=rows)["days_in_doubt"] == []
