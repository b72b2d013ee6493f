"""Runs the JUnit tests beside this file, with the jars of Debian's junit5 package."""

import itertools
import json
import os
import re
import shutil
import subprocess
from importlib import resources
from pathlib import Path

import pytest

from sparkdistinct.sketches.kinds.table import KINDS

JARS = Path("/usr/share/java")
JUNIT = [
    *("junit-jupiter-api", "junit-jupiter-engine", "junit-jupiter-params"),
    *("junit-platform-commons", "junit-platform-console", "junit-platform-engine"),
    *("junit-platform-launcher", "junit-platform-reporting", "opentest4j"),
    *("opentest4j-reporting-events", "opentest4j-reporting-schema", "apiguardian-api", "picocli"),
]
ERRORS = [0.9, 0.5, 0.3, 0.1, 0.05, 0.033, 0.02, 0.01, 0.005, 0.002, 0.001, 0.0006]
DELTAS = [0.9, 0.32, 0.1, 0.05, 0.01, 0.001, 0.0001]
ASKED = [
    {},
    *({"epsilon": e, "delta": d} for e, d in itertools.product(ERRORS, DELTAS)),
    *({"epsilon": e, "sizing": "proven"} for e in ERRORS),
    *({"rsd": e} for e in ERRORS),
    *({name: n} for name in ("k", "copies", "groups") for n in (0, 1, 2, 64, 2**24 + 1, 2.5)),
    *({"seed": n} for n in (-(2**63), 2**63 - 1, 2**63, 1.5)),
    *({"epsilon": 0.05, "delta": 1e-9}, {"copies": 10**6, "groups": 99}, {"sizing": "loose"}),
    *({"epsilon": 0}, {"delta": 1.5}, {"rsd": "0.1"}),
    *({"epsilon": 0.1, "rsd": 0.1}, {"rsd": 0.1, "sizing": "proven"}),
]


def python_sizes():
    for kind, options in itertools.product(KINDS.values(), ASKED):
        try:
            spec = kind.spec(options)
            answer = f"{spec.size} {spec.groups} {spec.seed}"
        except ValueError as refusal:
            answer = str(refusal)
        yield {"method": kind.name, "options": options, "answer": answer}


def test_the_java_sketches_pass_their_junit_tests(tmp_path):
    if not (JARS / "junit-platform-console.jar").exists() or not shutil.which("javac"):
        pytest.skip("this needs a JDK and JUnit 5 (apt install junit5)")
    accelerator = resources.files("sparkdistinct.jvm") / "accelerator.jar"
    spark_jars = resources.files("pyspark") / "jars" / "*"
    path = [tmp_path, accelerator, *(JARS / f"{name}.jar" for name in JUNIT), spark_jars]
    classpath = ["-cp", os.pathsep.join(map(str, path))]
    sizes = list(python_sizes())
    (tmp_path / "sizes.json").write_text(json.dumps(sizes))

    def run(*command):
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    quick = "-XX:TieredStopAtLevel=1"
    lint = ["-Xlint:all,-path", "-Werror", "-proc:none"]
    run(
        "javac",
        f"-J{quick}",
        *lint,
        *classpath,
        "-d",
        tmp_path,
        *Path(__file__).parent.rglob("*.java"),
    )
    report = run(
        *("java", quick, f"-Dsizes={tmp_path / 'sizes.json'}", *classpath),
        *("org.junit.platform.console.ConsoleLauncher", f"--scan-classpath={tmp_path}"),
        *("--details=summary", "--disable-banner"),
    )
    assert int(re.search(r"(\d+) tests successful", report)[1]) > len(sizes)
