"""CSV files: tables for spreadsheets, and signals from them."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from texgibbs.errors import InputError, warn
from texgibbs.files import PathLike, existing_file, write_text
from texgibbs.io.cells import Table, read_table

TABLES = ".csv", ".tsv", ".txt"
COLUMN_NAMES = {  # the first that a table has is taken
    "z": ("z", "slice", "layer", "depth", "elevation"),
    "y": ("y", "northing", "north", "row"),
    "x": ("x", "easting", "east", "column", "col"),
    "phase": ("phase", "facies", "lithofacies", "lithology", "litho", "class", "category", "value"),
}
NOT_DATA = ["well"], ["name"], ["id"], ["index"], [""]
FORMULA = tuple("=+-@\t\r")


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

    A title, a header, any usual delimiter, decimal commas and thousands marks are understood.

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
    table = read_table(file, column not in (None, 0) and isinstance(column, int))
    filled = table.filled
    if column is None and len(filled) <= 1:
        column = filled[0] if filled else 0
    named = table.find(str(column))
    index = column if named is None else named
    if not isinstance(index, int) or (table.rows and index not in filled):
        raise InputError(
            f"{file} has the columns {table.header or filled}; choose one with column=."
        )
    return np.array(table.numbers(index))


def read_known(path: PathLike) -> list[list[float | str]]:
    """Read the `known` points of `fit_phases` from a table.

    Args:
        path: A CSV or GeoEAS table with columns for x, y, the phase and perhaps z, in any order and
            under their usual names. Without a header it must have just `[z,] y, x, phase`, in that
            order. A colour is written #rrggbb.

    Returns:
        A row of `[z,] y, x, phase` for each point.

    Raises:
        InputError: The file is missing or damaged, a column is missing, or a cell is no number.
    """
    table = read_table(existing_file(path, "table of known points"), several=True)
    for index, row in enumerate(table.above):
        if _named_columns(named := replace(table, header=row)):
            # Units may follow the names. A row with numbers is data, whose flaw is then named.
            data = [each for each in table.above[index + 1 :] if re.search(r"\d", "".join(each))]
            table = replace(named, rows=data + table.rows)
            break
    header = len(table.header) > 2  # anything shorter is a title
    columns = _named_columns(table) if header else table.filled
    if len(columns) not in (3, 4) or not table.rows:
        raise InputError(
            f"{table.file} has the columns {table.header or table.filled} and {len(table.rows)} "
            "rows; name them y,x,phase or z,y,x,phase, and give a row for each point."
        )
    if not header:
        order = ",".join(list(COLUMN_NAMES)[-len(columns) :])
        warn(f"{table.file.name} has no header, so it is read as {order}. Add one to choose.")
    phases: Sequence[float | str] = table.cells(columns[-1])
    if not all(re.fullmatch("#[0-9a-fA-F]{6}", str(each)) for each in phases):
        phases = table.numbers(columns[-1])
    return [list(row) for row in zip(*map(table.numbers, columns[:-1]), phases, strict=True)]


def _named_columns(table: Table) -> list[int]:
    """Those of z, y, x and the phase, as far as there are any. A unit may follow a name."""
    names = [re.split(r"[\s(\[]|_(?:m|ft)$", each.casefold())[0] for each in table.header]
    names = [
        re.sub(r"^(utm|coord|pos)?[_.-]?|[_.-]?(utm|coord|pos|loc|id|code)$", "", e) or e
        for e in names
    ]
    z, y, x, phase = (
        next((names.index(each) for each in usual if each in names), None)
        for usual in COLUMN_NAMES.values()
    )
    others = [k for k in table.filled if k not in (z, y, x) and names[k : k + 1] not in NOT_DATA]
    phase = others[0] if phase is None and len(others) == 1 else phase
    return [] if None in (y, x, phase) else [k for k in (z, y, x, phase) if k is not None]
