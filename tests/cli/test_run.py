import json
import re
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

import sparkdistinct as sd
from sparkdistinct.cli.main import main

CONFIG = 'store = "s"\nsource.path = "logs"\nsource.time_column = "t"\nmetrics.users = "u"\n'


@pytest.fixture(autouse=True)
def folder(spark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("job.toml").write_text(CONFIG)
    Path("logs").mkdir()
    Path("logs/a.json").write_text(
        '{"t": "2026-01-01", "u": 1}\n{"t": "2026-01-02", "u": 2}\n{"t": null, "u": 3}\n'
    )


def test_a_run_prints_one_json_line_and_warns_of_rows_without_a_time(capsys):
    assert main(["run", "job.toml", "--date", "2026-01-02"]) == 0
    out, err = capsys.readouterr()
    summary = json.loads(out)
    assert (summary["days_written"], summary["rows_without_time"]) == (["2026-01-02"], 1)
    assert "Warning: Rows with no usable time" in err

    assert main(["run", "job.toml", "--from", "2026-01-01", "--to", "2026-01-02", "--force"]) == 0
    assert json.loads(capsys.readouterr().out)["days_written"] == ["2026-01-01/2026-01-02"]


# At any moment, one of these is on another day than UTC.
@pytest.mark.parametrize(("zone", "flag"), [("Etc/GMT+12", "--to"), ("Etc/GMT-14", "--date")])
def test_yesterday_is_the_last_day_that_is_over_on_the_stores_clock(capsys, zone, flag):
    today = datetime.now(ZoneInfo(zone)).date()
    yesterday = today - timedelta(days=1)
    Path("job.toml").write_text(f'time_zone = "{zone}"\n{CONFIG}')
    Path("logs/a.json").write_text(f'{{"t": "{yesterday}", "u": 1}}\n{{"t": "{today}", "u": 2}}\n')
    assert main(["run", "job.toml", flag, "yesterday"]) == 0
    assert json.loads(capsys.readouterr().out)["days_written"] == [str(yesterday)]


def test_times_in_doubt_are_refused_with_a_format_that_then_reads_them(capsys):
    Path("logs/a.json").write_text('{"t": "31/01/2026", "u": 1}\n')
    assert main(["run", "job.toml"]) == 1
    advised = re.search(r"'31/01/2026', which (.*) reads", capsys.readouterr().err)[1]
    Path("job.toml").write_text(f"{CONFIG}{advised}\n")
    assert main(["run", "job.toml"]) == 0
    assert json.loads(capsys.readouterr().out)["days_written"] == ["2026-01-31"]


def test_a_broken_line_fails_the_run_by_name(capsys):
    Path("logs/b.json").write_text('{"t": "2026-01-01", "u": 1}\n{"t": "2026-01-0\n')
    assert main(["run", "job.toml"]) == 1
    assert "b.json" in capsys.readouterr().err
    assert not Path("s").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["job.toml", "--date", "2026-01-01", "--to", "2026-01-02"], "--date conflicts"),
        (["job.toml", "--date", "last week"], "Expected a date"),
        (["job.toml", "--date", ""], "Expected a date"),
        (["other.toml"], "Cannot read the config file other.toml"),
    ],
)
def test_a_bad_line_is_one_clear_error(capsys, words, message):
    assert main(["run", *words]) == 1
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


PUBLISHING = f"""{CONFIG}publish.path = "out"
answers.daily = {{ question = "count", every = "day" }}
"""


def test_a_run_ends_by_publishing_and_an_answer_that_fails_undoes_nothing(capsys):
    Path("job.toml").write_text(PUBLISHING)
    assert main(["run", "job.toml", "--dry-run"]) == 0
    assert not Path("out").exists()
    capsys.readouterr()
    assert main(["run", "job.toml", "--date", "2026-01-01"]) == 0
    assert json.loads(capsys.readouterr().out)["published"]["answers"] == ["daily"]

    later = 'answers.later = { question = "count", start = 2026-06-01 }'
    Path("job.toml").write_text(PUBLISHING + later)
    assert main(["run", "job.toml"]) == 1
    out, err = capsys.readouterr()
    assert (json.loads(out)["days_written"], json.loads(out)["published"]) == (["2026-01-02"], None)
    assert "The store is updated, but its answers are not published" in err
    assert sd.open_store("s").count().estimate[0] == 2
    assert list(pd.read_parquet("out/daily").estimate) == [1]


def test_a_run_of_a_stale_source_still_publishes_and_then_fails(capsys):
    Path("job.toml").write_text(f"{PUBLISHING}source.stale_after_days = 2")
    assert main(["run", "job.toml"]) == 1
    out, err = capsys.readouterr()
    assert json.loads(out)["days_written"] == ["2026-01-01/2026-01-02"]
    assert "stale_after_days" in err
    assert list(pd.read_parquet("out/daily").estimate) == [1, 1]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [(('"day"', '"dya"'), "answers.daily: every must be"), (('"out"', '"s/out"'), "in the store")],
)
def test_a_mistake_in_what_to_publish_is_refused_before_the_run(capsys, mistake, message):
    Path("job.toml").write_text(PUBLISHING.replace(*mistake))
    assert main(["run", "job.toml"]) == 1
    assert message in capsys.readouterr().err
    assert not Path("s").exists()
