"""Servers from the pyspark package, on loopback."""

import importlib.util
import os
import signal
import socket
import subprocess
import sys
import sysconfig
import time
import venv
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def spark_home():
    return Path(importlib.util.find_spec("pyspark").origin).parent


@pytest.fixture(scope="session")
def bare_python(tmp_path_factory):
    """A Python that has every installed package but this one."""
    folder = tmp_path_factory.mktemp("bare")
    venv.create(folder, symlinks=True)
    packages = next(folder.glob("lib/python*/site-packages"))
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "sparkdistinct" not in entry.name and entry.suffix != ".pth":
            (packages / entry.name).symlink_to(entry)
    python = str(folder / "bin" / "python")
    assert subprocess.run(
        [python, "-E", "-c", "import sparkdistinct"], cwd=folder, capture_output=True
    ).returncode
    return python


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    """Starts a server, waits until its log says that it is ready, and ends it afterwards."""
    started = []

    def start(command, ready, **env):
        folder = tmp_path_factory.mktemp("server")
        with (folder / "log").open("w") as log:
            started.append(
                subprocess.Popen(
                    list(map(str, command)),
                    stdout=log,
                    stderr=log,
                    cwd=folder,
                    env={**os.environ, "PYTHONPATH": "", **env},
                    start_new_session=True,
                )
            )
        deadline = time.monotonic() + 180
        while not ready((folder / "log").read_text()):
            assert started[-1].poll() is None, (folder / "log").read_text()
            assert time.monotonic() < deadline, (folder / "log").read_text()
            time.sleep(0.3)

    yield start
    for server in reversed(started):
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


@pytest.fixture(scope="session")
def free_port():
    def find():
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            return probe.getsockname()[1]

    return find


@pytest.fixture(scope="session")
def extension():
    """The flags that turn the extension on, as the manual has them."""
    jar = subprocess.check_output([sys.executable, "-m", "sparkdistinct", "jar"], text=True)
    return ["--jars", jar.strip(), "--conf", "spark.sql.extensions=sparkdistinct.Extension"]
