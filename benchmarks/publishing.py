"""What it costs to publish ten answers of a 60-day store, as a ratio to one cold query of it.

python benchmarks/publishing.py FOLDER [--rows 3000000] [--prepare]
"""

import argparse
import compileall
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

import sparkdistinct as sd

ROUNDS = 5
CONFIG = """
store = "store"
dimensions = ["country", "device"]
source = { path = "logs", time_column = "time" }
metrics.viewers = { column = "viewer_id", events = true }
publish.path = "dashboards"

[answers]
active = { question = "rolling" }
by_country = { question = "count", every = "day", by = "country" }
weekly_change = { question = "change" }
stickiness = { question = "stickiness" }
days_active = { question = "days_active" }
lifecycle = { question = "lifecycle" }
retention = { question = "retention" }
overlap = { question = "overlap", by = "device" }
frequency = { question = "frequency" }
funnel = { question = "funnel", steps = [{ device = "phone" }, { device = "tv" }], within = "7d" }
"""
COMMANDS = {"query": ["query", "store", "rolling"], "publish": ["publish", "store.toml"]}


def seconds(home: Path, *words: str) -> float:
    began = time.perf_counter()
    command = [sys.executable, "-m", "sparkdistinct", *words]
    subprocess.run(command, cwd=home, check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, default=3_000_000)
    parser.add_argument("--prepare", action="store_true", help="build the store, and time nothing")
    args = parser.parse_args()
    home = args.folder / f"publishing-{args.rows}"
    home.mkdir(parents=True, exist_ok=True)
    (home / "store.toml").write_text(CONFIG)
    if not (home / "store" / "_delta_log").exists():
        seconds(home, "demo", "--output", "logs", "--rows", str(args.rows), "--days", "60")
        seconds(home, "run", "store.toml")
    if args.prepare:
        return
    compileall.compile_dir(Path(sd.__file__).parent, quiet=1)  # as pip does when it installs
    times = {name: [] for name in COMMANDS}
    for _ in range(ROUNDS):
        shutil.rmtree(home / "dashboards", ignore_errors=True)  # or unchanged tables are skipped
        for name, words in COMMANDS.items():
            times[name].append(seconds(home, *words))
    query, publish = map(statistics.median, times.values())
    print(
        f"{args.rows:,} rows, median of {ROUNDS}: a cold query of rolling {query:.2f} s; "
        f"publishing ten answers {publish:.2f} s; ratio {publish / query:.2f}"
    )


if __name__ == "__main__":
    main()
