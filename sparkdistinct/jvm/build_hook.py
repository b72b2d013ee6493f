"""Compiles the accelerator when a wheel is built. Run this file to rebuild it in a checkout."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any

SOURCES = Path(__file__).resolve().with_name("java")
JAR = SOURCES.parent / "accelerator.jar"


def build_jar() -> None:
    """Compile against the jars of the installed PySpark, for any JVM that Spark runs on."""
    homes = [Path(home, "bin") for home in [os.environ.get("JAVA_HOME")] if home]
    javac = shutil.which("javac", path=os.pathsep.join([*map(str, homes), *os.get_exec_path()]))
    if javac is None:
        sys.exit(
            "Building sparkdistinct needs a JDK, 17 or newer, and javac was not found. "
            "Install one (apt install default-jdk-headless, or brew install openjdk@17)."
        )
    pyspark = importlib.util.find_spec("pyspark")
    if pyspark is None or pyspark.origin is None:
        sys.exit("Building sparkdistinct needs PySpark's jars. Run: pip install 'pyspark>=4.0'")
    jars = Path(pyspark.origin).parent / "jars" / "*"
    with tempfile.TemporaryDirectory() as classes:
        options = ["--release", "8", "-proc:none", "-nowarn", "-Xlint:none", "-encoding", "UTF-8"]
        sources = sorted(map(str, SOURCES.rglob("*.java")))
        if subprocess.call([javac, *options, "-cp", str(jars), "-d", classes, *sources]):
            sys.exit(f"{javac} could not compile the accelerator. It needs JDK 17 or newer.")
        # A JVM that has the old jar open keeps reading the old file.
        draft = JAR.with_suffix(".draft.jar")
        with zipfile.ZipFile(draft, "w") as jar:
            for path in sorted(Path(classes).rglob("*.class")):
                entry = zipfile.ZipInfo(path.relative_to(classes).as_posix())
                jar.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)
        draft.replace(JAR)


if __name__ == "__main__":
    build_jar()
else:
    from hatchling.builders.hooks.plugin.interface import BuildHookInterface

    class AcceleratorHook(BuildHookInterface):  # type: ignore[misc]
        def initialize(self, version: str, build_data: dict[str, Any]) -> None:
            build_jar()
