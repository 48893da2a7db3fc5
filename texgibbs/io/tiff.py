"""TIFF files, with their stored values, colour tables and calibration."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from numpy.typing import NDArray

from texgibbs.io.stored import Stored, check_size, scale_of, upright
from texgibbs.pictures.labels import LabelArray, are_slices, unit_ratio

WHITE_IS_ZERO, RGB, PALETTE, YCBCR = 0, 2, 3, 6  # photometric interpretations
JPEG, PREMULTIPLIED = 7, 1  # a compression, and a kind of alpha
FIJI_TYPES = "uint8", "uint16", "int16", "float32"
MICRONS = "micron", "microns", "micrometer", "µm", "μm", "\\u00b5m"


def read_tiff(file: Path, whole: bool) -> Stored | None:
    """The first page, or the `whole` stack; None if its colours or its compression need Pillow."""
    with tifffile.TiffFile(file) as tiff:
        page = tiff.pages.first
        kind = RGB if (page.photometric, page.compression) == (YCBCR, JPEG) else page.photometric
        if kind > PALETTE or page.compression not in tifffile.TIFF.DECOMPRESSORS:
            return None
        if not whole:
            check_size(file, page.imagelength * page.imagewidth)
        values, axes = _stack(tiff) if whole else (page.asarray(), page.axes)
        values = np.moveaxis(values, axes.index("S"), -1) if "S" in axes else values[..., None]
        values = upright(values, int(page.tags.valueof("Orientation", 1)))
        values = values.view(np.uint8) if values.dtype == bool else values
        scale, colours = scale_of(values, page.bitspersample), page.colormap
        if page.extrasamples == (PREMULTIPLIED,) and values.dtype.kind == "u" and scale:
            straight = values[..., :-1] * scale[1] // values[..., -1:].clip(1)
            values[..., :-1] = straight.clip(0, scale[1])
        palette = None
        if kind == PALETTE and colours is not None:
            palette = (colours >> 8 if colours.max() > 255 else colours).T.astype(np.uint8)
        spacing, unit = _calibration(tiff)
        return Stored(
            values,
            axes.replace("S", "") + "S",
            scale,
            colours=3 if kind in (RGB, PALETTE) else 1,
            alpha=any(page.extrasamples[:1]),
            palette=palette,
            inverted=kind == WHITE_IS_ZERO,
            no_data=None if page.tags.get("GDAL_NODATA") is None else page.nodata,
            spacing=spacing,
            unit=unit,
            frames=1 if whole else len(tiff.pages),
        )


def _stack(tiff: Any) -> tuple[NDArray, str]:
    series = tiff.series[0]
    if len(tiff.series) > 1 and all(each.shape == series.shape for each in tiff.series):
        return np.stack([each.asarray() for each in tiff.series]), "Z" + series.axes
    values = series.asarray()
    # tifffile's own writer takes an array of three or four slices for a colour picture.
    slices = series.axes == "SYX" and tiff.is_shaped and are_slices(values)
    return values, "ZYX" if slices else series.axes


def _calibration(tiff: Any) -> tuple[tuple[float, ...] | None, str]:
    """The `(z, y, x)` spacing and its unit, from OME, ImageJ or GeoTIFF; but not from mere DPI."""
    page, unit = tiff.pages.first, ""
    lengths: list[Any] = [None] * 3
    if (
        tiff.is_ome
        and (pixels := ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")) is not None
    ):
        units = [_unit(pixels.get(f"PhysicalSize{axis}Unit", "um")) for axis in "ZYX"]
        sizes, unit = [float(pixels.get(f"PhysicalSize{axis}", 0)) for axis in "ZYX"], units[-1]
        lengths = [size * unit_ratio(own, unit) for size, own in zip(sizes, units, strict=True)]
    elif (imagej := tiff.imagej_metadata) is not None:
        unit = _unit(imagej.get("unit", ""))
        rates = [page.tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "YX"]
        # ImageJ leaves out a depth of 1.
        depth = abs(imagej.get("spacing", float(imagej.get("slices", 1) > 1)))
        lengths = [depth * unit_ratio(_unit(imagej.get("zunit", unit)), unit)]
        lengths += [below / above if above else 0 for above, below in rates]
    elif scale := page.tags.valueof("ModelPixelScaleTag"):
        lengths = [None, scale[1], scale[0]]
    if not lengths[-1] or not (unit or set(lengths) - {0, 1, None}):
        return None, ""
    return tuple(float(each or lengths[-1]) for each in lengths), unit


def _unit(name: object) -> str:
    text = str(name).strip().lower()
    return "um" if text in MICRONS else "" if text in ("pixel", "pixels", "unit") else text


def write_tiff(array: LabelArray, samples: NDArray, path: Path) -> None:
    """Write `array`, whose values are given as `samples`, for Fiji if their type allows that."""
    axes, colour = array.values.ndim - 1, array.values.shape[-1] > 1
    grey = "miniswhite" if array.inverted else "minisblack"
    options: dict[str, Any] = {"photometric": "rgb" if colour else grey}
    metadata: dict[str, Any] = {"axes": "ZYX"[-axes:] + "S" * colour}
    imagej = samples.dtype.name in (FIJI_TYPES[:1] if colour else FIJI_TYPES)
    if array.palette is not None:
        spare = 2 ** (8 * samples.itemsize) - len(array.palette)
        options = {"colormap": np.pad(array.palette, ((0, spare), (0, 0))).T * np.uint16(257)}
        imagej = samples.itemsize == 1
    if array.spacing is not None:
        options["resolution"] = 1 / array.spacing[-1], 1 / array.spacing[-2]
        unit = array.unit.encode("ascii", "backslashreplace").decode() or "unit"
        metadata |= {"unit": unit} | ({"spacing": array.spacing[0]} if axes == 3 else {})
    tifffile.imwrite(path, samples, imagej=imagej, metadata=metadata, **options)
