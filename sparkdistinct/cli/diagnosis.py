"""The checks of `sparkdistinct doctor`."""

import argparse
import platform
import re
import sys
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import pyspark
from pyspark.sql import SparkSession

from sparkdistinct.cli.failures import EXPECTED, describe
from sparkdistinct.cli.java import find_java
from sparkdistinct.cli.main import version
from sparkdistinct.cli.session import spark_session, starts_jvm
from sparkdistinct.spark.runtime import accelerator
from sparkdistinct.spark.runtime.sessions import is_connect, java_of
from sparkdistinct.spark.whole_frame import count_distinct

_OLDEST = {"pandas": "2.0", "pyarrow": "14", "numpy": "1.23", "scipy": "1.10"}
_FAST_PATH = "spark.sparkdistinct.fastPath"
_FAULTS: tuple[type[Exception], ...] = (*EXPECTED, ImportError)


class Finding(NamedTuple):
    subject: str
    status: str  # ok; note, for what works at a cost; or FAIL
    detail: str


def diagnose(args: argparse.Namespace) -> list[Finding]:
    findings = list(_installed())
    if starts_jvm(args):
        findings.append(_attempt("Java", lambda: "{1}, {0}".format(*find_java())))
    if findings[-1][:2] != ("Java", "FAIL"):
        try:
            with spark_session(args) as spark:
                findings.extend(_running(spark, with_java=findings[-1].subject != "Java"))
        except EXPECTED as error:
            findings.append(Finding("Spark", "FAIL", describe(error)))
    return findings


def _installed() -> Iterator[Finding]:
    yield Finding("sparkdistinct", "ok", f"{version()}, {Path(__file__).parent.parent}")
    yield Finding("Python", "ok", f"{platform.python_version()}, {sys.executable}")
    yield judge_package("pyspark", pyspark.__version__, "3.5")
    for name, oldest in _OLDEST.items():
        try:
            yield judge_package(name, metadata.version(name), oldest)
        except metadata.PackageNotFoundError:
            yield Finding(name, "FAIL", f"Missing. Run pip install {name}.")


def judge_package(name: str, found: str, oldest: str) -> Finding:
    if _numbers(found) < _numbers(oldest):
        return Finding(name, "FAIL", f"{found} is too old. Run pip install '{name}>={oldest}'.")
    if name == "pandas" and _numbers(found) >= (3,):
        return Finding(name, "note", f"{found}. If PySpark warns of it, pip install 'pandas<3'.")
    return Finding(name, "ok", found)


def _running(spark: SparkSession, with_java: bool) -> Iterator[Finding]:
    if with_java and not is_connect(spark):
        java = java_of(spark)
        found = (java.System.getProperty(f"java.{key}") for key in ("version", "home"))
        yield Finding("Java", "ok", ", ".join(found))
    where = "Spark Connect" if is_connect(spark) else spark.sparkContext.master
    if is_connect(spark) or _numbers(spark.version)[:2] == _numbers(pyspark.__version__)[:2]:
        yield Finding("Spark", "ok", f"{spark.version}, {where}")
    else:
        fix = f"Unset SPARK_HOME, or run pip install pyspark=={spark.version}."
        yield Finding("Spark", "FAIL", f"{spark.version} is not PySpark's version. {fix}")
    if obstacle := accelerator.obstacle(spark):
        yield Finding("engine", "note", f"pandas, which is slower, because {obstacle}.")
    else:
        yield Finding("engine", "ok", "jvm, because the accelerator loads")
        yield _attempt("jvm count", lambda: _count(spark, "jvm"), " Use --engine pandas.")
        yield _fast_path(spark)
    fix = (
        f" Each executor needs Python {sys.version_info.major}.{sys.version_info.minor} with "
        "numpy, scipy, pandas and pyarrow: point PYSPARK_PYTHON at it. Spark 3.5 needs Java 17 "
        "or older for this engine."
    )
    yield _attempt("pandas count", lambda: _count(spark, "pandas"), fix)


def _fast_path(spark: SparkSession) -> Finding:
    """Ask after a count, as some failures to link show only when a query is planned."""
    status = accelerator.fast_path_status(spark)
    if (spark.conf.get(_FAST_PATH, None) or "true").lower() != "true":
        status = f"{_FAST_PATH} is false"
    if status == "on":
        return Finding("fast path", "ok", "on")
    return Finding("fast path", "note", f"off, so the same counts take longer: {status}")


def _count(spark: SparkSession, engine: Any) -> str:
    rows = spark.range(0, 1000, 1, 2).selectExpr("id % 100 AS key")
    found = count_distinct(rows, "key", engine=engine).value
    if found != 100:
        raise ValueError(f"100 distinct values were counted as {found}. Please report this.")
    return "found 100 of 100 distinct values"


def _attempt(subject: str, check: Callable[[], str], fix: str = "") -> Finding:
    try:
        return Finding(subject, "ok", check())
    except _FAULTS as error:
        return Finding(subject, "FAIL", f"{describe(error).rstrip('.')}.{fix}")


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:3]))
