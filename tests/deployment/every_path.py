"""An application that checks every path against the local bytes. It ends by printing ALL EQUAL.

Its arguments: "kill" to lose an executor mid-job, or the URL of a Connect server.
"""

import os
import signal
import sys
import tempfile
import warnings

import numpy as np
from pyspark.sql import Observation, SparkSession
from pyspark.sql import functions as F

import sparkdistinct as sd

ROWS = 200_000
KINDS = {"kmv": sd.KmvSketch, "cvm": sd.CvmSketch, "mom": sd.MomSketch}


def check(spark, methods=KINDS):
    df = spark.range(ROWS, numPartitions=4)
    for method in methods:
        expected = KINDS[method](rsd=0.05).update(np.arange(ROWS))
        for engine in ("jvm", "pandas"):
            built = df.agg(
                getattr(sd, f"{method}_sketch")("id", rsd=0.05, engine=engine).alias("s")
            )
            found = built.select("s", sd.sketch_estimate("s", engine=engine)).first()
            assert tuple(found) == (expected.to_bytes(), expected.estimate()), (method, engine)
            assert sd.sketch(df, "id", method=method, rsd=0.05, engine=engine) == expected


def check_the_rest(spark):
    df = spark.range(ROWS, numPartitions=4).withColumn("g", F.col("id") % 300)
    mixed = df.groupBy("g").agg(sd.approx_distinct_cvm("id"), F.count("*"))
    assert mixed.columns[1] == "approx_distinct_cvm(id)"
    assert all(row[1] == row[2] for row in mixed.collect())
    by_engine = [sd.count_distinct(df, "id", by="g", k=99, engine=e) for e in ("jvm", "pandas")]
    assert sorted(by_engine[0].collect()) == sorted(by_engine[1].collect())
    fresh = sd.count_distinct(df, "id", coins="fresh", delta=0.001)
    assert fresh.lower <= ROWS <= fresh.upper
    seen = Observation()
    df.observe(seen, sd.approx_distinct_cvm("g").alias("n")).write.format("noop").mode(
        "overwrite"
    ).save()
    assert seen.get == {"n": 300}
    seen, daily = Observation(), df.groupBy("g").agg(sd.kmv_sketch("id").alias("s"))
    daily.observe(seen, F.sum(sd.sketch_estimate("s")).alias("n")).collect()
    assert seen.get == {"n": ROWS}
    assert df.select("g").agg(sd.approx_distinct_cvm("*")).first()[0] == 300
    sd.register(spark, seed=1)
    assert spark.sql("SELECT approx_distinct_mom(id, rsd => 0.05) FROM range(77)").first()[0] == 77


def check_another_session(spark):
    expected = sd.CvmSketch().update(np.arange(ROWS))
    for engine in ("jvm", "pandas"):
        assert sd.sketch(spark.range(ROWS), "id", method="cvm", engine=engine) == expected
    check(spark, ["kmv"])


def lose_an_executor(spark):
    marker = os.path.join(tempfile.mkdtemp(), "killed")

    def kill_once(batches):
        import pyspark

        if pyspark.TaskContext.get().partitionId() == 5 and not os.path.exists(marker):
            open(marker, "w").close()
            # This worker's parent is Python's daemon, and the daemon's is the executor.
            with open(f"/proc/{os.getppid()}/stat") as stat:
                os.kill(int(stat.read().rpartition(")")[2].split()[1]), signal.SIGKILL)
        yield from batches

    df = spark.range(ROWS, numPartitions=8).mapInArrow(kill_once, "id long")
    assert sd.sketch(df, "id", method="cvm") == sd.CvmSketch().update(np.arange(ROWS))
    assert os.path.exists(marker)


if __name__ == "__main__":
    warnings.filterwarnings("error", "sparkdistinct is using Pandas")
    remote = [word for word in sys.argv[1:] if word.startswith("sc://")]
    builder = SparkSession.builder.remote(remote[0]) if remote else SparkSession.builder
    spark = builder.config("spark.sql.shuffle.partitions", 4).getOrCreate()
    check(spark)
    check_the_rest(spark)
    if not remote:
        check_another_session(spark.newSession())
    if "kill" in sys.argv:
        lose_an_executor(spark)
    spark.stop()
    print("ALL EQUAL")
