"""Tables as common programs export them, and the limits on what is read."""

import csv
import gzip
import json
import random
import subprocess
import sys
import uuid
from datetime import time

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sparkdistinct as sd
from sparkdistinct.cli.main import main
from sparkdistinct.sources.numbers import counted_as
from sparkdistinct.sources.opening import open_source


@pytest.fixture
def duckdb():
    return pytest.importorskip("duckdb")


def save(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def values(logs, name):
    return sorted((row[0] for row in logs.select(name).collect()), key=str)


def random_table(seed, letters):
    coins = random.Random(seed)

    def text():
        return "".join(coins.choices(letters, k=coins.randint(1, 4))).strip() or "x"

    rows = [(text(), coins.choice([None, *range(40)]), text()) for _ in range(400)]
    return pa.Table.from_pylist([dict(zip(["user", "id", "note"], r, strict=True)) for r in rows])


@pytest.mark.parametrize(
    ("seed", "letters"),
    [(0, "ab,;'# \té"), (1, 'ab"",\\ é'), pytest.param(2, 'ab"",\\ \n', marks=pytest.mark.smoke)],
)
def test_the_default_dialect_of_each_writer_gives_the_table_back(
    spark, tmp_path, duckdb, seed, letters
):
    table = random_table(seed, letters)
    rows = [tuple(row.values()) for row in table.to_pylist()]
    for writer in ("csv", "pandas", "duckdb"):
        (tmp_path / f"writer={writer}").mkdir()
    with open(tmp_path / "writer=csv/a.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([table.column_names, *rows])
    table.to_pandas().to_csv(tmp_path / "writer=pandas/a.csv")
    duckdb.from_arrow(table).write_csv(str(tmp_path / "writer=duckdb/a.csv"))
    frame = spark.createDataFrame(rows, "user string, id long, note string").coalesce(2)
    frame.write.csv(str(tmp_path / "writer=spark"), header=True)

    found = {}
    for writer, *row in sd.read_logs(spark, tmp_path).select("writer", *frame.columns).collect():
        found.setdefault(writer, set()).add(tuple(row))
    expected = {(user, None if n is None else str(n), note) for user, n, note in rows}
    assert found == dict.fromkeys(["csv", "pandas", "duckdb", "spark"], expected)


def test_the_json_of_each_writer_gives_the_table_back(spark, tmp_path, duckdb):
    table = random_table(3, 'ab"\\{}[], \né')
    frame = table.to_pandas()
    save(tmp_path / "writer=lines/a.json", frame.to_json(orient="records", lines=True))
    save(tmp_path / "writer=array/a.json", frame.to_json(orient="records"))
    save(tmp_path / "writer=indented/a.json", json.dumps(table.to_pylist(), indent=1))
    (tmp_path / "writer=duckdb").mkdir()
    duckdb.sql(f"COPY (FROM \"table\") TO '{tmp_path}/writer=duckdb/a.json'")
    found = {}
    for writer, *row in sd.read_logs(spark, tmp_path).select("writer", *frame.columns).collect():
        found.setdefault(writer, set()).add(tuple(row))
    rows = (row.values() for row in table.to_pylist())
    expected = {(user, None if n is None else str(n), note) for user, n, note in rows}
    assert found == dict.fromkeys(["lines", "array", "indented", "duckdb"], expected)


@pytest.mark.smoke
def test_a_json_key_is_one_column_in_any_case(spark, tmp_path):
    lines = '{"Id": "a", "at": {"City": "x"}}\n{"ID": "b", "AT": {"city": "y"}}\n'
    save(tmp_path / "a.json", lines)
    save(tmp_path / "b.json", '{"id": "c", "at": {"CITY": "\\"ID\\": z"}}\n')
    logs = sd.read_logs(spark, tmp_path)
    assert (values(logs, "id"), values(logs, "at.city")) == ([*"abc"], ['"ID": z', "x", "y"])


def test_two_cases_of_a_key_in_one_object_are_read_once_spark_tells_them_apart(spark, tmp_path):
    file = save(tmp_path / "a.json", '{"id": 1, "ID": 2}\n')
    with pytest.raises(ValueError, match=r"a\.json.*spark.sql.caseSensitive=true"):
        sd.read_logs(spark, file)
    exacting = spark.newSession()
    exacting.conf.set("spark.sql.caseSensitive", "true")
    assert values(sd.read_logs(exacting, file), "ID") == [2]


def test_a_quote_is_plain_text_where_each_line_of_a_tsv_is_a_row(spark, tmp_path):
    file = save(tmp_path / "a.tsv", 'user\tsearch\na\t"best tv\nb\tradio\nc\ttv 55"\n')
    assert values(sd.read_logs(spark, file), "search") == ['"best tv', "radio", 'tv 55"']


def test_a_backslash_may_escape_a_quote(spark, tmp_path):
    save(tmp_path / "a.csv", 'user,said\na,"\\"no, thanks\\""\n')
    save(tmp_path / "b.csv", 'user,said\nb,"\\"no\\""\n')
    save(tmp_path / "c.csv", 'user,said\nc,"C:\\"\n')
    assert values(sd.read_logs(spark, tmp_path), "said") == ['"no"', '"no, thanks"', "C:\\"]


FLOATS = {
    "a.csv": "id,version\n7,1.0\n7.0,1.5\n,1.0\n12345678.0,1.0\n",
    "a.json": '{"id": 7, "version": "1.0"}\n{"id": 7.0, "version": "1.5"}\n{"id": 12345678.0}\n',
    "b.json": '{"id": "7", "version": "1.0"}{"id": 7.0}{"id": 12345678.0}',
}


@pytest.mark.smoke
@pytest.mark.parametrize("name", FLOATS)
def test_an_id_that_was_written_as_a_float_is_the_same_id(spark, tmp_path, name):
    file = save(tmp_path / name, FLOATS[name])
    logs = sd.read_logs(spark, file)
    assert {*values(logs, "id")} - {None} == {"7", "12345678"}
    assert "1.0" in values(logs, "version")
    spelled = open_source(spark, path=file, stable_types=True).read()
    assert {"7", "7.0"} <= {*values(spelled, "id")}
    assert {*values(spelled, counted_as(spelled, "id"))} - {None} == {"7", "12345678"}


def test_a_nested_id_that_was_written_as_a_float_is_the_same_id(spark, tmp_path):
    file = save(tmp_path / "a.json", '{"who": {"id": 7}}\n{"who": {"id": 7.0}}\n{"n": 1}\n')
    assert values(sd.read_logs(spark, file), "who.id") == ["7", "7", None]


@pytest.mark.parametrize("between", ["\n", ""], ids=["lines", "joined"])
def test_an_empty_string_in_place_of_an_object_loses_no_row(spark, tmp_path, between):
    records = ['{"at": {"n": 1}, "user": "a"}', '{"at": "", "user": "b"}']
    logs = sd.read_logs(spark, save(tmp_path / "a.json", between.join(records)))
    assert sorted(map(tuple, logs.select("user", "at.n").collect())) == [("a", "1"), ("b", None)]


def test_a_title_as_wide_as_the_table_is_no_header(spark, tmp_path):
    file = save(tmp_path / "a.csv", "Sales,March\n\nuser,n\na,1\nb,2\n")
    with pytest.warns(UserWarning, match="is taken to be 'user,n'"):
        assert values(sd.read_logs(spark, file), "user") == ["a", "b"]


def test_a_header_that_nothing_gives_away_is_named_by_its_line(spark, tmp_path):
    file = save(tmp_path / "a.csv", "Sales,March\n\nuser,city\na,x\nb,y\n")
    with pytest.warns(UserWarning, match="If it is a title, give header_line"):
        sd.read_logs(spark, file)
    assert values(sd.read_logs(spark, file, header_line=3), "user") == ["a", "b"]


@pytest.mark.parametrize("rows", [3, 20_000], ids=["near the top", "far down"])
@pytest.mark.parametrize("second", ["page,n", "page,views"])
def test_a_second_table_is_refused_by_its_header(spark, tmp_path, rows, second):
    first = "".join(f"u{n},{n}\n" for n in range(rows))
    file = save(tmp_path / "a.csv", f"user,n\n{first}\n{second}\nhome,5\n")
    with pytest.raises(ValueError, match=f"a.csv has a second table, from '{second}'"):
        sd.read_logs(spark, file)


def test_the_columns_of_a_file_with_no_header_can_be_named(spark, tmp_path, capsys):
    spark.range(5).selectExpr("id", "id % 2").coalesce(2).write.csv(str(tmp_path / "logs"))
    names = ["--column-names", "user,n", "--column", "user", "--format", "json"]
    assert main(["count", str(tmp_path / "logs"), *names]) == 0
    assert json.loads(capsys.readouterr().out)[0]["estimate"] == 5


def test_the_records_in_an_envelope_are_the_rows(spark, tmp_path):
    file = save(tmp_path / "a.json", json.dumps({"Records": [{"user": "a"}, {"user": "b"}]}))
    assert sd.count_distinct(sd.read_logs(spark, file), "Records.user").value == 2


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.json", b'{"user": "a"}\n{"user": "b"}\n{"user": "\xc3'),
        ("b.json", b'{"user": "a"}\n{"user": "b"}\n{"user": "c", "at": {"n": 1}'),
        ("a.csv", b"user,city,n\na,x,1\nb,x,2\nc,K\xc3"),
        ("b.csv", b'user,city\na,x\nb,x\nc,"New '),
    ],
)
def test_a_line_that_is_still_being_written_is_left_for_the_next_read(spark, tmp_path, name, text):
    with pytest.warns(UserWarning, match=f"last line of .*{name} is unfinished"):
        assert values(sd.read_logs(spark, save(tmp_path / name, text)), "user") == ["a", "b"]


@pytest.mark.smoke
def test_a_parquet_column_that_spark_lacks_a_type_for_does_not_hide_the_others(
    spark, tmp_path, duckdb
):
    kinds = {"id": ("uuid", uuid.UUID(int=1)), "n": ("uinteger", 7), "user": ("text", "a")}
    columns = ", ".join(f"'{value}'::{kind} AS {name}" for name, (kind, value) in kinds.items())
    duckdb.sql(f"COPY (SELECT {columns}) TO '{tmp_path}/a.parquet'")
    table = pa.table({"at": pa.array([time(9)], pa.time32("ms")), "user": ["b"]})
    pq.write_table(table, tmp_path / "b.parquet")
    with pytest.warns(UserWarning, match="cannot read the type of '(id|at)'"):
        logs = sd.read_logs(spark, tmp_path)
    assert (values(logs, "user"), values(logs, "n")) == (["a", "b"], [7, None])


def test_what_databricks_has_not_committed_or_has_replaced_is_skipped(spark, tmp_path):
    names = {write: f"part-00000-tid-{write}-0a-1-c000.csv" for write in (1, 2, 3, 4)}
    for write, name in names.items():
        save(tmp_path / name, f"user\nu{write}\n")
    for write in (2, 3):
        save(tmp_path / f"_started_{write}", "")
    save(tmp_path / "_committed_2", json.dumps({"added": [names[2]], "removed": [names[1]]}))
    with pytest.warns(UserWarning, match="Databricks has not committed.* and 1 more"):
        assert values(sd.read_logs(spark, tmp_path), "user") == ["u2", "u4"]


def test_thousands_of_columns_are_read(spark, tmp_path):
    names = [f"c{place}" for place in range(2000)]
    table = pd.DataFrame([[f"x,{name}" for name in names]], columns=names)
    table.to_csv(tmp_path / "a.csv", index=False)
    table.to_json(tmp_path / "a.json", orient="records", lines=True)
    for name in ("a.csv", "a.json"):
        assert values(sd.read_logs(spark, tmp_path / name), "c1999") == ["x,c1999"]


LATE = {
    "break.csv": '"c\nd,4",3\n',
    "backslash.csv": '"\\"c",3\n',
    "case.json": '{"USER": "c", "n": 3}\n',
    "joined.json": '{"user": "a", "n": 3}{"user": "c", "n": 3}\n',
    "float.json": '{"user": "c", "n": 3.0}\n',
}


@pytest.mark.filterwarnings("ignore:A quoted value")
@pytest.mark.parametrize("name", LATE)
def test_a_late_line_that_is_unlike_the_first_is_counted_rightly(spark, tmp_path, name):
    first = "user,n\n" + "a,3\n" * 20_000 if "csv" in name else '{"user": "a", "n": 3}\n' * 4000
    logs = sd.read_logs(spark, save(tmp_path / name, first + LATE[name]))
    assert tuple(logs.selectExpr("count(DISTINCT user)", "count(DISTINCT n)").first()) == (2, 1)


TIMES = [
    "2026-05-08T1{}:00:00+09:00",
    "2026-05-08 1{}:00:00 UTC",
    "0{} May 2026",
    "8/5/2026 1:0{} pm",
    "{}f3",
]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_blank_row_alone_makes_no_second_table_and_no_title(spark, tmp_path):
    expected = []
    for place, time_ in enumerate(TIMES):
        head, *rows = ["time,user,event", *(f"{time_.format(n)},u{n},view" for n in range(6))]
        layouts = {
            "plain": "\n".join([head, *rows]),
            "blank": "\n".join([head, *rows[:3], "", *rows[3:]]),
            "gap": "\n".join([head, "", *rows]),
            "windows": "\r\r\n".join([head, *rows]),
        }
        for name, text in layouts.items():
            save(tmp_path / f"{name}{place}.csv", f"{text}\n")
            expected += [f"u{n}" for n in range(6)]
    save(tmp_path / "ids.csv", "id,user,event\n3f,a,view\n07c,b,view\n\nc4,c,view\n")
    assert values(sd.read_logs(spark, tmp_path), "user") == sorted([*expected, *"abc"])


def test_a_row_of_totals_is_pointed_out_though_it_fills_every_column(spark, tmp_path):
    totals = ["Total,10,50", '"Grand total","1,000",$5.00', ",Sum:,50%"]
    for place, total in enumerate([*totals, "Totally,1,2", "Total,Paris,2"]):
        save(tmp_path / f"{place}.csv", f"user,n,sum\na,4,20\nb,6,30\n{total}\n")
    with pytest.warns(UserWarning, match="looks like a total") as caught:
        sd.read_logs(spark, tmp_path)
    assert [str(each.message).split("'")[1] for each in caught] == totals


def test_a_log_with_no_header_may_gain_a_field_at_its_end(spark, tmp_path):
    save(tmp_path / "0.log", 'https a "GET /p?a=1,2 HTTP/1.1" 200\n' * 2)
    names = ["type", "user", "request", "status", "trace"]
    with pytest.warns(UserWarning, match="has 5 names, but no row .* more than 4"):
        sd.read_logs(spark, tmp_path, column_names=names)
    save(tmp_path / "1.log", 'https b "GET /p?a=1,2 HTTP/1.1" 200 t1\n')
    logs = sd.read_logs(spark, tmp_path, column_names=names).select("user", "status", "trace")
    assert {*map(tuple, logs.collect())} == {("a", "200", None), ("b", "200", "t1")}
    with pytest.raises(ValueError, match=r"1\.log have 5 fields.* has 4\. Name them all"):
        sd.read_logs(spark, tmp_path, column_names=names[:4])


@pytest.mark.parametrize("format", ["csv", "json", "parquet"])
def test_a_count_names_a_file_that_lacks_its_column(spark, tmp_path, capsys, format):
    options = {"json": {"orient": "records", "lines": True}}.get(format, {})
    for day, key in enumerate(["user", "user_id", "user"]):
        table = pd.DataFrame({key: [f"u{day}"], "page": ["user"]})
        getattr(table, f"to_{format}")(tmp_path / f"{day}.{format}", index=False, **options)
    for column, is_whole in (("user", False), ("page", True)):
        assert main(["count", str(tmp_path), "--column", column, "--format", "json"]) == 0
        out, said = capsys.readouterr()
        assert json.loads(out)[0]["exact"] == is_whole
        assert (f"1.{format} has no column 'user'" not in said) == is_whole


@pytest.mark.parametrize("format", ["csv", "parquet", "orc"])
def test_files_are_grouped_by_the_columns_that_they_have(spark, tmp_path, remote, format):
    for day, key in enumerate(["user", "user", "user_id", "user"]):
        (tmp_path / f"day={day}").mkdir()
        write = getattr(pd.DataFrame({key: ["a"], "page": ["b"]}), f"to_{format}")
        write(tmp_path / f"day={day}" / f"a.{format}", index=False)
    source = open_source(spark, path=f"{remote}{tmp_path}")
    found = source.schemas(source.files)
    assert {tuple(schema.names): [name[4] for name in names] for schema, names in found} == {
        ("user", "page", "day"): ["0", "1", "3"],
        ("user_id", "page", "day"): ["2"],
    }


def nested(depth):
    return '{"a": ' * depth + "1" + "}" * depth + "\n"


def test_json_may_be_nested_deeply(spark, tmp_path):
    logs = sd.read_logs(spark, save(tmp_path / "a.json", nested(100)))
    assert values(logs, ".".join("a" * 100)) == ["1"]


PAST_A_LIMIT = {
    "deep.json": (lambda: nested(101), "limit of 100 levels"),
    "deeper.json": (lambda: nested(900), "limit of 100 levels"),
    "wide.csv": (lambda: "c," * 20_000 + "c\n", "20,001 columns, and the limit is 20,000"),
    "long.csv": (lambda: "a\n" * 10**5 + "b" * 2**25, "a line that is longer .* 16 MiB"),
    "long.csv.gz": (lambda: gzip.compress(b"a\n" + b"b" * 2**25, 1), "limit of 16 MiB"),
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_a_file_past_a_limit_is_refused_with_the_limit(spark, tmp_path, name):
    contents, limit = PAST_A_LIMIT[name]
    with pytest.raises(ValueError, match=f"{name}.*{limit}"):
        sd.read_logs(spark, save(tmp_path / name, contents()))


ON_A_SMALL_HEAP = """
import pathlib, sys
import sparkdistinct as sd
from pyspark.sql import SparkSession

spark = SparkSession.builder.master("local[2]").config("spark.driver.memory", "1g").getOrCreate()
for file in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    try:
        print(file.name, sd.read_logs(spark, file).select("user").distinct().count())
    except ValueError as error:
        print(file.name, "limit" if "limit" in str(error) else error)
"""


@pytest.mark.slow
def test_the_limits_hold_on_a_heap_of_one_gigabyte(tmp_path):
    long, record = "x" * 200 * 2**20, '{"user": "' + "y" * 90 + '"}'
    files = {
        "1-line.csv": (f"user,n\na,1\n{long},2\n", "limit"),
        "2-line.json": (f'{{"user": "a"}}\n{{"user": "{long}"}}\n', "limit"),
        "3-array.json": ("[" + ",\n".join([record] * 2 * 10**6) + "]", "limit"),
        "4-deep.json": (nested(900), "limit"),
        "5-keys.json": (json.dumps({f"k{n}": n for n in range(50_000)}), "limit"),
        "6-line.csv": (f'user,n\na,1\n"{long[: 15 * 2**20]}",2\n', 2),
        "7-array.json": ("[" + ",\n".join([record] * 150_000) + "]", 1),
        "8-joined.json": (record * 150_000, 1),
        "9-keys.json": (json.dumps({"user": 1} | {f"k{n}": n for n in range(19_999)}), 1),
    }
    for name, (text, _) in files.items():
        save(tmp_path / name, text)
    done = subprocess.run(
        [sys.executable, "-c", ON_A_SMALL_HEAP, tmp_path], capture_output=True, text=True
    )
    expected = [f"{name} {result}" for name, (_, result) in files.items()]
    assert done.stdout.splitlines() == expected, done.stderr[-3000:]
