"""A count over a growing window frame, which is asked for after every row."""

import numpy as np
from pyspark.sql import Window

import sparkdistinct as sd


def test_a_running_count_is_the_count_of_each_prefix(spark):
    values = np.random.default_rng(0).integers(0, 250, 400)
    rows = spark.createDataFrame(list(enumerate(values.tolist())), "at int, v long")
    counts = sd.approx_distinct_cvm("v", k=70), sd.approx_distinct_mom("v", copies=7, groups=3)
    found = rows.select(*(count.over(Window.orderBy("at")) for count in counts)).collect()
    twins = sd.KmvSketch(k=70), sd.MomSketch(copies=7, groups=3)
    expected = [tuple(twin.update([value]).estimate() for twin in twins) for value in values]
    assert list(map(tuple, found)) == expected
