import os
import subprocess
import zipfile
from pathlib import Path

import pyspark

from sparkdistinct.jvm import JAR

PROBE = """
import sparkdistinct.exec.FastPath;

public class Probe {
  public static void main(String[] arguments) throws Exception {
    System.out.println("strategy: " + FastPath.strategy());
    var report = FastPath.class.getDeclaredMethod("reportFailure", LinkageError.class);
    report.setAccessible(true);
    report.invoke(null, new NoSuchMethodError("a later failure"));
    System.out.println("status: " + FastPath.status());
  }
}
"""


def test_a_fast_path_that_does_not_link_is_logged_once_and_says_why(tmp_path):
    with zipfile.ZipFile(JAR) as jar:
        jar.extractall(tmp_path)
    (tmp_path / "sparkdistinct/catalyst/Scala212$Declarative.class").unlink()
    (tmp_path / "Probe.java").write_text(PROBE)
    path = os.pathsep.join([str(tmp_path), str(Path(pyspark.__file__).parent / "jars" / "*")])
    options = ["-XX:TieredStopAtLevel=1", "-Dlog4j2.level=WARN", "-cp", path]
    said = subprocess.check_output(["java", *options, tmp_path / "Probe.java"], text=True)
    assert "strategy: null" in said
    assert said.count("The fast path of sparkdistinct is not used") == 1
    status = said.split("status: ")[1]
    assert f"does not link to Spark {pyspark.__version__}" in status
    assert "Scala212$Declarative" in status
