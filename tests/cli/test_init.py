import json
from pathlib import Path

import pytest

import sparkdistinct as sd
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
    return *time, config["metrics"]["users"], config["dimensions"]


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
