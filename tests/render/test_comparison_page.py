import csv
import io

import pytest

import sparkdistinct as sd

QUICK = {"methods": ["kmv"], "repeats": 1, "epsilon": 0.2}
SCRIPT = "<script>alert(1)</script>"


def truths(found, group):
    rows = found.table[found.table["method"] == "count_distinct"]
    return dict(zip(rows[group], map(int, rows["estimate"]), strict=True))


def test_markup_and_formulas_in_names_and_values_stay_text(spark, tmp_path, open_page):
    values = [SCRIPT, "=1+1", "$a^$", "<img src=x>"]
    rows = spark.createDataFrame(list(enumerate(values))).toDF(SCRIPT, "=2+2")
    found = sd.compare(rows, f"`{SCRIPT}`", by="`=2+2`", **QUICK)

    found.to_html(tmp_path / "page.html")
    page = open_page(tmp_path / "page.html")
    assert page.title() == page.inner_text("h1") == f"Distinct {SCRIPT} by =2+2"
    shown = page.locator("table").last.locator("td:first-child").all_inner_texts()
    assert sorted(shown) == sorted(values)
    assert "<script" not in found._repr_html_()

    header, *lines = csv.reader(io.StringIO(found.to_csv()))
    assert header[0] == "'=2+2"
    assert {line[0] for line in lines} == {SCRIPT, "'=1+1", "$a^$", "<img src=x>"}


@pytest.mark.slow
def test_the_page_of_the_flights_reads_wide_and_narrow(spark, shared_data, tmp_path, open_page):
    flights = spark.read.parquet(str(shared_data / "flights"))
    found = sd.compare(flights, "tailnum", by="origin", epsilon=0.1, repeats=1)
    assert truths(found, "origin") == {"EWR": 3040, "LGA": 2944, "JFK": 1957}
    found.to_html(tmp_path / "flights.html")
    for width in (1280, 360):
        page = open_page(tmp_path / "flights.html", width)
        captions = [text.partition(".")[0] for text in page.locator("figcaption").all_inner_texts()]
        assert captions == ["Error against time", "Error against size", "Error by group size"]
        for plot in page.locator("figure svg").all():
            assert 300 < plot.bounding_box()["width"] < width
            assert "hll_sketch_agg" in plot.text_content()
        assert page.locator("table").last.locator("td").all_inner_texts()[:2] == ["EWR", "3,040"]
