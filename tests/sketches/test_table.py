"""A kind owns its behaviour: other files ask it what it can do, and never which kind it is."""

import ast
import re
from pathlib import Path

import pytest

import sparkdistinct as sd
from sparkdistinct.sketches.kinds.table import CLASSES, KINDS

PACKAGE = Path(sd.__file__).parent
JAVA = PACKAGE / "jvm" / "java" / "sparkdistinct"
# Every class of a sketch, a kind or its state, and their bases but for the three that all share.
CLASS_NAMES = {
    base.__name__
    for sketch in CLASSES.values()
    for each in (sketch, type(sketch._kind), type(sketch()._state))
    for base in each.__mro__
    if base.__module__.startswith("sparkdistinct")
} - {"Sketch", "Kind", "State"}
PRIVATE = {"_add", "_add_rows", "_is_empty", "_is_exact", "_kind", "_spec", "_state", "_with"}


def comparisons_of_kinds(source):
    """Return the lines that test a value against a kind's name or class."""
    lines = set()
    for node in ast.walk(ast.parse(source)):
        is_test = isinstance(node, ast.Call) and ast.unparse(node.func) in (
            "isinstance",
            "issubclass",
        )
        if is_test or isinstance(node, ast.Compare | ast.MatchValue | ast.MatchClass):
            # A name that is passed to a function, as in get("method", "kmv"), is a default.
            passed = [a for c in ast.walk(node) if isinstance(c, ast.Call) for a in c.args]
            for part in ast.walk(node):
                is_name = isinstance(part, ast.Constant) and part.value in KINDS
                is_name &= part not in passed
                if is_name or getattr(part, "id", getattr(part, "attr", None)) in CLASS_NAMES:
                    lines.add(node.lineno)
    return sorted(lines)


def python_files(folder=""):
    return sorted((PACKAGE / folder).rglob("*.py"))


@pytest.mark.parametrize(
    "source",
    [
        'a.method == "mom"',
        'm not in ("x", "cvm")',
        "isinstance(s, sd.KmvSketch)",
        "isinstance(s, BottomK)",
        "issubclass(s, MergeOnly)",
        "type(s) is CpcState",
    ],
)
def test_the_search_sees_a_comparison_and_lets_a_default_pass(source):
    assert comparisons_of_kinds(f'def f(method="kmv"):\n    return {source}') == [2]


def test_no_python_file_compares_kinds():
    found = {str(path): comparisons_of_kinds(path.read_text()) for path in python_files()}
    assert {name: lines for name, lines in found.items() if lines} == {}


def test_spark_code_uses_no_private_member_of_a_sketch():
    found = [
        f"{path.name}:{node.lineno}"
        for path in python_files("spark")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute)
        and node.attr in PRIVATE
        and ast.unparse(node.value) != "self"
    ]
    assert found == []


def test_only_its_own_file_and_the_table_name_a_java_kind():
    classes = "|".join(name.capitalize() for name in KINDS)
    naming = re.compile(rf'\b({classes})\.KIND|instanceof ({classes})\b|"({"|".join(KINDS)})"')
    found = {path.stem for path in JAVA.rglob("*.java") if naming.search(path.read_text())}
    # The header of the merge of no sketches is a KMV one.
    assert found == {*classes.split("|"), "Kinds", "Header"}


def test_both_tables_list_the_same_kinds():
    listed = re.findall(r"(\w+)\.KIND", (JAVA / "sketch" / "Kinds.java").read_text())
    assert [name.lower() for name in listed] == list(KINDS)


@pytest.mark.parametrize("name", KINDS)
def test_a_kind_in_the_table_is_public(name):
    assert {CLASSES[name].__name__, f"{name}_sketch"} <= set(sd.__all__)
    assert (f"approx_distinct_{name}" in sd.__all__) == KINDS[name].has_count
