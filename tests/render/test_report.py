import re
from datetime import date, timedelta
from pathlib import Path

import pandas as pd
import pytest
from store_builder import build_store

import sparkdistinct as sd
from sparkdistinct.cli.main import main
from sparkdistinct.render.headline import card
from sparkdistinct.render.wording import percent
from sparkdistinct.store.query.changes import OF_PERIODS

pytestmark = pytest.mark.filterwarnings("ignore:The store has no data")

FIRST, LAST = date(2026, 1, 1), date(2026, 2, 9)  # a Thursday, and a Monday
ABSENT = date(2026, 1, 7)
ODD = "=1+1 <b>$x$"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """The same 100 users come on each weekday and 20 of them at weekends, and one is new a day."""
    days = [FIRST + timedelta(n) for n in range((LAST - FIRST).days + 1)]
    rows = [
        (day, user, ("web", "web", ODD, None)[user % 4])
        for n, day in enumerate(days)
        for user in (*range(100 if day.weekday() < 5 else 20), 1000 + 4 * n)
        if day != ABSENT
    ]
    logs = pd.DataFrame(rows, columns=["time", "user", "app"])
    return build_store(str(tmp_path_factory.mktemp("report") / "store"), logs, dimensions=["app"])


@pytest.fixture(scope="module")
def report(store, tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "report.html"
    assert main(["query", store, "report", "--by", "app", "--output", str(path)]) == 0
    return path


def section(page, heading):
    return page.locator("section", has=page.locator(f"h2:text-matches('^{heading}')"))


def dates_drawn(html):
    """Return the dates on the axis, or down the side, of each chart."""
    figures = re.findall("(?s)<figure.*?</figure>", html)
    return [re.findall(r">(\d{4}-\d\d-\d\d)<", figure) for figure in figures]


def page_of(store, capsys, words):
    assert main(["query", store, *words.split(), "--format", "html"]) == 0
    return capsys.readouterr().out


def test_a_monday_is_compared_with_the_monday_before(report, open_page):
    page = open_page(report)
    first = page.locator(".card").first.locator("*").all_text_contents()
    assert first == ["Daily", "101", "Monday 9 February 2026", "exact"]
    assert section(page, "Latest change").locator(".card").first.locator(
        "*"
    ).all_text_contents() == [
        *("Daily", "no change", "Monday 9 February 2026, against 7 days earlier", "still 101"),
    ]


def test_unfinished_weeks_are_left_out(store, tmp_path, open_page):
    sd.open_store(store).report(tmp_path / "weekly.html", title="A <title>", every="week")
    page = open_page(tmp_path / "weekly.html")
    assert page.title() == "A <title>"
    mondays = ["2026-01-05", "2026-01-12", "2026-01-19", "2026-01-26", "2026-02-02"]
    assert dates_drawn(section(page, "New").inner_html())[0][-1] == mondays[-1]
    rows = section(page, "Retention").locator("figure tbody tr").all()
    cells = [(row.locator("th").inner_text(), row.locator("td").count() - 1) for row in rows]
    assert cells == [(day, 5 - n) for n, day in enumerate(mondays)]


@pytest.mark.parametrize(
    ("words", "first", "last"),
    [
        ("lifecycle", "2026-01-02", "2026-02-09"),
        ("retention --every day --to 2026-01-05", "2026-01-02", "2026-01-05"),
        ("count --every day", "2026-01-01", "2026-02-09"),
        ("count --every week --from 2026-01-14 --to 2026-02-04", "2026-01-19", "2026-01-26"),
        ("count --every week --week-start thursday", "2026-01-08", "2026-01-29"),
        ("rolling --days 3", "2026-01-03", "2026-02-09"),
    ],
)
def test_a_chart_shows_no_rise_or_fall_that_is_only_an_end_of_the_data(
    store, capsys, words, first, last
):
    (dates,) = dates_drawn(page_of(store, capsys, words))
    assert (dates[0], dates[-1]) == (first, last)


def test_a_day_that_is_not_over_is_neither_drawn_nor_compared(tmp_path, capsys):
    logs = pd.DataFrame({"time": pd.date_range("2026-01-01", periods=4), "user": 1})
    store = build_store(str(tmp_path), logs, notes={"2026-01-04": {"unfinished": True}})
    html = page_of(store, capsys, "change --every day")
    assert dates_drawn(html) == [["2026-01-02", "2026-01-03"]]
    assert "Saturday 3 January 2026, against the day before" in html
    assert "The report ends on 2026-01-03" in page_of(store, capsys, "report")


def test_each_window_has_its_own_scale_and_starts_once_it_is_full(report, open_page):
    activity, names = section(open_page(report), "Activity"), ["Daily", "Weekly", "Monthly"]
    captions = activity.locator("figcaption").all_inner_texts()
    assert captions == [*names, *(f"{name}, by app" for name in names)]
    starts = [dates[0] for dates in dates_drawn(activity.inner_html())]
    assert starts == ["2026-01-01", "2026-01-14", "2026-02-06"] * 2  # after ABSENT


def test_a_bar_is_as_high_as_its_count_on_the_axis(report, open_page):
    chart = section(open_page(report), "Days active, of the last 28").locator("figure").first
    zero, *_, top = (line.bounding_box()["y"] for line in chart.locator(".rule").all())
    assert chart.locator("text").nth(chart.locator(".rule").count() - 1).text_content() == "80"
    heights = [bar.bounding_box()["height"] for bar in chart.locator("rect").all()]
    counts = {
        n + 1: round(80 * height / (zero - top)) for n, height in enumerate(heights) if height
    }
    assert counts == {1: 28, 20: 80, 28: 20}


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_shows_each_group_and_explains_itself(report, open_page, width):
    page = open_page(report, width)
    total, *groups = section(page, "Retention").locator("figcaption").all_text_contents()
    assert (total, groups[0]) == ("Total", "app = web")
    assert set(groups[1:]) == {f"app = {ODD}", "app = null"}
    text = page.locator("body").inner_text()
    assert ODD in text
    assert "Lapsed: seen the day before but not this day" in text
    assert re.findall("no data for (.*?)\\.", text) == [str(ABSENT)]
    assert not re.search(r"\breal", text)
    page.locator("summary").first.click()
    assert page.locator("details table").first.is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_store_of_hours_has_pages_too(capsys):
    store = str(Path(__file__).parent.parent / "fixtures" / "store_v1" / "hourly")
    assert re.search(r"\d hours are missing", page_of(store, capsys, "report"))
    hours = sd.open_store(store).count(every="hour").dropna()["period"]
    html = page_of(store, capsys, "count --every hour")
    assert f"the hour from {hours.iloc[-1].replace('T', ' ')}" in html


def test_a_few_days_still_give_a_report(store):
    page = sd.open_store(store).report(end=FIRST + timedelta(1))
    assert "28 days are missing" in page
    assert "Days active, of the last 2" in page


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        ((-2500, -4000, -1000), "down 2.5%"),
        ((2500, 1000, 4000), "up 2.5%"),
        ((1, 1, 1), "up 0.001%"),
        ((-2500, -6000, 1000), "no clear change"),
        ((0, 0, 0), "no change"),
    ],
)
def test_a_card_calls_a_change_up_or_down_only_beyond_its_error(bounds, words):
    row = dict(zip(("estimate", "lower", "upper"), bounds, strict=True))
    row |= {"period": LAST, "current": 100_000 + bounds[0], "relative": bounds[0] / 100_000}
    row["significant"] = bounds[1] * bounds[2] > 0
    assert card(OF_PERIODS.of(list(row)), "", row).figure == words


def test_a_share_is_not_rounded_to_none_or_to_all():
    assert list(map(percent, [0, 0.0003, 0.9996, 1])) == ["0.0%", "0.03%", "99.96%", "100.0%"]
