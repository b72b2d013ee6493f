import shutil

import pytest


@pytest.fixture
def checkout(build_hook, tmp_path, monkeypatch):
    """A copy of the Java and its jar, on a machine whose only javac is too old."""
    monkeypatch.setattr(build_hook, "SOURCES", shutil.copytree(build_hook.SOURCES, tmp_path / "j"))
    shutil.copy(build_hook.JAR, tmp_path / "accelerator.jar")
    monkeypatch.setattr(build_hook, "JAR", tmp_path / "accelerator.jar")
    (tmp_path / "javac").write_text("#!/bin/sh\necho javac 1.8.0_402 >&2\n")
    (tmp_path / "javac").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("JAVA_HOME", raising=False)


def test_the_jar_was_built_from_these_sources(build_hook):
    assert build_hook.jar_is_current(), "The jar is stale. Run sparkdistinct/jvm/build_hook.py."


def test_with_no_jdk_the_build_keeps_a_current_jar(build_hook, checkout, capsys):
    build_hook.build_if_possible()
    assert build_hook.JAR.exists()
    assert capsys.readouterr().err == ""


def test_with_no_jdk_the_build_warns_and_ships_no_stale_jar(build_hook, checkout, capsys):
    with next(build_hook.SOURCES.rglob("*.java")).open("a") as source:
        source.write("// changed\n")
    build_hook.build_if_possible()
    assert not build_hook.JAR.exists()
    assert "warning: The accelerator needs a JDK" in capsys.readouterr().err
