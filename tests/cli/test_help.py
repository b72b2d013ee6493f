"""What a user of the wheel is told: each command's help, and every message."""

import argparse
import ast
import inspect
import re
import shlex
from pathlib import Path

import pytest

import sparkdistinct as sd
from sparkdistinct.cli.main import parser_for

PACKAGE = Path(sd.__file__).parent
NOT_IN_A_WHEEL = re.compile(
    r"(?<![\w/}])(?:docs|jobs|conf|benchmarks|tests)/|README\.md|CHANGELOG|build_hook"
)


def commands(parser):
    yield parser
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for each in action.choices.values():
                yield from commands(each)


PARSERS = {parser.prog: parser for parser in commands(parser_for(None))}


@pytest.mark.parametrize("command", PARSERS)
def test_help_has_an_example_that_the_command_understands(command):
    text = PARSERS[command].format_help().replace("\\\n", " ")
    examples = re.findall(rf"^  ({command}\b.*)$", text, re.M)
    assert examples
    for example in examples:
        assert parser_for(None).parse_args(shlex.split(example, comments=True)[1:]).func


def test_method_lists_its_choices():
    entry = PARSERS["sparkdistinct count"].format_help().split("\n  --method")[1].split("\n  --")[0]
    assert {"kmv", "cvm", "mom", "theta", "cpc", "exact"} <= set(re.findall(r"\w+", entry))


def messages():
    """Yield every string of the package but its private docstrings, and every public docstring."""
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text()))) if path.stem != "build_hook" else []
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and node not in docstrings:
                yield str(node.value)
    for path in PACKAGE.rglob("*.java"):
        yield from re.findall(r'"[^"\n]*"', path.read_text())
    for name in sd.__all__:
        methods = inspect.getmembers(getattr(sd, name), inspect.isfunction)
        for thing in (getattr(sd, name), *dict(methods).values()):
            yield inspect.getdoc(thing) or ""


def test_no_message_points_to_a_file_that_a_wheel_lacks():
    assert [text for text in messages() if NOT_IN_A_WHEEL.search(text)] == []
