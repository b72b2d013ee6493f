"""A store in which one row has the time 0, and one a time in 2099."""

from datetime import date

import pandas as pd
import pytest
from store_builder import build_store, rows

import sparkdistinct as sd

pytestmark = pytest.mark.filterwarnings("ignore:The store has no")

DAYS = [date(1970, 1, 1), date(2026, 1, 5), date(2026, 1, 7), date(2099, 1, 1)]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    visits = [(DAYS[0], 1), (DAYS[1], 1), (DAYS[1], 2), (DAYS[2], 2), (DAYS[3], 3)]
    logs = pd.DataFrame(visits, columns=["time", "user"])
    return sd.open_store(build_store(tmp_path_factory.mktemp("stray"), logs))


def test_the_decades_between_get_no_rows_and_the_warning_says_so(store):
    with pytest.warns(UserWarning, match="over a year, 1970-01-02 to 2026-01-04, 2026-01-08 to"):
        found = rows(store.lifecycle().query("lifecycle == 'new'"))
    decades = (DAYS[1] - DAYS[0]).days - 1
    assert [(row.period, row.estimate, row.missing_periods) for row in found] == [
        (DAYS[0], 1, 0),
        (DAYS[1], 1, decades),
        (date(2026, 1, 6), None, decades + 1),
        (DAYS[2], 0, decades + 1),
        (DAYS[3], 1, (DAYS[3] - DAYS[0]).days - 3),
    ]


def test_neither_a_window_nor_a_cohort_jumps_the_gap(store):
    assert [row.estimate for row in rows(store.rolling(days=3))] == [1, 2, 2, 2, 1]
    cohorts = rows(store.retention(every="day", end=DAYS[1]))
    assert [row[:3] for row in cohorts] == [
        (DAYS[0], 0, 1),
        *((DAYS[1], later, count) for later, count in enumerate([1, None, 1])),
    ]
