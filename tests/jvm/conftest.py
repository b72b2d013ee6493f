import importlib.util
from pathlib import Path

import pytest


@pytest.fixture
def build_hook():
    """The checkout's build script, which an installed wheel does not hold."""
    path = Path(__file__).parents[2] / "sparkdistinct" / "jvm" / "build_hook.py"
    spec = importlib.util.spec_from_file_location("build_hook", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
