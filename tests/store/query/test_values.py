"""Choosing the values of a dimension: any iterable, any null, `not`, typos, and 1 beside 1.0."""

import html
import json
import warnings
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from store_builder import build_store, rows

import sparkdistinct as sd
from sparkdistinct.cli.main import main
from sparkdistinct.store.query import request, snapshot, unheld
from sparkdistinct.store.query.spellings import every_spelling, folded
from sparkdistinct.values.labels import label_text, parse_label

DEVICES = {"tv": 1, "phone": 2, None: 4, "": 8, "null": 16}  # and how many users each has


def store_of(path, days, dimension="device"):
    """Each day maps a value to its users."""
    found = [
        (pd.Timestamp(2026, 1, 1, 9) + timedelta(n), user, value)
        for n, day in enumerate(days)
        for value, users in day.items()
        for user in users
    ]
    logs = pd.DataFrame(found, columns=["time", "user", dimension], dtype=object)
    return str(build_store(path, logs.astype({"user": int}), dimensions=[dimension]))


@pytest.fixture(scope="module")
def uri(tmp_path_factory):
    second = {value: range(n, 2 * n) for value, n in DEVICES.items()}
    return store_of(tmp_path_factory.mktemp("devices"), [{"watch": [1]}, second])


def count(uri, device):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return sd.open_store(uri).count(start="2026-01-02", where={"device": device}).estimate[0]


def command(capsys, uri, *words):
    status = main(["query", uri, *words, "--from", "2026-01-02", "--format", "json"])
    out, err = capsys.readouterr()
    return json.loads(out) if status == 0 else err


@pytest.mark.parametrize(
    "several",
    [
        pd.Series,
        pd.Index,
        pd.Categorical,
        np.array,
        pa.array,
        iter,
        lambda values: pd.Series(values).unique(),
        lambda values: dict.fromkeys(values).keys(),
    ],
)
def test_where_takes_any_iterable(uri, several):
    assert count(uri, several(["tv", "phone"])) == 3
    assert count(uri, {"not": several(["tv", "phone"])}) == 28


@pytest.mark.parametrize("null", [None, np.nan, np.float32("nan"), pd.NA, pd.NaT, pa.scalar(None)])
def test_where_takes_any_null(uri, null):
    assert (count(uri, null), count(uri, [null, "tv"]), count(uri, {"not": null})) == (4, 5, 27)


def test_each_group_of_an_answer_can_be_chosen_by_its_label(uri):
    groups = sd.open_store(uri).count(start="2026-01-02", by="device")
    assert [count(uri, each) for each in groups.device] == list(groups.estimate) == [4, 8, 16, 2, 1]


def test_an_iterator_serves_every_metric_and_every_part_of_a_report(uri):
    store, asked = sd.open_store(uri), {"every": "day", "periods": 1}
    found = store.retention(return_where={"device": iter(["tv"])}, **asked)
    assert found.equals(store.retention(return_where={"device": "tv"}, **asked))
    assert "device = tv or phone" in store.report(where={"device": iter(["tv", "phone"])})


@pytest.mark.parametrize(
    ("given", "message"),
    [({"is": "tv"}, 'write {"not"'), ([["tv"]], "flat list"), (pd.DataFrame({"a": []}), "flat")],
)
def test_what_is_no_list_of_values_is_refused(uri, given, message):
    with pytest.raises(ValueError, match=message):
        count(uri, given)


@pytest.mark.parametrize(
    ("words", "offered"),
    [
        (["--where", "device=TV"], "Did you mean tv?"),
        (["--where", "device='tv'"], "Did you mean tv?"),
        (["--where", "device=tv,phone"], "Did you mean tv or phone?"),
        (["--where", "device!=Phone "], "Did you mean phone?"),
        (["funnel", "--step", "device=tv", "--step", "device=phnoe"], "Did you mean phone?"),
        (["retention", "--return-where", "device=wacth"], "Did you mean watch?"),
        (["--where", "device=xyz"], 'Its values are "", "null", null, phone, tv and watch.'),
    ],
)
def test_a_value_that_was_never_held_is_an_error_that_offers_others(capsys, uri, words, offered):
    message = command(capsys, uri, *words)
    assert "has never held device" in message
    assert offered in message


def test_beside_a_value_that_was_held_it_is_one_warning(uri):
    with pytest.warns(sd.StoreWarning, match='never held device = "fone".*mean phone') as caught:
        found = sd.open_store(uri).count(where={"device": ["tv", "fone"]}, by="device", top=1)
    assert (found.estimate[0], len(caught), caught[0].filename) == (1, 1, __file__)


def test_a_value_of_other_days_is_a_true_zero(uri):
    assert count(uri, "watch") == 0


@pytest.mark.parametrize(
    ("flags", "users"),
    [
        (["device=null"], 4),
        (["device="], 8),
        (['device=""'], 8),
        (['device="null"'], 16),
        (["device!=tv"], 30),
        (["device!=tv", "device!=null"], 26),
    ],
)
def test_a_flag_chooses_null_and_empty_text_or_leaves_values_out(capsys, uri, flags, users):
    words = [word for flag in flags for word in ("--where", flag)]
    assert command(capsys, uri, *words)[0]["estimate"] == users


def test_a_step_may_leave_values_out(capsys, uri):
    found = command(capsys, uri, "funnel", "--step", "device!=tv", "--step", 'device="null"')
    assert [(row["name"], row["estimate"]) for row in found] == [
        ("device != tv", 30),
        ('device = "null"', 16),
    ]
    assert "both = and !=" in command(capsys, uri, "--where", "device=tv", "--where", "device!=")


@pytest.mark.parametrize("value", [None, "", "null", '"null"', '""', " tv", '5" disk', '"a', "é"])
def test_what_is_shown_can_be_typed(value):
    assert parse_label(label_text(value)) == value


def test_the_search_for_a_value_reads_few_periods(tmp_path, monkeypatch):
    store = sd.open_store(store_of(tmp_path, [{"tv": [1], f"#{n}": [1]} for n in range(40)]))
    monkeypatch.setattr(unheld, "MAX_OTHER_PERIODS", 10)
    read, read_rows = [], snapshot.read_rows

    def counted(storage, manifest, periods, *others):
        read.extend(periods)
        return read_rows(storage, manifest, periods, *others)

    monkeypatch.setattr(snapshot, "read_rows", counted)
    store.count(start="2026-02-07", where={"device": "tv"})
    assert sorted(read) == ["2026-02-07", "2026-02-08", "2026-02-09", "2026-02-09"]
    read.clear()
    with pytest.raises(ValueError, match=r"that were searched.*Did you mean tv"):
        store.count(start="2026-02-07", where={"device": "TV"})
    assert len(read) == 3 + 10
    # It may be in a period that was not read, and nothing suggests a typo.
    with pytest.warns(sd.StoreWarning, match="Its values include"):
        assert store.count(start="2026-02-07", where={"device": "watch"}).estimate[0] == 0


def test_a_damaged_day_that_is_not_asked_about_fails_no_question(tmp_path):
    store = sd.open_store(store_of(tmp_path, [{"watch": [1]}, {"tv": [1]}]))
    next(tmp_path.glob("data/**/day=2026-01-01/*.parquet")).write_bytes(b"")
    with pytest.warns(sd.StoreWarning, match='no device = "watch" in the periods asked about'):
        assert store.count(start="2026-01-02", where={"device": "watch"}).estimate[0] == 0


@pytest.mark.parametrize("format", ["table", "csv", "json", "html"])
def test_null_and_the_texts_like_it_differ_in_every_format(capsys, uri, format):
    assert main(["query", uri, "--by", "device", "--from", "2026-01-02", "--format", format]) == 0
    shown = {
        "table": ["\nnull ", '\n"" ', '\n"null" '],
        "csv": ["\n,4,", '\n"",8,', "\nnull,16,"],
        "json": ['"device": null', '"device": ""', '"device": "null"'],
        "html": [">null<", '>""<', '>"null"<'],
    }[format]
    out = html.unescape(capsys.readouterr().out)
    assert [each for each in shown if each not in out] == []


@pytest.fixture(scope="module")
def tiers(tmp_path_factory):
    first = {"1": range(6), "1.1": [20], "12345678": [30]}
    second = {"1.0": range(4, 10), "1.10": [21], "2.0": [0, 1], "1.2345678E7": [31]}
    return store_of(tmp_path_factory.mktemp("tiers"), [first, second], "tier")


@pytest.mark.parametrize("one", [1, 1.0, "1", "1.0", np.int8(1)])
def test_a_whole_number_is_one_value_however_it_was_stored(tiers, one):
    store = sd.open_store(tiers)
    assert store.count(where={"tier": one}).estimate[0] == 10
    assert list(store.funnel([{"tier": one}, {"tier": 2}]).estimate) == [10, 2]
    assert store.count(where={"tier": {"not": one}}).estimate[0] == 6


def test_groups_join_the_spellings_of_a_number_and_no_other_texts(tiers):
    store = sd.open_store(tiers)
    groups = [("1", 10), ("1.1", 1), ("1.10", 1), ("12345678", 2), ("2.0", 2)]
    assert [row[:2] for row in rows(store.count(by="tier"))] == groups
    assert rows(store.overlap(by="tier", where={"tier": [1, 2]}))[0][:3] == ("1", "2.0", 2)
    assert "1.0" in set(store.sketches().tier)


@pytest.mark.parametrize("text", ["01.0", "1.00", "1.", "1e3", "1.0E3", "-0.0", "1_0.0", "NaN"])
def test_only_a_doubles_own_spelling_is_folded(text):
    assert (folded(text.encode()), every_spelling(text.encode())) == (
        text.encode(),
        {text.encode()},
    )


def test_spark_chooses_and_joins_the_same_values(spark, tiers, monkeypatch):
    monkeypatch.setattr(request, "LIMITS_BESIDE_SPARK", (0, 0))
    asked = {"by": "tier", "where": {"tier": {"not": [1.1, 12345678]}}}
    found = rows(sd.open_store(spark, tiers).count(**asked))
    assert [row[:2] for row in found] == [("1", 10), ("1.10", 1), ("2.0", 2)]


def test_every_warning_of_a_question_is_a_store_warning(uri):
    with pytest.warns(sd.StoreWarning, match="no data for 2026-01-03"):
        sd.open_store(uri).count(end=date(2026, 1, 3))
