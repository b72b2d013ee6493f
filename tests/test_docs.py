"""Runs the code blocks of the README and docs/, and the docstrings' examples.

Blocks that install or submit are slow, and tests/deployment/test_manual.py runs those.
"""

import doctest
import inspect
import re
import runpy
import shlex
import subprocess
from contextlib import contextmanager, redirect_stdout
from io import StringIO
from pathlib import Path

import pytest

import sparkdistinct as sd
from sparkdistinct.cli.main import main

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
# A block of code, and the output that may follow it.
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```\n(?:\n```text\n(.*?)^```$)?", re.M | re.S)
# The guide is followed in one folder, in the order of the site, as a reader would follow it.
GUIDE = [DOCS / f"{name}.md" for name in re.findall(r"guide/.+", (DOCS / "index.md").read_text())]
SLOW = ("streams", "logins", "privacy", "troubleshooting", "sources", "datasketches", "estimators")


@contextmanager
def working_in(spark, folder):
    """Make the folder the working one for both Python and Spark."""
    hadoop = spark._jvm.org.apache.hadoop.fs
    local = hadoop.FileSystem.getLocal(spark._jsc.hadoopConfiguration())
    before = local.getWorkingDirectory()
    local.setWorkingDirectory(hadoop.Path(str(folder)))
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            yield
    finally:
        local.setWorkingDirectory(before)


def run_block(language, code, names):
    """Return what the block prints. Of several commands, that is what the last one prints."""
    if language == "toml":  # its first line is a comment that names the file
        action, name = re.match(r"# (Save as|Add to) (\S+)\n", code).groups()
        with open(name, "w" if action == "Save as" else "a") as file:
            file.write(code)
        return ""
    for step in [code] if language == "python" else code.replace("\\\n", " ").splitlines():
        with redirect_stdout(StringIO()) as printed:
            if language == "python":
                exec(step, names)
            elif step.startswith("sparkdistinct "):
                assert main(shlex.split(step, comments=True)[1:]) == 0, step
            else:
                print(subprocess.check_output(["bash", "-c", step], text=True), end="")
    return printed.getvalue()


def follow(spark, page):
    names, flags = {"spark": spark}, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for language, code, shown in BLOCK.findall(page.read_text()):
        printed = run_block(language, code, names)
        is_true = not shown or doctest.OutputChecker().check_output(shown, printed, flags)
        assert is_true, f"{page.name} shows\n{shown}but its code prints\n{printed}"


@pytest.mark.parametrize("whole", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_guide_prints_what_it_shows(spark, tmp_path, whole):
    with working_in(spark, tmp_path):
        for page in GUIDE:
            if whole or page.stem not in SLOW:
                follow(spark, page)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=pytest.mark.slow if page.stem in SLOW else ())
        for page in PAGES
        if page not in GUIDE and BLOCK.search(page.read_text())
    ],
)
def test_a_page_prints_what_it_shows(spark, tmp_path, page):
    with working_in(spark, tmp_path):
        follow(spark, page)


def test_the_generated_reference_is_up_to_date(spark):
    pages = runpy.run_path(str(DOCS / "generate.py"))["pages"](spark)
    stale = [path.name for path, text in pages.items() if path.read_text() != text]
    assert stale == [], "Run python docs/generate.py."


def test_the_guide_is_short():
    assert sum(len(page.read_text().split()) for page in DOCS.glob("guide/*.md")) <= 12_000


def test_no_block_is_in_a_language_that_no_test_runs():
    for page in PAGES:
        if page.stem != "index" and not page.read_text().startswith("<!-- Generated"):
            openings = set(re.findall(r"^```(.*)$", page.read_text(), re.M)[::2])
            assert openings <= {"python", "sh", "toml", "console", "crontab", "text"}, page.name


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_page_and_its_heading():
    broken = []
    for page in [*PAGES, ROOT / "CHANGELOG.md"]:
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
def test_every_public_function_has_an_example_that_works(spark, tmp_path, thing):
    parser = doctest.DocTestParser()
    example = parser.get_doctest(
        inspect.getdoc(thing) or "", {"spark": spark}, thing.__name__, None, 0
    )
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    with working_in(spark, tmp_path):
        failed, tried = runner.run(example)
    assert tried > 0
    assert failed == 0


def test_every_flag_and_config_key_is_described():
    text = (DOCS / "reference/cli.md").read_text() + (DOCS / "reference/config.md").read_text()
    undescribed = r"^\| (`[^`]+`) .*\| +(?:\|$|\(required\)|\(?[Dd]efault|\. One of)"
    assert re.findall(undescribed, text, re.M) == []


def test_every_spark_setting_is_described():
    java = "".join(path.read_text() for path in (ROOT / "sparkdistinct/jvm").rglob("*.java"))
    settings = set(re.findall(r'(?:"spark\.sparkdistinct\.|PREFIX \+ ")(\w+)"', java))
    section = (DOCS / "reference/counting.md").read_text().split("## Spark settings")[1]
    assert set(re.findall(r"^\| `(\w+)` \| `", section.split("\n## ")[0], re.M)) == settings


def test_every_page_that_the_code_names_exists():
    folders = ("sparkdistinct", "benchmarks", "conf", "jobs")
    files = (path for folder in folders for path in (ROOT / folder).rglob("*"))
    broken = [
        f"{path.name}: {name}"
        for path in files
        if path.suffix in (".py", ".java", ".toml")
        for name in re.findall(r"\bdocs/[\w/-]+\.md", path.read_text())
        if not (ROOT / name).exists()
    ]
    assert broken == []
