"""A store of theta sketches: Spark's own functions read it, and it is protected as any other."""

import pytest
from deltalake import DeltaTable
from pyspark.sql import functions as F

import sparkdistinct as sd


def theta(values, k=64):
    return sd.ThetaSketch(k).update(list(values)).to_bytes()


def sketches(site):
    return {int(name[8:]): row["users"] for name, (row,) in site.rows().items()}


@pytest.mark.smoke
def test_sparks_functions_and_the_stores_questions_agree(site, spark):
    site.configure(accuracy__method="theta", accuracy__k=4096)
    site.write("a", {1: range(20_000), 2: range(10_000, 30_000)})
    site.update()
    store = site.open()
    whole = sd.from_bytes(theta(range(30_000), 4096))
    assert store.count("users").first().estimate == whole.estimate()
    assert store.audience("users") == whole
    if hasattr(F, "theta_union_agg"):
        rows = spark.read.parquet(*DeltaTable(site.uri).file_uris())
        found = rows.selectExpr("theta_sketch_estimate(theta_union_agg(users))")
        assert found.first()[0] == whole.estimate()


@pytest.mark.parametrize("engine", ["jvm", "pandas"])
def test_late_rows_are_merged_into_an_expired_day_at_the_stores_size(site, engine, set_day):
    set_day(4)
    site.configure(accuracy__method="theta", accuracy__k=64, source__expire_after_days=7)
    site.write("old", {1: range(60), 2: range(900)})
    site.write("new", {3: [1]})
    site.update()
    set_day(20)
    (site.logs / "old.parquet").unlink()
    assert site.update()["days_kept"] == ["2026-01-01/2026-01-02"]
    site.write("late", {1: range(50, 100), 2: range(800, 1500)})
    assert site.update(engine=engine)["days_shrunk"] == []
    assert sketches(site) == {1: theta(range(100)), 2: theta(range(1500)), 3: theta([1])}


def test_a_day_that_shrinks_is_reported_and_an_erased_key_stays_out(site):
    site.configure(accuracy__method="theta", accuracy__k=64, source__expire_after_days="never")
    site.write("a", {1: ["ann", "bob"], 2: list(map(str, range(900)))})
    site.update()
    site.write("a", {1: ["ann", "bob"], 2: list(map(str, range(300)))})
    with pytest.warns(UserWarning, match="2026-01-02"):
        assert site.update()["days_shrunk"] == ["2026-01-02"]

    assert site.open().erase(["ann"])["days_changed"] == ["2026-01-01"]
    assert sketches(site)[1] == theta(["bob"])
    site.write("b", {3: ["ann", "cy"]})
    site.update(force=True)
    assert (sketches(site)[1], sketches(site)[3]) == (theta(["bob"]), theta(["cy"]))
    assert site.open().verify() == []
