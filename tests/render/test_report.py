from datetime import date, timedelta

import pandas as pd
import pytest
from store_builder import build_store

import sparkdistinct as sd
from sparkdistinct.cli.main import main
from sparkdistinct.render.headline import Latest, card
from sparkdistinct.render.report import is_finished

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


def numbers(page, heading):
    """Return the rows of the table in a section."""
    table = page.locator(f"h2:text-matches('^{heading}') ~ details").first.locator("tr")
    head, *rows = table.evaluate_all("rows => rows.map(r => [...r.cells].map(c => c.textContent))")
    return [dict(zip(head, row, strict=True)) for row in rows]


def test_a_monday_is_compared_with_the_monday_before(report, open_page):
    page = open_page(report)
    assert page.locator("h2").first.inner_text() == "As of Monday 9 February 2026: users"
    assert page.locator(".card").first.locator("*").all_inner_texts() == [
        *("Daily users", "101", "Monday 9 February; exact"),
        *("+0.0%: no change", "+0 against Monday 2 February"),
    ]


def test_unfinished_weeks_are_left_out(store, tmp_path, open_page):
    sd.open_store(store).report(tmp_path / "weekly.html", title="A <title>", every="week")
    page = open_page(tmp_path / "weekly.html")
    assert page.title() == "A <title>"
    mondays = ["2026-01-05", "2026-01-12", "2026-01-19", "2026-01-26", "2026-02-02"]
    assert sorted({row["period"] for row in numbers(page, "New")}) == mondays
    cells = [(row["cohort"], int(row["periods_later"])) for row in numbers(page, "Retention")]
    assert cells == [(day, later) for n, day in enumerate(mondays) for later in range(5 - n)]


def test_each_window_has_its_own_scale_and_starts_once_it_is_full(report, open_page):
    page = open_page(report)
    names = ["Daily", "Weekly", "Monthly"]
    captions = page.locator("figcaption").all_inner_texts()
    assert captions[:6] == [*names, *(f"{name}, by group" for name in names)]
    starts = {row["window_days"]: row["period"] for row in reversed(numbers(page, "Rolling"))}
    assert starts == {"1": "2026-01-01", "7": "2026-01-07", "30": "2026-01-30"}


def test_days_active_counts_the_last_four_weeks(report, open_page):
    rows = numbers(open_page(report), "Days active, of the last 28")
    total = {row["days_active"]: row["estimate"] for row in rows if row["group"] == "Total"}
    assert {days: n for days, n in total.items() if n != "0"} == {"1": "28", "20": "80", "28": "20"}


@pytest.mark.parametrize("width", [1280, 360])
def test_the_groups_keep_one_order_and_the_page_explains_itself(report, open_page, width):
    page = open_page(report, width)
    order = page.locator("table").first.locator("td:first-child").all_inner_texts()
    assert order[:2] == ["Total", "app = web"]
    assert set(order[2:]) == {f"app = {ODD}", "app = null"}
    assert page.locator("figcaption").all_inner_texts()[6:] == order * 3
    assert page.locator("b").count() == 0
    text = page.locator("body").inner_text()
    assert "Lapsed: seen the day before but not this day" in text
    assert str(ABSENT) in text
    page.locator("summary").first.click()
    assert page.locator("details table").first.is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_few_days_still_give_a_report(store):
    page = sd.open_store(store).report(end=FIRST + timedelta(1))
    assert "too few days yet to draw a window of 7" in page
    assert "no finished week" in page
    assert "Days active, of the last 2" in page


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
    assert card("users", LAST, Latest(size, change)).verdict == verdict


@pytest.mark.parametrize("every", ["hour", "day", "week", "month", "year"])
def test_a_period_is_finished_once_its_last_day_is(every):
    starts = {
        "hour": ["2026-12-31T23+01:00", "2027-01-01T00+01:00"],
        "day": [date(2026, 12, 31), date(2027, 1, 1)],
        "week": [date(2026, 12, 25), date(2026, 12, 26)],
        "month": [date(2026, 12, 1), date(2027, 1, 1)],
        "year": [date(2026, 1, 1), date(2027, 1, 1)],
    }
    rows = pd.DataFrame({"period": starts[every], "missing_periods": 0})
    assert list(is_finished(rows, every, FIRST, date(2026, 12, 31))) == [True, False]
