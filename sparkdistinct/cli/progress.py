"""A progress line on a terminal."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pyspark.sql import SparkSession

from sparkdistinct.spark.runtime.sessions import is_connect

_ERASE = "\r\x1b[K"
_WIDTH = 30


def show_status(text: str) -> None:
    """Replace the progress line. An empty text erases it."""
    if sys.stderr.isatty():
        # The cursor goes back to the margin, so that whatever is printed next starts there.
        print(f"{_ERASE}{text}\r", end="", file=sys.stderr, flush=True)


@contextmanager
def progress(session: SparkSession) -> Iterator[None]:
    """Show how far the running stages are."""
    if not sys.stderr.isatty() or is_connect(session):
        yield
        return
    done = threading.Event()
    watcher = threading.Thread(target=_watch, args=(session, done), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
        show_status("")


def _watch(session: SparkSession, done: threading.Event) -> None:
    tracker, began, shown = session.sparkContext.statusTracker(), time.monotonic(), False
    # If Spark dies, the main thread reports it.
    with suppress(Exception):
        while not done.wait(0.2):
            stages = [tracker.getStageInfo(number) for number in tracker.getActiveStageIds()]
            total = sum(stage.numTasks for stage in stages if stage)
            finished = sum(stage.numCompletedTasks for stage in stages if stage)
            if total:
                bar = "#" * (_WIDTH * finished // total)
                elapsed = time.monotonic() - began
                show_status(f"[{bar:.<{_WIDTH}}] {finished}/{total} tasks, {elapsed:.0f} s")
            elif shown:
                show_status("")
            shown = bool(total)
