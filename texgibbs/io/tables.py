"""CSV files: tables for spreadsheets, and signals from them."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from texgibbs.errors import InputError, InputNote
from texgibbs.files import PathLike, existing_file, write_text

TABLES = ".csv", ".tsv", ".txt"
FORMULA = tuple("=+-@\t\r")
COMMENT = r"#(?![A-Z/0]+[!?]|N/A)"  # but not a spreadsheet's error, which stands for a value
NUMBER = r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?"


def write_table(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a CSV file. Text that a spreadsheet would run gets a leading apostrophe."""
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in (header, *rows))
    write_text(path, text.getvalue(), "utf-8-sig")  # the mark makes Excel read accents


def _cell(value: object) -> object:
    if isinstance(value, str):
        return "'" + value if value.lstrip(" ").startswith(FORMULA) else value
    return f"{value:.7g}" if isinstance(value, float) else value


def is_signal(path: Path) -> bool:
    """Whether a file is a table, or an array of one dimension."""
    if path.suffix.lower() == ".npy":
        with suppress(OSError, ValueError, EOFError):  # the reader will name the trouble
            return np.load(path, mmap_mode="r", allow_pickle=False).squeeze().ndim == 1
    return path.suffix.lower() in TABLES


def read_signal(path: PathLike, column: int | str | None = None) -> Tensor:
    """Read a signal from `.npy`, or from a column of a table.

    A header, a byte-order mark, semicolons or tabs, and decimal commas are all understood.

    Args:
        path: The file.
        column: A name in the header, or a number from 0. A table of several columns needs it.

    Returns:
        `(length,)` float64 values in their own units.

    Raises:
        InputError: The file is missing or damaged, the column is unclear, or a cell is no number.
    """
    file = existing_file(path, "signal")
    values = _from_array(file) if file.suffix.lower() == ".npy" else _from_table(file, column)
    if len(values) < 2 or not np.isfinite(values).all():
        raise InputError(f"{file} holds NaNs, or fewer than two values; give a column of numbers.")
    return torch.from_numpy(values)


def _from_array(file: Path) -> np.ndarray:
    try:
        array = np.load(file, allow_pickle=False).squeeze()
    except (OSError, ValueError, EOFError) as error:
        raise InputError(
            f"{file} is truncated or is not an array of numbers; save it again."
        ) from error
    if array.ndim != 1 or array.dtype.kind not in "biuf":
        raise InputError(
            f"{file} holds {array.dtype} in shape {array.shape}; a signal is a row of numbers."
        )
    return array.astype(np.float64)


def _from_table(file: Path, column: int | str | None) -> np.ndarray:
    text = _decoded(file.read_bytes()).replace("\N{MINUS SIGN}", "-").strip("\r\n")
    every = [line for line in text.splitlines() if not re.match(COMMENT, line)]
    lines = [line for line in every if line.strip()]
    if len(lines) < len(every):
        message = f"{file.name} has {len(every) - len(lines)} empty lines; they are skipped."
        warnings.warn(message, InputNote, stacklevel=3)
    if lines and re.fullmatch("sep=.", lines[0]):
        delimiter = lines.pop(0)[-1]
    else:
        delimiter = _delimiter(lines, column)
    try:
        rows = [
            [cell.strip() for cell in row]
            for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        ]
    except csv.Error as error:
        raise InputError(f"{file} is not a CSV file ({error}); save it again as one.") from None
    rows = [row for row in rows if any(row)]
    header = rows.pop(0) if rows and not _numeric(rows[0], rows[-1]) else []
    filled = sorted({index for row in rows for index, cell in enumerate(row) if cell})
    if column is None and len(filled) <= 1:
        column = filled[0] if filled else 0
    named = [k for k, name in enumerate(header) if name == str(column)]
    named += [k for k, name in enumerate(header) if name.casefold() == str(column).casefold()]
    index = named[0] if named else column
    if not isinstance(index, int) or (rows and index not in filled):
        raise InputError(f"{file} has the columns {header or filled}; choose one with column=.")
    cells = [row[index] if index < len(row) else "" for row in rows]
    for cell in cells:
        if not re.fullmatch(NUMBER, cell):
            raise InputError(
                f"{file} holds {cell[:40]!r} where a number should be; mend or remove that row."
            )
    return np.array([float(cell.replace(",", ".")) for cell in cells])


def _decoded(data: bytes) -> str:
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _numeric(row: list[str], like: list[str]) -> bool:
    """Whether `row` has a number wherever `like` has one. NaN counts as one."""
    pairs = zip(row, like, strict=False)
    return all(
        re.fullmatch(f"(?i){NUMBER}|nan|-?inf", a) for a, b in pairs if re.fullmatch(NUMBER, b)
    )


def _delimiter(lines: list[str], column: int | str | None) -> str:
    for mark in ";\t":
        if lines and mark in lines[-1]:
            return mark
    # "1,5" is one number, unless the header has a comma too or a later column is asked for.
    single = all(re.fullmatch(NUMBER, line.strip()) for line in lines[1:])
    named = bool(lines) and not re.fullmatch(NUMBER, lines[0].strip())
    paired = all("," in line for line in lines) and (named or column not in (None, 0))
    return ";" if single and not paired else ","
