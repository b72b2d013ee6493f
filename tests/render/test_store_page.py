from datetime import date
from pathlib import Path

import pandas as pd
import pytest

import sparkdistinct as sd
from sparkdistinct.cli.main import main
from sparkdistinct.render.store_headline import Latest, cards
from sparkdistinct.render.store_page import store_page

STORE = Path(__file__).parent.parent / "fixtures" / "store_v1" / "daily"
ODD = "app = =1+1 <b>$x$"


@pytest.fixture(scope="module")
def report(spark, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    words = ["report", "--metric", "users", "--by", "app", "--every", "day", "--output", str(path)]
    assert main(["query", str(STORE), *words]) == 0
    return path


@pytest.mark.parametrize("width", [1280, 360])
def test_the_report_has_trends_and_heat_maps_and_names_the_missing_day(report, open_page, width):
    page = open_page(report, width)
    assert page.locator("h2").all_inner_texts() == [
        *("As of 2026-03-15: users", "Rolling windows", "New, returning and lapsed", "Retention")
    ]
    assert page.locator("figure").count() == 12
    assert page.locator("figcaption").all_inner_texts().count(ODD) == 3
    assert page.locator("b").count() == 0
    assert "no data for 2026-03-10" in page.locator("body").inner_text()
    assert "?" in page.locator("figure").last.locator("text").all_text_contents()
    page.locator("summary").first.click()
    assert page.locator("details table").first.is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_total_comes_first_and_the_groups_keep_one_order_under_their_titles(report, open_page):
    page = open_page(report)
    order = page.locator("table").first.locator("td:first-child").all_inner_texts()
    assert (order[0], len(order)) == ("Total", 4)
    assert page.locator("figcaption").all_inner_texts() == order * 3
    title, chart = (page.locator(tag).first.bounding_box() for tag in ("figcaption", "figure svg"))
    assert title["y"] + title["height"] <= chart["y"]


def test_the_report_opens_with_each_window_and_its_change(report, open_page, spark):
    day, before = (
        sd.open_store(spark, STORE).audience("users", start=each, end=each).estimate()
        for each in ("2026-03-15", "2026-03-14")
    )
    shown = open_page(report).locator(".card").all_inner_texts()
    daily, weekly, monthly = ([line for line in card.splitlines() if line] for card in shown)
    assert daily[:2] == ["Daily users", str(day)]
    assert daily[4].startswith(f"{day - before:+} against the day before")
    assert (weekly[0], weekly[3], monthly[0]) == ("Weekly users", "Change unknown", "Monthly users")


@pytest.mark.parametrize(
    ("bounds", "verdict"),
    [
        ((-25, -40, -10), "-2.5%: a real fall"),
        ((25, 10, 40), "+2.5%: a real rise"),
        ((-25, -60, 10), "-2.5%: no clear change"),
        ((0, 0, 0), "+0.0%: no change"),
    ],
)
def test_a_card_says_whether_the_change_is_real(bounds, verdict):
    estimate, lower, upper = bounds
    size = {"window_days": 7, "estimate": 975, "lower": 950, "upper": 990, "missing_periods": 0}
    change = {"estimate": estimate, "lower": lower, "upper": upper, "exact": lower == upper}
    change |= {"relative": estimate / 1000, "significant": lower * upper > 0}
    card = cards("<i>", [Latest(size, change)])
    assert f">{verdict}<" in card
    assert "<i>" not in card


def answer(rows, *labels):
    columns = [*labels, "estimate", "lower", "upper", "exact", "missing_periods"]
    return pd.DataFrame(rows, columns=columns, dtype=object)


def test_only_the_largest_groups_are_drawn_and_the_page_says_so():
    rows = [(date(2026, 1, 1), f"_v{n}", n, n, n, True, 0) for n in range(1001)]
    page = store_page("t", [], {"count": answer(rows, "period", "video")}, {})
    assert "The 8 largest of 1,001 groups" in page
    assert "video = _v993<" in page
    assert "video = _v992<" not in page
    assert "the first 1,000 of 1,001 rows" in page


@pytest.mark.parametrize("rows", [[], [(date(2026, 1, 1), None, None, None, False, 1)]])
def test_an_answer_with_nothing_to_draw_still_gives_a_page(rows):
    assert "<table>" in store_page("t", [], {"count": answer(rows, "period")}, {})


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
    page = store_page("t", [], {question: rows}, {})
    assert "<svg" in page
    assert [text for text in texts if text not in page] == []
