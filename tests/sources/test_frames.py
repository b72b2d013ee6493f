"""Tables, queries and DataFrames as sources."""

import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sparkdistinct as sd
from sparkdistinct.cli.main import main
from sparkdistinct.sources.opening import open_source
from sparkdistinct.sources.source import FILE


def values(source):
    return sorted(row[0] for row in source.read().collect())


def test_a_table_shows_the_files_that_others_added_since_it_was_last_read(spark, tmp_path):
    pq.write_table(pa.table({"id": [1]}), tmp_path / "a.parquet")
    spark.sql(f"CREATE TABLE growing (id bigint) USING parquet LOCATION '{tmp_path}'")
    assert values(open_source(spark, table="growing")) == [1]
    pq.write_table(pa.table({"id": [2]}), tmp_path / "b.parquet")
    assert values(open_source(spark, table="growing")) == [1, 2]
    pq.write_table(pa.table({"id": [3]}), tmp_path / "c.parquet")
    assert values(open_source(spark, query="SELECT id FROM growing")) == [1, 2, 3]


def test_a_table_of_files_is_read_by_its_files_and_a_view_is_not(spark, tmp_path):
    rows = spark.createDataFrame([(1, "a b%"), (2, "c")], "id int, city string").coalesce(1)
    rows.write.partitionBy("city").saveAsTable("by_city", path=str(tmp_path / "x y"))
    source = open_source(spark, table="by_city")
    first, second = source.files
    (tmp_path.parents[-1] / second).write_text("never opened")
    (row,) = source.read_with_files([first]).collect()
    assert (row.id, row.city, source.file_name(row[FILE])) == (1, "a b%", first)
    spark.sql("CREATE VIEW some_cities AS SELECT * FROM by_city WHERE id > 1")
    assert open_source(spark, table="some_cities").files is None


@pytest.fixture
def derby(spark, tmp_path_factory):
    """A table with no files to list, behind a catalog plugin as Delta's and Iceberg's are."""
    log = tmp_path_factory.mktemp("derby") / "derby.log"
    spark._jvm.java.lang.System.setProperty("derby.stream.error.file", str(log))
    plugin = "org.apache.spark.sql.execution.datasources.v2.jdbc.JDBCTableCatalog"
    spark.conf.set("spark.sql.catalog.shop", plugin)
    spark.conf.set("spark.sql.catalog.shop.url", "jdbc:derby:memory:shop;create=true")
    spark.sql("CREATE TABLE shop.APP.visits (at timestamp, person bigint)")
    spark.sql("""
        INSERT INTO shop.APP.visits
        SELECT make_timestamp(2026, 1, 1 + id div 4, 12, 0, 0), id % 5 FROM range(0, 8, 1, 1)
    """)
    yield "shop.APP.visits"
    spark.sql("DROP TABLE shop.APP.visits")


def test_count_and_compare_take_a_table_or_a_query(derby, capsys):
    assert main(["count", "--table", derby, "--column", "person", "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["estimate"] == 5
    query = f"SELECT person % 3 AS team FROM {derby}"
    options = ["--column", "team", "--methods", "kmv", "--repeats", "1", "--format", "json"]
    assert main(["compare", "--query", query, *options]) == 0
    assert json.loads(capsys.readouterr().out)[0]["truth"] == 3
    assert main(["count", "--table", "shop.APP.nope", "--column", "person"]) == 1
    assert "--table: " in capsys.readouterr().err
    assert main(["count", "logs", "--table", derby, "--column", "person"]) == 1
    assert "only one of" in capsys.readouterr().err


def test_a_query_may_have_comments_braces_and_a_final_semicolon(spark):
    query = "WITH t AS (SELECT '{a};' AS v) -- one row\nSELECT * FROM t; -- that is all\n"
    source = open_source(spark, query=query)
    assert (values(source), source.files) == (["{a};"], None)


def test_a_query_that_would_change_a_table_is_not_run(spark):
    spark.range(1).createTempView("precious")
    with pytest.raises(ValueError, match=r"source\.query must be one SELECT"):
        open_source(spark, query="DROP VIEW precious")
    assert values(open_source(spark, table="precious")) == [0]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"table": "no_such"}, r"source\.table: .*`no_such` cannot be found"),
        ({"table": "a b"}, r"source\.table: .*Syntax error"),
        ({"query": "SELECT nope FROM range(1)"}, r"source\.query: .*`nope` cannot be resolved"),
        ({"query": " "}, r"source\.query is empty"),
        ({"table": "t", "query": "q"}, "exactly one of"),
        ({"table": "t", "delimiter": ";"}, r"apply to files, not to source\.table"),
        ({"frame": pd.DataFrame()}, r"is a pandas\.DataFrame"),
    ],
)
def test_a_bad_source_is_told_in_one_line_with_its_key(spark, options, said):
    with pytest.raises(ValueError, match=said) as caught:
        open_source(spark, **options)
    assert "\n" not in str(caught.value)


def test_a_store_follows_the_deleted_rows_of_a_table_with_no_files(spark, derby, tmp_path):
    source = {"table": derby, "time_column": "at", "expire_after_days": "never"}
    config = {"store": str(tmp_path), "source": source, "metrics": {"users": "person"}}
    assert sd.update_store(spark, config)["days_written"] == ["2026-01-01/2026-01-02"]
    database = spark._jvm.java.sql.DriverManager.getConnection("jdbc:derby:memory:shop")
    database.createStatement().execute('DELETE FROM APP."visits" WHERE "person" = 4')
    assert sd.update_store(spark, config, end="2026-01-02")["days_written"] == ["2026-01-02"]
    days = sd.open_store(spark, str(tmp_path)).count(every="day").collect()
    assert [day.estimate for day in days] == [4, 3]
