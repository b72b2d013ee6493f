import csv
import io
import json
import math

import pandas as pd
import pytest
from pyspark.sql import functions as F

import sparkdistinct as sd
from sparkdistinct.comparison import contenders, runner

QUICK = {"methods": ["kmv"], "repeats": 1, "epsilon": 0.2}
TOO_FINE_FOR_CPC = {"repeats": 1, "epsilon": 0.002}


def truths(found, group):
    rows = found.table[found.table["method"] == "count_distinct"]
    return dict(zip(rows[group], map(int, rows["estimate"]), strict=True))


@pytest.fixture(scope="module")
def views(spark):
    rows = spark.range(30_000).selectExpr("id % 20000 AS user", "id % 7 AS device")
    return rows.withColumn("device", F.when(F.col("user") >= 100, F.col("device")))


@pytest.fixture(scope="module")
def ungrouped(views):
    return sd.compare(views, "user", epsilon=0.1, seed=3, repeats=1)


@pytest.mark.smoke
def test_every_method_runs_and_is_scored_against_the_exact_count(spark, views, ungrouped):
    table = ungrouped.table.set_index("method")
    theta = ["theta_sketch_agg"] * spark.catalog.functionExists("theta_sketch_agg")
    assert list(table.index) == [
        *("cvm", "kmv", "mom", "cpc", "cvm (fresh coins)", "exact"),
        *("approx_count_distinct (default)", "approx_count_distinct", "hll_sketch_agg", *theta),
        "count_distinct",
    ]
    assert bool(theta) != any("this Spark does not have" in note for note in ungrouped.notes)
    assert (table["truth"] == 20_000).all()
    assert list(table["error"]) == [(count - 20_000) / 20_000 for count in table["estimate"]]
    assert (table["error"].abs() < 0.15).all()
    assert (table["seconds"] > 0).all()
    assert table["covered"].isna().tolist() == ungrouped.summary["builtin"].tolist()

    sketch = sd.sketch(views, "user", epsilon=0.1, seed=3)
    found, kmv = sketch.interval(), table.loc["kmv"]
    assert (kmv.estimate, kmv.lower, kmv.upper) == (found.value, found.lower, found.upper)
    assert kmv.covered == (found.lower <= 20_000 <= found.upper)
    assert kmv.bytes == len(sketch.to_bytes())
    default = views.agg(F.approx_count_distinct("user")).first()[0]
    assert table.loc["approx_count_distinct (default)", "estimate"] == default


def test_it_says_that_cpc_wins_on_size(ungrouped):
    said = "Size: sparkdistinct wins. Our smallest, cpc,"
    assert any(sentence.startswith(said) for sentence in ungrouped.verdict)
    assert said in repr(ungrouped)
    assert said in ungrouped._repr_html_()


def test_our_exact_count_is_raced_against_sparks_and_can_be_the_truth_alone(views, ungrouped):
    assert sum(sentence.startswith("Exact: ") for sentence in ungrouped.verdict) == 1
    assert not any("closest, exact" in sentence for sentence in ungrouped.verdict)
    found = sd.compare(views, "user", methods=["cpc", "exact"], exact=False, **TOO_FINE_FOR_CPC)
    assert "count_distinct" not in list(found.table["method"])
    assert set(found.table["truth"]) == {20_000}
    assert any(note.startswith("cpc was left out: CPC is limited") for note in found.notes)


def test_csv_and_json_hold_the_table(ungrouped, tmp_path):
    text = ungrouped.to_csv(tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text() == text
    counts = list(ungrouped.table["estimate"])
    assert [int(row["estimate"]) for row in csv.DictReader(io.StringIO(text))] == counts
    objects = json.loads(ungrouped.to_json())
    assert [row["estimate"] for row in objects] == counts
    assert (objects[-1]["lower"], objects[-1]["bytes"]) == (None, None)


@pytest.mark.smoke
@pytest.mark.parametrize("rsd", [0.39, 0.05, 0.0102])
def test_the_size_given_for_approx_count_distinct_is_that_of_sparks_buffer(spark, rsd):
    plan = spark.range(1).agg(F.approx_count_distinct("id", rsd))._jdf.queryExecution().sparkPlan()
    assert contenders._approx_bytes(rsd) == 8 * plan.child().output().size()


def test_builtins_skip_a_row_with_a_null_in_any_column_as_the_exact_count_does(spark):
    pairs = spark.createDataFrame([(1, "a"), (1, None), (None, "b"), (2, "a")], "n int, s string")
    found = sd.compare(pairs, "n", "s", **QUICK)
    assert set(found.table["estimate"]) == {2}
    assert any("xxhash64" in note for note in found.notes)


def test_groups_that_are_null_nan_or_named_like_a_result_are_matched(spark):
    rows = [(None, 1), (None, 2), (math.nan, 1), (math.nan, 2), (math.nan, 3), (0.5, None)]
    found = sd.compare(
        spark.createDataFrame(rows, "method double, n int"), "n", by="method", **QUICK
    )
    assert str(truths(found, "by_method")) == "{nan: 3, None: 2, 0.5: 0}"
    assert (found.table["error"] == 0).all()


def test_of_many_groups_a_sample_is_scored_and_the_notes_say_so(spark, monkeypatch):
    monkeypatch.setattr(runner, "MAX_GROUPS", 50)
    rows = spark.range(200).selectExpr("id AS g", "explode(sequence(0, id)) AS n")
    found = sd.compare(rows, "n", by="g", **QUICK)
    sampled = truths(found, "g")
    assert 30 < len(sampled) < 70
    assert all(count == group + 1 for group, count in sampled.items())
    assert f"all 200 groups. Errors and sizes are for a random {len(sampled)}" in found.notes[-1]


def test_without_the_exact_count_or_the_jar_there_are_still_intervals(views, ungrouped):
    options = {**QUICK, "epsilon": 0.1, "seed": 3, "engine": "pandas"}
    found = sd.compare(views, "user", exact=False, **options)
    assert "count_distinct" not in list(found.table["method"])
    assert found.table[["truth", "error", "covered"]].isna().all(axis=None)
    same = ["estimate", "lower", "upper", "bytes"]
    assert list(found.table.loc[0, same]) == list(ungrouped.table.loc[1, same])
    assert not any(said.startswith("Error") for said in found.verdict)
    assert "Time against size" in found.to_html()


def test_no_rows_give_no_groups_and_no_winner(views):
    found = sd.compare(views.where("false"), "user", by="device", **QUICK)
    assert json.loads(found.to_json()) == []
    assert "nothing to compare" in found.to_html()


def test_a_builtin_that_cannot_reach_the_accuracy_is_left_out_by_name(views):
    notes = []
    kept = contenders.builtins(contenders.Question(views, ["user"], []), 0.001, 0.05, notes)
    assert not {"approx_count_distinct", "hll_sketch_agg"} & {each.name for each in kept}
    assert [note.split()[0] for note in notes[:2]] == ["approx_count_distinct", "hll_sketch_agg"]


def test_order_favours_no_method():
    order = list(runner.running_order(9, 4, seed=0))
    rounds = [order[at : at + 9] for at in range(0, 36, 9)]
    assert all(sorted(each) == list(range(9)) for each in rounds)
    assert rounds[0] != rounds[2]
    assert {sum(each.index(method) for each in rounds) for method in range(9)} == {16}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"repeats": 0}, "repeats"),
        ({"methods": []}, "methods is empty"),
        ({"methods": ["hll"]}, "one of cvm, kmv, mom, cpc, fresh"),
        ({"epsilon": 2}, "between 0 and 1"),
        ({"delta": None}, "delta must be a number"),
        ({"engine": "fast"}, "engine"),
    ],
)
def test_a_bad_argument_is_refused_by_cause(views, options, cause):
    with pytest.raises(ValueError, match=cause):
        sd.compare(views, "user", **options)


def test_local_data_is_refused():
    with pytest.raises(ValueError, match="batch Spark DataFrame"):
        sd.compare(pd.DataFrame({"a": [1]}), "a")


def test_a_builtin_that_refuses_the_type_is_left_out_by_name(spark):
    question = contenders.Question(spark.range(1).selectExpr("map(1, id) AS m"), ["m"], [])
    notes = []
    kept = list(runner._accepted(list(contenders.builtins(question, 0.2, 0.05, [])), notes))
    assert "hll_sketch_agg" not in [each.name for each in kept]
    (note,) = (note for note in notes if note.startswith("hll_sketch_agg"))
    assert "left out: Spark refuses this type of key" in note


def test_the_page_draws_every_method(ungrouped, tmp_path):
    ungrouped.to_html(tmp_path / "page.html")
    first_plot = (tmp_path / "page.html").read_text().split("<svg")[1].split("</svg>")[0]
    assert [name for name in ungrouped.summary["method"] if f">{name}<" not in first_plot] == []
