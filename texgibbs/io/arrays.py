"""Files that hold a bare array: NumPy, MATLAB, raw voxels with MetaImage headers, VTK, GSLIB."""

import itertools
import math
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from texgibbs.errors import InputError, warn
from texgibbs.files import existing_file, unicode_text
from texgibbs.io.cells import geoeas_header, read_lines
from texgibbs.io.vti import read_vti

Bare = tuple[NDArray, tuple[float, ...] | None]  # the values, and any spacing
SHAPE = re.compile(r"(\d+) ?[x×] ?(\d+)(?: ?[x×] ?(\d+))?", re.I)
MET_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
MET_TYPES |= {f"U{k}": f"u{v[1]}" for k, v in MET_TYPES.items()} | {"FLOAT": "f4", "DOUBLE": "f8"}
# Whole words only, and none that a specimen may be called by: Berea, Be foil or big rock.
BIG_ENDIAN = re.compile(r"(?<=[^a-zA-Z])(be|BE|(?i:msb)|(?<=\d.)big)(?![a-zA-Z])|(?i:big.?endian)")
NO_DATA = re.compile(r"-(99+8?(\.\d+)?|9966699|997799)|-?[\d.]+e\+[2-9]\d")  # as grids write it


def read_array(file: Path) -> Bare | None:
    """The file's array, without its axes of length 1; or None if it is no such file."""
    if (reader := READERS.get(file.suffix.lower())) is None:
        return None
    values, spacing = reader(file)
    if spacing is not None:
        spacing = tuple(s for s, side in zip(spacing, values.shape, strict=False) if side > 1)
    return values.squeeze(), spacing


def companions(file: Path) -> list[Path]:
    """The other files that reading this one opens."""
    if file.suffix.lower() == ".mhd":
        return [each for each in [_data_file(file, _fields(file)[0])] if each.is_file()]
    return _headers_of(file)[:1] if READERS.get(file.suffix.lower()) is _raw else []


def _npy(file: Path) -> Bare:
    return np.load(file, allow_pickle=False, mmap_mode="r"), None


def _npz(file: Path) -> Bare:
    with file.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
        return _largest(file, dict(arrays)), None


def _mat(file: Path) -> Bare:
    from scipy.io import loadmat, matlab  # slow to import

    try:
        return _largest(file, loadmat(file)), None
    except NotImplementedError:
        raise InputError(f"{file} is in MATLAB's format 7.3; save it again with '-v7'.") from None
    except matlab.MatReadError as error:
        raise ValueError from error


def _largest(file: Path, arrays: dict[str, Any]) -> NDArray:
    numeric = {
        k: v for k, v in arrays.items() if isinstance(v, np.ndarray) and v.dtype.kind in "biuf"
    }
    pictures = {k: v for k, v in numeric.items() if v.squeeze().ndim > 1 and v.size > 16}
    sizes = sorted((each.size for each in pictures.values()), reverse=True)
    if not sizes or sizes[:1] == sizes[1:2]:
        names = ", ".join(pictures) or "no picture or volume"
        raise InputError(f"{file} holds {names}; save the one array that is meant by itself.")
    name = max(pictures, key=lambda key: pictures[key].size)
    if len(pictures) > 1:
        warn(f"{file.name} holds {', '.join(pictures)}; the largest, {name}, is read.")
    return pictures[name]


def _fields(file: Path) -> tuple[dict[str, str], int]:
    """A MetaImage header's fields, and its length in bytes."""
    fields = {}
    with file.open("rb") as stream:
        while "elementdatafile" not in fields and (line := stream.readline(4096)):
            key, _, value = unicode_text(line).partition("=")
            fields[key.strip().lower()] = value.strip()
        return fields, stream.tell()


def _data_file(header: Path, fields: dict[str, str]) -> Path:
    name = fields.get("elementdatafile", "")
    return header if name.upper() == "LOCAL" else header.parent / name


def _headers_of(raw: Path) -> list[Path]:
    headers = [each for each in sorted(raw.parent.iterdir()) if each.suffix.lower() == ".mhd"]
    return [each for each in headers if _data_file(each, _fields(each)[0]) == raw]


def _metaimage(file: Path) -> Bare:
    fields, length = _fields(file)
    kind = MET_TYPES.get(fields.get("elementtype", "").upper().removeprefix("MET_"))
    if kind is None or not {"dimsize", "elementdatafile"} <= fields.keys():
        raise InputError(f"{file} needs a DimSize, a numeric ElementType and an ElementDataFile.")
    true = {key for key, value in fields.items() if value.lower() == "true"}
    dtype = np.dtype("<>"[bool(true & {"elementbyteordermsb", "binarydatabyteordermsb"})] + kind)
    sides = [int(each) for each in fields["dimsize"].split()]
    shape = *sides[::-1], int(fields.get("elementnumberofchannels", 1))
    source = existing_file(_data_file(file, fields), "file of voxels")
    data = source.read_bytes()[length * (source == file) :]
    data = zlib.decompress(data) if "compresseddata" in true else data
    needed, skipped = math.prod(shape) * dtype.itemsize, int(fields.get("headersize", 0))
    if len(data) < needed or (skipped >= 0 and len(data) != needed + skipped):
        raise InputError(
            f"{source} has {len(data):,} bytes, and {file.name} describes {needed:,}; mend it."
        )
    lengths = fields.get("elementspacing") or fields.get("elementsize", "")
    spacing = tuple(float(each) for each in lengths.split()[::-1])
    return np.frombuffer(data[-needed:], dtype).reshape(shape), spacing or None


def _raw(file: Path) -> Bare:
    if headers := _headers_of(file):
        return _metaimage(headers[0])
    size, named = file.stat().st_size, SHAPE.search(file.stem)
    sides = [int(each) for each in named.groups() if each] if named else []
    width, rest = divmod(size, max(1, math.prod(sides)))
    if not sides or rest or width not in (1, 2, 4, 8):
        raise InputError(
            f"{file} has {size:,} bytes and no header. Put its shape in its name, as in "
            "rock_400x400x200_uint8.raw, or put an .mhd header beside it."
        )
    typed = re.search(r"(?<![a-z])(u?int|float)(8|16|32|64)", file.stem, re.I)
    if typed and int(typed[2]) != 8 * width:
        raise InputError(
            f"{file} has {size:,} bytes, and its name describes "
            f"{math.prod(sides) * int(typed[2]) // 8:,}; mend the shape or the type in its name."
        )
    words = np.fromfile(file, f"<u{width}")
    # ImageJ writes the high byte first, and says nothing of it. The low byte is the rougher one.
    first, last = (
        _roughness(each) for each in words[: 2**18].view("u1").reshape(-1, width).T[[0, -1]]
    )
    marked = BIG_ENDIAN.search(file.stem)
    if marked or (0 < first < last / 2 and len(np.unique(words[: 2**18])) > 256):
        words = words.byteswap()
        if not marked:
            warn(f"{file.name} is read as big-endian, since its values make no sense otherwise.")
    kind = typed[1][0].lower() if typed else "f" if width > 2 and words.max() >> 28 else "u"
    values = words.view(f"<{kind}{width}")
    # Names give x first, or z first. In the wrong order, neighbouring sites have little in common.
    shape = min([sides[::-1], sides], key=lambda each: _roughness(values.reshape(each)[:64, :256]))
    if sides != sides[::-1]:
        warn(f"{file.name} is read as {'×'.join(map(str, shape))}, with x last and fastest.")
    return values.reshape(shape), None


def _roughness(values: NDArray) -> float:
    some = np.nan_to_num(values.astype(float))
    return sum(np.abs(np.diff(some, axis=k)).mean() for k in range(some.ndim) if some.shape[k] > 1)


def _grid(file: Path) -> Bare:
    lines = read_lines(file)
    if (header := geoeas_header(lines)) is None:
        raise InputError(
            f"{file} is no GSLIB or SGeMS grid in text. Such a grid has a title with nx ny nz, the "
            "number of variables, their names, and then the values; export it so."
        )
    names, first = header
    values = np.loadtxt(lines[first:], ndmin=2)
    title, count = lines[first - len(names) - 2 : first - len(names)]
    # Some grids list each cell's coordinates before its variables.
    columns = {name.lower(): values[:, k] for k, name in enumerate(names)}
    data = [name for name in names if name.lower() not in ("x", "y", "z")] or names
    if len(data) > 1:
        warn(f"{file.name} has {', '.join(names)}; {data[0]} is read.")
    for text in count.split(None, 1)[-1], title, file.stem:
        numbers = [
            float(each) for each in re.findall(r"(?:(?<=\s)-)?\d+\.?\d*(?:[eE][-+]?\d+)?", text)
        ]
        for length, start in itertools.product((3, 2), range(len(numbers))):
            sides, rest = numbers[start : start + length], numbers[start + length :]
            runs = rest[6] if len(rest) == 7 else 1  # GSLIB ends the line with its realisations
            if len(sides) == length and math.prod(sides) * runs == len(values):
                if runs > 1:
                    warn(f"{file.name} has {runs:g} realisations; the first is read.")
                grid = columns[data[0].lower()].reshape(-1, *map(int, sides[::-1]))[0]
                # geone's title has the cells' sizes before the origin, and GSLIB's line after it.
                sizes = [rest[:3], rest[3:6]][:: 1 if text is title else -1] * (length == 3)
                steps = (np.diff(np.unique(columns.get(each, 0)))[:1] for each in "xyz"[:length])
                sizes.append([float(each[0]) if len(each) else 1.0 for each in steps])
                lengths = next(each for each in sizes if len(each) == length and min(each) > 0)
                return _narrowest(grid), None if set(lengths) == {1} else tuple(lengths[::-1])
    raise InputError(f"{file} has {len(values):,} values; put their nx ny nz in its first line.")


def _narrowest(values: NDArray) -> NDArray:
    distinct = np.unique(values[np.isfinite(values)])
    for each in (*distinct[:2], *distinct[-1:]):  # such a number may also be one among many
        alone = (np.abs(distinct - each) < abs(each) / 2).sum() == 1
        if alone and NO_DATA.fullmatch(f"{each:.8g}"):
            values = np.where(values == each, np.nan, values)
    if ((values % 1 == 0) & (values >= 0) & (values < 256)).all():
        return values.astype(np.uint8)
    return values.astype(np.float32)


READERS: dict[str, Callable[[Path], Bare]] = {
    **{".npy": _npy, ".npz": _npz, ".mat": _mat, ".mhd": _metaimage, ".mha": _metaimage},
    ".vti": read_vti,
    **dict.fromkeys((".raw", ".bin"), _raw),
    **dict.fromkeys((".gslib", ".sgems", ".gsl", ".geoeas", ".dat", ".out", ".txt"), _grid),
}
