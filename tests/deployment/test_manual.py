"""Follows the manual's install and submit commands in a fresh clone of the last commit."""

import os
import re
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
ONE_LINER = """
from pyspark.sql import SparkSession
import sparkdistinct as sd
ids = SparkSession.builder.getOrCreate().range(500)
print(ids.agg(sd.approx_distinct_cvm("id", engine="jvm")).first()[0])
"""


def commands(page, language):
    blocks = re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)
    return "".join(blocks).splitlines()


def shell(command, folder, venv=".venv"):
    env = {name: value for name, value in os.environ.items() if "PYSPARK" not in name}
    env |= {"PATH": f"{folder / venv / 'bin'}:{env['PATH']}", "MASTER": "local[2]"}
    done = subprocess.run(
        ["bash", "-c", command], cwd=folder, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    subprocess.run(["git", "clone", "-q", ROOT, folder], check=True)
    demo, _ = commands(ROOT / "README.md", "console")
    assert "approx_count_distinct" in shell(demo, folder)
    shell("sparkdistinct demo --output logs --rows 20000 --days 10", folder)
    return folder


def test_ci_runs_the_test_command_of_the_readme():
    _, tests = commands(ROOT / "README.md", "console")
    assert all(step in (ROOT / ".ci/run").read_text() for step in tests.split(" && "))


@pytest.mark.deployment
@pytest.mark.parametrize(
    "page",
    [page for page in sorted(ROOT.glob("docs/**/*.md")) if commands(page, "console")],
    ids=lambda page: page.name,
)
def test_the_commands_of_a_page_succeed(clone, page):
    for command in commands(page, "console"):
        shell(command, clone)


@pytest.mark.deployment
def test_the_cron_line_logs_a_summary(clone):
    (line,) = commands(ROOT / "docs/guide/deploying.md", "crontab")
    shell(line.split(maxsplit=5)[5].replace("/srv/analytics", ".").replace(r"\%", "%"), clone)
    assert '"status": "ok"' in (clone / "active_users.log").read_text()


@pytest.mark.deployment
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_has_the_accelerator(clone, tmp_path, source):
    (tmp_path / "count.py").write_text(ONE_LINER)
    shell(f"pip wheel -q --no-deps -w {tmp_path} .", clone)
    package = "sparkdistinct-*.whl" if source == "wheel" else f"git+{clone.as_uri()}"
    shell(f"python3 -m venv .venv && .venv/bin/pip install -q {package}", tmp_path)
    assert shell("python count.py", tmp_path).split() == ["500"]
