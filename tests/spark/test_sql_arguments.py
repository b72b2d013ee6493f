"""The SQL names and their arguments. tests/deployment has them under the extension."""

import re

import numpy as np
import pytest
from pyspark.errors import AnalysisException

import sparkdistinct as sd
from sparkdistinct.spark.functions import OF_SKETCHES, OF_VALUES

pytestmark = pytest.mark.smoke
NAMES = [*OF_VALUES, *OF_SKETCHES, "exact_distinct"]


@pytest.fixture(scope="module")
def sql(spark):
    session = spark.newSession()
    sd.register(session)
    return lambda *select: session.sql(f"SELECT {', '.join(select)} FROM range(0, 500, 1, 1)")


def test_the_table_gives_each_function_a_column_and_a_sql_name(spark):
    session = spark.newSession()
    sd.register(session)
    listed = {row[0].rpartition(".")[2] for row in session.sql("SHOW USER FUNCTIONS").collect()}
    assert listed == set(NAMES)
    assert [getattr(sd, name).__name__ for name in NAMES] == NAMES


def test_describe_function_shows_the_usage_and_an_example_that_is_true(spark):
    session = spark.newSession()
    sd.register(session)
    examples, results = [], []
    for name in NAMES:
        said = "\n".join(r[0] for r in session.sql(f"DESCRIBE FUNCTION EXTENDED {name}").collect())
        assert f"Usage: {name}(" in said
        example, result = re.search(r"> (SELECT .*);\n +(\S+)", said).groups()
        assert f"{name}(" in example
        examples.append(f"string(({example}))")
        results.append(result)
    assert list(session.sql(f"SELECT {', '.join(examples)}").first()) == results


def test_named_arguments_give_pythons_sketches(sql):
    calls = {
        "kmv_sketch(id)": sd.KmvSketch(),
        "kmv_sketch(id, epsilon => 0.005)": sd.KmvSketch(epsilon=0.005),
        "kmv_sketch(id, DELTA => 1e-3, epsilon => 1 / 8)": sd.KmvSketch(epsilon=0.125, delta=0.001),
        "kmv_sketch(id, rsd => 0.1F)": sd.KmvSketch(rsd=0.1),
        "kmv_sketch(id, sizing => 'proven')": sd.KmvSketch(sizing="proven"),
        "cvm_sketch(id, k => 14, seed => -9223372036854775808)": sd.CvmSketch(14, seed=-(2**63)),
        "mom_sketch(id, copies => 5, groups => 3, seed => 7)": sd.MomSketch(5, 3, seed=7),
        "mom_sketch(id, epsilon => 0.2)": sd.MomSketch(epsilon=0.2),
    }
    assert list(sql(*calls).first()) == [s.update(range(500)).to_bytes() for s in calls.values()]


def test_a_fraction_after_a_counts_columns_is_rsd_and_a_question_takes_delta(sql):
    local = sd.KmvSketch(rsd=0.2).update(range(500))
    upper = "sketch_interval(kmv_sketch(id, rsd => 0.2), delta => 0.4).upper"
    found = sql("approx_distinct_cvm(id, 0.2)", upper)
    assert found.first() == (local.estimate(), local.interval(0.4).upper)
    assert found.columns[0] == "approx_distinct_cvm(id)"


def test_a_call_overrides_the_keywords_of_register_and_keeps_the_rest(spark):
    session = spark.newSession()
    sd.register(session, k=9)
    sd.register(session, epsilon=np.float32(0.25), seed=np.int64(3))
    calls = {
        "kmv_sketch(id)": {"epsilon": 0.25, "seed": 3},
        "kmv_sketch(id, k => 14)": {"k": 14, "seed": 3},
        "kmv_sketch(id, delta => 0.5, seed => 0)": {"epsilon": 0.25, "delta": 0.5},
    }
    found = session.sql(f"SELECT {', '.join(calls)} FROM range(500)").first()
    assert list(found) == [sd.KmvSketch(**o).update(range(500)).to_bytes() for o in calls.values()]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("kmv_sketch(id, size => 5)", "no named argument size. It takes epsilon, delta, rsd, k,"),
        ("mom_sketch(id, k => 5)", "It takes epsilon, delta, rsd, copies, groups"),
        ("sketch_estimate(kmv_sketch(id), delta => 0.1)", "It takes none"),
        ("kmv_sketch(id, k => id)", "k must be a constant"),
        ("kmv_sketch(id, k => NULL)", "not null"),
        ("kmv_sketch(id, k => 2.5)", "k must be a whole number"),
        ("kmv_sketch(id, k => '64')", "k must be a whole number"),
        ("kmv_sketch(id, seed => 99999999999999999999)", "seed must be a whole number"),
        ("kmv_sketch(id, epsilon => 2)", "epsilon must be a number between 0 and 1"),
        ("kmv_sketch(id, epsilon => 1e-6)", "With epsilon => 0.000001 the sketch would pass"),
        ("kmv_sketch(id, k => 5, rsd => 0.1)", "rsd => and k => conflict"),
        ("approx_distinct_cvm(id, 0.1, rsd => 0.2)", "rsd is given twice"),
        ("kmv_sketch(k => 5, id)", "must come before the named arguments"),
        ("kmv_sketch(k => 5)", "takes at least 1 column"),
        ("kmv_sketch(id, 14)", "would be read as one more column"),
        ("approx_distinct_cvm(user)", "There is no column `user`"),
    ],
)
def test_a_bad_argument_is_refused_at_analysis(sql, call, cause):
    with pytest.raises(AnalysisException, match=re.escape(cause)):
        sql(call)
