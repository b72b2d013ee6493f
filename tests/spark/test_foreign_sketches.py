"""Sketches as other engines, and earlier releases, have written them."""

import pytest
from pyspark.errors import AnalysisException
from pyspark.sql import functions as F

import sparkdistinct as sd
from sparkdistinct.sketches.sizing import Spec
from sparkdistinct.spark.call import Call
from sparkdistinct.spark.engines.choice import build


@pytest.mark.parametrize("engine", ["jvm", "pandas"])
def test_zero_bytes_are_a_null_sketch(spark, engine):
    three = F.lit(sd.ThetaSketch().update([1, 2, 3]).to_bytes())
    rows = spark.range(0, 2, 1, 1).select(F.when(F.col("id") == 0, three).otherwise(b"").alias("s"))
    each = rows.select(
        sd.sketch_estimate("s", engine=engine),
        sd.sketch_intersection("s", three, engine=engine).isNull(),
        sd.sketch_union("s", three, engine=engine).alias("union"),
    )
    assert [(*row[:2], sd.from_bytes(row[2]).estimate()) for row in each.collect()] == [
        (3, False, 3),
        (None, True, 3),
    ]
    both = rows.agg(
        sd.merge_sketches("s", engine=engine), sd.intersect_sketches("s", engine=engine)
    )
    assert [sd.from_bytes(data).estimate() for data in both.first()] == [3, 3]


def test_cpc_is_limited_to_the_size_that_both_libraries_code_alike(spark):
    session = spark.newSession()
    sd.register(session)
    largest = session.sql("SELECT cpc_sketch(id, k => 262144) FROM range(900000)").first()[0]
    assert largest == sd.CpcSketch(1 << 18).update(range(900_000)).to_bytes()
    with pytest.raises(AnalysisException, match="CPC is limited to k => 262144"):
        session.sql("SELECT cpc_sketch(id, epsilon => 0.001) FROM range(9)")
    with pytest.raises(ValueError, match="CPC is limited to k=262144"):
        sd.cpc_sketch("id", k=(1 << 18) + 1)


def test_a_larger_cpc_sketch_is_read_in_the_jvm_and_never_crashes_python(spark):
    """These are what epsilon=0.001 gave. Python reads the first, which has no window to code."""
    sketch = build(
        Call("cpc_sketch", "sketch", Spec("cpc", 1 << 21, 1, 9001)), [F.col("id")], "jvm"
    )
    small, large = (spark.range(n).agg(sketch).first()[0] for n in (1000, 1_500_000))
    stored = spark.createDataFrame([(small,), (large,)], "s binary")
    merged = stored.agg(sd.sketch_estimate(sd.merge_sketches("s"))).first()[0]
    assert merged == pytest.approx(1_500_000, rel=0.002)
    assert sd.from_bytes(small).estimate() == 1000
    with pytest.raises(ValueError, match="too large for Python's datasketches"):
        sd.from_bytes(large)
