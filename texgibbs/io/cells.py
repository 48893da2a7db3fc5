"""Text tables, however they were saved, as a header and rows of cells."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from texgibbs.errors import InputError, warn
from texgibbs.files import unicode_text

# But not a spreadsheet's error, which stands for a value, nor a colour.
COMMENT = r"#(?![A-Z/0]+[!?]|N/A|[0-9a-fA-F]{6}\b)"
NUMBER = r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?"
MARKS = ",.' \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"


@dataclass(frozen=True)
class Table:
    """The cells of a file, stripped. `header` is empty if there is none."""

    file: Path
    header: list[str]
    rows: list[list[str]]
    delimiter: str
    above: Sequence[list[str]] = ()  # all rows above the numbers, the header being the last

    @property
    def filled(self) -> list[int]:
        """The columns that hold anything."""
        return sorted({index for row in self.rows for index, cell in enumerate(row) if cell})

    def find(self, name: str) -> int | None:
        """The column of that name, in any case."""
        found = [k for k, each in enumerate(self.header) if each == name]
        found += [k for k, each in enumerate(self.header) if each.casefold() == name.casefold()]
        return found[0] if found else None

    def cells(self, column: int) -> list[str]:
        """One column, with empty text where a row is short."""
        return [row[column] if column < len(row) else "" for row in self.rows]

    def numbers(self, column: int) -> list[float]:
        """One column's numbers. Its decimal mark is whichever makes sense of every cell."""
        cells = self.cells(column)
        point, comma = ([_number(cell, mark) for cell in cells] for mark in ".,")
        if None in point and None in comma:
            fewest = min(point, comma, key=lambda each: each.count(None))
            raise InputError(
                f"{self.file} holds {cells[fewest.index(None)][:40]!r} where a number should be; "
                "mend or remove that row."
            )
        # 1,200 is clear in quotes between commas, which no spreadsheet with decimal commas writes.
        unclear = [cell for cell in cells if "," in cell and self.delimiter != ","]
        if unclear and None not in point + comma:
            raise InputError(
                f"In {self.file}, {unclear[0]} could be {_number(unclear[0], ','):g} or "
                f"{_number(unclear[0], '.'):g}; save it with decimal points and no thousands marks."
            )
        return [each for each in (comma if None in point else point) if each is not None]


def read_table(file: Path, several: bool = False) -> Table:
    """Read a table. `several` says that it has more than one column, which settles `1,5`."""
    lines = [line for line in read_lines(file) if not re.match(COMMENT, line)]
    if several and (header := geoeas_header(lines)):
        rows = [line.replace(",", " ").split() for line in lines[header[1] :] if line.strip()]
        return Table(file, header[0], rows, " ")
    if lines and re.fullmatch("sep=.", lines[0]):
        delimiter = lines.pop(0)[-1]
    else:
        delimiter = _delimiter([line for line in lines if line.strip()], several)
    try:
        every = _split(lines, delimiter)
    except csv.Error as error:
        raise InputError(f"{file} is not a CSV file ({error}); save it again as one.") from None
    while every and not any(every[-1]):
        every.pop()
    if len(every) > 1 and re.fullmatch("(?i)(grand )?totals?|sum|mean|average", every[-1][0]):
        warn(f"The last row of {file.name} is a {every.pop()[0].lower()}, and is skipped.")
    first = next((k for k, row in enumerate(every) if _like(row, every[-1])), len(every))
    above, rows = [row for row in every[:first] if any(row)], [r for r in every[first:] if any(r)]
    if len(above) > 1:
        warn(f"{file.name} has {len(above) - 1} lines above its header; they are skipped.")
    if empty := len(every) - first - len(rows):
        warn(f"{file.name} has {empty} empty lines; they are skipped.")
    return Table(file, above[-1] if above else [], rows, delimiter, above)


def read_lines(file: Path) -> list[str]:
    """The lines of a text file in any usual encoding."""
    return unicode_text(file.read_bytes()).replace("\N{MINUS SIGN}", "-").strip("\r\n").splitlines()


def geoeas_header(lines: Sequence[str]) -> tuple[list[str], int] | None:
    """The names of a GeoEAS table's columns, and the line where its numbers start.

    Under its title it has the number of columns, and then each one's name on a line.
    """
    for index, line in enumerate(lines[1:10], 2):
        if count := re.fullmatch(r"\s*([1-9]\d{0,2})(\s[-+.\deE\s]*)?", line):
            first = index + int(count[1])
            names = [each.strip() for each in lines[index:first]]
            row = "".join(lines[first : first + 1]).replace(",", " ").split()
            if len(row) == int(count[1]) and all(re.match(r"[^\W\d]", each) for each in names):
                return names, first
    return None


def _split(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    lines = [line.strip() if delimiter == " " else line for line in lines]
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return [[cell.strip() for cell in row] for row in rows]


def _number(cell: str, decimal: str) -> float | None:
    """A cell's value if that is the decimal mark. Any other mark may group the thousands."""
    others, point = re.escape(MARKS.replace(decimal, "")), re.escape(decimal)
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{others}])\d{{3}}(\1\d{{3}})*({point}\d*)?", cell):
        cell = re.sub(f"[{others}]", "", cell)
    if re.fullmatch(NUMBER, cell) and not re.search(f"[{others}]", cell):
        return float(cell.replace(",", "."))
    return None


def _is_number(cell: str) -> bool:
    return any(_number(cell, mark) is not None for mark in ".,")


def _like(row: list[str], last: list[str]) -> bool:
    """Whether `row` is data: it has a number where the `last` has one. NaN and errors count."""
    entries = [a for a, b in zip(row, last, strict=False) if _is_number(b) and a]
    valued = all(_is_number(a) or re.fullmatch("(?i)nan|-?inf|#.*", a) for a in entries)
    if any(map(_is_number, last[len(row) :])) and not all(map(_is_number, row)):
        return False  # a title that ends in a number
    return (bool(entries) or not any(map(_is_number, last))) and valued and any(row)


def _delimiter(lines: list[str], several: bool) -> str:
    """Judged by the lines that end the file, since a title may hold anything."""
    data = [line.strip() for line in lines if re.match(r"""[\s"]*[-+.,;]*\d""", line)]
    last = lines[-1] if lines else ""
    for mark in ";\t":
        if mark in last:
            return mark
    header = "" if len(data) == len(lines) else lines[len(lines) - len(data) - 1]
    if data and all(_is_number(line) for line in data):
        # "1,5" is one number, unless the header has a comma too or there must be more columns.
        if all("," in line for line in data) and ("," in header or several):
            return ","
        if any(" " not in line for line in data):
            return ";"
    if several and data and all(re.search(r",\s", line) for line in data):
        return ","
    words = [line.split() for line in data]
    if words and all(
        len(each) == len(words[0]) > 1 and all(map(_is_number, each)) for each in words
    ):
        return " "
    return " " if "," not in last and " " in last.strip() and '"' not in last else ","
