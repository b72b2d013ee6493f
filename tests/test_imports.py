"""What the package loads, and when."""

import ast
import subprocess
import sys
from pathlib import Path

import pandas as pd
from store_builder import build_store

import sparkdistinct as sd
from sparkdistinct.cli.main import COMMANDS


def python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_help_loads_neither_pandas_nor_pyspark():
    said = python(
        "import sys; from sparkdistinct.cli.main import COMMANDS, main\n"
        "for words in [[], *([name] for name in COMMANDS)]: assert main([*words, '--help']) == 0\n"
        "assert not {'pandas', 'pyspark', 'matplotlib'} & set(sys.modules)"
    )
    assert said.count("usage:") == len(COMMANDS) + 1


def test_a_command_loads_no_other():
    said = python(
        "import sys; from sparkdistinct.cli.main import main\n"
        "main(['count', '--help']); print(*sys.modules)"
    )
    assert [name for name in COMMANDS if f"sparkdistinct.cli.{name}" in said.split()] == ["count"]


def test_loading_every_public_name_starts_no_jvm():
    said = python(
        "from sparkdistinct import *; import sys\n"
        "print(sys.modules['pyspark'].SparkContext._gateway)"
    )
    assert said == "None\n"


def test_the_sketch_objects_and_classic_need_no_pyspark():
    said = python(
        "import sys; sys.modules['pyspark'] = sys.modules['py4j'] = None\n"
        "import sparkdistinct as sd, sparkdistinct.classic\n"
        "stored = sd.CvmSketch().update([3]).to_bytes()\n"
        "both = sd.CvmSketch().update([1, 2]) | sd.from_bytes(stored)\n"
        "print(both.estimate(), len(sd.plan()) > 0)"
    )
    assert said == "3 True\n"


def test_type_checkers_see_the_names_that_are_loaded():
    tree = ast.parse(Path(sd.__file__).read_text())
    (checked,) = (node for node in tree.body if isinstance(node, ast.If))
    homes = {name.asname: node.module for node in checked.body for name in node.names}
    loaded = {name: f"sparkdistinct.{home}" for name, home in sd._homes().items()}
    assert homes.items() <= loaded.items()
    assert homes.keys() >= sd._HOMES.keys()
    assert all(callable(getattr(sd, name)) for name in sd.__all__)


def test_a_store_is_asked_and_checked_with_no_heavy_import(tmp_path):
    logs = pd.DataFrame({"time": ["2026-01-01"], "user": [1]})
    store = build_store(str(tmp_path), logs)
    commands = [["query", store], *(["store", a, store] for a in ("describe", "history", "verify"))]
    said = python(
        "import sys; from sparkdistinct.cli.main import main\n"
        f"for words in {commands!r}: assert main(words) == 0, words\n"
        "print(sorted({'pyspark', 'py4j', 'matplotlib', 'jinja2'} & set(sys.modules)))"
    )
    assert said.splitlines()[-1] == "[]"
