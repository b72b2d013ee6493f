"""An application that checks every path against the local bytes. It ends by printing ALL EQUAL.

Its arguments: "kill" to lose executors mid-job, or the URL of a Connect server.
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


def check_many_tasks(spark, through=lambda rows: rows):
    """So many tasks share bounds. Returns the query, once it has run."""
    rows = through(spark.range(ROWS, numPartitions=32))
    query = rows.groupBy(F.col("id") % 3).agg(sd.cvm_sketch("id", k=99), F.count("*"))
    groups = [np.arange(group, ROWS, 3) for group in range(3)]
    expected = [(ids[0], sd.CvmSketch(k=99).update(ids).to_bytes(), len(ids)) for ids in groups]
    assert sorted(map(tuple, query.collect())) == expected
    return query


def lose_executors(spark):
    """One in the pilot, which has 8 tasks, and one in the stage after it."""
    folder = tempfile.mkdtemp()

    def kill_twice(batches):
        import pyspark

        task = pyspark.TaskContext.get()
        stage = os.path.join(folder, str(task.stageId()))
        os.makedirs(stage, exist_ok=True)
        open(os.path.join(stage, str(task.partitionId())), "w").close()
        if len(os.listdir(stage)) >= 5 and not os.path.exists(f"{stage}.killed"):
            open(f"{stage}.killed", "x").close()
            # This worker's parent is Python's daemon, and the daemon's is the executor.
            with open(f"/proc/{os.getppid()}/stat") as stat:
                os.kill(int(stat.read().rpartition(")")[2].split()[1]), signal.SIGKILL)
        yield from batches

    query = check_many_tasks(spark, lambda rows: rows.mapInArrow(kill_twice, "id long"))
    plan = query._jdf.queryExecution().executedPlan().toString()
    assert "pilotTasks=8, sharedBounds=3" in plan
    killed = sorted(int(name.split(".")[0]) for name in os.listdir(folder) if "killed" in name)
    in_pilot, after = (set(os.listdir(os.path.join(folder, str(stage)))) for stage in killed)
    assert (len(in_pilot), len(in_pilot | after)) == (8, 32)
    assert in_pilot & after, "no task of the pilot was lost and run again"


if __name__ == "__main__":
    warnings.filterwarnings("error", "sparkdistinct is using Pandas")
    remote = [word for word in sys.argv[1:] if word.startswith("sc://")]
    builder = SparkSession.builder.remote(remote[0]) if remote else SparkSession.builder
    spark = builder.config("spark.sql.shuffle.partitions", 4).getOrCreate()
    check(spark)
    check_the_rest(spark)
    check_many_tasks(spark)
    if not remote:
        check_another_session(spark.newSession())
    if "kill" in sys.argv:
        lose_executors(spark)
    spark.stop()
    print("ALL EQUAL")
