from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from sparkdistinct.cli.main import main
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
        *("Rolling windows", "New, returning and lapsed", "Retention")
    ]
    assert page.locator("figure").count() == 9
    assert page.locator("figcaption").all_inner_texts().count(ODD) == 3
    assert page.locator("b").count() == 0
    assert "no data for 2026-03-10" in page.locator("body").inner_text()
    assert "?" in page.locator("figure").last.locator("text").all_text_contents()
    page.locator("summary").first.click()
    assert page.locator("table").first.is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= width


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
