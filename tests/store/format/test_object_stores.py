"""A store on an S3 server in memory. tests/deployment/test_s3.py uses a real one."""

import errno
import os
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path
from threading import get_ident
from time import time

import pytest
from deltalake import DeltaTable
from deltalake.exceptions import DeltaError, TableNotFoundError
from plain_store import PlainStore
from s3_server import CUT, RESET, s3_server

import sparkdistinct as sd
from sparkdistinct.store.format import connection
from sparkdistinct.store.format.storage import DamageError, UnreachableError, in_parallel

NUMBERS = count()
LOG, DATA = r"GET .*_delta_log/\d+\.json", r"GET .*/day=.*\.parquet"
COMMIT = r"PUT \S*/\d+/_delta_log/\d+\.json"


@pytest.fixture(scope="module")
def running():
    with s3_server() as server:
        yield server


@pytest.fixture
def server(running, monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setattr(connection, "_PAUSES", (0, 0, 0))
    running.behave()
    return running


@pytest.fixture
def empty(server):
    """With deltalake's own retries off, every retry is ours."""
    options = server.options() | {"max_retries": "0"}
    return PlainStore(f"s3://bucket/{next(NUMBERS)}", storage_options=options)


@pytest.fixture
def store(empty, server):
    empty.run({1: [1, 2, 3], 2: [1]})
    server.behave()
    return empty


def key_of(store, path=""):
    return f"{store.storage.name.removeprefix('s3://')}/{path}"


def repair(store):
    return sd.repair_store(store.storage.name, storage_options=store.storage.options)


@pytest.mark.parametrize("status", [403, 503, RESET])
@pytest.mark.parametrize("request_", [LOG, DATA, "HEAD .*parquet", "GET .*json.gz", "LIST"])
def test_what_cannot_be_reached_is_not_damaged_and_repair_leaves_it(
    store, server, request_, status
):
    before = store.files()
    server.fail(request_, status)
    for action in (store.counts, store.verify, lambda: repair(store)):
        with pytest.raises(UnreachableError, match=r"^Cannot reach s3://.*the connection") as found:
            action()
        assert "repair" not in str(found.value)
        assert "\x1b" not in str(found.value)
    server.behave()
    assert store.files() == before


@pytest.mark.parametrize("status", [409, 503, RESET, CUT])
@pytest.mark.parametrize("request_", [LOG, DATA, "LIST", "POST", "PUT .*parquet", COMMIT])
def test_a_passing_error_is_retried(store, server, request_, status):
    server.fail(request_, status, 1)
    store.run({1: [4]}, adding=True)
    assert server.faults_to_come() == 0
    assert (store.counts("visits"), store.leftovers()) == ({1: 4, 2: 1}, set())


def test_a_commit_that_is_always_turned_away_says_so(store, server):
    server.fail(COMMIT, 409)
    with pytest.raises(OSError, match=r"^Cannot commit to s3://.*turned away.*Try again"):
        store.run({1: [4]}, adding=True)
    server.behave()
    assert store.counts("visits") == {1: 3, 2: 1}
    store.run({1: [4]}, adding=True)
    assert store.counts("visits") == {1: 4, 2: 1}


@pytest.mark.parametrize("status", [503, RESET])
def test_a_commit_whose_reply_is_lost_counts_once(store, server, status):
    server.fail(COMMIT, status, 1, takes_effect=True)
    store.run({1: [4]}, adding=True)
    assert server.faults_to_come() == 0
    assert (store.delta_counts("visits"), store.verify()) == ({1: 4, 2: 1}, [])


def test_damage_is_still_called_damage(store, server):
    path = next(path for path in store.files() if "day=2026-01-01" in path)
    sound = store.storage.read(path)
    middle = len(sound) // 2
    for contents in (b"", sound[:-9], bytes(len(sound)), bytes(middle) + sound[middle:]):
        server.put({key_of(store, path): contents})
        with pytest.raises(DamageError, match=r"2026-01-01 are damaged"):
            store.counts()
    store.storage.delete([path])
    with pytest.raises(DamageError, match=r"2026-01-01 are gone"):
        store.counts()


def test_errors_about_the_table_itself_pass_with_no_retry(empty, server):
    storage, calls = empty.storage, []

    def opened():
        calls.append(1)
        return DeltaTable(storage.name, storage_options=storage.options)

    with pytest.raises(TableNotFoundError):
        storage.reach(opened)
    storage.write(f"_delta_log/{0:020}.json", b"{ cut short")
    with pytest.raises(DeltaError):
        storage.reach(opened)
    assert len(calls) == 2


def test_repair_does_not_guess_at_an_old_file_that_it_cannot_reach(empty, server):
    old = Path(__file__).parents[2] / "fixtures" / "store_v2" / "daily"
    files = {path: path.read_bytes() for path in old.rglob("*.parquet")}
    server.put({key_of(empty, path.relative_to(old)): data for path, data in files.items()})
    before = empty.files()
    server.fail("GET .*parquet", 403, 1)
    with pytest.raises(UnreachableError):
        repair(empty)
    assert empty.files() == before


def test_a_local_file_that_cannot_be_opened_is_not_damaged(tmp_path):
    store = PlainStore(tmp_path)
    store.run({1: [1]})
    file = store.data_file(1)
    file.unlink()
    file.symlink_to(file)  # even root cannot open this
    with pytest.raises(UnreachableError, match=os.strerror(errno.ELOOP)):
        store.counts()


@pytest.mark.parametrize("how", ["ignores", "rejects"])
def test_a_server_with_no_conditional_writes_is_refused_before_any_data(empty, server, how):
    server.behave(ignores_conditions=True, rejects_conditions=how == "rejects")
    with pytest.raises(ValueError, match="If-None-Match"):
        empty.run({1: [1]})
    assert all("/_probe-" in line for line in server.requests() if line.startswith("PUT"))
    assert empty.files() == {}


@pytest.mark.parametrize("request_", ["POST", "PUT", "LIST", "GET"])
def test_a_passing_error_does_not_mislead_the_check_for_conditional_writes(empty, server, request_):
    server.behave(ignores_conditions=True)
    server.fail(request_, 503, 2)
    with pytest.raises(ValueError, match="If-None-Match"):
        empty.storage.check_can_commit()


def test_the_check_for_conditional_writes_is_made_once(empty, server):
    empty.storage.check_can_commit()
    made = len(server.requests())
    empty.storage.check_can_commit()
    assert len(server.requests()) == made < 20


def test_many_threads_make_at_most_32_requests_at_once(empty, server):
    for day in range(1, 19):
        empty.run({day: [1]})
    server.behave(delay=0.02)
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: empty.counts(), range(4)))
    assert answers == [dict.fromkeys(range(1, 19), 1)] * 4
    assert 8 < server.most_at_once() <= 32


def test_a_listing_takes_a_request_for_a_thousand_files_and_not_for_each_folder(empty, server):
    paths = {f"data/{n}/day=1/period=é {n}/part.parquet" for n in range(2000)} | {"top.txt"}
    server.put({key_of(empty, path): b"abc" for path in paths})
    found = empty.storage.files()
    assert found.keys() == paths
    assert {(each.size, abs(each.mtime_ns / 1e9 - time()) < 600) for each in found.values()} == {
        (3, True)
    }
    assert len(server.requests()) < 10
    assert empty.storage.files("data").keys() == paths - {"top.txt"}


def test_folders_are_listed_one_by_one_if_only_deltalake_is_let_in(empty, server):
    paths = {f"data/{n}/part.parquet" for n in range(40)}
    server.put({key_of(empty, path): b"abc" for path in paths})
    server.behave(delay=0.005)
    server.fail(r"LIST .*\*\*", 403)
    assert empty.storage.files().keys() == paths
    assert server.most_at_once() <= 32


def test_a_key_is_not_sent_with_the_token_of_another(store, server, monkeypatch):
    def token():
        options = {key.upper(): value for key, value in server.options().items()}
        again = PlainStore(store.storage.name, storage_options=options)
        server.behave()
        again.run({3: [1]})
        return server.tokens()

    monkeypatch.setenv("AWS_SESSION_TOKEN", "from the environment")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "another key")
    assert token() == {None}
    assert os.popen("echo $AWS_SESSION_TOKEN").read() == "from the environment\n"
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", store.storage.options["aws_access_key_id"])
    assert token() == {"from the environment"}


def test_quick_work_starts_no_thread_and_slow_work_keeps_its_order(monkeypatch):
    ticks = count()
    monkeypatch.setattr("time.monotonic", lambda: 0)
    assert set(in_parallel(lambda _: get_ident(), range(9))) == {get_ident()}
    monkeypatch.setattr("time.monotonic", lambda: next(ticks))
    done = in_parallel(lambda n: (n, get_ident()), range(9))
    assert [(n, thread == get_ident()) for n, thread in done] == [(n, n == 0) for n in range(9)]
