import re

import pandas as pd
import pytest
from store_builder import build_store, distinct

from sparkdistinct.cli.main import main
from sparkdistinct.cli.query_flags import QUESTIONS


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    """Each of 40 users views on three days, and 5 of arm a and 15 of arm b buy 90 seconds later."""
    start = pd.Timestamp("2026-01-01 10:00")
    rows = [(start + pd.Timedelta(days=n), user, "view") for user in range(40) for n in (0, 1, 2)]
    rows += [(start + pd.Timedelta(seconds=90), user, "buy") for user in range(15, 35)]
    logs = pd.DataFrame(rows, columns=["time", "user", "kind"])
    logs["arm"] = logs["user"].lt(20).map({True: "a", False: "b"})
    metrics = {
        "viewers": distinct(where="kind == 'view'", events=True),
        "buyers": distinct(where="kind == 'buy'", events=True),
    }
    return build_store(str(tmp_path_factory.mktemp("shop")), logs, metrics, ["arm", "kind"])


CHARTS = {
    "count --by arm": "arm = b: 20",
    "rolling --days 1": "2026-01-03",
    "change --every day": "2026-01-02",
    "stickiness --days 1": "100%",
    "days_active --days 2": "days active",
    "lifecycle": "lapsed",
    "retention --every day": "days later",
    "overlap --by arm": "a and b: 0 (0.0% of those in either)",
    "funnel --step viewers --step buyers": "2. buyers: 20 (50.0%)",
    "funnel --step viewers --step buyers --within 1h": "2. buyers: 20 (50.0%, median wait 90 s)",
    "funnel --step viewers --step buyers --every day": "2. buyers",
    "frequency --up-to 3": "events, at least",
    "frequency --up-to 3 --every day": "at least 3",
    "experiment --of viewers --by arm --control a": "arm = b: 75.0% (lift +200.0%, significant)",
    "events": "40",
}


def test_the_cases_cover_every_question():
    assert {words.split()[0] for words in CHARTS} == set(QUESTIONS) - {"report"}


@pytest.mark.parametrize("words", CHARTS)
def test_each_question_has_a_chart(shop, capsys, words):
    metric = "buyers" if words.startswith("experiment") else "viewers"
    assert main(["query", shop, *words.split(), "--metric", metric, "--format", "html"]) == 0
    (figure,) = re.findall("(?s)<figure.*?</figure>", capsys.readouterr().out)
    assert CHARTS[words] in re.split("<[^>]*>", re.sub("</?b>", "", figure))


@pytest.mark.parametrize(
    "words", ["--output out.xlsx", "report --output out.doc", "--output out.XLS --format csv"]
)
def test_a_file_is_not_written_in_a_format_that_its_name_belies(
    shop, capsys, tmp_path, monkeypatch, words
):
    monkeypatch.chdir(tmp_path)
    assert main(["query", shop, *words.split(), "--metric", "viewers"]) == 1
    assert re.search("(?i)csv.*json.*html", capsys.readouterr().err)
    assert not list(tmp_path.iterdir())
