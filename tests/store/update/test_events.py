"""A row has all the events of the users in its sketch, and no others."""

import random
import shutil
from collections import Counter
from datetime import datetime, timezone
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable

import sparkdistinct as sd
from sparkdistinct.store.format.schema import EVENTS_A_ROW
from sparkdistinct.store.update import packing
from sparkdistinct.store.update.event_time import microsecond_column

pytestmark = pytest.mark.filterwarnings("ignore:Logs of", "ignore:.*no longer exact")

MIDNIGHT = int(datetime(2026, 1, 1, tzinfo=timezone.utc).timestamp())
SIZE, APP = 16, "=1+1 <b>$x$"
JOB = {
    "source__time_format": "seconds",
    "dimensions": ["device"],
    "accuracy__k": SIZE,
    "metrics__users": (),
    "metrics__users__column": "user",
    "metrics__users__events": True,
    "metrics__buyers__column": "user",
    "metrics__buyers__filter": "bought",
    "metrics__buyers__dimensions": [],
    "metrics__buyers__events": True,
}


def generated(seed, count=300):
    """Return rows of time, user, device and bought, with repeats, over two days."""
    draw = random.Random(seed)
    return [
        (
            MIDNIGHT + draw.choice([0, 1, 86_399, 86_400]),
            draw.choice([None, *range(60)]),
            draw.choices(["phone", None, "tv"], [30, 9, 1])[0],
            draw.random() < 0.2,
        )
        for _ in range(count)
    ]


def write(site, name, rows):
    columns = map(list, zip(*rows, strict=True))
    site.write_table(name, dict(zip(("time", "user", "device", "bought"), columns, strict=True)))


def hash_of(user):
    return int(sd.KmvSketch().update([user])._state.entries[0])


def assert_has(site, rows, span=86_400):
    is_sampled = set()
    for period, segments in site.rows().items():
        start = datetime.fromisoformat(period).replace(tzinfo=timezone.utc).timestamp()
        for row in segments:
            for metric in (name for name in ("users", "buyers") if row[name] is not None):
                limit = sd.from_bytes(row[metric])._state.threshold
                is_sampled.add(limit is not None)
                expected = Counter(
                    (hash_of(user), second)
                    for second, user, device, bought in rows
                    if 0 <= second - start < span
                    and user is not None
                    and (bought if metric == "buyers" else device == row["device"])
                    and hash_of(user) < (limit or 2**64)
                )
                found = row[f"{metric}__events"] or []
                assert len(found) == len({(e["hash"], e["second"], e["row"]) for e in found})
                each = ((e["hash"] % 2**64, e["second"]) for e in found for _ in range(e["count"]))
                assert Counter(each) == expected
    assert is_sampled == {True, False}


def test_events_follow_late_rows_batches_erasure_and_restore(spark, site):
    site.configure(**JOB)
    first, late, batch = generated(1), generated(2, 50), generated(3, 50)
    write(site, "a", first)
    site.update()
    assert_has(site, first)
    write(site, "late", late)
    site.update()
    frame = spark.createDataFrame(batch, "time long, user long, device string, bought boolean")
    site.update(source=frame, mode="merge", batch_id=0)
    assert_has(site, first + late + batch)

    erased = min(range(60), key=hash_of)
    site.open().erase([erased])
    site.open().restore(1)
    assert_has(site, [row for row in first if row[1] != erased])
    site.update(start="2026-01-01", end="2026-01-02", force=True)
    assert_has(site, [row for row in first + late if row[1] != erased])


def test_late_events_join_an_expired_day_and_those_seen_before_do_not_double(site):
    site.configure(**JOB, source__expire_after_days=0, grain="hour")
    rows = generated(4, 600)
    kept = [row for row in rows if row[1] and row[1] % 2]
    late = [(second + 2 * (second % 3600 < 9), *rest) for second, *rest in generated(5, 40)]
    late = [row for row in late if row[0] % 3600 < 9]
    write(site, "old", [row for row in rows if row not in kept])
    write(site, "kept", kept)
    site.update()
    (site.logs / "old.parquet").unlink()
    write(site, "late", late)
    site.update()
    assert_has(site, rows + late, span=3600)
    assert site.manifest().stored["2026-01-01T00:00+00:00"].partial == (
        "buyers__events",
        "users__events",
    )


def test_a_day_whose_events_have_gone_is_in_doubt_though_its_users_are_there(site):
    site.configure(**JOB)
    write(site, "a", [(MIDNIGHT, 1, "tv", True)])
    site.update()
    write(site, "a", [(MIDNIGHT + 5, 1, "tv", True), (MIDNIGHT + 6, 1, "tv", True)])
    with pytest.warns(UserWarning, match="in doubt"):
        site.update()
    assert max(len(row["buyers__events"] or ()) for row in site.rows()["2026-01-01"]) == 3


@pytest.mark.parametrize("count", [500_000, pytest.param(10_000_000, marks=pytest.mark.slow)])
def test_a_bot_takes_no_more_room_than_the_seconds_of_a_day(spark, site, count):
    site.configure(**JOB)
    columns = f"{MIDNIGHT} + id % 86400 AS time", "7L AS user", "'tv' AS device", "false AS bought"
    site.update(source=spark.range(count).selectExpr(*columns))
    rows = [row for row in site.rows()["2026-01-01"] if row["users__events"]]
    assert [row["users"] is not None for row in rows] == [True] + [False] * 21
    assert max(len(row["users__events"]) for row in rows) == EVENTS_A_ROW
    events = [event for row in rows for event in row["users__events"]]
    assert (len(events), sum(each["count"] for each in events)) == (86_400, count)
    assert site.data_file(1).stat().st_size < 1_000_000


def test_every_kind_of_time_keeps_its_microseconds(spark):
    cases = [
        ("timestamp_micros(1767225600123456)", None, 123_456),
        ("timestamp_micros(-1)", None, 999_999),
        ("timestamp_ntz'2026-01-01 00:00:59.9'", None, 900_000),
        ("date'2026-01-01'", None, 0),
        ("1767225600", "seconds", 0),
        ("1767225600123", "milliseconds", 123_000),
        ("-1", "milliseconds", 999_000),
        ("1767225600123456789", "nanoseconds", 123_456),
        ("1767225600.1D", "seconds", 100_000),
        ("'1767225600123.5'", "milliseconds", 123_500),
        ("'2026-01-01T00:00:00.1234567+05:30'", None, 123_456),
        ("'2026-01-01 00:00:00,05'", None, 50_000),
        ("'20260101T000000.5Z'", None, 500_000),
        ("'2026.01.01 10:30'", None, 0),
        ("'01.02.2026 10.30.15.250'", "dd.MM.yyyy HH.mm.ss.SSS", 250_000),
        ("'01.02.2026 10.30.15'", "dd.MM.yyyy HH.mm.ss", 0),
    ]
    logs = spark.range(1).selectExpr(*(f"{case[0]} AS t{n}" for n, case in enumerate(cases)))
    columns = (
        microsecond_column(logs, SimpleNamespace(time_column=f"t{n}", time_format=case[1]))
        for n, case in enumerate(cases)
    )
    assert list(logs.select(*columns).first()) == [case[2] for case in cases]


@pytest.mark.filterwarnings("ignore:The store", "ignore:The keys may remain")
def test_events_of_format_3_keep_their_second_beside_new_ones(spark, tmp_path, monkeypatch):
    def stored():
        rows = DeltaTable("daily").to_pyarrow_dataset().to_table().to_pylist()
        events = [e for row in rows if row["day"].day == 2 for e in row["users__events"] or ()]
        return Counter(each["microsecond"] for each in events for _ in range(each["count"]))

    fixtures = Path(__file__).parents[2] / "fixtures" / "store_v3"
    monkeypatch.chdir(shutil.copytree(fixtures, tmp_path / "copy"))
    config = Path("daily.toml")
    config.write_text(config.read_text().replace('"never"', "0"))
    Path("logs").mkdir()
    # User 21 is stored in that very second. User 20 is stored two hours earlier.
    late = {"time": pd.Timestamp("2026-03-02 03:30:00.25"), "user": [21, 20], "app": [APP, "tv"]}
    pd.DataFrame(late).to_parquet("logs/late.parquet", coerce_timestamps="us")
    sd.update_store(spark, config)
    assert stored() == {None: 38, 250_000: 2}
    sd.open_store("daily").erase([20], metric="users")
    assert stored() == {None: 37, 250_000: 1}
    events = sd.open_store("daily").events("users", start="2026-03-02", end="2026-03-03")
    assert events["count"].sum() == 38 + 39


@pytest.mark.parametrize("batch_size", [1, 7, 1000])
def test_events_are_packed_alike_however_they_are_cut_into_batches(batch_size, monkeypatch):
    monkeypatch.setattr(packing, "EVENTS_A_ROW", 5)
    draw = random.Random(0)
    keys = [tuple(draw.randrange(n) for n in (9, 3, 2, 2, 1, 2)) for _ in range(200)]
    # The segments come in pairs whose events alternate.
    keys = [((n // 2 << packing.USER_BITS) + n % 2, *rest) for n, *rest in keys]
    keys.sort(key=lambda key: (key[0] >> packing.USER_BITS, key[1], key))
    table = pa.table(list(map(list, zip(*keys, strict=True))), packing.ORDER)
    table = table.set_column(3, "microsecond", table["microsecond"].cast(pa.int32()))
    batches = table.append_column("count", [[2] * len(keys)]).to_batches(batch_size)
    rows = pa.Table.from_batches(packing.packed(["a", "b"], batches)).to_pylist()
    found = [
        ((row["segment"], *(e[name] for name in packing.ORDER[1:5]), metric), e["count"])
        for row in rows
        for metric, column in enumerate("ab")
        for e in row[column]
    ]
    assert sorted(found) == sorted(Counter(keys * 2).items())
    assert sorted(row["segment"] for row in rows if row["is_first"]) == sorted({k[0] for k in keys})
    assert max(len(row["a"]) + len(row["b"]) for row in rows) == 5


@pytest.mark.filterwarnings("ignore:The store has no data")
def test_an_hourly_store_tells_one_row_from_two_and_keeps_their_order(site):
    site.configure(**JOB | {"source__time_format": "milliseconds", "grain": "hour"})
    noon, hour = (MIDNIGHT + 43_200) * 1000, 3_600_000
    # 1 has one row, and 2 looks only after buying. 3 looks first, and 4 does both at one instant.
    rows = [(1, 0, True), (2, 100, True), (2, 900, False), (3, 100, False), (3, 900, True)]
    rows += [
        (4, 0, False),
        (4, 0, True),
        (5, hour - 1, False),
        (5, hour, True),
        (6, 3 * hour, False),
    ]
    write(site, "a", [(noon + time, user, "tv", bought) for user, time, bought in rows])
    site.update()
    found = sd.open_store(site.uri).funnel(["users", "buyers"], within="1h", every="hour")
    found = found.query("step == 2").dropna(subset="estimate")
    assert found[["lower", "estimate", "pending", "missing_periods"]].to_numpy().tolist() == [
        [2, 3, 0, 0],
        [0, 0, 0, 1],
        [0, 0, 1, 0],
    ]
