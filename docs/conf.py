"""Sphinx's settings for the site, which `nox -s docs` builds. index.md orders the pages."""

import re
from pathlib import Path

from sphinx.application import Sphinx

ROOT = Path(__file__).parent.parent
ROOT_PAGES = {"index": "README.md", "changelog": "CHANGELOG.md"}

project = html_title = "sparkdistinct"
extensions = ["myst_parser"]
myst_heading_anchors = 3
highlight_language = "text"
smartquotes = False  # they would turn the two hyphens of a flag into a dash
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sphinx = html_copy_source = False


def include_root_pages(app: Sphinx, page: str, source: list[str]) -> None:
    """The README and the changelog lie outside docs/. Each replaces the first line of its page."""
    text = source[0]
    if page in ROOT_PAGES:
        included = (ROOT / ROOT_PAGES[page]).read_text(encoding="utf-8")
        text = included.replace("](docs/", "](") + text.partition("\n")[2]
    for target, name in ROOT_PAGES.items():
        text = re.sub(rf"\]\((\.\./)*{re.escape(name)}", f"](/{target}.md", text)
    source[0] = text.replace("```crontab", "```text")  # Pygments has no such language


def setup(app: Sphinx) -> None:
    app.connect("source-read", include_root_pages)
