import json
from datetime import datetime, timezone
from itertools import product
from pathlib import Path

import pandas as pd
import pytest
from pyspark.sql.types import StringType, StructField

import sparkdistinct as sd
from sparkdistinct.cli.guessing.candidates import Candidate
from sparkdistinct.cli.guessing.keys import Profile, ranked_keys
from sparkdistinct.cli.main import main
from sparkdistinct.cli.sample_logs import video_views
from sparkdistinct.config.toml_file import read_toml


@pytest.fixture(autouse=True)
def folder(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def chosen(*words):
    assert main(["init", *words]) == 0
    config = read_toml("store.toml")
    source = config["source"]
    time = source["time_column"], source.get("time_format")
    key = config["metrics"]["users"]
    return *time, key if isinstance(key, str) else key["column"], config["dimensions"]


def test_the_config_of_the_demo_runs_unedited_and_is_never_overwritten(spark, tmp_path, capsys):
    views = video_views(spark, 20_000, days=2)
    views.write.parquet(str(tmp_path / "logs"))
    assert chosen("logs") == ("time", None, "viewer_id", ["country", "device"])
    said = capsys.readouterr().out
    assert main(["run", "store.toml"]) == 0
    stored = sd.open_store(spark, "store").count("users").first().estimate
    assert stored == views.select("viewer_id").distinct().count()
    size = sum(file.stat().st_size for file in Path("store").rglob("*") if file.is_file())
    assert 0.5 < 1000 * float(said.partition("Store size  about ")[2].split(" kB")[0]) / size < 2

    assert main(["init", "logs"]) == 0
    for text in (Path("store.toml").read_text() + "# mine\n", "mine"):
        Path("store.toml").write_text(text)
        assert main(["init", "logs"]) == 1
        assert Path("store.toml").read_text() == text


def test_the_flights_are_counted_by_plane(shared_data):
    found = chosen(str(shared_data / "flights"))
    assert found == ("time_hour", None, "tailnum", ["carrier", "origin"])


def test_of_csv_it_tells_the_event_from_the_signup_and_the_day_from_the_month():
    rows = [
        f"{n},2020-01-01,{1 + n // 100:02}/02/2026 10:00,u{n % 9},agent {n % 40},{n % 3},p{n % 2}"
        for n in range(1500)
    ]
    head = 'event_id,signup_date,Event Time,UserID,user_agent,quantity,"the ""plan"""'
    Path("a.csv").write_text("\n".join([head, *rows]))
    found = chosen("a.csv")
    assert found == ("Event Time", "dd/MM/yyyy H:mm", "UserID", ["user_agent", 'the "plan"'])


def test_of_json_it_finds_nested_fields_and_the_unit_of_a_time():
    rows = (
        {"order": 1_767_225_600 + n, "ts": 1_767_225_600_000 + n, "user": {"id": n % 7}}
        | {"context": {"os": "ab"[n % 2]}, "period": "ab"[n % 2], "tags": ["a"], "note": None}
        for n in range(20)
    )
    Path("a.json").write_text("\n".join(map(json.dumps, rows)))
    assert chosen("a.json") == ("ts", "milliseconds", "user.id", ["context.os"])


def at(second):
    return datetime.fromtimestamp(second, timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ")


DAY, YEAR = 86_400, 365 * 86_400
# From a visitor, the login of one who is signed in, the second and the event, to a row.
EXPORTS = {
    "ga4": lambda who, login, second, event: {
        "event_date": at(second)[:10].replace("-", ""),
        "event_name": event,
        "event_previous_timestamp": f"{second - 3 * DAY}000000",
        "event_timestamp": f"{second}000000",
        "is_active_user": "yes",
        "user_id": login,
        "user_pseudo_id": f"{who}.17",
    },
    "segment": lambda who, login, second, event: {
        "anonymousId": f"a{who}",
        "context": {"ip": f"192.0.2.{who}", "page": {"path": f"/{who % 2}"}, "name": f"N{who}"},
        "event": event,
        "originalTimestamp": at(second - YEAR),
        "receivedAt": at(second + 2),
        "timestamp": at(second),
        "userId": login,
    },
    "amplitude": lambda who, login, second, event: {
        "amplitude_id": 900 + who,
        "client_event_time": at(second - YEAR),
        "device_id": f"d{who}",
        "event_time": at(second),
        "event_type": event,
        "session_id": second // DAY * 100 + who,
        "user_id": login,
    },
    "mixpanel": lambda who, login, second, event: {
        "event": event,
        "properties": {
            "$device_id": f"d{who}",
            "$mp_api_timestamp_ms": (second + DAY) * 1000,
            "$user_id": login,
            "distinct_id": login or f"d{who}",
            "time": second,
        },
    },
}
RIGHT = {
    "ga4": ("event_timestamp", "microseconds", "user_pseudo_id", ["event_name"]),
    "segment": ("timestamp", None, "anonymousId", ["event"]),
    "amplitude": ("event_time", None, "amplitude_id", ["event_type"]),
    "mixpanel": ("properties.time", "seconds", "properties.distinct_id", ["event"]),
}


def export(shape):
    """Write 20 visitors a day for three days. Three are signed in, and every other one orders."""
    rows = (
        EXPORTS[shape](who, f"m{who}" if who < 3 else None, 1_772_442_000 + second, event)
        for day, who in product(range(3), range(20))
        for second, event in enumerate(["Viewed", "Ordered"][: 1 + who % 2], day * DAY + who * 60)
    )
    Path("a.json").write_text("\n".join(map(json.dumps, rows)))
    return "a.json"


def daily_users():
    return sd.open_store("store").count("users", every="day")["estimate"].tolist()


@pytest.mark.parametrize("shape", ["ga4", "amplitude", "mixpanel"])
def test_it_takes_the_events_own_time_and_a_key_that_every_row_has(shape):
    assert chosen(export(shape)) == RIGHT[shape]


def test_an_export_gives_a_published_funnel_from_any_folder(tmp_path, monkeypatch, capsys):
    assert chosen(export("segment")) == RIGHT["segment"]
    said = capsys.readouterr().out
    assert "receivedAt, originalTimestamp" in said
    assert "userId (about 3 values; 87% of rows lack it)" in said
    assert "store is personal data" in Path("store.toml").read_text()

    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    assert main(["run", "../store.toml"]) == 0
    assert list(elsewhere.iterdir()) == []
    monkeypatch.chdir(tmp_path)
    assert daily_users() == [20, 20, 20]
    assert pd.read_parquet("dashboards/funnel/answer.parquet")["estimate"].tolist() == [20, 10]


def test_a_date_and_a_time_that_stand_apart_are_joined():
    rows = [f"2026-03-02\t09:0{n}:00\t0.{n}\t192.0.2.{n}\t192.0.2.9\n" for n in range(3)]
    Path("a.log").write_text("#Fields: date time time-taken c-ip s-ip\n" + "".join(rows))
    assert chosen("a.log") == ("event_time", None, "c-ip", [])
    assert read_toml("store.toml")["columns"] == {"event_time": "concat_ws(' ', `date`, `time`)"}


@pytest.mark.parametrize(
    ("columns", "best"),
    [
        ({"user_id": (90, 1), "anonymous_id": (300, 1)}, "user_id"),
        ({"user_id": (90, 0.8), "device_id": (300, 1), "ip": (200, 1)}, "device_id"),
        ({"user_id": (900, 0.8), "account_id": (9, 1), "ip": (2000, 1)}, "user_id"),
        ({"user_id": (9, 0.1), "session_id": (300, 1), "user_role_id": (9, 1)}, "user_id"),
        ({"client_id": (1, 1), "server_ip": (9, 1), "remote_addr": (7, 1)}, "remote_addr"),
    ],
)
def test_a_key_is_judged_by_its_name_its_values_and_the_rows_that_have_it(columns, best):
    found = [Candidate(name, StructField(name, StringType()), []) for name in columns]
    distinct, filled = ({k: v[n] for k, v in columns.items()} for n in (0, 1))
    assert ranked_keys(found, Profile(distinct, filled, ()))[0].name == best


@pytest.mark.slow
@pytest.mark.parametrize("name", [*RIGHT, "cloudflare", "cloudfront"])
def test_the_config_of_each_sample_export_counts_its_visitors(shared_data, name):
    found = chosen(str(shared_data.parent / "faults" / name))
    assert found[:3] == RIGHT.get(name, found)[:3]
    assert main(["run", "store.toml"]) == 0
    assert daily_users() == ([3] if name == "cloudfront" else [20, 20, 20])


def test_a_table_is_named_in_the_config(spark):
    video_views(spark, 50).createOrReplaceTempView("views_to_init")
    assert chosen("views_to_init", "--column", "query")[2] == "query"
    assert read_toml("store.toml")["source"]["table"] == "views_to_init"


@pytest.mark.parametrize(
    ("text", "words", "said"),
    [
        ("user,n\nann,1", "a.csv", "--time-column"),
        ("at\n2026-01-01", "a.csv", "--column"),
        ("at,user\n01/02/2026,ann", "a.csv", '--time-format "dd/MM/yyyy" or'),
        ("at,user\n", "a.csv", "no rows"),
        ("", "b.csv", "no file or folder at"),
        ("", ".", "would lie among the logs"),
        ("", "a.csv --output store", "must end in .toml"),
    ],
)
def test_what_cannot_be_guessed_is_asked_for_and_nothing_is_written(capsys, text, words, said):
    Path("a.csv").write_text(text)
    assert main(["init", *words.split()]) == 1
    assert said in capsys.readouterr().err
    assert [file.name for file in Path().iterdir()] == ["a.csv"]
