"""Opening and writing files, with errors that name the fix."""

import codecs
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from texgibbs.errors import InputError

PathLike = str | os.PathLike[str]


def expanded(path: PathLike) -> Path:
    """`path` with its `~` expanded. pathlib would raise on a name such as `~draft.png`."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def existing_file(path: PathLike, what: str) -> Path:
    """`path`, if it is a file that can be read."""
    file = expanded(path)
    if file.is_dir():
        raise InputError(f"{file} is a folder; give the {what} file itself.")
    if not file.exists():
        raise InputError(f"There is no {what} at {file}; check the path.")
    if not os.access(file, os.R_OK):
        raise InputError(f"The {what} {file} cannot be read; check its permissions.")
    return file


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once it is whole, so a failure loses nothing."""
    target = expanded(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+", buffering=0) as file:
            # NumPy does not report a write that fails at its very end. One more byte fails too.
            size = file.seek(0, os.SEEK_END)
            file.write(b"\0")
            file.truncate(size)
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str, encoding: str = "utf-8") -> None:
    """Write a text file whole, or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding, "backslashreplace", newline="")


def unicode_text(data: bytes) -> str:
    """The text of a file in UTF-8, 16 or 32. Bytes that are none of those are Windows-1252."""
    return data.decode(json.detect_encoding(data), "texgibbs.cp1252")


def _as_cp1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("texgibbs.cp1252", _as_cp1252)
