import pandas as pd
import pytest

from sparkdistinct.cli.diagnosis import judge_package
from sparkdistinct.cli.main import main


@pytest.mark.smoke
def test_a_healthy_machine_shows_its_versions_and_engine(spark, capsys):
    assert main(["doctor"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert f"pandas {pd.__version__}" in said
    assert f"ok Spark {spark.version}, local[2]" in said
    assert "ok Java" in said
    assert "ok engine jvm, because" in said
    assert said.count("found 100 of 100") == 2
    assert "ok fast path on" in said or spark.version < "4"


def test_a_fast_path_that_is_off_is_reported_with_its_cause(spark, capsys):
    spark.conf.set("spark.sparkdistinct.fastPath", "false")
    try:
        assert main(["doctor"]) == 0
    finally:
        spark.conf.unset("spark.sparkdistinct.fastPath")
    said = " ".join(capsys.readouterr().out.split())
    assert "note fast path off" in said
    assert "spark.sparkdistinct.fastPath is false" in said


def test_missing_java_fails_with_the_fix_and_still_shows_the_rest(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("JAVA_HOME", raising=False)
    assert main(["doctor"]) == 1
    said = " ".join(capsys.readouterr().out.split())
    assert "FAIL Java Spark needs Java, and none was found. Install Java 17" in said
    assert "ok pyarrow" in said


def test_versions_are_compared_as_numbers():
    assert judge_package("scipy", "1.9.3", "1.10").status == "FAIL"
    assert judge_package("scipy", "1.10.0rc1", "1.10").status == "ok"
    assert judge_package("pandas", "3.0.0", "2.0").status == "note"
