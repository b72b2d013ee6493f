"""The calendar's arithmetic against listing every period, with no Spark."""

import random
from datetime import date
from types import SimpleNamespace

import pytest

from sparkdistinct.store.format import periods
from sparkdistinct.store.format.periods import DAY, days_between, periods_in
from sparkdistinct.store.query import calendar as calendar_module
from sparkdistinct.store.query.calendar import Calendar, Span, Unit
from sparkdistinct.store.query.day_range import day_range


def hours_in(zone):
    return SimpleNamespace(hourly=True, grain="hour", time_zone=zone)


@pytest.mark.parametrize(
    ("zone", "year"),
    [
        ("UTC", 2024),
        ("America/New_York", 2013),
        ("America/Sao_Paulo", 2017),  # changes at midnight, back into the day before
        ("America/Havana", 2019),  # changes back to midnight
        ("Australia/Lord_Howe", 2020),  # by half an hour
        ("Pacific/Apia", 2011),  # skipped a whole day
    ],
)
def test_counting_missing_hours_equals_listing_them(zone, year):
    settings, chance = hours_in(zone), random.Random(0)
    days = days_between(date(year, 1, 1), date(year, 12, 31))
    hours = {day: periods_in(day, settings) for day in days}
    stored = {hour for day in days[::3] for hour in hours[day] if chance.random() < 0.97}
    origin = next(hour for hour in hours[days[3]][2:] if hour in stored)
    calendar = Calendar(settings, stored, origin)
    ordered = [hour for day in days for hour in hours[day]]
    later = set(ordered[ordered.index(origin) :])
    spans = [Span(*sorted(chance.sample(days, 2))) for _ in range(5)]
    for span in [*spans, *(Span(day, day) for day in days)]:
        wanted = [hour for day in days_between(*span) for hour in hours[day]]
        bucket = calendar.bucket(span)
        assert bucket.stored == [hour for hour in wanted if hour in stored]
        assert bucket.missing == len(set(wanted) - stored), span
        assert bucket.gaps == len(set(wanted) & later - stored), span


def test_a_stray_hour_in_1970_lists_no_hour_between(monkeypatch):
    settings, listed = hours_in("America/New_York"), []
    stored = ["1969-12-31T19:00-05:00", *periods_in(date(2026, 1, 5), settings)]
    for module in (calendar_module, periods):
        monkeypatch.setattr(
            module, "periods_in", lambda day, of: listed.append(day) or periods_in(day, of)
        )
    calendar = Calendar(settings, stored, stored[0])
    days = day_range([date(1969, 12, 31), date(2026, 1, 5)], None, None)
    assert (
        calendar.bucket(days.extent).missing == 24 * (days.extent.last - days.extent.first).days - 1
    )
    assert calendar.lacking(days.extent) == [Span(date(1969, 12, 31), date(2026, 1, 4))]
    assert len(calendar.with_past(days.spans, Unit("hour"))) == 2 * (2 + 24)
    assert len(set(listed)) == 3


def test_only_a_gap_of_over_a_year_in_an_open_range_gets_no_rows():
    a = date(2020, 1, 1)
    b = a + 366 * DAY
    c = b + 367 * DAY
    assert day_range([a, b, c], None, None).spans == [Span(a, b), Span(c, c)]
    assert day_range([a, b, c], a - DAY, None).spans == [Span(a - DAY, b), Span(c, c)]
    assert day_range([a, b, c], a, c).spans == [Span(a, c)]
    assert Unit("year").widened([Span(a, a), Span(b + DAY, c)]) == [Span(a, date(2022, 12, 31))]


def test_a_week_may_start_on_any_day():
    sunday = date(2026, 1, 4)
    assert Unit("week").around(sunday) == Span(date(2025, 12, 29), sunday)
    assert Unit("week", "sunday").around(sunday) == Span(sunday, date(2026, 1, 10))
    assert Unit("week", "saturday").around(sunday) == Span(date(2026, 1, 3), date(2026, 1, 9))
