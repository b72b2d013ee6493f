"""What spark/runtime takes for granted of PySpark. A Spark that changes any of it fails here."""

import re
from pathlib import Path

import pyspark
import pytest
from pyspark.sql import functions as F

import sparkdistinct as sd
from sparkdistinct.spark.runtime import sessions, udaf_column
from sparkdistinct.spark.runtime.column_text import is_star, name_of

pytestmark = pytest.mark.smoke
PACKAGE = Path(sd.__file__).parent
PRIVATE = re.compile(
    r"\._(jvm|jsc|jdf|jc|jspark\w*|gateway|client)\b"
    r"|(spark|[sS]ession)\.(version|__version__) *[<>]"
)


def test_private_api_and_version_checks_stay_in_one_folder():
    inside = set((PACKAGE / "spark" / "runtime").glob("*.py"))
    users = {path for path in PACKAGE.rglob("*.py") if PRIVATE.search(path.read_text("utf-8"))}
    assert users & inside
    assert users - inside == set()


def test_what_is_found_by_name_is_found_on_the_sparks_that_have_it(spark):
    """Were one renamed, a slower or hungrier way would be taken, and no other test would say so."""
    assert spark.version == pyspark.__version__
    assert sessions.is_at_least(spark, 4, 1) == sessions.HAS_ARROW_UDF
    assert udaf_column._HAS_ITERATOR_FORM or not sessions.is_at_least(spark, 4, 3)
    assert sessions.is_at_least(spark, 3, 5)
    assert not sessions.is_at_least(spark, 10)
    assert not sessions.is_connect(spark)


def test_a_columns_text_gives_its_name_and_tells_a_star(spark):
    df = spark.range(1)
    assert [name_of(c) for c in (F.col("a"), df.id, (df.id + 1).alias("b"))] == ["a", "id", "b"]
    assert all(map(is_star, [F.col("*"), F.col("s.*"), df["*"]]))
    assert not any(map(is_star, [df.id, df.id * 2, F.count("*"), F.struct("*"), F.col("`a*`")]))


def test_a_refused_type_is_known_by_its_error_class(spark):
    too_deep = F.expr("array(" * 33 + "id" + ")" * 33)
    with pytest.raises(sd.UnsupportedTypeError, match=r"^Cannot count a type nested.*instead\.$"):
        sd.sketch(spark.range(1), too_deep, engine="jvm")
    with pytest.raises(pyspark.errors.AnalysisException, match="A sketch is binary"):
        sd.sketch(spark.range(1), sd.sketch_estimate("id"), engine="jvm")


def test_the_hadoop_configuration_has_the_sessions_settings(spark):
    session = spark.newSession()
    session.conf.set("fs.example.key", "value")
    assert sessions.hadoop_conf(session).get("fs.example.key") == "value"
