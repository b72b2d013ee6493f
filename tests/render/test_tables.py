import csv
import io
import json
from datetime import date
from decimal import Decimal

import pandas as pd

from sparkdistinct.render.tables import render, to_csv, to_json, to_text


def test_text_aligns_wide_letters_and_separates_thousands_only_in_counts():
    frame = pd.DataFrame({"city": ["東京", None], "year": [2026, 7], "estimate": [12345, 6]})
    assert to_text(frame).splitlines() == [
        "city  year  estimate",
        "東京  2026    12,345",
        "null     7         6",
    ]


def test_text_spells_out_what_would_command_the_terminal():
    assert to_text(pd.DataFrame({"a": ["\x1b[2J\n"]})) == "a\n\\x1b[2J\\n\n"


def test_csv_holds_no_formula_and_keeps_negative_numbers():
    frame = pd.DataFrame({"=a": ["=1+1", " @x", "-2", "a\rb", None], "n": [-1, 0, 1, 2, 3]})
    assert list(csv.reader(io.StringIO(to_csv(frame), newline=""))) == [
        ["'=a", "n"],
        ["'=1+1", "-1"],
        ["' @x", "0"],
        ["'-2", "1"],
        ["a\rb", "2"],
        ["", "3"],
    ]


def test_null_and_the_texts_that_resemble_it_differ_in_every_format():
    frame = pd.DataFrame({"g": [None, "", "null", 'a"b,'], "n": range(4)}, dtype=object)
    cells = [line.split()[0] for line in render(frame, "table").splitlines()]
    assert cells[1:] == ["null", '""', '"null"', 'a"b,']
    assert render(frame, "csv").splitlines()[1:] == [",0", '"",1', "null,2", '"a""b,",3']
    assert [row["g"] for row in json.loads(render(frame, "json"))] == list(frame["g"])


def test_json_is_strict_and_loses_no_digit():
    values = [2**63 - 1, None, float("nan"), Decimal("0.10000000000000000001"), b"\xff", date.min]
    text = to_json(pd.DataFrame({"a": pd.Series(values, dtype=object)}))
    assert [each["a"] for each in json.loads(text, parse_float=Decimal)] == [
        *values[:2],
        *("NaN", values[3], "ff", "0001-01-01"),
    ]


def test_a_gap_in_a_column_of_floats_is_null():
    assert json.loads(to_json(pd.DataFrame({"a": [0.5, None]}))) == [{"a": 0.5}, {"a": None}]


def test_no_rows_still_give_a_header_or_a_list():
    empty = pd.DataFrame(columns=["a"])
    assert (to_text(empty), to_csv(empty), to_json(empty)) == ("a\n", "a\n", "[]\n")
