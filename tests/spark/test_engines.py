"""Python alone, the accelerator and the Pandas UDAFs give the same bytes and the same answers."""

import json
import random
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from forgeries import ORIGINALS, forged
from hypothesis import given, settings
from hypothesis import strategies as st
from pyspark.sql import Window
from pyspark.sql import functions as F

import sparkdistinct as sd
from sparkdistinct.sketches.intersecting import intersect_all

FIXTURES = Path(__file__).parent.parent / "fixtures"
both_engines = pytest.mark.parametrize("engine", ["jvm", "pandas"])
METHODS = [
    (sd.kmv_sketch, sd.KmvSketch, lambda size: {"k": size}),
    (sd.cvm_sketch, sd.CvmSketch, lambda size: {"k": size}),
    (sd.mom_sketch, sd.MomSketch, lambda size: {"copies": size // 2, "groups": 2 + size % 2}),
    (sd.cpc_sketch, sd.CpcSketch, lambda size: {"k": size}),
]


def stored(spark, rows, names):
    rows = [[s.to_bytes() if isinstance(s, sd.Sketch) else s for s in row] for row in rows]
    return spark.createDataFrame(rows, ", ".join(f"{name} binary" for name in names)).coalesce(1)


@settings(max_examples=8)
@given(
    groups=st.lists(
        st.lists(st.integers(-40, 40), min_size=1, max_size=60), min_size=1, max_size=8
    ),
    size=st.integers(2, 20),
    seed=st.integers(-(2**62), 2**63 - 1),
    partitions=st.integers(1, 5),
    shuffler=st.randoms(),
)
def test_bytes_do_not_depend_on_partitioning_order_or_engine(
    spark, groups, size, seed, partitions, shuffler
):
    rows = [(g, f"u{value}") for g, values in enumerate(groups) for value in values]
    shuffler.shuffle(rows)
    df = spark.createDataFrame(rows, "g int, v string").repartition(partitions)
    expected = [
        (
            g,
            *(
                kind(seed=seed, **sized(size)).update([f"u{v}" for v in values]).to_bytes()
                for _, kind, sized in METHODS
            ),
        )
        for g, values in enumerate(groups)
    ]
    for engine in ("jvm", "pandas"):
        columns = [
            build("v", seed=seed, engine=engine, **sized(size)) for build, _, sized in METHODS
        ]
        assert sorted(df.groupBy("g").agg(*columns).collect()) == expected


@pytest.mark.smoke
@pytest.mark.parametrize("n", [9604, 9605, 14_410, 60_000, 400_000])
def test_default_sketches_agree_from_just_full_to_long(spark, n):
    built = spark.range(n, numPartitions=3).agg(*(build("id") for build, _, _ in METHODS))
    expected = [kind().update(np.arange(n)) for _, kind, _ in METHODS]
    answers = built.select("*", *(sd.sketch_interval(built[i]) for i in range(4))).first()
    assert list(answers[:4]) == [sketch.to_bytes() for sketch in expected]
    assert list(answers[4:]) == [astuple(sketch.interval()) for sketch in expected]


@both_engines
@pytest.mark.parametrize("kind", [sd.KmvSketch, sd.CvmSketch])
def test_set_algebra_as_columns_is_that_of_the_local_objects(spark, engine, kind):
    draw = random.Random(3)

    def any_sketch():
        start, k = draw.randrange(50), draw.choice([2, 7, 30, 100, 9000])
        return kind(k).update(range(start, start + draw.choice([0, 3, 30, 90, 20_000])))

    cases = [(any_sketch(), any_sketch(), any_sketch()) for _ in range(120)]
    on = {"engine": engine}
    nested = sd.sketch_union(
        sd.sketch_difference("a", "b", **on), sd.sketch_intersection("b", "c", "a", **on), **on
    )
    found = stored(spark, cases, "abc").select(
        sd.sketch_union("a", "b", "c", **on),
        nested,
        sd.sketch_estimate(nested, **on),
        sd.sketch_interval(nested, delta=0.01, **on),
        sd.sketch_jaccard("a", "b", delta=0.1, **on),
        sd.sketch_share("a", "b", delta=0.1, **on),
        sd.sketch_change("a", "b", delta=0.1, **on),
        sd.sketch_change(nested, "c", **on),
    )
    for (a, b, c), row in zip(cases, found.collect(), strict=True):
        local = (a - b) | (b & c & a)
        expected = (a | b | c).to_bytes(), local.to_bytes(), local.estimate()
        assert row[:4] == (*expected, astuple(local.interval(0.01)))
        assert tuple(row[4]) == pytest.approx(astuple(a.jaccard(b, 0.1)))
        assert tuple(row[5]) == pytest.approx(astuple(a.share(b, 0.1)))
        assert row[6:] == (astuple(a.change(b, 0.1)), astuple(local.change(c)))


@both_engines
def test_the_intersection_of_a_group_does_not_depend_on_order_partitioning_or_engine(spark, engine):
    draw = random.Random(4)
    lengths, sizes = [0, *[30, 90, 400, 450, 9500] * 4], [7, 100, 100, 9000]
    pool = [sd.CvmSketch(draw.choice(sizes)).update(range(n // 9, n)) for n in lengths]
    pool = [None, *(each.to_bytes() for each in [*pool, pool[1] & pool[5], pool[3] - pool[10]])]
    # More than 128 groups make Spark fall back to sorting, and so serialise its buffers again.
    groups = [[None], *(draw.choices(pool, k=draw.randint(1, 5)) for _ in range(140))]
    rows = [(number, data) for number, group in enumerate(groups) for data in group]
    df = spark.createDataFrame(draw.sample(rows, len(rows)), "g int, s binary")
    found = df.groupBy("g").agg(sd.intersect_sketches("s", engine=engine)).collect()
    assert sorted(found) == [(g, intersect_all(each).to_bytes()) for g, each in enumerate(groups)]


@pytest.mark.smoke
def test_sketches_intersect_over_a_window_and_over_no_rows(spark):
    days = [(day, sd.KmvSketch().update(range(day, day + 9)).to_bytes()) for day in range(4)]
    df = spark.createDataFrame(days, "day int, s binary")
    streak = sd.intersect_sketches("s").over(Window.orderBy("day").rowsBetween(-2, 0))
    assert [n for (n,) in df.select(sd.sketch_estimate(streak)).collect()] == [9, 8, 7, 7]
    assert df.limit(0).agg(sd.sketch_estimate(sd.intersect_sketches("s"))).first()[0] == 0


@both_engines
def test_null_and_empty_sketches_are_the_identity(spark, engine):
    full = sd.MomSketch(5, 3, seed=4).update(["a"] + [str(i) for i in range(99)])
    rows = [(None, None, None), (None, sd.KmvSketch(2), full), (None, None, sd.CvmSketch(seed=1))]
    merged = stored(spark, rows, "abc").agg(
        *(sd.merge_sketches(name, engine=engine).alias(name) for name in "abc")
    )
    on = {"engine": engine}
    nothing = F.lit(None).cast("binary")
    assert merged.select(
        sd.sketch_estimate("a", **on),
        sd.sketch_union("a", "b", nothing, "c", **on),
        sd.sketch_estimate(nothing, **on),
        sd.sketch_interval(nothing, **on),
        sd.sketch_difference("c", nothing, **on),
    ).first() == (0, full.to_bytes(), None, None, None)


@both_engines
@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (sd.MomSketch(2, 3, seed=7).update([1]), "different seeds"),
        (sd.KmvSketch().update([1]), "different kinds"),
        (sd.MomSketch(2, 3).update(["1"]), "different types"),
        (sd.MomSketch(3, 2).update([1]), "different sizes"),
        (ORIGINALS[-1][:-9], "cut or corrupt"),
    ],
    ids=["seed", "kind", "type", "size", "cut"],
)
def test_a_merge_that_would_miscount_fails_by_cause(spark, engine, other, cause):
    df = stored(spark, [[sd.MomSketch(2, 3).update([1])], [other]], "s")
    with pytest.raises(Exception, match=cause):
        df.agg(sd.merge_sketches("s", engine=engine)).collect()


@both_engines
def test_median_of_means_says_that_it_only_merges(spark, engine):
    df = stored(spark, [[sd.MomSketch().update([1])]], "s")
    with pytest.raises(Exception, match="only merge"):
        df.select(sd.sketch_intersection("s", "s", engine=engine)).collect()


@pytest.mark.smoke
def test_the_accelerator_opens_format_version_1_and_still_writes_its_hashes(spark):
    released = json.loads((FIXTURES / "sketches_v1.json").read_text())
    old = [bytes.fromhex(each["bytes"]) for each in released]
    found = stored(spark, [[data] for data in old], "s").select(
        sd.sketch_union("s", "s"), sd.sketch_interval("s")
    )
    assert [(data, list(bounds)) for data, bounds in found.collect()] == [
        (data, each["interval"]) for data, each in zip(old, released, strict=True)
    ]
    built = [(each, data) for each, data in zip(released, old, strict=True) if "key" in each]
    columns = [
        getattr(sd, f"{each['method']}_sketch")(F.expr(each["key"]), **each["options"])
        for each, _ in built
    ]
    assert list(spark.range(200).agg(*columns).first()) == [data for _, data in built]


@pytest.mark.smoke
def test_the_accelerator_opens_stored_parts_and_cpc_sketches(spark):
    files = ("sketch_parts_v1.json", "sketch_parts_v2.json", "cpc_v1.json")
    kept = [each for name in files for each in json.loads((FIXTURES / name).read_text())]
    old = [bytes.fromhex(each["bytes"]) for each in kept]
    found = stored(spark, [[data] for data in old], "s").select(
        sd.sketch_union("s", "s"), sd.sketch_interval("s")
    )
    assert [(data, list(bounds)) for data, bounds in found.collect()] == [
        (data, each["interval"]) for data, each in zip(old, kept, strict=True)
    ]


@pytest.mark.smoke
@both_engines
def test_cpc_counts_of_groups_of_every_size_are_those_of_the_local_sketch(spark, engine):
    # Group g has 2^g values, which takes it through every layout of the format.
    df = spark.range(1, 1 << 13, numPartitions=3).selectExpr(
        "floor(log2(id + 0.5)) AS g", "id", "binary(string(id)) AS raw", "id / 2 AS half"
    )
    on = {"k": 64, "seed": 8, "engine": engine}  # a seed at which the hash of a number is weak
    built = [sd.cpc_sketch(name, **on) for name in ("raw", "half")]
    found = df.groupBy("g").agg(sd.approx_distinct_cpc("id", **on), *built)
    counted = sd.count_distinct(df, "id", by="g", method="cpc", **on)
    for row, count in zip(sorted(found.collect()), sorted(counted.collect()), strict=True):
        ids = np.arange(1 << row.g, 2 << row.g)
        keys = (ids, [b"%d" % each for each in ids], ids / 2)
        local, *others = (sd.CpcSketch(64, seed=8).update(each) for each in keys)
        assert row[1:] == (local.estimate(), *(each.to_bytes() for each in others))
        assert count[1:] == astuple(local.interval())


def test_a_running_cpc_count_is_that_of_each_prefix(spark):
    running = sd.approx_distinct_cpc("id", k=16).over(Window.orderBy("id"))
    found = [n for (n,) in spark.range(300).select(running).collect()]
    sketch = sd.CpcSketch(16)
    assert found == [sketch.update([value]).estimate() for value in range(300)]


def test_both_decoders_treat_forged_sketches_alike(spark):
    from pyspark.errors import IllegalArgumentException

    # One expression, evaluated on the driver: a job for each forgery would take minutes.
    merged = sd.sketch_union("s", "s")
    query = stored(spark, [[b""]], "s").select(sd.sketch_interval(merged))._jdf.queryExecution()
    analysed = query.analyzed()
    catalyst = spark._jvm.org.apache.spark.sql.catalyst
    inputs = catalyst.expressions.package.AttributeSeq(analysed.child().output())
    bound = catalyst.expressions.BindReferences.bindReference(
        analysed.projectList().head(), inputs, False
    )
    row = catalyst.expressions.GenericInternalRow(1)
    for data in forged(600):
        try:
            expected = sd.from_bytes(data).estimate()
        except sd.CorruptSketchError:
            expected = None
        row.update(0, data)
        try:
            found = bound.eval(row).getLong(0)
        except IllegalArgumentException:
            found = None
        assert found == expected, data.hex()
