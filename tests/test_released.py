"""What a released program may use. The fixtures are the first release's own, and never change."""

import argparse
import inspect
import json
import runpy
import shutil
import sys
from functools import reduce
from pathlib import Path

import pytest

import sparkdistinct as sd
import sparkdistinct.classic
from sparkdistinct.cli.main import _parser
from sparkdistinct.cli.sample_logs import video_views
from sparkdistinct.config.counting import CompareJob, CountJob
from sparkdistinct.config.schema import options_of
from sparkdistinct.config.store import StoreOptions
from sparkdistinct.sketches.options import Options

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"
SURFACE = json.loads((FIXTURES / "released_surface.json").read_text())


def spelled(parameter):
    stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
    default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
    keyword = " (keyword)" * (parameter.kind == parameter.KEYWORD_ONLY)
    return stars + parameter.name + default + keyword


@pytest.mark.parametrize("name", SURFACE["names"])
def test_a_released_name_takes_what_it_took(name):
    thing, released = reduce(getattr, name.split("."), sd), SURFACE["names"][name]
    if released is None:
        assert thing is not None
        return
    parameters = inspect.signature(thing).parameters.values()
    now = list(map(spelled, parameters))
    positional = [each for each in released if "(keyword)" not in each and each[:2] != "**"]
    assert now[: len(positional)] == positional
    assert set(released) <= set(now)
    assert all("=" in each or each[0] == "*" for each in set(now) - set(released))


def test_the_released_size_keywords_stay():
    released = {"epsilon", "delta", "rsd", "sizing", "seed", "k", "copies", "groups", "max_rows"}
    assert released <= set(options_of(Options))


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_a_released_command_keeps_its_flags(command):
    (commands,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    flags = {
        flag for action in commands.choices[command]._actions for flag in action.option_strings
    }
    assert set(SURFACE["flags"][command]) <= flags


@pytest.mark.parametrize(
    ("config", "table"), [("count", CountJob), ("compare", CompareJob), ("store", StoreOptions)]
)
def test_a_released_config_keeps_its_keys(config, table):
    for key in SURFACE["keys"][config]:
        outer, _, inner = key.partition(".")
        option = options_of(table)[outer]
        assert not inner or inner in options_of(option.types[0]), key


@pytest.mark.parametrize("job", ["active_users", "count_distinct", "compare"])
def test_a_copy_of_a_released_job_runs(spark, job, tmp_path, monkeypatch, capsys):
    shutil.copytree(FIXTURES / "released_jobs", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    video_views(spark, 40, days=1).coalesce(1).write.parquet(str(tmp_path / "logs"))
    config = Path(f"{job}.toml")
    quick = config.read_text().replace("repeats = 4", "repeats = 1").replace("0.02", "0.2")
    config.write_text(quick.replace(', "kmv", "mom", "fresh"', ""))
    monkeypatch.setattr(sys, "argv", [f"{job}.py", config.name])
    with pytest.raises(SystemExit) as stop:
        runpy.run_path(f"{job}.py", run_name="__main__")
    printed = capsys.readouterr()
    assert stop.value.code == 0, printed.err
    assert json.loads(printed.err.splitlines()[-1]).items() >= {"job": job, "status": "ok"}.items()
    assert "estimate" in printed.out or "count_distinct" in printed.out


def test_the_store_of_the_released_docstrings_still_imports():
    from sparkdistinct.store.example import example_store

    assert list(inspect.signature(example_store).parameters)[:1] == ["spark"]
