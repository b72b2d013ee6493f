"""The one writer of output files. A file is replaced whole, or left as it was."""

import os
import re
import shutil
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".pdf", ".docx")


def output_file(name: str | os.PathLike[str], inputs: Iterable[str] = ()) -> Path:
    """Return the path, or refuse now a file that could not be written after a long run."""
    path = Path(name).expanduser()
    is_uri = re.match(r"[a-zA-Z][\w+.-]+:/", os.fspath(name))
    if is_uri or path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"Cannot write {name}. Name a file in a local folder that exists.")
    if path.suffix.lower() in _OTHER_FORMATS:
        raise ValueError(f"Cannot write {path.suffix} files. The formats are CSV, JSON and HTML.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ValueError(f"Cannot write {name}: permission is denied. Name another file.")
    if path.resolve() in {Path(each).expanduser().resolve() for each in inputs}:
        raise ValueError(f"{name} is also an input. Write the result to another file.")
    return path


def write_text(name: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8."""
    path, data = Path(name).expanduser(), text.encode(errors="replace")
    if path.exists() and not path.is_file():  # a pipe or a device, such as /dev/stdout
        path.write_bytes(data)
    else:
        write_files({path: data})


def write_files(files: Mapping[Path, bytes]) -> None:
    """Replace none until all are on the disk. A link is followed, and permissions are kept."""
    drafts = {}
    try:
        for name, data in files.items():
            path = name.resolve()
            drafts[name] = path.with_name(f".{path.name[:40]}.{uuid.uuid4().hex}")
            with drafts[name].open("xb") as file:
                if path.exists():
                    shutil.copymode(path, drafts[name])
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        for name, draft in drafts.items():
            draft.replace(name.resolve())
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(name)) from error
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
