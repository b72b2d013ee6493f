"""CSV and JSON lines, as people and programs really save them."""

import bz2
import csv
import gzip
import random
import zlib

import pytest

from sparkdistinct.sources.opening import open_source, read_logs

CLEAN = 'user,note,city\n007,plain,Köln\n7,"said ""hi"", left",€ Town\nann,,Köln\n'
ROWS = [("007", "plain", "Köln"), ("7", 'said "hi", left', "€ Town"), ("ann", None, "Köln")]
HEADER, FIRST, REST = CLEAN.split("\n", 2)


def delimited(by):
    return CLEAN.replace(",", by).replace(f"{by} left", ", left")


SAME = {
    "clean.csv": CLEAN,
    "crlf.csv": CLEAN.replace("\n", "\r\n"),
    "cr.csv": CLEAN.replace("\n", "\r"),
    "mixed-line-ends.csv": CLEAN.replace("\n", "\r\n", 2),
    "no-final-newline.csv": CLEAN.rstrip(),
    "blank-lines.csv": f"\n{HEADER}\n\n{FIRST}\n   \n{REST}\n\n",
    "bare-separators.csv": f'{CLEAN},,\n"","",""\n',
    "joined-files.csv": f"\ufeff{HEADER}\n{FIRST}\n\ufeff{HEADER}\n{REST}",
    "spaces.csv": delimited(" , "),
    "quote-all.csv": CLEAN.replace("007,plain", '"007","plain"').replace(",,", ',"",'),
    "semicolons.csv": delimited(";"),
    "tabs.tsv": delimited("\t"),
    "pipes.txt": delimited("|"),
    "header-case.CSV": CLEAN.replace("user", "USER"),
    "extra-column.csv": CLEAN.replace("\n", ",\n"),
    "column-order.csv": 'city,note,user\nKöln,plain,007\n€ Town,"said ""hi"", left",7\nKöln,,ann',
    "bom.csv": CLEAN.encode("utf-8-sig"),
    "utf-16.csv": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be.csv": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-16-le.csv": CLEAN.encode("utf-16-le"),
    "utf-32.csv": CLEAN.encode("utf-32"),
    "gzip.csv.gz": gzip.compress(CLEAN.encode()),
    "bzip2.csv.bz2": bz2.compress(CLEAN.encode()),
    "deflate.csv.deflate": zlib.compress(CLEAN.encode()),
}


def save(path, contents):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return path


def rows(df, *names):
    return sorted(map(tuple, df.select(*names or "*").collect()), key=repr)


@pytest.mark.smoke
def test_each_way_to_save_a_csv_gives_the_clean_files_rows(spark, tmp_path):
    for name, contents in SAME.items():
        save(tmp_path / f"way={name}" / name, contents)
    found = {name: [] for name in SAME}
    for way, *row in rows(read_logs(spark, tmp_path), "way", "user", "note", "city"):
        found[way].append(tuple(row))
    assert found == dict.fromkeys(SAME, ROWS)


@pytest.mark.parametrize("encoding", ["windows-1252", "gb18030"])
def test_an_encoding_with_no_mark_is_refused_until_it_is_named(spark, tmp_path, encoding):
    file = save(tmp_path / "a.csv", CLEAN.encode(encoding))
    with pytest.raises(ValueError, match=r"a\.csv is not utf-8.*Name its encoding"):
        read_logs(spark, file)
    assert rows(read_logs(spark, file, encoding=encoding)) == ROWS


def test_a_byte_that_the_named_encoding_lacks_is_refused(spark, tmp_path):
    with pytest.raises(ValueError, match=r"a\.csv is not cp1252"):
        read_logs(spark, save(tmp_path / "a.csv", b"user\n\x81\n\x8d\n"), encoding="windows-1252")


def test_values_are_kept_as_they_are_written(spark, tmp_path):
    values = [
        "007",
        "7",
        "7.0",
        "NULL",
        "null",
        "NaN",
        "#7",
        '5" disk',
        '"a"b',
        "a\\",
        "\\N",
        "\ufffd",
    ]
    lines = "".join(f"{value},1\n" for value in values)
    file = save(tmp_path / "a.csv", f'user,n\n{lines}" 7",1\n"b\\",1\n"""",1\n')
    assert {user for user, _ in rows(read_logs(spark, file))} == {*values, " 7", "b\\", '"'}


@pytest.mark.smoke
def test_a_quoted_value_may_hold_line_breaks(spark, tmp_path):
    file = save(tmp_path / "a.csv", 'user,note\r\n1,"a\r\n2,b\r\n\r\nc"\r\n  \r\n3,d\r\n')
    assert rows(read_logs(spark, file)) == [("1", "a\n2,b\n\nc"), ("3", "d")]


def test_the_end_of_a_quoted_value_may_look_like_a_row(spark, tmp_path):
    file = save(tmp_path / "a.csv", 'user,address\n1,"Main St\nSalem, OR"\n')
    assert rows(read_logs(spark, file)) == [("1", "Main St\nSalem, OR")]


@pytest.mark.parametrize("breaks", ["", "\n"], ids=["in one line", "over lines"])
def test_any_text_that_a_csv_writer_saves_comes_back(spark, tmp_path, breaks):
    coins = random.Random(0)
    letters = '""",,;\\\'# \tab0é' + breaks

    def text():
        return "".join(coins.choices(letters, k=coins.randint(1, 5))).strip() or "x"

    written = [(text(), text(), text()) for _ in range(3000)]
    with open(tmp_path / "a.csv", "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("x", "y", "z"), *written])
    assert rows(read_logs(spark, tmp_path)) == sorted(written, key=repr)


def test_columns_with_no_name_or_the_same_name_are_numbered(spark, tmp_path):
    file = save(tmp_path / "a.csv", ",id,ID,a.b `c`\n0,1,2,3\n")
    assert read_logs(spark, file).first().asDict() == {
        "#1": "0",
        "id#2": "1",
        "ID#3": "2",
        "a.b `c`": "3",
    }


def test_a_header_alone_is_a_table_of_no_rows(spark, tmp_path):
    logs = read_logs(spark, save(tmp_path / "a.csv", "user\n"))
    assert (logs.columns, logs.count()) == (["user"], 0)


def test_a_delimiter_in_doubt_must_be_named(spark, tmp_path):
    file = save(tmp_path / "a.csv", "a,b;c\n1,2;3\n")
    with pytest.raises(ValueError, match="may be ',' or ';'"):
        read_logs(spark, file)
    assert rows(read_logs(spark, file, delimiter=";")) == [("1,2", "3")]


REFUSED_CSV = {
    "short row": (f"{CLEAN}bob,x\n", "does not fit its header.*'bob,x'"),
    "long row": (f"{CLEAN}bob,1,234,x\n", "does not fit its header.*'bob,1,234,x'"),
    "short row in quotes": (f'{CLEAN}"bob","x"\n', "does not fit its header"),
    "quotes like a delimiter's": (f'{CLEAN}",""bob","x"\n', "does not fit its header"),
    "quote left open": (f'{CLEAN}bob,x,"y\ncy,x,y\n', "quote that is not closed"),
    "two quotes left open": (f'{CLEAN}bob,x,"y\ncy,x,"z\n', "quote that is not closed"),
    "short row among line breaks": (f'{CLEAN}bob,"x\ny",z\ncy\n', "does not fit.*'cy"),
    "column with no name": ("user,,n\nann,x,1\nbob,y,2\n", "not a header.*'user,,n'"),
    "code fence": (f"```csv\n{CLEAN}```\n", "not a header"),
    "workbook": (b"PK\x03\x04\x14\0", "Excel workbook"),
}


@pytest.mark.parametrize(("contents", "cause"), REFUSED_CSV.values(), ids=REFUSED_CSV)
def test_a_malformed_csv_is_refused_by_name_and_cause(spark, tmp_path, contents, cause):
    with pytest.raises(ValueError, match=rf"a b\.csv.*{cause}"):
        read_logs(spark, save(tmp_path / "a b.csv", contents))


def test_a_file_with_no_header_among_others_is_refused(spark, tmp_path):
    save(tmp_path / "a.csv", CLEAN)
    save(tmp_path / "b.csv", "bob,x,y\ncy,x,y\n")
    with pytest.raises(ValueError, match=r"b\.csv have no column in common"):
        read_logs(spark, tmp_path)


def test_rows_of_units_and_totals_are_pointed_out(spark, tmp_path):
    file = save(tmp_path / "a.csv", "user,city,time\n,,-\na,x,1\nb,x,2\nTotal,,3\n")
    with pytest.warns(UserWarning, match="counted as data") as caught:
        read_logs(spark, file)
    said = " ".join(str(warning.message) for warning in caught)
    assert "like units" in said
    assert "'Total,,3'" in said


@pytest.mark.smoke
def test_json_values_are_neither_rounded_nor_merged(spark, tmp_path):
    save(
        tmp_path / "day=1" / "a.jsonl",
        '\ufeff{"id": "007", "big": 9007199254740993, "n": 1, "who": {"a.b": "}"}}\r\n\n'
        '{"id": 7, "big": 0.5, "n": "", "ok": true}\n',
    )
    save(tmp_path / "day=2" / "b.json.gz", gzip.compress(b'[{"ID": "x", "n": 2}]'))
    assert rows(read_logs(spark, tmp_path), "id", "big", "n", "ok", "who", "day") == [
        ("007", "9007199254740993", 1, None, ("}",), 1),
        ("7", "0.5", None, True, None, 1),
        ("x", None, 2, None, None, 2),
    ]


def test_json_types_can_be_kept_from_depending_on_the_data(spark, tmp_path):
    file = save(tmp_path / "events.log", '{"n": 1}\n')
    assert rows(open_source(spark, path=file, stable_types=True).read()) == [("1",)]


REFUSED_JSON = {
    "cut short": ('{"id": 2', "not one whole JSON object"),
    "text after an object": ('{"id": 2} x', "not one whole JSON object.* x'"),
    "bad token": ('{"id": nope}', "not one whole JSON object.*nope"),
    "an object in a string": (r'"{\"id\": 2}"', "not one whole JSON object"),
    "latin-1": ('{"id": "é"}', "not UTF-8"),
}


@pytest.mark.parametrize(("line", "cause"), REFUSED_JSON.values(), ids=REFUSED_JSON)
def test_a_malformed_json_line_is_refused_by_name_and_cause(spark, tmp_path, line, cause):
    save(tmp_path / "a.json", '{"id": 1}\n')
    save(tmp_path / "b.json", f'{{"id": 1}}\n{line}\n'.encode("latin-1"))
    with pytest.raises(ValueError, match=rf"b\.json.*{cause}"):
        read_logs(spark, tmp_path)


def test_a_second_byte_in_shift_jis_is_no_delimiter_or_backslash(spark, tmp_path):
    (tmp_path / "a.csv").write_bytes('user|n\n"表"|1\nポ|2\n'.encode("shift-jis"))
    rows = read_logs(spark, tmp_path / "a.csv", encoding="shift-jis")
    assert sorted(map(tuple, rows.collect())) == [("ポ", "2"), ("表", "1")]
