"""What publishing writes and what it refuses."""

import json
import os
import re
import resource
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from s3_server import s3_server
from store_builder import build_store, distinct

import sparkdistinct as sd
from sparkdistinct.cli.main import main
from sparkdistinct.config.toml_file import read_toml
from sparkdistinct.store.format.storage import Storage
from sparkdistinct.store.query import request
from sparkdistinct.store.query.store import Store
from sparkdistinct.store.update.config import load_config

pytestmark = pytest.mark.filterwarnings("ignore:The store has no data")

HEAD = """
store = "store"
dimensions = ["kind", "arm"]
source = { path = "logs", time_column = "time" }
metrics.users = { column = "user", events = true }
metrics.buyers = { column = "user", filter = "kind = 'buy'" }
publish = { path = "out", title = "Shop" }
"""
ANSWERS = """
[answers]
weekly = { question = "count", metric = "users", every = "week", by = ["arm"] }
active_users = { question = "rolling", metric = "users", start = 2026-01-07, days = [1, 2] }
growth = { question = "change", metric = ["users", "buyers"], every = "day" }
sticky = { question = "stickiness", metric = "users", days = 2 }
habit = { question = "days_active", metric = "users", days = 3 }
life = { question = "lifecycle", metric = "users" }
back = { question = "retention", metric = "users", every = "day", where = { arm = "a" } }
both = { question = "overlap", metric = "users", by = "kind" }
often = { question = "frequency", metric = "users", up_to = 3 }
test = { question = "experiment", metric = "buyers", of = "users", by = "arm", control = "a" }

[answers.checkout]
question = "funnel"
title = "From <view> to purchase"
metric = "users"
steps = [{ kind = "view" }, { kind = "buy" }]
within = "1h"
"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """20 users view on each of 5 days, of whom 4 are new and every fourth buys a minute later."""
    start = pd.Timestamp("2026-01-05 10:00")
    rows = [
        (start + pd.Timedelta(days=day, minutes=late), f"person-{user}", kind, "ab"[user % 3 % 2])
        for day in range(5)
        for user in range(4 * day, 4 * day + 20)
        for late, kind in enumerate(["view", "buy"][: 1 + (user % 4 == 0)])
    ]
    logs = pd.DataFrame(rows, columns=["time", "user", "kind", "arm"])
    metrics = {"users": distinct(events=True), "buyers": distinct(where="kind == 'buy'")}
    return build_store(str(tmp_path_factory.mktemp("shop")), logs, metrics, ["kind", "arm"])


@pytest.fixture(autouse=True)
def home(built, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(built, "store")
    Path("store.toml").write_text(HEAD + ANSWERS)


def config(**changes):
    return read_toml("store.toml") | changes


def published():
    return {str(path): path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


def test_each_table_is_what_its_question_returns_and_holds_no_key(capsys):
    assert main(["publish", "store.toml"]) == 0
    answers = config()["answers"]
    assert json.loads(capsys.readouterr().out)["answers"] == list(answers)
    assert set(published()) == {"out/report.html", *(f"out/{n}/answer.parquet" for n in answers)}
    for name, keywords in answers.items():
        keywords.pop("title", None)
        expected = getattr(sd.open_store("store"), keywords.pop("question"))(**keywords)
        pd.testing.assert_frame_equal(pd.read_parquet(f"out/{name}"), expected)
    assert list(pd.read_parquet("out/checkout")["estimate"]) == [36, 9]
    assert not any(b"person-" in contents for contents in published().values())


def test_the_report_is_the_answers_in_order_under_their_titles(capsys):
    sd.publish("store.toml")
    page = Path("out/report.html").read_text()
    assert "<h1>Shop</h1>" in page
    titles = re.findall("<h2>(.*)</h2>", page)
    assert titles[:2] == ["Weekly", "Active users"]
    assert titles[10:] == ["From &lt;view&gt; to purchase"]
    assert all("<figure" in section for section in page.split("<section>")[1:])
    assert main(["query", "store.toml", "report"]) == 0
    assert capsys.readouterr().out == page


def test_with_no_answers_the_usual_report_is_published():
    summary = sd.publish(config(answers={}))
    assert Path("out/report.html").read_text() == sd.open_store("store").report(title="Shop")
    assert {"users_rolling", "buyers_retention"} <= set(summary["answers"])
    assert pd.read_parquet("out/users_change_1")["period"].astype(str).tolist() == ["2026-01-09"]


def test_a_table_keeps_its_types_when_its_rows_are_null_or_none():
    answers = config()["answers"]
    answers["none"] = {"question": "count", "metric": "users", "by": "arm", "where": {"arm": []}}
    with pytest.warns(sd.StoreWarning, match="lists no value"):
        sd.publish(config(answers=answers))
    before = {name: pq.read_schema(f"out/{name}/answer.parquet") for name in answers}
    sd.open_store("store").drop(start="2026-01-05", end="2026-01-08")
    with pytest.warns(sd.StoreWarning, match="lists no value"):
        sd.publish(config(answers=answers))
    assert pd.read_parquet("out/growth")["estimate"].isna().all()
    assert before["none"] == before["weekly"].remove(0)
    for name, schema in before.items():
        assert pq.read_schema(f"out/{name}/answer.parquet") == schema
        assert "null" not in map(str, schema.types)


def test_a_commit_while_the_answers_are_asked_is_seen_by_none(monkeypatch):
    rolling = Store.rolling

    def after_a_commit(store, **keywords):
        sd.open_store("store").drop(start="2026-01-09", end="2026-01-09")
        return rolling(store, **keywords)

    job = load_config("store.toml")
    monkeypatch.setattr("sparkdistinct.store.publish.publication.load_config", lambda _: job)
    monkeypatch.setattr(Store, "rolling", after_a_commit)
    assert sd.publish("store.toml")["version"] == 1
    assert sd.open_store("store").count("users").estimate[0] == 32
    assert pd.read_parquet("out/checkout").estimate[0] == 36


def test_an_answer_that_fails_later_leaves_every_old_file(capsys):
    sd.publish("store.toml")
    before = published()
    sd.open_store("store").drop(start="2026-01-07", end="2026-01-09")
    assert main(["publish", "store.toml"]) == 1
    out, err = capsys.readouterr()
    assert "answers.active_users: The store has no day from 2026-01-07" in err
    assert (out, published()) == ("", before)


def test_a_disk_that_fills_leaves_every_old_file():
    sd.publish("store.toml")
    before = published()
    sd.open_store("store").drop(start="2026-01-09", end="2026-01-09")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    # Each table fits, and the report does not.
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before["out/report.html"]) // 2, limits[1]))
    try:
        with pytest.raises(OSError, match=r"report\.html"):
            sd.publish("store.toml")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert published() == before


def test_after_an_erasure_a_file_keeps_nothing_of_its_old_table():
    sd.publish("store.toml")
    sd.open_store("store").erase(["person-0"])
    sd.publish("store.toml")
    replaced = published()
    shutil.rmtree("out")
    sd.publish("store.toml")
    assert published() == replaced
    assert pd.read_parquet("out/checkout").estimate[0] == 35


def test_a_warning_stands_under_the_answer_that_it_is_about():
    answers = config()["answers"]
    answers["sticky"]["where"] = {"arm": ["a", "c"]}
    with pytest.warns(sd.StoreWarning, match="never held arm"):
        sd.publish(config(answers=answers))
    sections = Path("out/report.html").read_text().split("<section>")
    assert [n for n, each in enumerate(sections) if "never held" in each] == [4]


def test_a_bucket_gets_the_same_files():
    sd.publish("store.toml")
    with s3_server() as server:
        moved, options = config(publish={"path": "s3://b/out", "title": "Shop"}), server.options()
        server.put({"b/out/old/answer.parquet": b"x"})
        with pytest.warns(sd.StoreWarning, match="not refreshed: old"):
            sd.publish(moved, storage_options=options)
        bucket = Storage("s3://b", options)
        assert {path: bucket.read(path) for path in published()} == published()


def test_an_answer_that_spark_gives_has_the_same_types(spark, monkeypatch):
    answers = {"weekly": config()["answers"]["weekly"]}
    sd.publish(config(answers=answers))
    expected = published()
    shutil.rmtree("out")
    monkeypatch.setattr(request, "LIMITS_BESIDE_SPARK", (0, 0))
    sd.publish(config(answers=answers), spark=spark)
    assert published() == expected


def test_the_table_of_a_removed_answer_is_named_and_not_deleted():
    sd.publish("store.toml")
    answers = {name: each for name, each in config()["answers"].items() if name != "life"}
    with pytest.warns(sd.StoreWarning, match="not refreshed: life. Delete"):
        assert sd.publish(config(answers=answers))["not_refreshed"] == ["life"]
    assert Path("out/life/answer.parquet").exists()
    assert "<h2>Life" not in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    ("path", "logs", "name", "message"),
    [
        ("store", "logs", "a", "in the store"),
        ("link/below", "logs", "a", "in the store"),
        (".", "logs", "store", "in the store"),
        ("logs/out", "logs", "a", "in the logs"),
        (".", "logs", "logs", "in the logs"),
        ("out", "{in,out}/*/*.parquet", "a", "in the logs"),
        ("s3://bucket/logs/out", "s3a://bucket/logs/", "a", "in the logs"),
        ("ftp://host/out", "logs", "a", "publish.path: .*ftp"),
    ],
)
def test_nothing_is_published_into_the_store_or_the_logs(path, logs, name, message):
    os.symlink("store", "link")
    answers = {name: {"question": "count", "metric": "users"}}
    source = {"path": logs, "time_column": "time"}
    with pytest.raises(ValueError, match=message):
        sd.publish(config(publish={"path": path}, source=source, answers=answers))
    assert not list(Path().rglob("answer.parquet"))


def test_a_folder_beside_the_store_may_start_with_its_name():
    assert sd.publish(config(publish={"path": "store-out"}))["path"] == os.path.abspath("store-out")


COUNT = 'question = "count", metric = "users"'
FUNNEL = 'question = "funnel", steps = ["users", "buyers"]'


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ('a = { question = "rollling" }', "answers.a.question .* Did you mean 'rolling'"),
        ('a = { question = "erase", keys = ["x"] }', "answers.a.question must be one of"),
        ('a = { question = "events" }', "events tells of single users"),
        ('a = { question = "audience" }', "audience tells of single users"),
        ('a = { title = "A" }', "'answers.a.question' is missing"),
        ('a = "count"', "answers.a must be a table"),
        (f'"../a" = {{ {COUNT} }}', "cannot hold the name '../a'"),
        (f"_a = {{ {COUNT} }}", "cannot hold the name '_a'"),
        (f"a = {{ {COUNT} }}\nA = {{ {COUNT} }}", "one folder on some disks"),
        (f'a = {{ {COUNT}, evry = "day" }}', "answers.a: count takes no key 'evry'. Did you mean"),
        ('a = { question = "count" }', "answers.a: .*several metrics"),
        ('a = { question = "count", metric = "user" }', "no metric 'user'. Did you mean 'users'"),
        (f'a = {{ {COUNT}, by = "army" }}', "no dimension 'army'"),
        (f'a = {{ {COUNT}, where = {{ knd = "x" }} }}', "no dimension 'knd'"),
        (f"a = {{ {COUNT}, by = 3 }}", "wrong type"),
        (f'a = {{ {COUNT}, every = "hour" }}', "keeps days"),
        (f'a = {{ {COUNT}, start = "soon" }}', "'soon'"),
        (f"a = {{ {COUNT}, top = 3 }}", "Name a dimension"),
        ('a = { question = "funnel" }', "funnel needs the key 'steps'"),
        (f'a = {{ {FUNNEL}, within = "1h" }}', "buyers keeps who was there"),
    ],
)
def test_a_bad_question_is_refused_when_the_config_is_read(answer, message):
    shutil.rmtree("store")
    Path("store.toml").write_text(f"{HEAD}[answers]\n{answer}")
    with pytest.raises(ValueError, match=f"^store.toml: .*{message}"):
        load_config("store.toml")


def test_an_answer_is_not_grouped_by_its_own_key():
    answers = {"a": {"question": "count", "metric": "users", "by": ["arm", "User"]}}
    with pytest.raises(ValueError, match="would publish user, which is the key of users"):
        load_config(config(dimensions=["arm", "user"], answers=answers))


@pytest.mark.parametrize("answers", [{}, {"a": {"question": "count", "metric": "users"}}])
def test_publishing_needs_a_place(answers):
    with pytest.raises(ValueError, match=r"Add \[publish\]"):
        sd.publish(config(publish=None, answers=answers))
