"""A progress line on a terminal. A pipe or a file gets none."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pyspark.sql import SparkSession
from rich.console import Console
from rich.live import Live
from rich.progress import BarColumn, Progress, TimeElapsedColumn

from sparkdistinct.spark.runtime.sessions import is_connect


@contextmanager
def status(text: str) -> Iterator[None]:
    """Show the text until the block ends. It is drawn once, so the block may redirect stderr."""
    with Live(text, console=_console(), auto_refresh=False, transient=True, redirect_stdout=False):
        yield


@contextmanager
def progress(session: SparkSession) -> Iterator[None]:
    """Show how far the running stages are."""
    if not sys.stderr.isatty() or is_connect(session):
        yield
        return
    columns = (BarColumn(), "{task.description}", TimeElapsedColumn())
    with Progress(*columns, console=_console(), transient=True, redirect_stdout=False) as bar:
        done = threading.Event()
        watcher = threading.Thread(target=_watch, args=(session, bar, done), daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()


def _console() -> Console:
    return Console(stderr=True, quiet=not sys.stderr.isatty(), force_terminal=sys.stderr.isatty())


def _watch(session: SparkSession, bar: Progress, done: threading.Event) -> None:
    tracker, line = session.sparkContext.statusTracker(), bar.add_task("", total=None)
    # If Spark dies, the main thread reports it.
    with suppress(Exception):
        while not done.wait(0.2):
            stages = [tracker.getStageInfo(number) for number in tracker.getActiveStageIds()]
            total = sum(stage.numTasks for stage in stages if stage)
            finished = sum(stage.numCompletedTasks for stage in stages if stage)
            if finished < total:
                bar.update(
                    line, description=f"{finished}/{total} tasks", completed=finished, total=total
                )
