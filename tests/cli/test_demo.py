import warnings

from pyspark.sql import functions as F

import sparkdistinct as sd
from sparkdistinct.cli.main import main
from sparkdistinct.cli.sample_logs import START


def test_the_demo_prints_the_counts_of_the_logs_that_it_keeps(spark, tmp_path, capsys):
    assert (
        main(["demo", "--output", str(tmp_path / "logs"), "--rows", "100000", "--days", "3"]) == 0
    )
    lines = capsys.readouterr().out.replace(",", "").splitlines()
    table = [line.split() for line in lines if line.startswith("video-")]
    logs = spark.read.parquet(str(tmp_path / "logs"))
    truths = dict(logs.groupBy("video_id").agg(F.count_distinct("viewer_id")).collect())
    assert {row[0]: int(row[5]) for row in table} == truths
    assert all(int(row[2]) <= truths[row[0]] <= int(row[3]) for row in table)
    assert {row[2] == row[3] for row in table} == {True, False}
    seconds = F.unix_seconds("time") - START
    assert logs.agg(F.count("*"), F.min(seconds), F.floor(F.max(seconds) / 86_400)).first() == (
        100_000,
        0,
        2,
    )


def test_the_demo_replaces_its_own_logs_and_nothing_else(spark, tmp_path, capsys):
    def demo(rows):
        return main(["demo", "--output", str(tmp_path), "--rows", str(rows)])

    assert (demo(30), demo(20)) == (0, 0)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Files")
        assert sd.read_logs(spark, tmp_path).count() == 20
    for name in ("mine.csv", "views-000.parquet"):
        (tmp_path / name).write_text("mine")
        before = {file: file.read_bytes() for file in tmp_path.iterdir()}
        assert demo(10) == 1
        assert f"{name}, which the demo did not write" in capsys.readouterr().err
        assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
        (tmp_path / name).unlink()
