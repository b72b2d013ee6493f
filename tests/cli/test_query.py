import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from store_builder import build_store, distinct

from sparkdistinct.cli import query as query_command
from sparkdistinct.cli.main import main
from sparkdistinct.cli.query_flags import QUESTIONS, keywords

FIXTURES = Path(__file__).parent.parent / "fixtures" / "store_v1"


@pytest.fixture
def query(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def ask(line, status=0):
        words = ["query", str(FIXTURES / "daily"), *line.split(), "--metric", "users"]
        assert main(words) == status
        return capsys.readouterr()

    return ask


def test_a_missing_day_is_null_in_json_and_named_on_stderr(query):
    out, err = query("--from 2026-03-09 --to 2026-03-10 --every day --format json")
    assert [list(row.values()) for row in json.loads(out)] == [
        ["2026-03-09", 40, 40, 40, True, 0],
        ["2026-03-10", None, None, None, False, 1],
    ]
    assert "no data for 2026-03-10" in err


def test_csv_is_chosen_by_the_files_ending_and_holds_no_formula(query):
    query("--date 2026-03-02 --by app --output apps.csv")
    assert Path("apps.csv").read_text().splitlines()[2] == "'=1+1 <b>$x$,13,13,13,true,0"


def test_parquet_is_never_written_over_anything(query):
    line = "rolling --days 2,3 --date 2026-03-04 --where app=tv --where app=none --output a.parquet"
    query(line)
    written = pd.read_parquet("a.parquet")
    assert written[["window_days", "estimate"]].to_numpy().tolist() == [[2, 28], [3, 42]]
    assert "already exists" in query(line, status=1).err


def test_a_table_rounds_its_shares(query):
    out = query("retention --to 2026-03-15 --periods 1 --where app=tv").out
    assert [line.split()[:2] for line in out.splitlines()[1:]] == [
        ["2026-03-02", "0"],
        ["2026-03-02", "1"],
        ["2026-03-09", "0"],
    ]
    assert max(len(word) for word in out.split() if word.startswith("0.")) == 6


def test_a_value_in_a_step_stays_text(capsys):
    odd = "=1+1 <b>$x$"
    steps = ["--step", f"app={odd}", "--step", "users", f"app={odd}", "app=' OR 1=1, x"]
    asked = ["funnel", *steps, "--metric", "users", "--date", "2026-03-02", "--format", "json"]
    assert main(["query", str(FIXTURES / "daily"), *asked]) == 0
    assert [(row["name"], row["estimate"]) for row in json.loads(capsys.readouterr().out)] == [
        (f"app = {odd}", 13),
        (f"users, app = {odd} or ' OR 1=1, x", 13),
    ]


def test_flags_become_the_keywords_of_the_question(monkeypatch):
    seen = []
    monkeypatch.setattr(query_command, "run", lambda args: seen.append(keywords(args)) or 0)
    line = "query s retention --to yesterday --by a --top 2 --week-start Sunday --return-where"
    assert main([*line.split(), "any", "--return-metric", "m"]) == 0
    assert main([*line.split(), "e=x=1", "--return-where", "E=any"]) == 0
    common = {"start": None, "end": "yesterday", "by": ["a"], "where": {}, "top": 2}
    assert seen == [
        common | {"week_start": "sunday", "return_where": {}, "return_metric": "m"},
        common | {"week_start": "sunday", "return_where": {"e": ["x=1", "any"]}},
    ]


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    times = pd.Timestamp(2026, 1, 1) + pd.to_timedelta([0, 1, 2, 3, 1500], "min")
    logs = pd.DataFrame({"time": times, "user": [1, 2, 3, 1, 3], "arm": list("aabab")})
    metrics = {"seen": distinct(events=True), "paid": distinct(where="index > 2", events=True)}
    return str(build_store(tmp_path_factory.mktemp("shop"), logs, metrics, ["arm"]))


@pytest.mark.parametrize(
    ("line", "column", "expected"),
    [
        ("days-active --metric seen --days 2", "estimate", [2, 1]),
        ("funnel --step seen --step seen --within 1h", "median_seconds", [None, 180]),
        ("frequency --metric seen --up-to 3", "estimate", [3, 2, 0]),
        ("experiment --metric paid --of seen --by arm --control a", "rate", [0.5, 1]),
        ("events --metric paid --date 2026-01-02", "time", ["2026-01-02T01:00:00+00:00"]),
    ],
)
def test_a_question_gives_json_and_a_page_with_a_chart(shop, capsys, line, column, expected):
    assert main(["query", shop, *line.split(), "--format", "json"]) == 0
    assert [row[column] for row in json.loads(capsys.readouterr().out)] == expected
    assert main(["query", shop, *line.split(), "--format", "html"]) == 0
    assert "<figure" in capsys.readouterr().out


def test_with_spark_the_answer_is_the_same(spark, query):
    assert query("--by app --spark").out == query("--by app").out


def test_help_explains_each_question_with_an_example_that_is_understood(capsys, monkeypatch):
    assert main(["query", "--help"]) == 0
    shown, asked = capsys.readouterr().out, []
    assert re.findall(r"(?m)^(\w+): [A-Z]", shown) == list(QUESTIONS)
    assert "master" not in shown
    monkeypatch.setattr(
        query_command, "run", lambda args: asked.append((args.question, keywords(args))) or 0
    )
    for example in re.findall(r"(?m)^  sparkdistinct (.*)", shown):
        assert main(shlex.split(example)) == 0
    assert list(dict(asked)) == list(QUESTIONS)


def test_the_store_can_be_named_by_its_config(capsys, monkeypatch):
    monkeypatch.chdir(FIXTURES)
    assert main(["query", "hourly.toml", "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["estimate"] == 40


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("count --days 7", "--days does not apply to count"),
        ("report --format csv", "A report is an HTML page"),
        ("--format parquet", "Parquet needs --output"),
        ("--output no/such.csv", "a local folder that exists"),
        ("overlap", "one dimension"),
        ("count --step a", "--step does not apply to count"),
        ("funnel --step app=tv", "two steps or more"),
        ("funnel --step app=tv --step a b", "at most one metric"),
        ("experiment --by app", "needs all of"),
        ("days_active --from 2026-03-02", "--from does not apply"),
        ("--top 3", "Name a dimension"),
        ("change --every day --days 7", "but not both"),
        ("--metric nobody", "no metric 'nobody'"),
        ("--delta 5", "delta must be"),
    ],
)
def test_a_bad_line_is_one_clear_error(query, line, message):
    out, err = query(line, status=1)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_flags_follow_users_within_their_group_and_give_an_experiments_window_and_split(
    tmp_path, capsys
):
    seen = [
        ("2026-01-01 09:00:01", user, "view", "a" if user < 90 else "b,c") for user in range(100)
    ]
    bought = [("2026-01-01 09:30:01", 0, "buy", None), ("2026-01-02 09:30:01", 1, "buy", None)]
    logs = pd.DataFrame(seen + bought, columns=["time", "user", "event", "arm"])
    metrics = {each: distinct(where=f"event == '{each}'", events=True) for each in ("view", "buy")}
    store = str(build_store(tmp_path, logs, metrics, ["arm"]))

    def column(name, line):
        assert main(["query", store, *line.split(), "--by", "arm", "--format", "json"]) == 0
        return [row[name] for row in json.loads(capsys.readouterr().out) if row["arm"] == "a"]

    funnel = "funnel --step view --step buy"
    assert column("estimate", funnel) == [90, 2]
    assert column("estimate", f"{funnel} --same-group") == [90, 0]
    retention = "retention --metric view --return-metric buy --every day --to 2026-01-01"
    assert column("estimate", retention) == [1, 1]
    assert column("estimate", f"{retention} --same-group") == [0, 0]
    test = "experiment --metric buy --of view --control a"
    assert column("converted", test) + column("converted", f"{test} --within 1h") == [2, 1]
    assert column("sample_ratio_mismatch", test) == [True]
    assert column("sample_ratio_mismatch", f"{test} --split a=90,b,c=10") == [False]
    assert column("sample_ratio_mismatch", f"{test} --split a=.9 --split b,c=.1") == [False]
    assert main(["query", store, *test.split(), "--split", "90,10"]) == 2
    assert "shares like a=90,b=10" in capsys.readouterr().err
