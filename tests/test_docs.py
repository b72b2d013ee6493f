"""Runs the code blocks of the README and docs/, and the docstrings' examples.

Blocks that install or submit are slow, and tests/deployment/test_manual.py runs those.
"""

import doctest
import inspect
import re
import shlex
import subprocess
from pathlib import Path

import pytest

import sparkdistinct as sd
from sparkdistinct.cli.main import main
from sparkdistinct.store.update.config import load_config

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
PAGES = [
    p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if BLOCK.search(p.read_text())
]


@pytest.fixture
def workspace(spark, tmp_path, monkeypatch):
    """An empty working folder for both Python and Spark, as the user of a wheel has."""
    monkeypatch.chdir(tmp_path)
    hadoop = spark._jvm.org.apache.hadoop.fs
    local = hadoop.FileSystem.getLocal(spark._jsc.hadoopConfiguration())
    before = local.getWorkingDirectory()
    local.setWorkingDirectory(hadoop.Path(str(tmp_path)))
    yield
    local.setWorkingDirectory(before)


def page_case(page):
    in_ci = page.stem in ("README", "tutorial", "api", "sql", "questions") or "store" in page.stem
    marks = () if in_ci else pytest.mark.slow
    return pytest.param(page, id=page.name, marks=marks)


@pytest.mark.parametrize("page", list(map(page_case, PAGES)))
def test_the_code_blocks_of_a_page_run_in_order(spark, workspace, page):
    names = {"spark": spark}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
            continue
        if language == "toml":
            Path("page.toml").write_text(code)
            assert load_config("page.toml").settings.metrics
            continue
        for line in code.replace("\\\n", " ").splitlines():
            if line.startswith("sparkdistinct "):
                assert main(shlex.split(line, comments=True)[1:]) == 0, line
            else:
                assert subprocess.run(["bash", "-c", line]).returncode == 0, line


def test_no_block_is_in_a_language_that_no_test_runs():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        openings = set(re.findall(r"^```(.*)$", page.read_text(), re.MULTILINE)[::2])
        assert openings <= {"python", "sh", "toml", "console", "crontab", "text"}, page.name


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_page_and_its_heading():
    broken = []
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def public():
    for name in sd.__all__:
        thing = getattr(sd, name)
        if inspect.isclass(thing) and issubclass(thing, Exception):
            continue
        yield pytest.param(thing, id=name)
        for method, function in inspect.getmembers(thing, inspect.isfunction):
            inherited = (
                inspect.isclass(thing) and thing is not sd.Sketch and hasattr(sd.Sketch, method)
            )
            if not (method.startswith("_") or function.__name__.startswith("_") or inherited):
                marks = pytest.mark.slow if thing is sd.Comparison else ()  # each runs a comparison
                yield pytest.param(function, id=f"{name}.{method}", marks=marks)


@pytest.mark.parametrize("thing", list(public()))
def test_every_public_function_has_an_example_that_works(spark, workspace, thing):
    parser = doctest.DocTestParser()
    example = parser.get_doctest(
        inspect.getdoc(thing) or "", {"spark": spark}, thing.__name__, None, 0
    )
    failed, tried = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert tried > 0
    assert failed == 0
