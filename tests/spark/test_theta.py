"""Theta and HLL sketches between our engines, Spark's own functions and the Java library."""

import datetime
import decimal
import itertools

import pytest
from library_bytes import (
    contents,
    damaged,
    hll_originals,
    library,
    library_theta,
    theta_forms,
    theta_originals,
)
from pyspark.sql import functions as F

import sparkdistinct as sd
from sparkdistinct.sketches import hll

both_engines = pytest.mark.parametrize("engine", ["jvm", "pandas"])
has_theta = pytest.mark.skipif(not hasattr(F, "theta_sketch_agg"), reason="needs Spark 4.1")

FLOATS = "CASE id % 90 WHEN 0 THEN -0.0d WHEN 1 THEN 0d WHEN 2 THEN double('nan') ELSE id / 7 END"
TEXT = "IF(id % 50 = 0, repeat(' ', id % 3), repeat('éA', id % 19) || (id % 400))"
SPARKS_TYPES = {
    "bigint": "IF(id % 9 = 0, NULL, (id - 300) * 7919 * 7919 * 7919)",
    "int": "int(id - 300)",
    "double": FLOATS,
    "float": f"float({FLOATS})",
    "string": TEXT,
    "not_utf8": "string(unhex('ff' || hex(id)))",
    "binary": f"binary({TEXT})",
    "ints": "slice(array(int(-id), IF(id % 5 = 0, NULL, 7), 1, 2, 3), 1, int(id % 6))",
    "longs": "slice(array(-id, IF(id % 5 = 0, NULL, 7), 1), 1, int(id % 4))",
    **{
        name: f"collate(IF(id % 7 = 0, upper({TEXT}), {TEXT}), '{name}')"
        for name in ("UTF8_LCASE", "UTF8_BINARY_RTRIM", "UNICODE", "UNICODE_CI_AI_RTRIM")
    },
}


def binary_rows(spark, rows):
    numbered = [(i, *row) for i, row in enumerate(rows)]
    names = ", ".join(f"{name} binary" for name in "ab"[: len(rows[0])])
    return spark.createDataFrame(numbered, f"i int, {names}").coalesce(1)


def on_the_driver(spark, column):
    """Return a Column of `a` as a function, because a job for each forgery would take minutes."""
    analysed = binary_rows(spark, [[b""]]).select(column)._jdf.queryExecution().analyzed()
    expressions = spark._jvm.org.apache.spark.sql.catalyst.expressions
    inputs = expressions.package.AttributeSeq(analysed.child().output())
    bound = expressions.BindReferences.bindReference(analysed.projectList().head(), inputs, False)
    row = expressions.GenericInternalRow(2)

    def evaluate(data):
        row.update(1, data)
        return bound.eval(row)

    return evaluate


@has_theta
@pytest.mark.parametrize(("engine", "lg_k"), [("jvm", 5), ("jvm", 12), ("pandas", 12)])
def test_each_type_that_spark_takes_keeps_the_same_hashes(spark, engine, lg_k):
    rows = spark.range(0, 600, 1, 3).select(*(F.expr(e).alias(n) for n, e in SPARKS_TYPES.items()))
    ours = rows.agg(*(sd.theta_sketch(n, k=2**lg_k, engine=engine) for n in SPARKS_TYPES)).first()
    theirs = rows.agg(*(F.theta_sketch_agg(n, lg_k) for n in SPARKS_TYPES)).first()
    for name, our, their in zip(SPARKS_TYPES, ours, theirs, strict=True):
        assert contents(our) == contents(sd.from_bytes(their).to_bytes()), name


@pytest.mark.smoke
def test_every_route_gives_the_bytes_of_the_object(spark):
    rows = spark.range(0, 900, 1, 3).selectExpr("id % 2 AS g", f"{TEXT} AS text", "id % 700 AS id")
    local = rows.toPandas()
    for key, options in [("text", {"k": 20}), ("id", {"k": 5000, "seed": -3})]:
        whole = sd.ThetaSketch(**options).update(local[key])
        groups = {g: sd.ThetaSketch(**options).update(its[key]) for g, its in local.groupby("g")}
        for engine in ("jvm", "pandas"):
            found = sd.sketch(rows, key, method="theta", engine=engine, **options)
            assert (found, found.k, found.seed) == (whole, whole.k, whole.seed)
            built = rows.groupBy("g").agg(sd.theta_sketch(key, engine=engine, **options))
            assert dict(built.collect()) == {g: each.to_bytes() for g, each in groups.items()}
            counts = sd.count_distinct(rows, key, by="g", method="theta", engine=engine, **options)
            assert {row[0]: sd.Estimate(*row[1:]) for row in counts.collect()} == {
                g: each.interval() for g, each in groups.items()
            }


@pytest.mark.smoke
def test_the_fast_path_and_the_plain_aggregate_agree(spark):
    rows = spark.range(0, 3000, 1, 3).selectExpr("id % 3 AS g", f"{TEXT} AS t", "id / 2 AS f", "id")
    columns = [sd.theta_sketch(*key, k=50, engine="jvm") for key in ("t", "f", ["id"], "tg")]
    fast = rows.groupBy("g").agg(*columns)
    assert "Sketch" in fast._jdf.queryExecution().executedPlan().toString()
    plain = rows.groupBy("g").agg(*columns, F.collect_set("g"), F.count_distinct("g", "id"))
    assert {tuple(map(str, row)) for row in fast.collect()} == {
        tuple(map(str, row[:5])) for row in plain.collect()
    }


def test_types_that_spark_lacks_are_counted_alike_everywhere(spark):
    values = {
        "date": [datetime.date(2026, 1, day) for day in (1, 2, 2)],
        "decimal(5,2)": [decimal.Decimal(text) for text in ("1.50", "2.00", "2.00")],
        "boolean": [True, False, False],
        "array<string>": [[], [""], [""]],
        "smallint": [-1, 2, 2],
    }
    schema = ", ".join(f"c{i} {name}" for i, name in enumerate(values))
    rows = spark.createDataFrame(zip(*values.values(), strict=True), schema).coalesce(1)
    expected = [sd.ThetaSketch().update(each).to_bytes() for each in values.values()]
    expected.append(sd.ThetaSketch().update(rows.select("c0", "c4").toArrow()).to_bytes())
    assert {sd.from_bytes(each).estimate() for each in expected} == {2}
    for engine in ("jvm", "pandas"):
        keys = [*([name] for name in rows.columns), ["c0", "c4"]]
        assert (
            list(rows.agg(*(sd.theta_sketch(*k, engine=engine) for k in keys)).first()) == expected
        )


@pytest.mark.smoke
@pytest.mark.parametrize("n", [0, 1, 2, 5000])
def test_the_java_library_inside_this_spark_reads_our_bytes(spark, n):
    java = spark._jvm.org.apache.datasketches
    ours = sd.ThetaSketch(100).update(list(range(n)))
    memory = java.memory.WritableMemory.writableWrap(ours.to_bytes())
    for read in (java.theta.Sketches.wrapSketch, java.theta.Sketches.heapifySketch):
        assert round(read(memory).getEstimate()) == ours.estimate()


@pytest.mark.smoke
def test_what_the_java_library_writes_is_read(spark):
    java = spark._jvm.org.apache.datasketches
    family = java.common.Family if spark.version >= "4" else java.Family
    interval = on_the_driver(spark, sd.sketch_interval("a", engine="jvm"))
    for name, n in itertools.product(["QUICKSELECT", "ALPHA"], [0, 1, 1100]):
        builder = java.theta.UpdateSketch.builder().setNominalEntries(512)
        sketch = builder.setFamily(family.valueOf(name)).build()
        for value in range(n):
            sketch.update(str(value))
        compact = sketch.compact()
        for data in (sketch.toByteArray(), compact.toByteArray()):
            assert sd.from_bytes(data).estimate() == round(compact.getEstimate())
            assert interval(data).getLong(0) == round(compact.getEstimate())


def test_the_old_forms_that_these_tests_lay_out_are_what_the_java_library_reads(spark):
    java = spark._jvm.org.apache.datasketches
    for n in (0, 1, 9, 300):
        sketch = library_theta(range(n), 5)
        for name in ("version 1", "version 2"):
            memory = java.memory.WritableMemory.writableWrap(theta_forms(sketch)[name])
            assert java.theta.Sketches.heapifySketch(memory).getEstimate() == sketch.get_estimate()


@has_theta
@both_engines
def test_sparks_functions_and_ours_give_the_same_sets_from_either_ones_bytes(spark, engine):
    ours = [sd.ThetaSketch(4096).update(list(range(n))).to_bytes() for n in (0, 1, 90, 30_000)]
    theirs = spark.range(60, 20_000).agg(F.theta_sketch_agg("id")).first()[0]
    pairs = binary_rows(spark, [(a, theirs) for a in ours] + [(theirs, a) for a in ours])
    ours_and_sparks = [
        (sd.sketch_union, F.theta_union),
        (sd.sketch_intersection, F.theta_intersection),
        (sd.sketch_difference, F.theta_difference),
    ]
    for row in pairs.select(
        F.array(*(our("a", "b", engine=engine) for our, _ in ours_and_sparks)),
        F.array(*(their("a", "b") for _, their in ours_and_sparks)),
        sd.sketch_estimate("a", engine=engine) == F.theta_sketch_estimate("a"),
    ).collect():
        assert list(map(sd.from_bytes, row[0])) == list(map(sd.from_bytes, row[1]))
        assert row[2]
    some = pairs.where("i >= 2")
    merged = some.agg(
        sd.merge_sketches("a", engine=engine), sd.intersect_sketches("a", engine=engine)
    )
    sparks = some.agg(F.theta_union_agg("a"), F.theta_intersection_agg("a"))
    assert list(map(sd.from_bytes, merged.first())) == list(map(sd.from_bytes, sparks.first()))


@both_engines
def test_questions_about_another_writers_bytes_are_those_of_the_objects(spark, engine):
    one, other = (library_theta(range(at, at + 9000), 8) for at in (0, 3000))
    pairs = list(zip(theta_forms(one).values(), reversed(theta_forms(other).values()), strict=True))
    a, b = map(sd.from_bytes, pairs[0])
    questions = [sd.sketch_change, sd.sketch_share, sd.sketch_jaccard]
    asked = binary_rows(spark, pairs).select(
        sd.sketch_interval("a", engine=engine), *(ask("a", "b", engine=engine) for ask in questions)
    )
    expected = [a.interval(), a.change(b), a.share(b), a.jaccard(b)]
    for row in asked.collect():
        for found, wanted, truth in zip(row, expected, [9000, 0, 2 / 3, 1 / 2], strict=True):
            assert found[:3] == pytest.approx((wanted.value, wanted.lower, wanted.upper))
            assert found.lower <= truth <= found.upper


def test_a_merge_on_the_jvm_does_not_depend_on_the_partitions(spark):
    sizes = [(5000, 0, 30_000), (9000, 9, 90_000), (50, 7, 30), (6000, 500, 200_000)]
    inputs = [sd.ThetaSketch(k).update(range(at, at + n)).to_bytes() for k, at, n in sizes]
    rows = binary_rows(spark, [[each] for each in inputs])
    expected = sd.ThetaSketch(5000).update(range(200_500)).to_bytes()
    for partitions in (1, 4):
        merged = rows.repartition(partitions).agg(sd.merge_sketches("a", engine="jvm"))
        assert merged.first()[0] == expected


def test_the_jvm_names_what_it_refuses(spark):
    kmv = F.lit(sd.KmvSketch().update([1]).to_bytes())
    theta = F.lit(sd.ThetaSketch().update([1]).to_bytes())
    for other, data, reason in [
        (kmv, sd.ThetaSketch().update([1]).to_bytes(), "MurmurHash3 and XXH64, so neither"),
        (theta, sd.ThetaSketch(seed=3).update([1]).to_bytes(), "different seeds"),
        (theta, sd.CpcSketch().update([1]).to_bytes(), "kinds .cpc and theta"),
        (theta, library().tdigest_double().serialize(), "the t-digest family"),
        (theta, hll_originals()[0], "the HLL family.*hll_union_agg"),
    ]:
        with pytest.raises(Exception, match=reason):
            on_the_driver(spark, sd.sketch_union("a", other, engine="jvm"))(data)


@pytest.mark.smoke
@both_engines
def test_sparks_hll_sketches_get_its_estimate_and_an_interval(spark, engine):
    if engine == "pandas":
        library()
    sizes = [0, 1, 100, 20_000]
    sketches = F.array(*(F.hll_sketch_agg(F.when(F.col("id") < n, F.col("id"))) for n in sizes))
    rows = spark.range(0, 20_000, 1, 2).agg(sketches.alias("s")).select(F.explode("s").alias("s"))
    found = rows.select(
        F.hll_sketch_estimate("s"),
        sd.sketch_estimate("s", engine=engine),
        sd.sketch_interval("s", engine=engine),
    )
    for n, (sparks, ours, interval) in zip(sizes, found.collect(), strict=True):
        assert sparks == ours == interval.estimate
        assert n * 0.92 - 1 <= interval.lower <= n <= interval.upper <= n * 1.08 + 1
        assert interval.exact == (n == 0)


@pytest.mark.parametrize("originals", [theta_originals, hll_originals])
def test_both_languages_treat_cut_and_forged_bytes_alike(spark, originals):
    from pyspark.errors import IllegalArgumentException

    interval = on_the_driver(spark, sd.sketch_interval("a", engine="jvm"))
    for data in [*originals(), *damaged(originals(), 200)]:
        try:
            read = hll.interval(data, 0.05) if hll.is_hll(data) else sd.from_bytes(data).interval()
            expected = [read.value, read.lower, read.upper]
        except sd.CorruptSketchError:
            expected = None
        try:
            found = list(map(interval(data).getLong, range(3)))
        except IllegalArgumentException:
            found = None
        assert found == (expected and pytest.approx(expected, rel=1e-3, abs=1)), data.hex()


@pytest.mark.smoke
def test_sql_builds_the_same_bytes(spark):
    session = spark.newSession()
    sd.register(session)
    found = session.sql("SELECT theta_sketch(id), theta_sketch(id, k => 16) FROM range(99)").first()
    assert list(found) == [sd.ThetaSketch(k).update(range(99)).to_bytes() for k in (None, 16)]
