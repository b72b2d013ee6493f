import datetime
from decimal import Decimal

import pandas as pd
import pytest

import sparkdistinct as sd

pl = pytest.importorskip("polars")

NOON = datetime.datetime(2026, 1, 31, 12)
COLUMNS = {
    "integer": [2**62 + 1, None, 2**62],
    "float": [0.0, -0.0, None, 1.5],
    "string": ["a string that is too long to be held inline", None, "é", ""],
    "binary": [b"\xff", None],
    "boolean": [True, None, False],
    "decimal": [Decimal("1.50"), None],
    "date": [NOON.date(), None],
    "time": [NOON.time(), None],
    "timestamp_ntz": [NOON, None],
    "timestamp": [NOON.replace(tzinfo=datetime.timezone.utc), None],
    "duration": [datetime.timedelta(1), None],
    "array": [["a", None], None, []],
    "struct": [{"a": 1, "b": "x"}, None, {"a": 2, "b": None}],
    "void": [None, None],
}


@pytest.mark.parametrize("values", COLUMNS.values(), ids=COLUMNS)
def test_a_series_gives_the_bytes_of_its_values(values):
    series = pl.Series(values)
    chunked = pl.concat([series[:1], series[1:]], rechunk=False)
    expected = sd.CvmSketch().update(values)
    assert sd.CvmSketch().update(series) == sd.CvmSketch().update(chunked) == expected


@pytest.mark.parametrize("kind", [pl.Categorical, pl.Enum(["a", "unused", "b"])])
def test_categories_count_as_the_strings_that_are_used(kind):
    found = sd.CvmSketch().update(pl.Series(["a", None, "b", "a"], dtype=kind))
    assert found == sd.CvmSketch().update(["a", "b"])


def test_the_rows_of_a_frame_count_as_tuples():
    columns = {"user": ["a", "a", "b", None], "day": [1, 2, 2, 3]}
    found = sd.CvmSketch().update(pl.DataFrame(columns))
    assert found == sd.CvmSketch().update(pd.DataFrame(columns))
    assert found.estimate() == 3


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        (lambda: pl.LazyFrame({"a": [1]}), "collect"),
        (lambda: pl.Series([object(), object()]), "one type"),
        (lambda: pl.Series([1], dtype=pl.Int128), "one type"),
    ],
    ids=["lazy", "object", "int128"],
)
def test_what_arrow_cannot_hold_is_refused(values, advice):
    with pytest.raises(sd.UnsupportedTypeError, match=advice):
        sd.KmvSketch().update(values())
