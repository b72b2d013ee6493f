"""What a command says besides its result: errors and warnings, as one line each."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


def say(message: object) -> None:
    print(f"sparkdistinct: {message}", file=sys.stderr)


def one_line(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    return " ".join(line.strip() for line in str(error).splitlines())


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each warning without Python's file name and line of source."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
        yield
