"""`sd.profile` and its command: counts, keys and joins."""

import json

import pandas as pd
import pyspark
import pytest
from pyspark.sql import functions as F

import sparkdistinct as sd
from sparkdistinct.cli.main import main

both_engines = pytest.mark.parametrize("engine", ["jvm", "pandas"])


@pytest.fixture
def orders(spark):
    return spark.range(30_000, numPartitions=3).selectExpr(
        "concat('o', id) AS `order.id`",
        "int(id % 2000) + 100000 AS buyer",
        "IF(id % 3 = 0, null, id + 110000) AS coupon",
        "array(id % 3) AS tags",
        "string(null) AS note",
    )


@pytest.mark.smoke
def test_both_engines_count_every_column_and_mark_the_key(orders):
    found, without_jar = (sd.profile(orders, k=4096, engine=e) for e in ("jvm", "pandas"))
    pd.testing.assert_frame_equal(found, without_jar)
    assert list(found["column"]) == orders.columns
    assert list(found["type"]) == ["string", "int", "bigint", "array<bigint>", "string"]
    truth = [30_000, 2000, 20_000, 3, 0]
    assert ((found["lower"] <= truth) & (truth <= found["upper"])).all()
    assert (found["upper"] <= found["rows"]).all()
    assert list(found["rows"]) == [30_000] * 5
    assert list(found["exact"]) == [False, True, False, True, True]
    assert list(found["likely_key"]) == [True, False, False, False, False]


@both_engines
def test_the_table_is_read_once(spark, engine):
    reads = spark.sparkContext.accumulator(0)

    def counted(batches):
        for batch in batches:
            reads.add(batch.num_rows)
            yield batch

    df = spark.range(500).mapInArrow(counted, "id long").selectExpr("id", "id % 5", "id")
    assert list(sd.profile(df, engine=engine)["estimate"]) == [500, 5, 500]
    assert reads.value == 500


def test_one_repeat_or_null_in_a_small_table_rules_out_a_key(spark):
    df = spark.range(100).selectExpr("id", "greatest(id, 1)", "nullif(id, 7)")
    assert list(sd.profile(df)["likely_key"]) == [True, False, False]


@both_engines
def test_an_empty_table_has_no_key_and_no_join(spark, engine):
    found = sd.profile(spark.range(0), engine=engine)
    assert found.values.tolist() == [["id", "bigint", 0, 0, 0, 0, True, False]]
    assert sd.profile(spark.range(0), spark.range(0), engine=engine).empty


def test_the_foreign_key_comes_first_and_unrelated_columns_are_left_out(spark, orders):
    users = spark.range(100_000, 120_000).selectExpr("id", "concat('u', id) AS name")
    found = sd.profile(orders, users).set_index(["table", "column", "found_in"])
    truth = {
        ("first", "buyer", "id"): 1,
        ("second", "id", "coupon"): 1 / 3,
        ("first", "coupon", "id"): 1 / 3,
        ("second", "id", "buyer"): 0.1,
    }
    assert set(found.index) == set(truth)
    assert list(found["likely_join"]) == [True, False, False, False]
    assert found.index[0] == ("first", "buyer", "id")
    assert found["share"].to_dict() == pytest.approx(truth, abs=0.02)


def test_a_join_that_the_sample_cannot_judge_is_listed_with_wide_bounds(spark):
    found = sd.profile(spark.range(3), spark.range(100_000), k=16)
    (row,) = found[found["table"] == "first"].itertuples()
    assert (row.lower, row.upper, row.likely_join) == (0, 1, False)


@pytest.mark.skipif(pyspark.__version__ < "4", reason="variant came with Spark 4")
@both_engines
def test_a_column_that_cannot_be_counted_is_left_out_with_a_warning(spark, engine):
    df = spark.range(5).select(F.parse_json(F.col("id").cast("string")).alias("payload"), "id")
    with pytest.warns(UserWarning, match="payload is left out.*variant"):
        assert list(sd.profile(df, engine=engine)["column"]) == ["id"]


def test_a_table_too_wide_for_generated_code_is_profiled_from_its_dictionaries(spark, tmp_path):
    pd.DataFrame({f"c{n}": [i % n for i in range(200)] for n in range(1, 121)}).to_parquet(
        tmp_path / "wide.parquet"
    )
    found = sd.profile(spark.read.parquet(str(tmp_path / "wide.parquet")))
    assert list(found["estimate"]) == list(range(1, 121))
    assert set(found["rows"]) == {200}


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda s: sd.profile(s.range(1), "users"), "Expected a Spark DataFrame"),
        (lambda s: sd.profile(s.readStream.format("rate").load()), "batch"),
        (lambda s: sd.profile(s.range(1), k=100, delta=2), "delta must be"),
        (lambda s: sd.profile(s.range(1), k=100, epsilon=0.1), "conflict"),
    ],
)
def test_a_bad_argument_is_refused(spark, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(spark)


def test_the_command_profiles_one_input_or_joins_two(spark, tmp_path, capsys):
    views, users = tmp_path / "views.csv", tmp_path / "users.csv"
    views.write_text("user,video\nann,a\nann,b\nbob,a\n")
    users.write_text("name\nann\nbob\ncy\n")
    assert main(["profile", str(views), "--format", "json"]) == 0
    counts = json.loads(capsys.readouterr().out)
    assert [(row["column"], row["estimate"]) for row in counts] == [("user", 2), ("video", 2)]
    assert main(["profile", str(views), "--other", str(users)]) == 0
    _, *lines = (line.split() for line in capsys.readouterr().out.splitlines())
    assert [line[:4] + line[-1:] for line in lines] == [
        ["first", "user", "name", "1.0", "true"],
        ["second", "name", "user", "0.667", "false"],
    ]
    assert main(["profile", str(views), "--other", str(tmp_path / "absent.csv")]) == 1
    assert "absent.csv" in capsys.readouterr().err
