"""Makes the README's picture: the top of the report that conf/shop.toml publishes from the demo.

python benchmarks/report_figure.py [--output docs/img/report.png]

It needs Playwright, and Chromium on PATH.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

ROOT = Path(__file__).resolve().parent.parent
WIDTH, SECTIONS = 1100, 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", type=Path, default=ROOT / "docs/img/report.png")
    output = parser.parse_args().output
    with tempfile.TemporaryDirectory() as home, sync_playwright() as playwright:
        demo = ["demo", "--output", "logs", "--rows", "400000", "--days", "56"]
        for words in (demo, ["run", ROOT / "conf/shop.toml"]):
            subprocess.run([sys.executable, "-m", "sparkdistinct", *words], cwd=home, check=True)
        chromium = shutil.which("chromium") or shutil.which("chromium-browser")
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": WIDTH, "height": 900}, offline=True)
        page.goto(Path(home, "dashboards/shop/report.html").as_uri())
        end = page.locator("section").nth(SECTIONS).bounding_box()["y"]
        clip = {"x": 0, "y": 0, "width": WIDTH, "height": end - 8}
        page.screenshot(path=output, clip=clip, full_page=True)
        browser.close()


if __name__ == "__main__":
    main()
