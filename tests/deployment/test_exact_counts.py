"""Exact counts on the standalone cluster, over Spark Connect, and under the extension."""

import subprocess
from pathlib import Path

import pytest
from deployment import test_cluster, test_connect

pytestmark = pytest.mark.deployment
APPLICATION = Path(__file__).with_name("exact_counts.py")
submit, client, url = test_cluster.submit, test_connect.client, test_connect.url


def test_they_equal_sparks_on_a_cluster_that_loses_an_executor(submit, tmp_path):
    said = submit(APPLICATION, "kill", cwd=tmp_path)
    assert "Lost executor" in said
    assert "ALL EQUAL" in said


def test_they_equal_sparks_for_one_connect_client_after_another(client, url, tmp_path):
    """Each client has its own copy of our classes, and the first must leave nothing behind."""
    for _ in range(2):
        assert "ALL EQUAL" in client(APPLICATION, url, cwd=tmp_path)


def test_the_extension_needs_only_the_setting(spark_home, extension, tmp_path):
    query = "SELECT count(DISTINCT id % 70), count(DISTINCT string(id % 9)) FROM range(999)"
    script = f"""SET spark.sparkdistinct.replaceCountDistinct=true; EXPLAIN {query}; {query};
        CREATE VIEW v AS SELECT exact_distinct(id % 123) n FROM range(999); SELECT * FROM v"""
    command = [spark_home / "bin" / "spark-sql", "--master", "local[2]", *extension, "-e", script]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "PartialExactCount" in said
    assert said.split()[-3:] == ["70", "9", "123"]
