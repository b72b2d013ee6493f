"""The JVM links a call only when it first runs, so a rare path could hide a change in Spark."""

import os
import subprocess
from pathlib import Path

import pyspark
import pytest

from sparkdistinct.jvm import JAR


@pytest.mark.smoke
def test_this_spark_has_all_that_the_jar_calls_and_asks_nothing_more_of_its_classes(build_hook):
    javac = build_hook.find_javac() or pytest.skip("the check is Java source, and needs a JDK")
    path = os.pathsep.join([str(JAR), str(Path(pyspark.__file__).with_name("jars") / "*")])
    java = [Path(javac).with_name("java"), "-XX:TieredStopAtLevel=1", "-cp", path]
    said = subprocess.check_output(
        [*java, Path(__file__).with_name("Linkage.java"), JAR], text=True
    )
    *faults, total = said.splitlines()
    assert not faults, "\n".join(faults)
    assert int(total.split()[0]) > 500
