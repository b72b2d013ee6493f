import re
from datetime import date

import pandas as pd
import pytest
from store_builder import build_store, distinct

from sparkdistinct.cli.main import main
from sparkdistinct.cli.query_flags import QUESTIONS
from sparkdistinct.render.answer_page import answer_page


def answer(rows, *labels):
    columns = [*labels, "estimate", "lower", "upper", "exact", "missing_periods"]
    return pd.DataFrame(rows, columns=columns, dtype=object)


def test_only_the_largest_groups_are_drawn_and_the_page_says_so():
    rows = [(date(2026, 1, 1), f"_v{n}", n, n, n, True, 0) for n in range(1001)]
    page = answer_page("t", [], "count", answer(rows, "period", "video"), [])
    assert "The 8 largest of 1,001 groups" in page
    assert "video = _v993<" in page
    assert "video = _v992<" not in page
    assert "the first 1,000 of 1,001 rows" in page


@pytest.mark.parametrize("rows", [[], [(date(2026, 1, 1), None, None, None, False, 1)]])
def test_an_answer_with_nothing_to_draw_still_gives_a_page(rows):
    assert "<table>" in answer_page("t", [], "count", answer(rows, "period"), [])


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    """Each of 40 users views on two days, and 5 of arm a and 15 of arm b buy 90 seconds later."""
    start = pd.Timestamp("2026-01-01 10:00")
    rows = [(start + pd.Timedelta(days=n), user, "view") for user in range(40) for n in (0, 1)]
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
    "rolling --days 1": "2026-01-02",
    "change --every day": "2026-01-02",
    "stickiness --days 1": "100%",
    "days_active --days 2": "days active",
    "lifecycle": "lapsed",
    "retention --every day": "2026-01-01 (40)",
    "overlap --by arm": "a and b: 0 (0.0%)",
    "funnel --step viewers --step buyers": "2. buyers: 20 (50.0%)",
    "funnel --step viewers --step buyers --within 1h": "2. buyers: 20 (50.0%), after 0:01:30",
    "funnel --step viewers --step buyers --every day": "2. buyers",
    "frequency --up-to 3": "events, at least",
    "frequency --up-to 3 --every day": "3+",
    "experiment --of viewers --by arm --control a": "arm = b: 75.0%, lift +200.0%, significant",
    "events": "40",
}


def test_the_cases_cover_every_question():
    assert {words.split()[0] for words in CHARTS} == set(QUESTIONS) - {"report"}


@pytest.mark.parametrize("words", CHARTS)
def test_each_question_has_a_chart(shop, capsys, words):
    metric = "buyers" if words.startswith("experiment") else "viewers"
    assert main(["query", shop, *words.split(), "--metric", metric, "--format", "html"]) == 0
    assert CHARTS[words] in re.findall(r"<text[^>]*>([^<]*)</text>", capsys.readouterr().out)
