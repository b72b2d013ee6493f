from datetime import date

import pandas as pd
import pytest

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


@pytest.mark.parametrize(
    ("question", "row", "texts"),
    [
        ("stickiness", {"period": date(2026, 1, 1), "estimate": 0.25}, ["20%<", "25.0%<"]),
        ("change", {"period": date(2026, 1, 1), "current": 5, "estimate": -3000}, ["-3k<"]),
        ("funnel", {"step": 1, "name": "$a$ <", "estimate": 7}, ["1. $a$ &lt;: 7 (100.0%)"]),
    ],
)
def test_each_new_question_has_a_chart(question, row, texts):
    labels = {"day_count": 1} if question == "stickiness" else {}
    bounds = dict.fromkeys(("lower", "upper"), row["estimate"])
    rest = {"exact": True, "share": 1.0, "missing_periods": 0}
    rows = pd.DataFrame([labels | row | bounds | rest], dtype=object)
    page = answer_page("t", [], question, rows, [])
    assert "<svg" in page
    assert [text for text in texts if text not in page] == []
