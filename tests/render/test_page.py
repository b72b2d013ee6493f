import pandas as pd

from sparkdistinct.render.answer_page import answer_page

TEXTS = ["<script>alert(1)</script>", '"><img src=x>', "$\\bad{$", "a &amp; b", "東京"]


def counts(labels, estimates):
    rows = {"g": pd.Series(labels, dtype=object), "estimate": pd.array(estimates, "Int64")}
    return pd.DataFrame(rows | dict.fromkeys(("lower", "upper"), rows["estimate"]))


def test_users_text_stays_text_in_every_part(tmp_path, open_page):
    html = answer_page(TEXTS[0], TEXTS[1:2], "count", counts(TEXTS, [1] * 5), TEXTS)
    (tmp_path / "page.html").write_text(html, encoding="utf-8")
    opened = open_page(tmp_path / "page.html", width=320)
    assert opened.locator("h1").inner_text() == opened.title() == TEXTS[0]
    assert opened.locator("p").all_inner_texts()[:6] == [TEXTS[1], *TEXTS]
    assert opened.locator("td:first-child").all_inner_texts() == TEXTS
    assert {f"g = {text}: 1" for text in TEXTS} <= set(opened.locator("text").all_text_contents())


def test_a_table_separates_thousands_and_leaves_null_blank():
    html = answer_page("t", [], "count", counts(["a", "b"], [2**60 + 1, None]), [])
    assert ">1,152,921,504,606,846,977<" in html
    assert "></td>" in html


def test_a_byte_that_was_not_utf8_can_be_written():
    assert b"<h1>a?b</h1>" in answer_page("a\udcffb", [], "count", counts([], []), []).encode()
