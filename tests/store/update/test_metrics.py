"""Derived columns, filtered metrics and totals, and adding or retiring them in place."""

from decimal import Decimal

import pytest

import sparkdistinct as sd
from sparkdistinct.sketches.kinds.table import merge_all

pytestmark = pytest.mark.filterwarnings("ignore:Logs of")

REVENUE = {"metrics__revenue__sum": "amount"}


def stored(site, metric):
    """Return each day's count or total, or None where the day does not hold the metric."""

    def of(rows):
        values = [row[metric] for row in rows]
        if not isinstance(values[0], bytes):
            return sum(value or 0 for value in values)
        return merge_all(values).estimate()

    return {
        int(name[8:]): of(rows) if metric in rows[0] else None for name, rows in site.rows().items()
    }


@pytest.mark.smoke
@pytest.mark.parametrize("engine", ["auto", "pandas"])
def test_every_kind_of_metric_is_built_from_a_dict(spark, site, engine):
    rows = spark.sql("""VALUES ('2026-01-01', 'Ann', 'buy', 1.10, 0.5D, 'no'),
        ('2026-01-01', 'ann', 'buy', 2.20, 0.25D, NULL),
        ('2026-01-01', 'Bob', 'view', NULL, 1D, 'no'),
        ('2026-01-01', 'bot', 'buy', 9.00, 1D, 'no'), ('2026-01-02', 'bot', 'buy', 9.00, 1D, 'no')
    """).toDF("time", "email", "event", "amount", "hours", "country")
    config = {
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
    assert sd.update_store(spark, config, source=rows, engine=engine)["rows_scanned"] == 5
    assert site.rows()["2026-01-02"] == []
    site.open().drop(start="2026-01-02")
    found = {name: stored(site, name)[1] for name in config["metrics"]}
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
    assert stored(site, "revenue") == {1: 35}

    site.write("compacted", {1: [1, 2, 3]}, amount=[10, 20, 5])
    with pytest.warns(UserWarning, match="Late rows of 2026-01-01 were not added to revenue"):
        site.update()
    assert stored(site, "revenue") == {1: 35}
    (site.logs / "a.parquet").unlink()
    (site.logs / "new user.parquet").unlink()
    site.update()

    (site.logs / "compacted.parquet").unlink()
    site.write("late", {1: [4]}, amount=[7])
    with pytest.warns(UserWarning, match="were not added to revenue"):
        site.update()
    assert (stored(site, "revenue"), site.counts()) == ({1: 35}, {1: 4})


def test_what_is_added_later_is_filled_in_only_where_the_logs_are_whole(site):
    more = {"amount": [1, 2], "country": ["no", "se"]}
    site.write("a", {1: [1], 2: [1]}, **more)
    site.write("b", {2: [2], 3: [2]}, **more)
    site.write("before the columns", {4: [1, 2]})
    site.write("c", {5: [1, 2]}, **more)
    site.update()
    (site.logs / "a.parquet").unlink()
    site.configure(dimensions=["country"], metrics__revenue__sum="amount")
    with pytest.raises(ValueError, match=r"before the columns\.parquet lacks a column"):
        site.update()
    assert site.update(end="2026-01-03")["days_written"] == ["2026-01-03"]
    site.update(start="2026-01-04")
    assert stored(site, "revenue") == {1: None, 2: None, 3: 2, 4: None, 5: 3}
    assert site.counts() == {1: 1, 2: 2, 3: 1, 4: 2, 5: 2}
    assert site.open().describe()["days_without"]["country"] == [
        "2026-01-01/2026-01-02",
        "2026-01-04",
    ]
    assert site.update()["version"] == site.open().describe()["version"] == 3


def test_what_is_left_out_of_the_config_loses_nothing(site):
    whole = {"dimensions": ["country"], **REVENUE}
    site.configure(**whole)
    site.write("a", {1: [1, 2]}, amount=[1, 2], country=["no", "se"])
    site.update()
    site.configure()
    site.write("b", {1: [3], 2: [1]}, amount=[4, 8], country=["no", "no"])
    with pytest.warns(UserWarning, match="no longer has country, revenue"):
        site.update()
    assert stored(site, "revenue") == {1: 7, 2: None}
    assert [row["country"] for row in site.rows()["2026-01-01"]] == ["no", "se"]
    site.configure(**whole)
    assert site.update()["days_written"] == ["2026-01-02"]
    assert stored(site, "revenue") == {1: 7, 2: 8}

    site.configure(dimensions=["country"])
    site.write("b", {1: [3], 2: [1]}, country=["no", "no"])  # the column has left the source
    site.write("c", {2: [2]}, country=["se"])
    with pytest.warns(UserWarning, match="no longer has|not added to revenue"):
        site.update(start="2026-01-02")
    assert (stored(site, "revenue"), site.counts()) == ({1: 7, 2: 8}, {1: 3, 2: 2})
