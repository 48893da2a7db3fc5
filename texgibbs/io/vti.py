"""VTK's image format. Its own library would be half a gigabyte for this one small file."""

import base64
import re
import zlib
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from texgibbs.errors import InputError, warn

KINDS = {"u": "UInt", "i": "Int", "f": "Float"}
APPENDED = re.compile(rb"<AppendedData[^>]*?(raw|base64)[^>]*>\s*_")


def read_vti(file: Path) -> tuple[NDArray, tuple[float, ...] | None]:
    """The `(D, H, W, channels)` cells or points of a grid, and their spacing unless it is 1."""
    text, *appended = APPENDED.split(file.read_bytes(), 1)
    root = ElementTree.fromstring(text + b"</VTKFile>" * bool(appended))
    arrays = [
        (each, section.tag == "PointData")
        for section in root.iterfind("ImageData/Piece/*")
        for each in section.iterfind("DataArray")
    ]
    if len(root.findall("*/Piece")) != 1 or not arrays or "LZ" in root.get("compressor", ""):
        raise InputError(f"{file} is no grid in one piece; save it as one, with zlib or unpacked.")
    (array, points), grid = arrays[0], root.findall("ImageData")[0]
    if len(arrays) > 1:
        warn(f"{file.name} has {len(arrays)} arrays; the first, {array.get('Name')}, is read.")
    order: Any = ">" if root.get("byte_order") == "BigEndian" else "<"
    dtype, counter = (
        np.dtype(name.lower()).newbyteorder(order)
        for name in (array.get("type", "UInt8"), root.get("header_type", "UInt32"))
    )
    data = (array.text or "").encode()
    if array.get("format") == "ascii":
        values = np.array(data.split(), dtype)
    else:
        data = appended[1][int(array.get("offset", 0)) :] if appended else data
        if appended[:1] != [b"raw"]:  # the sizes may be encoded apart from what follows them
            data = b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", data.split(b"<")[0])))
        values = np.frombuffer(_unpacked(data, counter, "compressor" in root.attrib), dtype)
    sides = np.diff(np.array(grid.get("WholeExtent", "").split(), int))[::-2] + points
    spacing = tuple(float(each) for each in grid.get("Spacing", "1").split()[::-1])
    return values.reshape(*sides.clip(1), -1), None if set(spacing) == {1} else spacing


def _unpacked(data: bytes, counter: np.dtype, compressed: bool) -> bytes:
    """What follows a count of bytes; or the sizes of compressed blocks, and then those."""
    count, width = int(np.frombuffer(data, counter, 1)[0]), counter.itemsize
    if not compressed:
        return data[width : width + count]
    edges = np.cumsum(
        [(3 + count) * width, *np.frombuffer(data, counter, count, 3 * width).tolist()]
    )
    return b"".join(zlib.decompress(data[a:b]) for a, b in pairwise(edges))


def write_vti(values: NDArray, path: Path, spacing: tuple[float, ...] | None = None) -> None:
    """Write `([D,] H, W, channels)` as the cells of a grid, named `phase`."""
    if values.dtype in (bool, np.float16):
        values = values.astype(np.uint8 if values.dtype == bool else np.float32)
    depth, height, width = (1, *values.shape[:-1])[-3:]
    extent = f"0 {width} 0 {height} 0 {depth}"
    steps = " ".join(
        f"{each:.9g}" for each in (*(spacing or (1, 1))[::-1], min(spacing or [1]))[:3]
    )
    raw = values.astype(values.dtype.newbyteorder("<")).tobytes()
    data = base64.b64encode(len(raw).to_bytes(8, "little") + raw).decode()
    path.write_text(
        '<?xml version="1.0"?>\n'
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{steps}">\n'
        f'<Piece Extent="{extent}"><CellData Scalars="phase">\n'
        f'<DataArray type="{KINDS[values.dtype.kind]}{8 * values.itemsize}" Name="phase" '
        f'NumberOfComponents="{values.shape[-1]}" format="binary">{data}</DataArray>\n'
        "</CellData></Piece></ImageData></VTKFile>\n",
        "ascii",
    )
