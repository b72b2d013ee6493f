import pytest
from pyspark.sql import functions as F
from pyspark.sql.types import ArrayType, LongType, StructField, StructType

import sparkdistinct as sd
from sparkdistinct.spark.names import checked_expr, resolve_path


def struct(*names, **nested):
    plain = [StructField(name, LongType()) for name in names]
    return StructType(plain + [StructField(name, kind) for name, kind in nested.items()])


SCHEMA = struct(
    *("a.b", "User Id", "x`y", "id", "ID"),
    a=struct("b", "c.d"),
    items=ArrayType(struct("sku")),
)


@pytest.mark.parametrize(
    ("typed", "path"),
    [
        ("a.b", ("a.b",)),
        ("`a.b`", ("a.b",)),
        ("`a`.b", ("a", "b")),
        ("A.C.D", ("a", "c.d")),
        ("user id", ("User Id",)),
        ("x`y", ("x`y",)),
        ("`x``y`", ("x`y",)),
        ("ID", ("ID",)),
    ],
)
def test_a_typed_name_finds_its_column(typed, path):
    assert resolve_path(SCHEMA, typed) == path


def test_a_missing_column_is_given_the_nearest_spelling():
    with pytest.raises(ValueError, match=r"no column 'user_id'. Did you mean 'User Id'"):
        resolve_path(SCHEMA, "user_id")


def test_a_name_that_fits_two_columns_is_refused():
    with pytest.raises(ValueError, match="may be `id` or `ID`"):
        resolve_path(SCHEMA, "Id")


def test_a_field_of_an_array_is_refused_with_the_way_to_its_rows():
    with pytest.raises(ValueError, match=r"'items' is an array.*inline\(items\)"):
        resolve_path(SCHEMA, "items.sku")


@pytest.mark.smoke
@pytest.mark.parametrize(
    "call",
    [
        lambda df: sd.count_distinct(df, "user"),
        lambda df: sd.count_distinct(df, "user_id", by="USER"),
        lambda df: sd.count_distinct(df, F.lower("current_user"), engine="pandas"),
        lambda df: sd.sketch(df, "current_date"),
        lambda df: sd.compare(df, "user"),
        lambda df: checked_expr(df, "lower(user)"),
    ],
)
def test_a_missing_column_is_not_taken_for_a_function_of_its_name(spark, call):
    with pytest.raises(ValueError, match=r"There is no column .* The columns are 'user_id'"):
        call(spark.range(5).toDF("user_id"))


@pytest.mark.parametrize(
    "sql",
    [
        "'user'",
        "s.user",
        "current_user()",
        "transform(array(1), user -> user + 1)",
        "date'2020-01-01' < current_date",
    ],
)
def test_such_a_name_may_stand_where_it_is_no_column(spark, sql):
    rows = spark.sql("SELECT named_struct('user', 1) AS s")
    assert rows.select(checked_expr(rows, sql)).first() == rows.selectExpr(sql).first()


def test_a_column_of_such_a_name_is_counted(spark):
    assert sd.count_distinct(spark.range(5).toDF("User"), "user").value == 5
