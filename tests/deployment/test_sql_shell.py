"""The extension in processes that Spark starts with it."""

import os
import subprocess
import zipfile

import pytest

import sparkdistinct as sd
from sparkdistinct.cli import jar
from sparkdistinct.cli.main import main

SCRIPT = """
CREATE VIEW users AS SELECT approx_distinct_cvm(id, epsilon => 0.005) AS n FROM range(20000);
SELECT 'view', n FROM users;
SELECT 'bytes', hex(kmv_sketch(id, k => 14)) FROM range(100);
DESCRIBE FUNCTION sketch_jaccard;
SELECT 'built-in', approx_count_distinct(id) FROM range(400);
SET spark.sparkdistinct.replaceApproxCountDistinct=true;
SELECT 'replaced', approx_count_distinct(id) FROM range(400);
EXPLAIN SELECT approx_count_distinct(id) FROM range(400);
SELECT kmv_sketch(id, 14) FROM range(100);
"""
PROGRAM = """
import warnings
from pyspark.sql import SparkSession
import sparkdistinct as sd

warnings.simplefilter("always")
spark = SparkSession.builder.getOrCreate()
print("column", spark.range(77).agg(sd.approx_distinct_cvm("id", engine="jvm")).first()[0])
loader = spark._jvm.Thread.currentThread().getContextClassLoader()
copies = spark._jvm.java.util.Collections.list(loader.getResources("sparkdistinct/Extension.class"))
print("copies", [url.getPath() for url in copies])
sd.register(spark, k=14)
sketch = "SELECT kmv_sketch(id) FROM range(99)"
print("registered", sd.from_bytes(spark.sql(sketch).first()[0]).k)
print("other session", sd.from_bytes(spark.newSession().sql(sketch).first()[0]).k)
"""


def start(command, folder, spark_home):
    quick = ["spark.ui.enabled=false", "spark.sql.catalogImplementation=in-memory"]
    flags = ["--master", "local[1]", *(word for each in quick for word in ("--conf", each))]
    return subprocess.run(
        [spark_home / "bin" / command[0], *flags, *command[1:]],
        cwd=folder,
        env={**os.environ, "SPARK_HOME": str(spark_home)},
        capture_output=True,
        text=True,
        timeout=600,
    )


@pytest.mark.smoke
def test_the_spark_sql_shell_has_the_functions(extension, spark_home, tmp_path):
    (tmp_path / "script.sql").write_text(SCRIPT)
    done = start(["spark-sql", *extension, "-f", "script.sql"], tmp_path, spark_home)
    said = dict(line.split("\t") for line in done.stdout.splitlines() if line.count("\t") == 1)
    assert said.get("view") == "20000", done.stderr[-3000:]
    assert bytes.fromhex(said["bytes"]) == sd.KmvSketch(14).update(range(100)).to_bytes()
    assert "Usage: sketch_jaccard(sketch1, sketch2[, delta => ...])" in done.stdout
    assert "SELECT sketch_jaccard(kmv_sketch(a)" in done.stdout
    assert said["built-in"] != said["replaced"] == "400"
    assert "PartialSketchAggregate" in done.stdout
    assert done.returncode != 0
    assert "name it, as in k => 4096" in done.stderr
    assert "write struct(..., 14)" in done.stderr


@pytest.mark.deployment
@pytest.mark.parametrize("same_version", [True, False])
def test_python_uses_the_extensions_classes(extension, spark_home, tmp_path, same_version):
    with (
        zipfile.ZipFile(extension[1]) as ours,
        zipfile.ZipFile(tmp_path / "given.jar", "w") as copy,
    ):
        for name in ours.namelist():
            copy.writestr(name, ours.read(name) if same_version or ".class" in name else "other")
    (tmp_path / "program.py").write_text(PROGRAM)
    flags = ["--jars", "given.jar", *extension[2:]]
    done = start(["spark-submit", *flags, "program.py"], tmp_path, spark_home)
    said = done.stdout + done.stderr
    assert done.returncode == 0, said[-3000:]
    assert "column 77" in said
    assert f"copies ['file:{tmp_path}/given.jar!/sparkdistinct/Extension.class']" in said
    assert "registered 14" in said
    assert "other session 9604" in said
    assert ("another version of sparkdistinct's jar" in said) != same_version


def test_the_jar_command_prints_nothing_but_the_fix_when_there_is_no_jar(
    monkeypatch, tmp_path, capsys
):
    monkeypatch.setattr(jar, "JAR", tmp_path / "accelerator.jar")
    assert main(["jar"]) == 1
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "install a JDK" in printed.err
