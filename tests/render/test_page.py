from datetime import date

import pyarrow as pa
import pytest

from sparkdistinct.render.answer_page import Part, answer_page
from sparkdistinct.render.roles import Chart, Role, Shape

TEXTS = ["<script>alert(1)</script>", '<"><img src=x>', "$\\bad{$", "a &amp; b", "東京"]
SHAPE = Shape("Count", "", Chart.GROUPS, {}, unit="day")


def page(labels, estimates, title="t", scope=(), notes=(), **first):
    counts = dict.fromkeys(("estimate", "lower", "upper"), pa.array(estimates, pa.int64()))
    rows = pa.table({**first, "g": pa.array(labels, pa.string()), **counts})
    part = Part(title, SHAPE.of(rows.column_names, {"g": Role.GROUP}), rows, rows)
    return answer_page(title, [part], scope, notes)


def test_users_text_stays_text_in_every_part(tmp_path, open_page):
    html = page(TEXTS, [1] * 5, TEXTS[0], TEXTS[1:2], TEXTS)
    (tmp_path / "page.html").write_text(html, encoding="utf-8")
    opened = open_page(tmp_path / "page.html", width=320)
    assert opened.locator("h1").inner_text() == opened.title() == TEXTS[0]
    assert opened.locator("p").first.inner_text() == TEXTS[1]
    assert opened.locator("li").all_inner_texts() == TEXTS
    assert opened.locator("td:first-child").all_inner_texts() == TEXTS
    assert opened.locator(".bars p").all_inner_texts() == [f"g = {text}: 1" for text in TEXTS]


def test_null_and_the_texts_that_resemble_it_are_three_groups():
    html = page([None, "", "null"], [3, 2, 1]).replace("&#34;", '"')
    for count, label in zip((3, 2, 1), ("null", '""', '"null"'), strict=True):
        assert f"g = {label}: <b>{count}</b>" in html
        assert f">{label}</td>" in html


def test_a_table_separates_thousands_and_leaves_an_unknown_number_blank():
    html = page(["a", "b"], [2**60 + 1, None])
    assert ">1,152,921,504,606,846,977</td>" in html
    assert "></td>" in html


def test_only_the_largest_groups_are_drawn_and_the_page_says_so():
    days = [date(2026, 1, 1)] * 501 + [date(2026, 1, 2)] * 501
    html = page([f"v{n}" for n in range(501)] * 2, [*range(501)] * 2, period=days)
    assert "The 8 largest of 501 groups" in html
    assert "g = v493<" in html
    assert "g = v492<" not in html
    assert "the last 1,000 of 1,002 rows" in html


@pytest.mark.parametrize("estimates", [[], [None], [None, None], [0, 0]])
def test_an_answer_with_nothing_to_draw_still_gives_a_page(estimates):
    days = pa.array([date(2026, 1, 1), date(2026, 1, 2)][: len(estimates)], pa.date32())
    assert "<table>" in page(["a"] * len(estimates), estimates, period=days)


def test_a_byte_that_was_not_utf8_can_be_written():
    assert b"<h1>a?b</h1>" in page([], [], "a\udcffb").encode()
