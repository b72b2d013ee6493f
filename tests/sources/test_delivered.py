"""Logs as services deliver them."""

import gzip
import json
import lzma
from datetime import datetime, timedelta, timezone

import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import sparkdistinct as sd
from sparkdistinct.sources.files.csv_layout import find_layout
from sparkdistinct.sources.files.formats import Head
from sparkdistinct.sources.opening import open_source
from sparkdistinct.sources.source import FILE, LogFile

RECORDS = [{"user": "ann", "note": 'a "}{" b'}, {"user": "bøb", "note": "[1.50"}]
ROWS = [tuple(record.values()) for record in RECORDS]
LINES = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in RECORDS)
CSV = 'user,note\nann,"a ""}{"" b"\nbøb,[1.50\n'

JSON_FILES = {
    "lines.json": LINES,
    "utf-16.json": LINES.encode("utf-16"),
    "joined.json": LINES.replace("\n", ""),
    "array.json": "\ufeff" + json.dumps(RECORDS, indent=2).replace("\n", "\r\n"),
    "indented.json.gz": gzip.compress("\n".join(json.dumps(r, indent=1) for r in RECORDS).encode()),
    "clicks-1-2026-01-05-10-00-00": gzip.compress(LINES.replace("\n", "").encode()),
    "twice.gz": gzip.compress(gzip.compress(LINES.encode())),
    "zstd": pa.compress(LINES.encode(), "zstd", asbytes=True),
}
CSV_FILES = {
    "title.csv": f"Visits report,\n,\n{CSV}",
    "comments.csv": f'# Exported "today\n# by the shop\n{CSV}'.encode("utf-16"),
    "sep.csv": "sep=;\r\n" + CSV.replace(",", ";").replace("\n", "\r\n"),
    "no-ending": gzip.compress(CSV.encode("utf-8-sig")),
    "a.csv.xz": lzma.compress(CSV.encode()),
}


def save(path, contents):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return path


def rows(df, *names):
    return sorted(map(tuple, df.select(*names or "*").collect()), key=repr)


@pytest.mark.smoke
@pytest.mark.filterwarnings("ignore:The header of")
@pytest.mark.parametrize("files", [JSON_FILES, CSV_FILES], ids=["json", "csv"])
def test_each_delivery_gives_the_same_rows_and_their_file(spark, tmp_path, remote, files):
    for name, contents in files.items():
        save(tmp_path / f"way={name}" / name, contents)
    source = open_source(spark, path=f"{remote}{tmp_path}")
    found = {name: [] for name in files}
    for file, way, *row in rows(source.read_with_files(source.files), FILE, "way", "user", "note"):
        assert source.file_name(file) == f"way={way}/{way}"
        found[way].append(tuple(row))
    assert found == dict.fromkeys(files, ROWS)


def test_a_long_file_with_no_ending_loses_no_row_where_it_is_cut(spark, tmp_path):
    lines = (f'{{"id": 0.{n:020}, "pad": "{"x" * 900}"}}\n' for n in range(1, 3000))
    file = save(tmp_path / "events", gzip.compress("".join(lines).encode()))
    assert rows(sd.read_logs(spark, file), "id") == [(f"0.{n:020}",) for n in range(1, 3000)]


def test_the_file_of_a_quiet_hour_gives_no_rows_and_no_error(spark, tmp_path):
    save(tmp_path / "0.csv.gz", gzip.compress(b""))
    save(tmp_path / "1.csv", CSV)
    assert open_source(spark, path=tmp_path).read(["0.csv.gz"]).columns == []


def test_w3c_logs_take_their_columns_from_the_fields_line(spark, tmp_path):
    top = "#Version: 1.0\n#Fields: date cs-username cs(Referer)\n"
    save(tmp_path / "front.gz", gzip.compress(f"{top}2026-01-05\tann\t/a b\n".encode()))
    save(tmp_path / "iis.log", f"{top}2026-01-05 - /c\n#Date: later\n{top}2026-01-05 bob -\n")
    found = rows(sd.read_logs(spark, tmp_path), "cs-username", "cs(Referer)")
    assert found == [("ann", "/a b"), ("bob", None), (None, "/c")]
    save(tmp_path / "iis.log", f"{top}2026-01-05 - /c\n#Fields: cs-username date\nbob 2026-01-05\n")
    with pytest.raises(ValueError, match=r"fields of .*iis\.log change part-way"):
        sd.read_logs(spark, tmp_path / "iis.log")


def test_rows_below_a_title_may_span_lines_or_start_like_a_comment(spark, tmp_path):
    text = 'Köln €\n\ntag,note\n#a,"x\r\ny,z"\n€,\n'
    file = save(tmp_path / "a.csv", text.encode("windows-1252"))
    with pytest.warns(UserWarning, match="is taken to be 'tag,note'"):
        logs = sd.read_logs(spark, file, encoding="windows-1252")
    assert rows(logs) == [("#a", "x\r\ny,z"), ("€", None)]


@pytest.mark.filterwarnings("ignore:The header of")
@pytest.mark.parametrize(
    ("text", "header"),
    [
        ("#,user\n1,ann\n", ("#", "user")),
        ("#tag\n#one\n#two\n", ("#tag",)),
        ("#,colour\n#1,red\n2,blue\n", ("#", "colour")),
        ("agent\ncurl\nMoz; Win\nMoz; Mac\nMoz; X\n", ("agent",)),
        ('"user\nid",page\nann,home\nbob,cart\n', ("user\nid", "page")),
        ("# x,y\n1,2\n", ("# x", "y")),
        ("# made today, by me\nuser,n\nann,1\nbob,2\n", ("user", "n")),
        ("# note\nuser\nann\n", ("user",)),
        ("tags\na|b\nc|d\ne|f\n", ("tags",)),
        ("Report\nuser;n\nann;1,5\nbob;2,5\n", ("user", "n")),
        ("From,2026-01-01\nTo,2026-01-31\nuser,a,b\nann,1,2\nbob,3,4\n", ("user", "a", "b")),
        ("Who,,What\nuser,a,b\nann,1,2\n", ("user", "a", "b")),
        ("user,a\nann,1,2\nbob,1,2\n", ("user", "a")),
    ],
)
def test_the_header_is_told_from_what_stands_above_it(text, header):
    assert find_layout(Head(LogFile("a.csv", 0, 0), text), {}).header == header


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        ('[\n {"id": 1},\n {"id": 2}', "not one whole JSON object"),
        (gzip.compress(b'{"id": 1}{"id": '), "not one whole JSON object"),
        (gzip.compress(b"id,n\n1,2\n3\n"), "does not fit its header"),
        (gzip.compress(b"id\n\xe9\n"), "not utf-8"),
        (gzip.compress(LINES.encode())[:-12], "ended before"),
    ],
    ids=["array", "packed json", "packed csv", "packed latin-1", "gzip"],
)
def test_a_broken_delivery_is_refused_by_name(spark, tmp_path, contents, cause):
    with pytest.raises(ValueError, match=f"events.*{cause}"):
        sd.read_logs(spark, save(tmp_path / "events", contents))


def test_orc_is_read_with_or_without_its_ending(spark, tmp_path):
    spark.range(0, 2, 1, 1).write.orc(str(tmp_path / "logs"))
    assert rows(sd.read_logs(spark, tmp_path / "logs")) == [(0,), (1,)]
    (file,) = (tmp_path / "logs").glob("*.orc")
    assert rows(sd.read_logs(spark, file.rename(tmp_path / "000000_0"))) == [(0,), (1,)]


@pytest.mark.smoke
def test_folder_values_that_arrow_escaped_come_back(spark, tmp_path):
    cities = ["50% a+b/c", "Oslo", "Zürich", "東京"]
    table = pa.table({"n": range(4), "city": cities, "größe": ["é"] * 4})
    options = {"partitioning": ["größe", "city"], "partitioning_flavor": "hive"}
    ds.write_dataset(table, tmp_path, format="parquet", **options)
    assert rows(sd.read_logs(spark, tmp_path), "city", "größe") == [(c, "é") for c in cities]


def hours_of_a_day(path, unit, zone=None):
    start = datetime(2026, 1, 10, 5 if zone else 0, tzinfo=zone)
    times = pa.array([start + timedelta(hours=n) for n in range(24)], pa.timestamp(unit, zone))
    nested = pa.StructArray.from_arrays([times], ["time"])
    users = [f"{path.name}{n}" for n in range(24)]
    pq.write_table(pa.table({"time": times, "event": nested, "user": users}), path)


@pytest.mark.filterwarnings("ignore:.*is cut to microseconds")
@pytest.mark.parametrize(
    ("units", "zone", "column"),
    [
        pytest.param(["ns"], None, "time", marks=pytest.mark.smoke),
        (["ns"], timezone.utc, "event.time"),
        (["ns", "us"], None, "event.time"),
    ],
)
def test_a_timestamps_unit_does_not_change_its_day(spark, tmp_path, remote, units, zone, column):
    (tmp_path / "logs").mkdir()
    for unit in units:
        hours_of_a_day(tmp_path / "logs" / f"{unit}.parquet", unit, zone)
    (tmp_path / "job.toml").write_text(f"""
        store = "{tmp_path}/store"
        time_zone = "America/New_York"
        source.path = "{remote}{tmp_path}/logs"
        source.time_column = "{column}"
        source.time_format = "nanoseconds"
        metrics.users = "user"
    """)
    session = spark.newSession()
    session.conf.set("spark.sql.parquet.inferTimestampNTZ.enabled", "false")
    summary = sd.update_store(session, tmp_path / "job.toml")
    assert (summary["days_written"], summary["rows_scanned"]) == (["2026-01-10"], 24 * len(units))


def test_a_store_follows_times_from_nanoseconds_to_text_and_needs_no_zone_for_them(spark, tmp_path):
    for day, time in enumerate([1_772_442_000_123_456_000, "2026-03-03T09:00:00.123Z"]):
        save(tmp_path / "logs" / f"{day}.json", json.dumps({"at": time, "ip": "192.0.2.1"}))
    source = {"path": f"{tmp_path}/logs", "time_column": "at", "time_format": "nanoseconds"}
    source["time_zone"] = "Asia/Tokyo"
    config = {"store": f"{tmp_path}/store", "source": source, "metrics": {"users": "ip"}}
    with pytest.warns(UserWarning, match="source.time_zone has no effect"):
        summary = sd.update_store(spark, config)
    assert (summary["days_written"], summary["rows_without_time"]) == (["2026-03-02/2026-03-03"], 0)
