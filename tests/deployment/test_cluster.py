"""A standalone master and two workers, whose executors' Python does not have this package."""

import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.deployment
ROOT = Path(__file__).parent.parent.parent


@pytest.fixture(scope="module")
def submit(serve, free_port, spark_home, bare_python, tmp_path_factory):
    port, run_class = free_port(), [spark_home / "bin" / "spark-class"]
    url = f"spark://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--webui-port", "0"]
    env = {"SPARK_HOME": str(spark_home), "SPARK_SCALA_VERSION": "2.13"}
    serve(
        [*run_class, "org.apache.spark.deploy.master.Master", *local, "--port", port],
        lambda log: "ALIVE" in log,
        SPARK_MASTER_OPTS="-Dspark.master.rest.enabled=false",
        **env,
    )
    for _ in range(2):
        work = ["--cores", "1", "--memory", "1g", "--work-dir", tmp_path_factory.mktemp("work")]
        worker = [*run_class, "org.apache.spark.deploy.worker.Worker", *local, *work, url]
        serve(worker, lambda log: "Successfully registered" in log, **env)

    def run(*arguments, cwd, settings=()):
        settings = [
            f"spark.pyspark.python={bare_python}",
            f"spark.pyspark.driver.python={sys.executable}",
            "spark.ui.enabled=false",
            "spark.executor.extraJavaOptions=-XX:TieredStopAtLevel=1",
            *settings,
        ]
        flags = [word for setting in settings for word in ("--conf", setting)]
        command = [spark_home / "bin" / "spark-submit", "--master", url, *flags, *arguments]
        done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=900)
        assert done.returncode == 0, done.stdout[-4000:] + done.stderr[-2000:]
        return done.stdout + done.stderr

    return run


def test_losing_an_executor_during_the_pilot_and_one_after_it_changes_no_byte(submit, tmp_path):
    said = submit(Path(__file__).with_name("every_path.py"), "kill", cwd=tmp_path)
    assert said.count("Lost executor") >= 2
    assert "ALL EQUAL" in said


def test_kryo_no_adaptive_execution_and_isolated_sessions_change_no_byte(submit, tmp_path):
    zipfile.ZipFile(tmp_path / "own.jar", "w").close()
    settings = [
        "spark.serializer=org.apache.spark.serializer.KryoSerializer",
        "spark.sql.adaptive.enabled=false",
        "spark.sql.artifact.isolation.enabled=true",
        f"spark.jars={tmp_path / 'own.jar'}",
    ]
    application = Path(__file__).with_name("every_path.py")
    assert "ALL EQUAL" in submit(application, cwd=tmp_path, settings=settings)


def test_the_jobs_run_on_the_cluster(submit, tmp_path):
    days = ["--rows", "20000", "--days", "2", "--output", "logs"]
    subprocess.run([sys.executable, "-m", "sparkdistinct", "demo", *days], cwd=tmp_path, check=True)
    for job in ("count_distinct", "video_viewers"):
        said = submit(ROOT / "jobs" / f"{job}.py", ROOT / "conf" / f"{job}.toml", cwd=tmp_path)
        assert '"status": "ok"' in said
