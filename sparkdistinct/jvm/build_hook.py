"""Compiles the accelerator when a wheel is built. Run this file to rebuild it in a checkout.

With --lint it builds no jar, and fails on any of javac's warnings.
"""

import hashlib
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any

SOURCES = Path(__file__).resolve().with_name("java")
JAR = SOURCES.parent / "accelerator.jar"
DIGEST_ENTRY = "sparkdistinct/sources.sha256"
NEEDS_JDK = (
    "The accelerator needs a JDK, 17 or newer, and none was found. "
    "Install one (apt install default-jdk-headless, or brew install openjdk@17)."
)
# The classes of release 0.1.0, which are older than the lint check. Add none.
NOT_LINTED = re.compile(
    "Accelerator|Algebra|BottomK|Call|ConnectBootstrap|FreshBuffer|HashRun|Header|Intervals|Keys"
    "|Mom|Precision|Record|RowKey|Scala|Sketch|SketchAggregate|SketchFunction|Wire"
)


def find_javac() -> str | None:
    """Return a compiler that can read Spark's classes. macOS has a javac that only fails."""
    homes = [str(Path(home, "bin")) for home in [os.environ.get("JAVA_HOME")] if home]
    for folder in [*homes, *os.get_exec_path()]:
        if javac := shutil.which("javac", path=folder):
            said = subprocess.run([javac, "-version"], capture_output=True, text=True)
            version = re.search(r"javac (\d+)", said.stdout + said.stderr)
            if version and int(version[1]) >= 17:
                return javac
    return None


def build_jar(javac: str) -> None:
    """Compile against the jars of the installed PySpark, for any JVM that Spark runs on."""
    with tempfile.TemporaryDirectory() as classes:
        digest = source_digest()
        _compile_all(javac, classes)
        # A JVM that has the old jar open keeps reading the old file.
        draft = JAR.with_suffix(".draft.jar")
        with zipfile.ZipFile(draft, "w") as jar:
            jar.writestr(zipfile.ZipInfo(DIGEST_ENTRY), digest)
            for path in sorted(Path(classes).rglob("*.class")):
                entry = zipfile.ZipInfo(path.relative_to(classes).as_posix())
                jar.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)
        draft.replace(JAR)


def build_if_possible() -> None:
    """With no JDK, go on without the jar. One that was built from other sources must not ship."""
    if javac := find_javac():
        build_jar(javac)
    elif not jar_is_current():
        JAR.unlink(missing_ok=True)
        cost = "Without it the Columns use Pandas UDAFs, which are slower, and SQL has no names."
        print(f"warning: {NEEDS_JDK} Then install sparkdistinct again. {cost}", file=sys.stderr)


def lint(javac: str) -> None:
    with tempfile.TemporaryDirectory() as classes:
        _compile_all(javac, classes)
        linted = [path for path in _sources() if not NOT_LINTED.fullmatch(path.stem)]
        # "path" is about Spark's jars, whose manifests name files that it does not ship.
        _compile(javac, ["-Xlint:all,-path", "-Werror"], linted, classes)


def source_digest() -> str:
    digest = hashlib.sha256()
    for path in _sources():
        digest.update(path.name.encode() + path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def jar_is_current() -> bool:
    try:
        with zipfile.ZipFile(JAR) as jar:
            return jar.read(DIGEST_ENTRY).decode() == source_digest()
    except (FileNotFoundError, KeyError, zipfile.BadZipFile):
        return False


def _sources() -> list[Path]:
    return sorted(SOURCES.rglob("*.java"), key=Path.as_posix)


def _compile_all(javac: str, classes: str) -> None:
    _compile(javac, ["--release", "8", "-nowarn", "-Xlint:none"], _sources(), classes)


def _compile(javac: str, options: list[str], sources: list[Path], classes: str) -> None:
    pyspark = importlib.util.find_spec("pyspark")
    if pyspark is None or pyspark.origin is None:
        sys.exit("Building sparkdistinct needs PySpark's jars. Run: pip install 'pyspark>=4.0'")
    path = os.pathsep.join([classes, str(Path(pyspark.origin).parent / "jars" / "*")])
    fixed = ["-J-XX:TieredStopAtLevel=1", "-proc:none", "-encoding", "UTF-8"]
    if subprocess.call([javac, *fixed, *options, "-cp", path, "-d", classes, *map(str, sources)]):
        sys.exit(f"{javac} could not compile the accelerator. Its messages are above.")


if __name__ == "__main__":
    (lint if sys.argv[1:] == ["--lint"] else build_jar)(find_javac() or sys.exit(NEEDS_JDK))
elif importlib.util.find_spec("hatchling"):
    from hatchling.builders.hooks.plugin.interface import BuildHookInterface

    class AcceleratorHook(BuildHookInterface):  # type: ignore[misc]
        def initialize(self, version: str, build_data: dict[str, Any]) -> None:
            build_if_possible()
