"""What a question refuses: too much for one process, an inexact `exact` metric, damaged files."""

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from store_builder import build_store, distinct

import sparkdistinct as sd
from sparkdistinct.sketches.bulk import Samples
from sparkdistinct.sketches.kinds.table import spec_for
from sparkdistinct.store.query import evaluation, local, merging, request
from sparkdistinct.store.query.presence import presence

pytestmark = pytest.mark.filterwarnings("ignore:The store has no data")


@pytest.fixture
def store(tmp_path):
    users = np.arange(3000)
    times = pd.Timestamp(2026, 1, 1) + pd.to_timedelta(users % 3, "D")
    logs = pd.DataFrame({"time": times, "user": users % 2000, "app": users % 7})
    metrics = {
        "users": distinct(events=True, spec=spec_for("kmv", {"k": 64})),
        "rough": distinct(spec=spec_for("mom", {"copies": 2})),
        "billed": distinct(exact=True, spec=spec_for("kmv", {"k": 1500})),
    }
    return sd.open_store(build_store(tmp_path, logs, metrics, ["app"]))


def test_a_question_too_large_for_one_process_is_refused_with_the_way_out(store, monkeypatch):
    monkeypatch.setattr(request, "LIMITS_ALONE", (20_000, 20))
    with pytest.raises(ValueError, match=r"MiB of sketches.*open_store\(spark, uri\)"):
        store.count("billed")
    with pytest.raises(ValueError, match="its answer has 21 rows, and the limit is 20"):
        store.count("users", by="app", every="day")
    with pytest.raises(ValueError, match="merges 21 sketches one by one"):
        store.count("rough")
    assert len(store.count("users", by="app")) == 7  # only its own columns count


def test_an_answer_is_the_same_however_it_is_cut_into_chunks(store, monkeypatch):
    def answers():
        funnel = store.funnel(["users", "users"], within="2d", by="app", top=5)
        return [funnel, store.retention("users", every="day", by="app"), store.events("users")]

    expected = answers()
    monkeypatch.setattr(evaluation, "_CHUNK", 1)
    monkeypatch.setattr(merging, "_DECODED_AT_ONCE", 1)
    monkeypatch.setattr(local, "_READ_AT_ONCE", 1)
    for found, wanted in zip(answers(), expected, strict=True):
        pd.testing.assert_frame_equal(found, wanted)


def test_an_exact_metric_fails_by_name_rather_than_estimate(store, monkeypatch):
    assert store.count("billed").estimate[0] == 2000
    monkeypatch.setattr(merging, "EXACT_BYTES", 8 * 2000)
    assert store.count("billed", every="day").exact.all()
    with pytest.raises(ValueError, match=r"metrics\.billed has exact = true.* limit of 1,500"):
        store.count("billed")


def test_a_damaged_page_is_never_answered_from_and_other_columns_are_not_read(store, tmp_path):
    expected = store.count("users").estimate[0]
    (path,) = tmp_path.glob("data/*/day=2026-01-02/*.parquet")
    column = pq.read_metadata(path).row_group(0).column(3)
    assert column.path_in_schema == "billed"
    contents = bytearray(path.read_bytes())
    contents[column.dictionary_page_offset + column.total_compressed_size // 2] ^= 1
    path.write_bytes(contents)
    with pytest.raises(ValueError, match="2026-01-02 are damaged"):
        store.count("billed", every="day")
    assert store.count("users").estimate[0] == expected


def test_a_sampled_day_does_not_make_one_user_of_two_on_exact_days():
    twins = np.array([1 << 60, (1 << 60) + 1, 1 << 60], np.uint64)  # the same once rounded
    thresholds = np.array([2**64 - 1, 2**64 - 1, 1 << 61], np.uint64)
    found = presence([Samples(spec_for("kmv", {}), thresholds, np.ones(3, np.int64), twins)], 1)
    assert (found.user.tolist(), found.slot.tolist()) == ([0, 0, 1], [0, 2, 1])
