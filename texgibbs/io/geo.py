"""What GDAL adds to a picture, in its tags or in files beside it: gaps, a scale and a place."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from texgibbs.io.stored import Stored
from texgibbs.pictures.labels import LabelArray, Place

PIXEL_SCALE, TIE_POINT, TRANSFORMATION, METADATA, NO_DATA = 33550, 33922, 34264, 42112, 42113
PROJECTION_TAGS = {34735: "H", 34736: "d", 34737: "s"}  # GeoTIFF's keys, and what they point to
RASTER_TYPE, IS_POINT, LINEAR_UNIT = 1025, 2, 3076
UNITS = {9001: "m", 9002: "ft", 9003: "ft", 9036: "km"}


def sidecars(file: Path) -> dict[str, Path]:
    """The files beside a picture that GDAL would read with it."""
    suffix = file.suffix
    worlds = (
        f"{file.stem}{each}" for each in (f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w", ".wld")
    )
    names = [("mask", f"{file.name}.msk"), ("aux", f"{file.name}.aux.xml")]
    names += [("world", each) for each in worlds]
    return {kind: file.with_name(name) for kind, name in names if file.with_name(name).is_file()}


def with_gdal(file: Path, stored: Stored, tags: dict[int, Any]) -> Stored:
    """`stored`, with all that those TIFF `tags` and the file's sidecars say."""
    beside, no_data = sidecars(file), tags.get(NO_DATA)
    text = beside["aux"].read_text("utf-8", "replace") if "aux" in beside else ""
    if found := re.search(r"<NoDataValue[^>]*>([^<]+)", text):
        no_data = found[1]
    if no_data and not re.search("nan|none|ind", no_data, re.I):  # NaNs are missing in any case
        stored = stored.without(_equal(stored.values, float(no_data.replace(",", "."))))
    if "mask" in beside:
        stored = stored.without(tifffile.imread(beside["mask"], key=0) == 0)

    text += tags.get(METADATA, "")
    offset, factor = (
        re.search(rf'(?:<{name}>|role="{name}">)([^<]+)', text, re.I)
        for name in ("offset", "scale")
    )
    if offset or factor:
        line = [float(factor[1]) if factor else 1.0, float(offset[1]) if offset else 0.0]
        stored = stored.calibrated(lambda values: np.polyval(line, values))
    return _placed(stored, tags, beside.get("world"))


def _equal(values: NDArray, no_data: float) -> NDArray:
    if 1e30 < abs(no_data) < math.inf:  # a type's extreme, whose text may have too few digits
        return (abs(values / np.float64(no_data) - 1) < 1e-3).all(-1)
    return (values == no_data).all(-1)  # NumPy rounds it to the type of floats


def _placed(stored: Stored, tags: dict[int, Any], world: Path | None) -> Stored:
    keys = np.array(tags.get(34735, ()), int).reshape(-1, 4)
    settings = dict(keys[1:, ::3].tolist())
    centred = settings.get(RASTER_TYPE) == IS_POINT  # coordinates are then those of cells' centres
    # x = a · column + b · row + c, and y = d · column + e · row + f
    if PIXEL_SCALE in tags:
        (a, e, *_), b, d = tags[PIXEL_SCALE], 0.0, 0.0
        column, row, _, x, y, *_ = tags.get(TIE_POINT, [0] * 6)
        c, e, f = x - a * column, -e, y + e * row
    elif TRANSFORMATION in tags:
        a, b, _, c, d, e, _, f = np.ravel(tags[TRANSFORMATION])[:8].tolist()
    elif world:
        (a, d, b, e, c, f), centred = map(float, world.read_text().replace(",", ".").split()), True
    else:
        return stored
    if not (width := math.hypot(a, d)) or not (height := math.hypot(b, e)):
        return stored
    if e < 0 and b == d == 0:
        keys[keys[:, 0] == RASTER_TYPE, 3] = 1  # as it will be written
        own = {code: tags[code] for code in PROJECTION_TAGS if code in tags}
        own |= {34735: keys.ravel().tolist()} if len(keys) else {}
        place = Place(y=f - centred * e / 2, x=c - centred * a / 2, projection=own)
        stored = replace(stored, place=place)
    if stored.spacing:
        return stored
    unit = UNITS.get(settings.get(LINEAR_UNIT, 0), "")
    return replace(stored, spacing=(width, height, width), unit=unit)


def geo_tags(array: LabelArray) -> list[tuple[int, str, int, Any]]:
    """The tags that put a picture in its place on the map, as tifffile takes them."""
    if (place := array.place) is None or array.spacing is None:
        return []
    tags = {
        PIXEL_SCALE: (*array.spacing[:-3:-1], 0),
        TIE_POINT: (0, 0, 0, place["x"], place["y"], 0),
    }
    tags |= place["projection"]
    return [(code, PROJECTION_TAGS.get(code, "d"), len(own), own) for code, own in tags.items()]
