"""TIFF files, with their stored values, colour tables and calibration."""

import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import NDArray

from texgibbs.errors import warn
from texgibbs.io.geo import geo_tags, with_gdal
from texgibbs.io.stored import Stored, check_size, scale_of, upright
from texgibbs.pictures.labels import INVERTING_TABLE, LabelArray, are_slices
from texgibbs.pictures.lengths import unit_ratio

WHITE_IS_ZERO, RGB, PALETTE, YCBCR = 0, 2, 3, 6  # photometric interpretations
JPEG, PREMULTIPLIED = 7, 1  # a compression, and a kind of alpha
FIJI_TYPES = "uint8", "uint16", "int16", "float32"
COLOURS = ["Red", "Green", "Blue"]  # ImageJ's labels for the channels of a deep colour picture
UNITS = {  # how each is also written
    "um": "microns?|micromet..s?|μm",
    "nm": "nanomet..s?",
    "mm": "millimet..s?",
    "m": "met..s?",
    "Å": "å|[aå]ngstr.ms?",
    "": "pixels?|unit",
}
# ImageJ's calibrations, by their numbers: polynomials, exponential, power and Rodbard curves.
CURVES: dict[int, Callable[..., NDArray]] = {
    **dict.fromkeys(range(4), lambda x, *terms: np.polyval(terms[::-1], x)),
    4: lambda x, a, b: a * np.exp(b * x),
    5: lambda x, a, b: a * x**b,
    7: lambda x, a, b, c, d: d + (a - d) / (1 + (x / c) ** b),
}


def read_tiff(file: Path, whole: bool) -> Stored | None:
    """The first page, or the `whole` stack; None if its colours or its compression need Pillow."""
    with tifffile.TiffFile(file) as tiff:
        page, imagej = tiff.pages.first, tiff.imagej_metadata or {}
        kind = RGB if (page.photometric, page.compression) == (YCBCR, JPEG) else page.photometric
        if kind > PALETTE or page.compression not in tifffile.TIFF.DECOMPRESSORS:
            return None
        if not whole:
            check_size(file, page.imagelength * page.imagewidth)
        masks = [each for each in tiff.series if each.keyframe.is_mask]
        series = [
            each for each in tiff.series if each not in masks and not each.keyframe.is_reduced
        ]
        values, axes = _stack(tiff, series or tiff.series) if whole else (page.asarray(), page.axes)
        frames = 1 if whole else sum(each.size // each.keyframe.size for each in series)
        if imagej.get("channels") == 3 and list(imagej.get("Labels", ()))[:3] == COLOURS:
            if not whole:
                values, axes, frames = tiff.asarray(key=range(3)), "CYX", frames // 3
            kind, axes = RGB, axes.replace("C", "S")
        values = np.moveaxis(values, axes.index("S"), -1) if "S" in axes else values[..., None]
        values = upright(values, orientation := int(page.tags.valueof("Orientation", 1)))
        values = values.view(np.uint8) if values.dtype == bool else values
        scale, colours = scale_of(values, page.bitspersample), page.colormap
        if page.extrasamples == (PREMULTIPLIED,) and values.dtype.kind == "u" and scale:
            straight = values[..., :-1] * scale[1] // values[..., -1:].clip(1)
            values[..., :-1] = straight.clip(0, scale[1])
        palette = None
        if kind == PALETTE and colours is not None:
            palette = (colours >> 8 if colours.max() > 255 else colours).T.astype(np.uint8)
        inverting = palette is not None and np.array_equal(palette, INVERTING_TABLE)
        spacing, unit = _calibration(tiff)
        stored = Stored(
            values,
            axes.replace("S", "") + "S",
            scale,
            colours=3 if kind == RGB else 1,
            alpha=any(page.extrasamples[:1]),
            palette=None if inverting else palette,
            inverted=kind == WHITE_IS_ZERO or inverting,
            spacing=spacing,
            unit=unit,
            frames=frames,
        )
        for each in masks:
            if not each.keyframe.is_reduced:
                valid = each.asarray() if whole else each.keyframe.asarray()
                stored = stored.without(upright(valid[..., None], orientation)[..., 0] == 0)
        tags = {each.code: each.value for each in page.tags if each.code > 33000}
        return _calibrated(file, with_gdal(file, stored, tags), imagej)


def _calibrated(file: Path, stored: Stored, imagej: dict[str, Any]) -> Stored:
    """In ImageJ's calibrated values. It stores signed numbers so, with 32768 added."""
    if "cf" not in imagej or stored.scale is None:
        return stored
    if imagej["cf"] not in CURVES:
        warn(f"{file.name} has a kind of calibration that is unsupported; its raw values are read.")
        return stored
    terms = [float(imagej[f"c{k}"]) for k in range(5) if f"c{k}" in imagej]
    least = 0 if imagej.get("zeroclip") else -np.inf
    with np.errstate(all="ignore"):
        return stored.calibrated(lambda values: CURVES[imagej["cf"]](values, *terms).clip(least))


def _stack(tiff: Any, every: list[Any]) -> tuple[NDArray, str]:
    series = every[0]
    if len(every) > 1 and all(each.shape == series.shape for each in every):
        return np.stack([each.asarray() for each in every]), "Z" + series.axes
    values = series.asarray()
    # tifffile's own writer takes an array of three or four slices for a colour picture.
    slices = series.axes == "SYX" and tiff.is_shaped and are_slices(values)
    return values, "ZYX" if slices else series.axes


def _calibration(tiff: Any) -> tuple[tuple[float, ...] | None, str]:
    """The `(z, y, x)` spacing and its unit, from OME or ImageJ; but not from mere DPI."""
    page, unit = tiff.pages.first, ""
    lengths: list[Any] = [None] * 3
    if (
        tiff.is_ome
        and (pixels := ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")) is not None
    ):
        units = [_unit(pixels.get(f"PhysicalSize{axis}Unit", "um")) for axis in "ZYX"]
        sizes, unit = [float(pixels.get(f"PhysicalSize{axis}", 0)) for axis in "ZYX"], units[-1]
        lengths = [
            size * unit_ratio(axis_unit, unit) for size, axis_unit in zip(sizes, units, strict=True)
        ]
    elif (imagej := tiff.imagej_metadata) is not None:
        unit = _unit(imagej.get("unit", ""))
        rates = [page.tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "YX"]
        # ImageJ leaves out a depth of 1.
        depth = abs(imagej.get("spacing", float(imagej.get("slices", 1) > 1)))
        lengths = [depth, *(below / above if above else 0 for above, below in rates)]
        for index, key in enumerate(("zunit", "yunit")):
            lengths[index] *= unit_ratio(_unit(imagej.get(key, unit)), unit)
    if not lengths[-1] or not (unit or set(lengths) - {0, 1, None}):
        return None, ""
    return tuple(float(each or lengths[-1]) for each in lengths), unit


def _unit(name: object) -> str:
    text = re.sub(r"\\(?:u(\w{4})|x(\w\w))", lambda m: chr(int(m[1] or m[2], 16)), str(name))
    text = unicodedata.normalize("NFKC", text).strip().lower()
    return next((unit for unit, others in UNITS.items() if re.fullmatch(others, text)), text)


def write_tiff(array: LabelArray, samples: NDArray, path: Path) -> None:
    """Write `array`, whose values are given as `samples`, for Fiji if their type allows that."""
    axes, colour = array.values.ndim - 1, array.values.shape[-1] > 1
    grey = "miniswhite" if array.inverted else "minisblack"
    options: dict[str, Any] = {"photometric": "rgb" if colour else grey}
    metadata: dict[str, Any] = {"axes": "ZYX"[-axes:] + "S" * colour}
    imagej = samples.dtype.name in FIJI_TYPES
    if colour and imagej and samples.itemsize > 1:  # ImageJ has deep colour only as channels
        samples, options = np.moveaxis(samples, -1, -3), {"photometric": "minisblack"}
        labels = COLOURS * (samples[..., 0, 0].size // 3)
        metadata = {"axes": "ZCYX"[-axes - 1 :], "mode": "composite", "Labels": labels}
        metadata["Ranges"] = (float(np.nanmin(samples)), float(np.nanmax(samples))) * 3
    if array.palette is not None:
        spare = 2 ** (8 * samples.itemsize) - len(array.palette)
        options = {"colormap": np.pad(array.palette, ((0, spare), (0, 0))).T * np.uint16(257)}
        imagej = samples.itemsize == 1
    if array.spacing is not None:
        options["resolution"] = 1 / array.spacing[-1], 1 / array.spacing[-2]
        unit = re.sub("[^ -~]", lambda m: f"\\u{ord(m[0]):04X}", array.unit.replace("å", "Å"))
        metadata |= {"unit": unit or "unit"} | ({"spacing": array.spacing[0]} if axes == 3 else {})
    options["extratags"] = geo_tags(array)
    tifffile.imwrite(path, samples, imagej=imagej, metadata=metadata, **options)
