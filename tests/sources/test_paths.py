"""A path means the same on every file system, and no file with rows is skipped in silence."""

import warnings

import pytest

import sparkdistinct as sd
from sparkdistinct.sources.files.listing import list_paths
from sparkdistinct.sources.opening import open_source


def save(folder, contents):
    for name, text in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def names(spark, path):
    return " ".join(sorted(f.path.rpartition("/")[2] for f in list_paths(spark, path).files))


def test_globs_match_the_same_files_everywhere(spark, tmp_path, prefix):
    files = ["0.csv", "a/1.csv", "a/x/2.csv", "b/x/y/3.csv", "c/4.csv", "a/5.txt", "a/_x/6.csv"]
    save(tmp_path, dict.fromkeys(files, "user\n1\n"))
    expected = {
        "**/*.csv": "0.csv 1.csv 2.csv 3.csv 4.csv",
        "{a,b,gone}/**/*.csv": "1.csv 2.csv 3.csv",
        "**/x/**/[!2].{csv,txt}": "3.csv",
        "[^bc]/?.*": "1.csv 5.txt",
    }
    assert {glob: names(spark, f"{prefix}{tmp_path}/{glob}") for glob in expected} == expected
    with pytest.raises(ValueError, match="There is no file or folder at"):
        names(spark, f"{prefix}{tmp_path}/**/*.json")


def test_files_that_are_named_like_markers_are_read_if_they_hold_rows(spark, tmp_path):
    rows = {f"{name}.json": f'{{"user": "{name}"}}\n' for name in ("failure", "notice", "success")}
    markers = {"manifest.json": '{"entries": []}', "DONE": "ok", "NOTICE.txt": "Each user agrees."}
    save(tmp_path, rows | markers)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert names(spark, tmp_path) == "failure.json notice.json success.json"
    (tmp_path / "failure.json").unlink()
    assert names(spark, tmp_path) == "notice.json success.json"


def test_a_note_that_mentions_a_column_is_no_data(spark, tmp_path):
    save(tmp_path, {"a.csv": "user,n\n1,2\n", "README.txt": "One row for each user\n"})
    save(tmp_path, {"b.csv.done": '"user","n"\n3,4\n'})
    assert names(spark, tmp_path) == "a.csv b.csv.done"


def test_a_skipped_file_that_may_hold_rows_is_named(spark, tmp_path, prefix):
    save(tmp_path, dict.fromkeys(["a.json", "_b.json", "c.json.tmp"], '{"user": 1}\n'))
    save(tmp_path, {"done.json": '{"other": 1}', "_SUCCESS": "x", "._a.json": "x"})
    with pytest.warns(UserWarning, match="are not counted") as caught:
        assert names(spark, f"{prefix}{tmp_path}") == "a.json"
    said = [str(each.message) for each in caught if each.category is UserWarning]
    assert sorted(text.rpartition("/")[2] for text in said) == [
        "_b.json.",
        "c.json.tmp.",
        "done.json.",
    ]


def test_only_what_a_stream_has_committed_is_read_by_any_path(spark, tmp_path, remote):
    save(tmp_path, {"in/a.json": '{"user": "ann"}\n'})
    rows = spark.readStream.schema("user string").json(str(tmp_path / "in"))
    sink = rows.writeStream.option("checkpointLocation", str(tmp_path / "state")).format("json")
    sink.trigger(availableNow=True).start(str(tmp_path / "out")).awaitTermination()
    save(tmp_path, {"out/part-of-a-failed-batch.json": '{"user": "ghost"}\n'})
    for path in (f"{tmp_path}/out/*", f"{remote}{tmp_path}/out"):
        with pytest.warns(UserWarning, match="has not committed.*part-of-a-failed-batch"):
            assert [row.user for row in sd.read_logs(spark, path).collect()] == ["ann"]


def test_a_source_knows_the_folders_that_it_would_take_in(spark, tmp_path):
    save(tmp_path, {"logs/a.csv": "user\n1\n"})
    for path, folder, is_read in [
        ("logs", "logs/store", True),
        ("logs", "logs/_store", False),
        ("logs", "logs2", False),
        ("logs/*", "logs/store", True),
        ("logs/*.csv", "logs/store", False),
    ]:
        source = open_source(spark, path=f"file://{tmp_path}/{path}")
        assert source.would_read(f"file:{tmp_path}/{folder}") == is_read, (path, folder)
