"""The version matrix and the deployments. Every session installs the same wheel."""

import os
import shutil
from functools import cache
from pathlib import Path
from typing import Any

import nox

nox.options.error_on_missing_interpreters = True
TOOLS = ("pytest", "hypothesis", "xxhash")
CONNECT = ("grpcio", "grpcio-status", "googleapis-common-protos", "zstandard")
NO_SPARK = (
    "datasketches",
    "deltalake",
    "filetype",
    "jinja2",
    "matplotlib",
    "msgspec",
    "rich",
    "scipy",
)
WHEELS = Path(".nox", "wheels")


def _project() -> dict[str, Any]:
    return nox.project.load_toml("pyproject.toml")["project"]


@cache
def _clear_wheels() -> None:
    shutil.rmtree(WHEELS, ignore_errors=True)


def _install(session: nox.Session, *packages: str) -> Path:
    """Install the packages, then the wheel, which must leave their versions alone."""
    _clear_wheels()
    if not WHEELS.exists():
        session.run("python", "-m", "pip", "wheel", "-q", "--no-deps", "-w", str(WHEELS), ".")
    wheel = next(WHEELS.glob("*.whl"))
    session.install(*packages, *TOOLS)
    ask = ("python", "-c", "import pyspark; print(pyspark.__version__)")
    before = session.run(*ask, silent=True)
    session.install("--force-reinstall", "--no-deps", str(wheel))
    session.install(str(wheel))
    if session.run(*ask, silent=True) != before:
        session.error("Installing sparkdistinct replaced PySpark.")
    return wheel.resolve()


@nox.session
@nox.parametrize(
    ("python", "pyspark", "pandas", "ansi"),
    [
        nox.param("3.10", "==3.5.*", "<3", "false", id="3.5"),
        nox.param("3.11", "==4.0.*", "<3", "true", id="4.0"),
        nox.param("3.12", "==4.1.*", "<3", "false", id="4.1"),
        nox.param("3.12", "==4.2.*", "<3", "true", id="4.2"),
        nox.param("3.13", "", ">=3", "false", id="newest"),
    ],
)
def matrix(session: nox.Session, pyspark: str, pandas: str, ansi: str) -> None:
    """Run the smoke set. After `--`, other pytest arguments run instead."""
    _install(session, f"pyspark{pyspark}", f"pandas{pandas}")
    arguments = session.posargs or ["-m", "smoke"]
    session.run("pytest", "-q", *arguments, env={"SPARKDISTINCT_TEST_ANSI": ansi})


@nox.session
def deployments(session: nox.Session) -> None:
    """Run on a standalone cluster, a Thrift server, and over Connect from a client with no JVM."""
    wheel = _install(session, "pyspark", "pandas<3", *CONNECT)
    client = Path(session.create_tmp(), "client").resolve()
    session.run("python", "-m", "venv", str(client))
    pip = (str(client / "bin" / "python"), "-m", "pip", "install", "-q")
    session.run(*pip, "pyspark-client", *NO_SPARK, external=True)
    session.run(*pip, "--no-deps", "--force-reinstall", str(wheel), external=True)
    env = {"SPARKDISTINCT_TEST_CLIENT": pip[0]}
    session.run("pytest", "-q", "-m", "deployment", *session.posargs, env=env)


@nox.session
def dbt(session: nox.Session) -> None:
    """Build a dbt-spark model on a local Thrift server that has the extension."""
    # The newest dbt-core needs a package that downloads a binary from outside PyPI as it installs.
    _install(session, "pyspark", "pandas<3", "dbt-core==1.10.*", "dbt-spark[PyHive]")
    tests = ("tests/deployment/test_thrift.py", "-k", "dbt")
    session.run("pytest", "-q", "-m", "deployment", *tests, *session.posargs)


@nox.session
def s3(session: nox.Session) -> None:
    """Keep a store on a local SeaweedFS. Its `weed`, from conda-forge, must be on PATH."""
    if not shutil.which("weed"):
        session.error("Install SeaweedFS from conda-forge, and put its `weed` on PATH.")
    # PySpark has no S3 connector. This package of Amazon's holds one that fits Spark 3.5's Hadoop.
    _install(session, "pyspark==3.5.*", "pandas<3")
    folder = Path(session.create_tmp(), "connector").resolve()
    session.install("--no-deps", "--upgrade", "--target", str(folder), "sagemaker-pyspark==1.4.5")
    jars = [next(folder.rglob(f"{name}-*.jar")) for name in ("hadoop-aws", "aws-java-sdk-bundle")]
    env = {"SPARKDISTINCT_TEST_S3A": os.pathsep.join(map(str, jars))}
    tests = ("tests/deployment/test_s3.py", *session.posargs)
    session.run("pytest", "-q", "-m", "deployment", *tests, env=env)


@nox.session(python="3.10")
def lowest(session: nox.Session) -> None:
    """Run the smoke set on the lowest version of each dependency that pyproject.toml allows."""
    project = _project()
    declared = [*project["dependencies"], *project["optional-dependencies"]["iceberg"]]
    if unbounded := [each for each in declared if ">=" not in each]:
        session.error(f"These have no lower bound: {unbounded}")
    lowest_versions = [each.replace(">=", "==", 1) for each in declared]
    _install(session, *lowest_versions, "sqlalchemy")  # the tests' Iceberg catalog needs it
    session.run("pytest", "-q", *(session.posargs or ["-m", "smoke"]))


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual into site/. A warning, such as a broken link, fails the build."""
    if session.venv_backend != "none":
        session.install(*_project()["optional-dependencies"]["docs"])
    session.run("sphinx-build", "-q", "-W", "-E", "docs", "site")
