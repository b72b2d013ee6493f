"""Counts from Parquet dictionary pages: the ordinary scan's bytes, and where the route runs."""

import datetime as dt
from contextlib import contextmanager
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyspark
import pytest
from pyspark.sql import functions as F

import sparkdistinct as sd

SWITCH = "spark.sparkdistinct.dictionaries"
DECLINED = None  # the plan has Spark's own scan; 0 means that every chunk was read by its rows


@contextmanager
def settings(spark, values):
    before = {key: spark.conf.get(key, None) for key in values}
    for key, value in values.items():
        spark.conf.set(key, value)
    try:
        yield
    finally:
        for key, value in before.items():
            spark.conf.unset(key) if value is None else spark.conf.set(key, value)


def run(query):
    """Return a query's rows, and the number of chunks that it took from dictionaries."""
    rows = sorted(query.collect(), key=repr)
    plan = query._jdf.queryExecution().optimizedPlan()
    files = plan.collectLeaves().head().relation().fileFormat()
    return rows, files.listedChunks() if "Dictionaries" in files.toString() else DECLINED


def listed(query):
    """Hold a query equal to the same one with the route off, and return its listed chunks."""
    found, chunks = run(query.select("*"))
    with settings(query.sparkSession, {SWITCH: "false"}):
        assert run(query.select("*")) == (found, DECLINED)
    return chunks


def sketches(df, *names):
    """CVM sketches keep the values too, so equal bytes leave no room for a changed one."""
    return df.agg(*(sd.cvm_sketch(df[f"`{name}`"]) for name in names or df.columns))


def write(path, columns, **options):
    pq.write_table(pa.table(columns), path, **options)
    return str(path)


def typed_columns(rows=3000):
    n = np.arange(rows) % 40
    day, noon = dt.date(2026, 1, 1), dt.datetime(2026, 1, 1, 12)

    def column(make, kind):
        return pa.array([None if i == 7 else make(int(i)) for i in n], kind)

    return {
        "string": column(lambda i: "é" * i, pa.string()),
        "binary": column(lambda i: bytes([255, i]), pa.binary()),
        "long": column(lambda i: (i - 20) << 40, pa.int64()),
        "int": column(lambda i: i - 20, pa.int32()),
        "short": column(lambda i: i - 20, pa.int16()),
        "byte": column(lambda i: i - 20, pa.int8()),
        "double": column(lambda i: [-0.0, 0.0, float("nan"), i / 3][min(i, 3)], pa.float64()),
        "float": column(lambda i: i / 3, pa.float32()),
        "date": column(lambda i: day + dt.timedelta(i), pa.date32()),
        "instant": column(lambda i: noon + dt.timedelta(i), pa.timestamp("us", "UTC")),
        "local": column(lambda i: noon + dt.timedelta(i), pa.timestamp("ms")),
        "cents": column(lambda i: Decimal(i - 20) / 100, pa.decimal128(9, 2)),
        "fortune": column(lambda i: Decimal(i) * 10**12, pa.decimal128(18, 2)),
    }


@pytest.fixture(scope="module")
def events(spark, tmp_path_factory):
    """Three days of one file each. `id` has no dictionary, and day 2 has no user."""
    path = str(tmp_path_factory.mktemp("events") / "table")
    spark.range(9000, numPartitions=1).selectExpr(
        "id",
        "id % 3 AS day",
        "IF(id % 3 = 2 OR id % 11 = 0, null, concat('User', id % 500)) AS user",
        "id % 70 AS page",
        "named_struct('city', id % 5) AS place",
    ).write.partitionBy("day").parquet(path)
    return spark.read.parquet(path)


@pytest.mark.smoke
def test_every_plain_type_is_listed_in_sparks_own_files(spark, tmp_path):
    rows = spark.read.parquet(write(tmp_path / "arrow.parquet", typed_columns()))
    with settings(spark, {"spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS"}):
        rows.write.parquet(str(tmp_path / "spark"))
    assert listed(sketches(spark.read.parquet(str(tmp_path / "spark")))) == 13


@pytest.mark.parametrize("pages", ["1.0", "2.0"])
def test_every_plain_type_is_listed_in_arrows_files(spark, tmp_path, pages):
    options = {"data_page_version": pages, "store_decimal_as_integer": True, "compression": "zstd"}
    path = write(tmp_path / "a.parquet", typed_columns(), row_group_size=2000, **options)
    assert listed(sketches(spark.read.parquet(path))) == 2 * 13


@pytest.mark.parametrize("writer", ["duckdb", "polars"])
def test_files_with_no_encoding_statistics_are_proved_by_their_pages(spark, tmp_path, writer):
    library, path = pytest.importorskip(writer), str(tmp_path / "a.parquet")
    table = pa.table(typed_columns())
    if writer == "duckdb":
        library.from_arrow(table).write_parquet(path)
    else:
        animals = library.Series(
            ["cat", None, "dog"] * 1000, dtype=library.Enum(["ant", "cat", "dog"])
        )
        library.from_arrow(table).with_columns(animals=animals).write_parquet(path)
    group = pq.read_metadata(path).row_group(0)
    encoded = sum(group.column(i).has_dictionary_page for i in range(group.num_columns))
    assert listed(sketches(spark.read.parquet(path))) == encoded > 8


@pytest.mark.smoke
@pytest.mark.parametrize("pages", ["1.0", "2.0"])
def test_a_category_that_no_row_has_is_not_counted(spark, tmp_path, pages):
    # The padding of the last run of indexes points at entry 0, which is one of the unused.
    categories = pa.array([f"c{i}" for i in range(100)])
    columns = {
        "some": pa.DictionaryArray.from_arrays([3, None, 98, 5, 3], categories),
        "none": pa.DictionaryArray.from_arrays(pa.nulls(5, pa.int64()), categories),
    }
    path = write(tmp_path / "a.parquet", columns, data_page_version=pages)
    assert "c42" in pq.read_table(path)["some"].chunk(0).dictionary.to_pylist()
    df = spark.read.parquet(path)
    assert run(df.agg(*map(sd.approx_distinct_kmv, columns))) == ([(3, 0)], 2)


def test_a_chunk_that_falls_back_to_plain_pages_is_read_beside_the_listed_ones(spark, tmp_path):
    rows = np.arange(30_000)
    columns = {"grows": np.where(rows < 20_000, rows % 9, rows), "few": rows % 50}
    options = {"row_group_size": 10_000, "dictionary_pagesize_limit": 4096}
    df = spark.read.parquet(write(tmp_path / "a.parquet", columns, **options))
    assert listed(sketches(df)) == 2 + 3


def test_each_split_lists_only_its_own_row_groups(spark, tmp_path):
    path = write(tmp_path / "a.parquet", {"v": np.arange(20_000) // 4}, row_group_size=1000)
    with settings(spark, {"spark.sql.files.maxPartitionBytes": "7000"}):
        df = spark.read.parquet(path)
        assert df.rdd.getNumPartitions() > 5
        assert listed(df.agg(sd.kmv_sketch("v", k=100), F.count("*"))) == 20


@pytest.mark.smoke
def test_partition_columns_may_group_and_filter_beside_any_aggregate(events):
    neighbours = [F.count("*"), F.sum("id"), F.max("place.city"), sd.mom_sketch("page")]
    assert listed(events.groupBy("day").agg(sd.kmv_sketch("user", k=50), *neighbours)) == 2 + 3
    renamed = events.where("day > 0").select(
        F.col("page").alias("p"), (F.col("day") % 2).alias("d")
    )
    assert listed(renamed.groupBy("d").agg(sd.approx_distinct_cvm("p"))) == 2


def test_the_scan_gives_only_the_dictionary_when_no_aggregate_counts_rows(spark, events):
    with settings(spark, {"spark.sql.adaptive.enabled": "false"}):
        query = events.agg(sd.approx_distinct_kmv("page"))
        assert query.collect() == [(70,)]
        scan = query._jdf.queryExecution().executedPlan().collectLeaves().head()
    assert scan.metrics().apply("numOutputRows").value() == 3 * 70


@pytest.mark.parametrize(
    "query",
    [
        lambda df: df.where("id < 100").agg(sd.kmv_sketch("user")),
        lambda df: df.where("user > 'User3'").agg(sd.kmv_sketch("user")),
        lambda df: df.where("day = 0 OR id < 10").agg(sd.kmv_sketch("user")),
        lambda df: df.where("_metadata.row_index < 9").agg(sd.kmv_sketch("user")),
        lambda df: df.where(F.rand(1) < 0.01).agg(sd.kmv_sketch("user")),
        lambda df: df.sample(0.01, seed=1).agg(sd.kmv_sketch("user")),
        lambda df: df.limit(10).agg(sd.kmv_sketch("user")),
        lambda df: df.groupBy("page").agg(sd.kmv_sketch("user")),
        lambda df: df.agg(sd.kmv_sketch("user", "page")),
        lambda df: df.agg(sd.kmv_sketch(F.coalesce("user", F.lit("nobody")))),
        lambda df: df.agg(sd.kmv_sketch("place.city")),
        lambda df: df.agg(sd.kmv_sketch("user"), F.count("user")),
        lambda df: df.agg(sd.kmv_sketch("user"), F.count_if(F.col("user").isNull())),
    ],
)
def test_a_query_that_needs_the_rows_keeps_the_ordinary_scan(events, query):
    plan = query(events)._jdf.queryExecution().executedPlan().toString()
    assert "Format: Parquet," in plan


def test_a_column_that_one_function_needs_by_row_is_read_for_all(events):
    query = events.agg(sd.kmv_sketch("user"), sd.kmv_sketch("page"), sd.kmv_sketch("user", "id"))
    assert listed(query) == 3


def test_scalar_subqueries_do_not_share_a_scan_that_only_one_may_use(spark, events):
    sd.register(spark)
    events.createOrReplaceTempView("dictionary_events")
    found = spark.sql(
        "SELECT (SELECT approx_distinct_kmv(page) FROM dictionary_events),"
        " (SELECT count(page) FROM dictionary_events),"
        " (SELECT approx_distinct_kmv(page) FILTER (WHERE id < 5) FROM dictionary_events)"
    )
    assert found.collect() == [(70, 9000, 5)]


def test_old_dates_and_times_are_left_to_sparks_calendar(spark, tmp_path):
    legacy = {
        "spark.sql.parquet.datetimeRebaseModeInWrite": "LEGACY",
        "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
    }
    with settings(spark, legacy):
        spark.range(3000, numPartitions=1).selectExpr(
            "make_date(1000 + id % 9, 3, 1) AS old",
            "make_timestamp(1000 + id % 9, 3, 1, 0, 0, 0) AS old_time",
            "make_date(2000 + id % 9, 3, 1) AS new",
        ).write.parquet(str(tmp_path / "t"))
    assert listed(sketches(spark.read.parquet(str(tmp_path / "t")))) == 1


def test_a_type_that_spark_converts_is_read_by_its_rows(spark, tmp_path):
    values = np.arange(1000) % 9
    columns = {"unsigned": pa.array(2**32 - 1 - values, pa.uint32()), "Same": values}
    schema = "unsigned long, same long"
    if pyspark.__version__ >= "4":
        columns |= {"widened": pa.array(values, pa.int32()), "text": values.astype(str)}
        schema += ", widened double, text string collate UTF8_LCASE"
    df = spark.read.schema(schema).parquet(write(tmp_path / "a.parquet", columns))
    assert listed(sketches(df)) == 1


def test_a_field_id_outranks_the_name(spark, tmp_path):
    ids = [pa.field(n, pa.int64(), metadata={"PARQUET:field_id": i}) for n, i in ("a1", "b2", "c3")]
    table = pa.table([[1, 1], [2, 3], [4, 4]], schema=pa.schema(ids))
    pq.write_table(table, tmp_path / "a.parquet")
    schema = pyspark.sql.types.StructType().add("a", "long", metadata={"parquet.field.id": 2})
    with settings(spark, {"spark.sql.parquet.fieldId.read.enabled": "true"}):
        df = spark.read.schema(schema.add("c", "long")).parquet(str(tmp_path / "a.parquet"))
        assert run(df.agg(*map(sd.approx_distinct_kmv, "ac"))) == ([(2, 1)], 1)


def test_a_column_added_with_a_default_has_it_in_the_older_files(spark):
    spark.sql(
        "CREATE TABLE with_default USING parquet AS SELECT id % 3 AS a FROM range(0, 99, 1, 1)"
    )
    try:
        spark.sql("ALTER TABLE with_default ADD COLUMN b STRING DEFAULT 'unknown'")
        query = spark.table("with_default").agg(*map(sd.approx_distinct_kmv, "ab"))
        assert run(query) == ([(3, 1)], 1)
    finally:
        spark.sql("DROP TABLE with_default")


@pytest.mark.parametrize(
    ("setting", "chunks"),
    [
        ("spark.sql.codegen.wholeStage=false", 3),
        ("spark.sql.parquet.columnarReaderBatchSize=7", 3),
        ("spark.sql.parquet.enableVectorizedReader=false", 0),
        ("spark.sql.columnVector.offheap.enabled=true", DECLINED),
        ("spark.sql.files.ignoreCorruptFiles=true", DECLINED),
    ],
)
def test_the_answer_is_the_same_under_other_reader_settings(spark, events, setting, chunks):
    with settings(spark, dict([setting.split("=")])):
        assert listed(events.groupBy("day").agg(sd.cvm_sketch("page"), F.sum("id"))) == chunks


def test_a_damaged_dictionary_gives_sparks_own_error(spark, tmp_path):
    path = tmp_path / "a.parquet"
    write(path, {"v": np.arange(1000) % 9})
    data = path.read_bytes()
    path.write_bytes(data[:4] + b"\xff" * 20 + data[24:])
    with pytest.raises(Exception, match=r"a\.parquet"):
        sketches(spark.read.parquet(str(path))).collect()


def test_files_of_many_writers_give_the_ordinary_bytes(spark, shared_data):
    found = {}
    for path in sorted(shared_data.glob("parquet/*.parquet")):
        # Spark's own vectorized reader fails on this file.
        vectorized = str(path.name != "byte_array_decimal.parquet")
        with settings(spark, {"spark.sql.parquet.enableVectorizedReader": vectorized}):
            found[path.name.split(".")[0]] = listed(sketches(spark.read.parquet(str(path))))
    # The other files have no flat, dictionary-encoded column of a type that Spark leaves as it is.
    assert {name: chunks for name, chunks in found.items() if chunks} == {
        "alltypes_plain": 9,
        "alltypes_tiny_pages": 10,
        "datapage_v2": 2,
        "nested_lists": 1,
        "nested_maps": 2,
        "single_nan": 1,
    }


def test_the_flights_are_counted_from_their_dictionaries(spark, shared_data):
    flights = spark.read.parquet(str(shared_data / "flights"))
    assert listed(sketches(flights)) == 12 * (len(flights.columns) - 1)
    rows, chunks = run(flights.groupBy("month").agg(sd.approx_distinct_cvm("tailnum")))
    assert {(1, 3148), (2, 3071), (12, 3113)} < set(rows)
    assert chunks == 12
