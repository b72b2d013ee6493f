"""Finding files, Hive-style folders, and Parquet whose schema changes."""

import os
from datetime import date
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sparkdistinct.cli.failures import EXPECTED, describe
from sparkdistinct.sources.files.listing import list_paths
from sparkdistinct.sources.opening import open_source, read_logs


def write(path, compression="snappy", **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path, compression=compression)
    return path


def rows(df, *names):
    return sorted(map(tuple, df.select(*names or "*").collect()), key=repr)


def failure(action):
    with pytest.raises(EXPECTED) as caught:
        action()
    return describe(caught.value)


def names(spark, paths):
    return [file.path.rpartition("/")[2] for file in list_paths(spark, paths).files]


def test_every_common_codec_is_read(spark, tmp_path):
    codecs = ["gzip", "lz4", "none", "snappy", "zstd"]
    for codec in codecs:
        write(tmp_path / f"{codec}.parquet", codec, user=[codec])
    assert rows(read_logs(spark, tmp_path)) == [(codec,) for codec in codecs]


def test_a_codec_that_spark_lacks_is_named_with_its_file(spark, tmp_path):
    write(tmp_path / "a.parquet", "brotli", user=[1])
    assert "a.parquet: Spark has no Brotli" in failure(lambda: rows(read_logs(spark, tmp_path)))


@pytest.mark.filterwarnings("ignore:Files that are still being written")
@pytest.mark.parametrize("pattern", ["", "/*", "/**/*", "/{a,b,_,S,e,R}*"])
def test_markers_and_empty_hidden_and_unfinished_files_are_skipped(spark, tmp_path, pattern):
    for name in ("a.parquet", "b/000000_0", "_temporary/0/c.parquet", "a.parquet.inprogress"):
        write(tmp_path / name, user=[1])
    for name in ("_SUCCESS", "SUCCESS", ".a.parquet.crc", "README.md"):
        (tmp_path / name).write_text("done")
    (tmp_path / "empty.parquet").touch()
    assert names(spark, f"{tmp_path}{pattern}") == ["a.parquet", "000000_0"]
    assert names(spark, list(tmp_path.iterdir())) == ["a.parquet", "000000_0"]


def test_listed_files_have_sizes_and_times_and_are_taken_back_literally(spark, tmp_path):
    odd = ["a [1].parquet", "a 1.parquet", "b{1,2}*%20é.parquet"]
    for name in odd:
        os.utime(write(tmp_path / "x [y]" / name, user=[name]), (5, 5))
    files = list_paths(spark, tmp_path / "x [y]").files
    assert [(f.size, f.modified) for f in files] == [
        ((tmp_path / "x [y]" / name).stat().st_size, 5000) for name in sorted(odd)
    ]
    assert rows(read_logs(spark, [f.path for f in files[1:]])) == [(odd[0],), (odd[2],)]


def test_a_relative_path_starts_at_pythons_working_folder(spark, tmp_path, monkeypatch):
    write(tmp_path / "logs" / "part-0", user=[1])
    monkeypatch.chdir(tmp_path)
    assert rows(read_logs(spark, "logs")) == [(1,)]


@pytest.mark.parametrize("path", ["gone", "gone*", "{gone,lost}"])
def test_a_missing_path_is_named(spark, tmp_path, path):
    write(tmp_path / "a.parquet", user=[1])
    said = failure(lambda: read_logs(spark, [tmp_path / "a.parquet", tmp_path / path]))
    assert said == f"There is no file or folder at {tmp_path / path}."


def test_a_folder_with_no_data_is_refused(spark, tmp_path):
    (tmp_path / "empty.csv").touch()
    assert "There is no data in" in failure(lambda: read_logs(spark, tmp_path))


def test_a_delta_table_is_not_read_as_plain_parquet(spark, tmp_path):
    write(tmp_path / "a.parquet", user=[1])
    (tmp_path / "_delta_log").mkdir()
    assert "deleted rows" in failure(lambda: read_logs(spark, tmp_path))


def test_mixed_formats_need_a_choice(spark, tmp_path):
    write(tmp_path / "a.parquet", user=[1])
    (tmp_path / "b.csv").write_text("user\n2\n")
    assert "several formats" in failure(lambda: read_logs(spark, tmp_path))
    assert rows(read_logs(spark, tmp_path, "parquet")) == [(1,)]


def test_a_file_cut_short_fails_by_name(spark, tmp_path):
    write(tmp_path / "a.parquet", user=[1])
    cut = write(tmp_path / "b.parquet", user=[2])
    cut.write_bytes(cut.read_bytes()[:-20])
    assert f"{cut} as Parquet: it is cut short" in failure(lambda: read_logs(spark, tmp_path))


def test_a_damaged_page_fails_by_name(spark, tmp_path):
    file = write(tmp_path / "bad page.parquet", user=list(range(1000)))
    data = file.read_bytes()
    file.write_bytes(data[:4] + b"\xff" * 200 + data[204:])
    assert f"Cannot read {file}" in failure(lambda: rows(read_logs(spark, tmp_path)))


@pytest.mark.smoke
def test_folder_values_are_typed_only_where_no_spelling_is_lost(spark, tmp_path):
    write(tmp_path / "month=1/id=007/day=2026-01-01/at=10%3A00/a.parquet", user=[1])
    write(tmp_path / "month=2/id=7/day=__HIVE_DEFAULT_PARTITION__/at=1e3/a.parquet", user=[2])
    assert rows(read_logs(spark, tmp_path)) == [
        (1, 1, "007", date(2026, 1, 1), "10:00"),
        (2, 2, "7", None, "1e3"),
    ]
    assert (
        dict(open_source(spark, path=tmp_path, stable_types=True).read().dtypes)["month"]
        == "string"
    )


def test_folders_of_uneven_depth_and_shape_keep_their_values(spark, tmp_path):
    write(tmp_path / "a=1/b=x/f.parquet", user=[1])
    write(tmp_path / "a=2/raw/b=y/batch/f.parquet", user=[2])
    write(tmp_path / "a=3/b=/f.parquet", user=[3])
    write(tmp_path / "user=9/a=4/f.parquet", user=[4])
    write(tmp_path / "f.parquet", user=[5])
    assert rows(read_logs(spark, tmp_path), "user", "a", "b") == [
        (1, 1, "x"),
        (2, 2, "y"),
        (3, 3, ""),
        (4, 4, None),
        (5, None, None),
    ]


def test_a_glob_keeps_the_folders_above_it(spark, tmp_path):
    for n in (1, 2, 3):
        write(tmp_path / f"env=prod/month={n}/a.parquet", user=[n])
    assert rows(read_logs(spark, f"{tmp_path}/*/month=[12]")) == [(1, "prod", 1), (2, "prod", 2)]


@pytest.mark.smoke
def test_added_and_widened_columns_keep_every_value(spark, tmp_path):
    write(
        tmp_path / "1.parquet",
        user=pa.array([1], pa.int32()),
        score=pa.array([0.5], pa.float32()),
        price=pa.array([Decimal("1.5")], pa.decimal128(4, 1)),
        who=pa.array([{"ids": [1]}], pa.struct({"ids": pa.list_(pa.int32())})),
        tags=pa.array([[("k", 1)]], pa.map_(pa.string(), pa.int8())),
    )
    write(
        tmp_path / "2.parquet",
        USER=[2**60 + 1],
        score=[0.1],
        price=pa.array([Decimal("1.255")], pa.decimal128(20, 3)),
        who=[{"name": "ann", "ids": [2**40]}],
        tags=pa.array([[("k", 2**40)]], pa.map_(pa.string(), pa.int64())),
        added=["new"],
    )
    assert rows(read_logs(spark, tmp_path)) == [
        (1, 0.5, Decimal("1.5"), ([1], None), {"k": 1}, None),
        (2**60 + 1, 0.1, Decimal("1.255"), ([2**40], "ann"), {"k": 2**40}, "new"),
    ]


@pytest.mark.smoke
def test_decimals_that_differ_only_in_precision_are_read(spark, tmp_path):
    for digits in (4, 30):
        prices = pa.array([Decimal(digits)], pa.decimal128(digits, 2))
        write(tmp_path / f"{digits}.parquet", price=prices)
    assert rows(read_logs(spark, tmp_path)) == [(30,), (4,)]


def test_a_change_that_would_merge_values_fails_only_the_queries_that_use_it(spark, tmp_path):
    write(tmp_path / "1.parquet", user=[7], long=[2**60 + 1], short=[1], empty=[None], ok=[1])
    write(tmp_path / "2.parquet", user=["007"], long=[1.0], short=[2.0], empty=["x"], ok=[2])
    logs = read_logs(spark, tmp_path)
    assert rows(logs, "ok", "short", "empty") == [(1, 1.0, None), (2, 2.0, "x")]
    for name, kind in (("user", "string"), ("long", "double")):
        assert failure(logs.select(name).collect).startswith(
            f"The column '{name}' of {tmp_path}/1.parquet holds bigint values that do not fit the "
            + kind
        )


def test_files_by_many_writers_are_read_as_spark_reads_them(spark, shared_data):
    files = sorted((shared_data / "parquet").glob("*.parquet"))
    assert len(files) >= 17
    spark = spark.newSession()
    for file in files:
        if file.name == "byte_array_decimal.parquet":  # Spark's own fast reader fails on it
            assert file.name in failure(read_logs(spark, file).collect)
        is_fast = file.name != "byte_array_decimal.parquet"
        spark.conf.set("spark.sql.parquet.enableVectorizedReader", is_fast)
        ours, sparks = read_logs(spark, file), spark.read.parquet(str(file))
        assert ours.dtypes == sparks.dtypes, file.name
        # As text, since Python has no room for some of the timestamps.
        texts = [df.selectExpr("CAST(struct(*) AS string)").collect() for df in (ours, sparks)]
        assert texts[0] == texts[1], file.name


def test_columns_that_differ_only_in_case_are_read_once_spark_tells_them_apart(spark, tmp_path):
    file = write(tmp_path / "a.parquet", id=[1], ID=[2])
    assert "Set spark.sql.caseSensitive=true" in failure(lambda: read_logs(spark, file))
    exacting = spark.newSession()
    exacting.conf.set("spark.sql.caseSensitive", "true")
    assert rows(read_logs(exacting, file), "ID", "id") == [(2, 1)]


def test_a_colon_works_in_a_folders_name_and_is_explained_in_a_files(spark, tmp_path):
    write(tmp_path / "at=10:00" / "a.parquet", user=[1])
    assert rows(read_logs(spark, tmp_path)) == [(1, "10:00")]
    write(tmp_path / "10:00.parquet", user=[1])
    assert "10:00.parquet: its name has a colon" in failure(lambda: read_logs(spark, tmp_path))
