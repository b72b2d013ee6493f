"""Everyday words: days counted back from today, quarters, and a config in place of a store."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from store_builder import build_store, rows

import sparkdistinct as sd
from sparkdistinct.cli.main import main
from sparkdistinct.store.format.periods import to_date

pytestmark = pytest.mark.filterwarnings("ignore:The store has")


@pytest.mark.parametrize(
    ("words", "day"),
    [
        ("today", "2024-03-31"),
        (" Yesterday", "2024-03-30"),
        ("28 days ago", "2024-03-03"),
        ("1 week  ago", "2024-03-24"),
        ("1 month ago", "2024-02-29"),
        ("2 quarters ago", "2023-09-30"),
        ("3 years ago", "2021-03-31"),
    ],
)
def test_words_count_back_from_today(words, day):
    assert str(to_date(words, date(2024, 3, 31))) == day


@pytest.mark.parametrize(
    "words", ["last week", "-1 days ago", "9999999999 days ago", "5 hours ago"]
)
def test_other_words_are_refused_with_examples(words):
    with pytest.raises(ValueError, match='"28 days ago"'):
        to_date(words, date(2024, 3, 31))


@pytest.mark.parametrize("zone", ["Pacific/Kiritimati", "Pacific/Pago_Pago"])
def test_today_is_on_the_stores_clock(tmp_path, zone):
    now = datetime.now(ZoneInfo(zone))
    logs = pd.DataFrame({"time": [now - timedelta(n) for n in range(4)], "user": range(4)})
    found = sd.open_store(build_store(tmp_path, logs, zone=zone)).count(
        start="2 days ago", end="today", every="day"
    )
    assert list(found.period) == [now.date() - timedelta(n) for n in (2, 1, 0)]
    assert list(found.exact) == [True, True, False]


def test_quarters_begin_in_january_april_july_and_october(tmp_path):
    days = ["2023-12-31", "2024-01-01", "2024-03-31", "2024-04-01", "2024-09-30", "2024-10-01"]
    store = sd.open_store(build_store(tmp_path, pd.DataFrame({"time": days, "user": range(6)})))
    found = rows(store.count(every="quarter"))
    assert [(str(row.period), row.estimate, row.missing_periods) for row in found] == [
        ("2023-10-01", 1, 91),
        ("2024-01-01", 2, 89),
        ("2024-04-01", 1, 90),
        ("2024-07-01", 1, 91),
        ("2024-10-01", 1, 91),
    ]
    assert list(store.change(every="quarter", start="2024-01-01").estimate) == [1, -1, 0, 0]


def test_a_config_opens_its_store(tmp_path, capsys):
    logs = pd.DataFrame({"time": ["2026-01-01"] * 2, "user": [1, 2]})
    store, config = build_store(tmp_path / "sketches.toml", logs), tmp_path / "store.TOML"
    config.write_text(f"store = '{store}'")
    assert (
        sd.open_store(config).count().estimate[0] == sd.open_store(store).count().estimate[0] == 2
    )
    assert main(["query", str(config), "--format", "csv"]) == 0
    assert "2,2,2,true,0" in capsys.readouterr().out
    config.write_text("[count]")
    with pytest.raises(ValueError, match=r"store\.TOML names no store"):
        sd.open_store(config)
