"""Damage to the store is seen, and is mended as far as the logs and the data files allow."""

import shutil

import pytest

import sparkdistinct as sd

pytestmark = pytest.mark.filterwarnings("ignore:Logs of")

FIVE_DAYS = dict.fromkeys(range(1, 6), 100)


@pytest.fixture(scope="module")
def half_expired(site_at, tmp_path_factory):
    site = site_at(tmp_path_factory.mktemp("expired"))
    site.configure(dimensions=["country"])
    for day in FIVE_DAYS:
        site.write(f"{day}", {day: range(100 * day, 100 * day + 100)}, country=["Norway"] * 100)
    site.update()
    for day in (1, 2, 3):
        (site.logs / f"{day}.parquet").unlink()
    with pytest.warns(UserWarning, match="Logs of"):
        site.update()
    return site


@pytest.fixture
def site(site, half_expired):
    """Five days are stored, and the logs of the first three have expired."""
    site.configure(dimensions=["country"])
    shutil.copytree(half_expired.logs, site.logs, dirs_exist_ok=True)
    shutil.copytree(half_expired.store, site.store)
    return site


DAMAGES = {
    "is missing": lambda path: shutil.rmtree(path.parent),
    "has 0 bytes": lambda path: path.write_bytes(b""),
    "has 500 bytes": lambda path: path.write_bytes(path.read_bytes()[:500]),
    "has been altered": lambda path: path.write_bytes(
        path.read_bytes().replace(b"Norway", b"Norwax", 1)
    ),
}


@pytest.mark.parametrize("fault", DAMAGES)
def test_a_damaged_file_gives_no_answer_and_is_rebuilt_from_its_logs(site, fault):
    DAMAGES[fault](site.data_file(5))
    with pytest.raises(ValueError, match=f"files of 2026-01-05 .*{fault}.*--force with no range"):
        site.open().count(by="country")
    (problem,) = site.open().verify()
    assert fault in problem
    # A run notices a size by itself. Reading every file takes the advice above.
    summary = site.update(force=fault == "has been altered")
    assert (summary["days_shrunk"], summary["days_dropped"]) == ([], [])
    assert site.counts() == FIVE_DAYS


def test_a_damaged_day_is_not_rebuilt_from_a_straggler(site):
    saved = site.data_file(2).read_bytes()
    site.data_file(2).write_bytes(b"")
    site.write("straggler", {2: [7]}, country=["Norway"])
    with pytest.warns(UserWarning, match="2026-01-02 are missing or damaged"):
        assert site.update(force=True)["days_damaged"] == ["2026-01-02"]
    site.data_file(2).write_bytes(saved)
    site.update()
    assert site.counts() == FIVE_DAYS | {2: 101}


@pytest.mark.parametrize("accident", ["cut", "cut and deleted", "folder deleted"])
def test_lost_commits_are_refused_and_then_rebuilt_from_the_data_files(site, accident):
    (commit,) = site.store.glob("_log/*")
    commit.write_bytes(commit.read_bytes()[:-1])
    if accident != "cut":
        commit.unlink()
    if accident == "folder deleted":
        commit.parent.rmdir()
    site.write("straggler", {2: [7] * 100}, country=["Norway"] * 100)
    before = site.files()
    with pytest.raises(ValueError, match="sparkdistinct store repair"):
        site.open()
    with pytest.raises(ValueError, match="sparkdistinct store repair") as refusal:
        site.update()
    assert sd.repair_store(site.spark, site.uri, dry_run=True)["days_damaged"] == []
    assert site.files() == before
    site.follow(refusal.value)
    assert site.counts() == FIVE_DAYS
    if accident == "cut":
        assert site.update()["days_kept"] == ["2026-01-01/2026-01-03"]
        assert site.counts() == FIVE_DAYS | {2: 101}


def test_a_repair_keeps_dropped_days_dropped_and_restorable(site):
    site.open().drop(end="2026-01-01")
    shutil.rmtree(site.store / "_log")
    with pytest.warns(UserWarning, match="2026-01-01 are left") as told:
        assert sd.repair_store(site.spark, site.uri)["days_dropped"] == ["2026-01-01"]
    assert 1 not in site.counts()
    site.follow(str(told[0].message).replace("DAY", "2026-01-01"))
    assert site.counts() == FIVE_DAYS


def test_an_old_copy_of_the_commits_is_refused_until_it_is_brought_up_to_date(site):
    shutil.copytree(site.store / "_log", site.folder / "saved")
    site.write("6", {5: [1], 6: [1]}, country=["Norway"] * 2)
    site.update()
    shutil.rmtree(site.store / "_log")
    shutil.copytree(site.folder / "saved", site.store / "_log")
    with pytest.raises(ValueError, match="2026-01-05 to 2026-01-06 that no commit") as refusal:
        site.update()
    site.follow(refusal.value)
    assert site.counts() == FIVE_DAYS | {5: 101, 6: 1}
    assert site.open().verify() == []


def test_a_backup_that_is_copied_over_the_store_is_kept_and_can_be_restored(site):
    shutil.copytree(site.store, site.folder / "backup")
    with pytest.warns(UserWarning, match="was dropped"):
        site.update(end="2026-01-03", force=True)
    site.open().vacuum()
    shutil.copytree(site.folder / "backup", site.store, dirs_exist_ok=True)
    with pytest.warns(UserWarning, match="A backup of version 2 was copied over") as told:
        site.update()
    site.follow(str(told[0].message).partition(". To discard")[0])
    assert site.update()["days_dropped"] == []
    assert site.counts() == FIVE_DAYS
    site.assert_tidy()
