"""The Thrift server of the pyspark package with the extension, for JDBC clients and for dbt."""

import os
import shutil
import socket
import subprocess

import pytest

import sparkdistinct as sd

pytestmark = pytest.mark.deployment

# The first client leaves at once, which makes Hive close the class loader of --jars.
TWO_CLIENTS = """
!connect {url} early ""
!close
!connect {url} ann ""
CREATE TABLE visits USING parquet AS SELECT id % 2 AS day, id % 399 AS user FROM range(5000);
CREATE VIEW daily AS SELECT day, kmv_sketch(user, k => 500) AS users FROM visits GROUP BY day;
SET spark.sparkdistinct.replaceApproxCountDistinct=true;
!connect {url} bob ""
SELECT 'view', sketch_estimate(merge_sketches(users)) FROM daily;
SELECT 'bytes', hex(merge_sketches(users)) FROM daily;
SELECT 'bob', approx_count_distinct(user) FROM visits;
DESCRIBE FUNCTION EXTENDED approx_distinct_cvm;
!go 0
SELECT 'ann', approx_count_distinct(user) FROM visits;
SELECT kmv_sketch(user, 14) FROM visits;
"""
DBT_PROJECT = {
    "dbt_project.yml": """
name: audience
profile: local
flags:
  send_anonymous_usage_stats: false
""",
    "profiles.yml": """
local:
  outputs:
    default: {type: spark, method: thrift, host: 127.0.0.1, port: PORT, schema: audience}
""",
    "models/daily.sql": """
{{ config(materialized='table', file_format='parquet') }}
SELECT id % 7 AS day, kmv_sketch(id % 20000, epsilon => 0.005) AS users
FROM range(100000) GROUP BY 1
""",
    "models/weekly.sql": """
{{ config(materialized='view') }}
SELECT sketch_interval(merge_sketches(users)) AS users FROM {{ ref('daily') }}
""",
    "tests/every_user_is_counted_once.sql": """
SELECT * FROM {{ ref('weekly') }} WHERE users.estimate != 20000 OR NOT users.exact
""",
}


@pytest.fixture(scope="module")
def port(serve, free_port, spark_home, extension):
    port = free_port()

    def listening(_):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    command = [
        *(spark_home / "bin" / "spark-submit", "--master", "local[2]", *extension),
        *("--conf", "spark.ui.enabled=false", "--conf", "spark.sql.shuffle.partitions=2"),
        *("--class", "org.apache.spark.sql.hive.thriftserver.HiveThriftServer2", "spark-internal"),
        *("--hiveconf", "hive.server2.thrift.bind.host=127.0.0.1"),
        *("--hiveconf", f"hive.server2.thrift.port={port}"),
    ]
    serve(command, listening, SPARK_HOME=str(spark_home))
    return port


def test_two_clients_share_a_permanent_view_and_keep_their_own_settings(port, spark_home, tmp_path):
    (tmp_path / "script.sql").write_text(TWO_CLIENTS.format(url=f"jdbc:hive2://127.0.0.1:{port}"))
    done = subprocess.run(
        [spark_home / "bin" / "beeline", "--outputformat=tsv2", "-f", "script.sql"],
        cwd=tmp_path,
        env={
            **os.environ,
            "SPARK_HOME": str(spark_home),
            "SPARK_BEELINE_OPTS": f"-Duser.home={tmp_path}",
        },
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    said = dict(line.split("\t") for line in done.stdout.splitlines() if line.count("\t") == 1)
    assert said.get("view") == "399", done.stdout[-2000:] + done.stderr[-2000:]
    assert bytes.fromhex(said["bytes"]) == sd.KmvSketch(500).update(range(399)).to_bytes()
    assert said["bob"] != said["ann"] == "399"
    assert "> SELECT approx_distinct_cvm(a, epsilon => 0.01)" in done.stdout
    assert "name it, as in k => 4096" in done.stderr


def test_dbt_builds_a_table_of_sketches_and_a_view_on_it(request, tmp_path):
    dbt = shutil.which("dbt") or pytest.skip("dbt is not on PATH; nox -s dbt installs it")
    for name, text in DBT_PROJECT.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text.replace("PORT", str(request.getfixturevalue("port"))))
    private = {"DO_NOT_TRACK": "1", "DBT_SEND_ANONYMOUS_USAGE_STATS": "false"}
    done = subprocess.run(
        [dbt, "build", "--profiles-dir", "."],
        cwd=tmp_path,
        env={**os.environ, **private},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-2000:]
    assert "PASS=3 WARN=0 ERROR=0" in done.stdout
