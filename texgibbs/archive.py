"""The container of model files and checkpoints: a versioned dictionary of plain values."""

import warnings
import zipfile
from typing import Any

import torch

from texgibbs.errors import InputError
from texgibbs.files import PathLike, existing_file, replacing

FORMAT, VERSION = "texgibbs", 5


def write_archive(path: PathLike, kind: str, contents: dict[str, Any]) -> None:
    """Write `contents` whole, or leave what was at `path`."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        try:
            torch.save({"format": FORMAT, "version": VERSION, "kind": kind, **contents}, file)
        except RuntimeError as error:  # torch's zip writer hides a failed write behind this
            raise OSError(f"{path} could not be written") from error


def read_archive(path: PathLike, what: str) -> dict[str, Any]:
    """Read onto the CPU. No code from the file is run."""
    file = existing_file(path, what)
    try:
        with zipfile.ZipFile(file) as archive:
            if archive.testzip() is not None:  # torch.load skips the checksums
                raise zipfile.BadZipFile
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about foreign pickles, which are refused below
            contents = torch.load(file, "cpu", weights_only=True)
    except Exception as error:  # the unpickler raises whatever the bytes lead it to
        raise foreign(path, what) from error
    if not isinstance(contents, dict) or contents.get("format") != FORMAT:
        raise foreign(path, what)
    if not isinstance(contents.get("version"), int):
        raise foreign(path, what)
    if contents["version"] > VERSION:
        raise InputError(f"{file} comes from a newer texgibbs; upgrade to open it.")
    return contents


def foreign(path: PathLike, what: str) -> InputError:
    """The error for a file that is not what it should be."""
    return InputError(
        f"{path} is damaged or is not a texgibbs {what}; give the {what}.pt of a run."
    )
