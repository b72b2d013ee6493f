import pandas as pd

from sparkdistinct.render import page

TEXTS = ["<script>alert(1)</script>", '"><img src=x>', "$\\bad{$", "a &amp; b", "東京"]


def test_users_text_stays_text_in_every_part(tmp_path, open_page):
    parts = []
    for text in TEXTS:
        parts += [page.heading(text), page.paragraph(text), page.bullets(text)]
        parts.append(page.table(pd.DataFrame({text: [text]})))
        parts.append(page.figure(lambda axes, text=text: axes.set_title(text), text))
    (tmp_path / "page.html").write_text(page.page(TEXTS[0], *parts), encoding="utf-8")
    opened = open_page(tmp_path / "page.html", width=320)
    for tag in ("h2", "p", "li", "th", "td", "figcaption"):
        assert opened.locator(tag).all_inner_texts() == TEXTS
    assert set(TEXTS) <= set(opened.locator("svg text").all_text_contents())


def test_a_table_separates_thousands_and_leaves_null_blank():
    html = page.table(pd.DataFrame({"n": pd.array([2**60 + 1, None], "Int64")}))
    assert ">1,152,921,504,606,846,977<" in html
    assert "></td>" in html


def test_a_byte_that_was_not_utf8_can_be_written():
    assert page.paragraph("a\udcffb").encode() == b"<p>a?b</p>"
