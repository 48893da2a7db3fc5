"""Pictures and volumes of phases on disk, with their values exactly as they are."""

import re
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import Image

from texgibbs.errors import InputError, warn
from texgibbs.files import PathLike, existing_file, expanded, replacing
from texgibbs.io.arrays import companions
from texgibbs.io.decoding import is_image_name, read_stored, reading
from texgibbs.io.geo import sidecars
from texgibbs.io.pixels import OPAQUE
from texgibbs.io.stored import Stored
from texgibbs.io.tiff import FIJI_TYPES, write_tiff
from texgibbs.io.unsupported import unsupported
from texgibbs.io.vti import write_vti
from texgibbs.pictures.convert import Picture
from texgibbs.pictures.greys import MAX_LABELS
from texgibbs.pictures.labels import (
    INVERTING_TABLE,
    LabelArray,
    are_slices,
    as_label_arrays,
    indexed,
    plain,
)

PNG_TYPES = "uint8", "uint16"


def read_labels(path: PathLike) -> LabelArray:
    """Read a picture or a volume for `fit_phases`, with its values as they are stored.

    Args:
        path: A picture, a TIFF stack, a folder of numbered slices, or an array as `.npy`, `.npz`,
            `.mat`, `.mhd`, `.raw`, `.vti` or GSLIB. docs/formats.md describes each.

    Returns:
        Its `values`, shaped `([D,] H, W, channels)`, with any `palette`, `spacing` and `missing`.

    Raises:
        InputError: The file is missing, damaged or unsupported, or holds no picture or volume.
    """
    if expanded(path).is_dir():
        return _stacked(source_files(expanded(path)))
    file = existing_file(path, "image")
    with reading(file):
        return labels_of(file, read_stored(file, whole=True))


def labels_of(file: Path, stored: Stored) -> LabelArray:
    """The view of a file that scales nothing."""
    values, inverted = stored.values, stored.inverted
    if stored.frames > 1:
        warn(f"{file.name} has {stored.frames} frames; only the first is read.")
    if not stored.axes:
        slices = values.ndim == 3 and len(values) == 3 and are_slices(values, 2)
        array = plain(np.array(values)[..., None]) if slices else as_label_arrays(values)[0]
        return replace(array, spacing=stored.spacing and stored.spacing[: array.values.ndim - 1])
    gaps = _gaps(stored)
    values, frames = _arranged(file, values, stored.axes)
    if stored.palette is not None:
        array = indexed(values[..., 0], stored.palette)
    else:
        # A drawing of a few bits is read as it looks.
        if values.dtype == np.uint8 and stored.scale and stored.scale[1] < 255:
            values = values * np.uint8(255 // stored.scale[1])
            values, inverted = ~values if inverted else values, False
        array = replace(plain(values), inverted=inverted)
    spacing = stored.spacing and stored.spacing[1 - values.ndim :]
    array = replace(array, spacing=spacing, unit=stored.unit, frames=frames, place=stored.place)
    return array if gaps is None else array.without(gaps.reshape(-1, *values.shape[:-1])[0])


def _gaps(stored: Stored) -> NDArray | None:
    """The sites with no data in any channel, or transparent; unless the alpha is the drawing."""
    gaps, values = stored.missing, stored.values
    if gaps is None and stored.alpha and values.shape[-1] in (2, 4):
        alpha = values[..., -1]
        visible = values[alpha > alpha.min(), :-1]
        gaps = alpha < OPAQUE * alpha.max() if (visible != visible[:1]).any() else None
    if gaps is not None and "C" in stored.axes and values.shape[-1] == 1:
        return np.logical_and.reduce(gaps, stored.axes.index("C"))
    return gaps


def read_maps(path: PathLike) -> LabelArray:
    """As `read_labels`, but a file's channels all stay, since each may be a phase's map."""
    with reading(file := existing_file(path, "map")):
        stored = read_stored(file, whole=True)
        values, axes = stored.values, stored.axes.replace("QQYX", "CZYX")  # unnamed, as from NumPy
        if "C" in axes and values.shape[-1] == 1:
            values = np.moveaxis(values[..., 0], axes.index("C"), -1)
        if values.ndim not in (3, 4) or not 1 < values.shape[-1] <= MAX_LABELS:
            return labels_of(file, stored)
    spacing = stored.spacing and stored.spacing[1 - values.ndim :]
    array = LabelArray(values, spacing=spacing, unit=stored.unit, place=stored.place)
    return array.without(_gaps(replace(stored, alpha=False)))


def _arranged(file: Path, values: NDArray, axes: str) -> tuple[NDArray, bool]:
    """`([D,] H, W, channels)`, and whether D counts moments and not slices."""
    if "C" in axes and values.shape[-1] == 1:
        channels, rest = np.moveaxis(values[..., 0], axes.index("C"), -1), axes.replace("C", "")
        count, masks = channels.shape[-1], channels != 0
        if count <= MAX_LABELS and masks.sum(-1).max() == 1:
            first = int(not masks.any(-1).all())  # sites in no channel get the number 0
            warn(
                f"{file.name} has a mask in each of {count} channels; they are phases from {first}."
            )
            numbers = (masks.argmax(-1) + first) * masks.any(-1)
            values, axes = numbers.astype(np.uint8)[..., None], rest
        elif count == 3 and not are_slices(np.moveaxis(channels, -1, 0)):
            values, axes = channels, rest
        elif rest == "YXS" and (count > MAX_LABELS or are_slices(values[..., 0], 3)):
            warn(f"{file.name} calls its {count} planes channels; they are read as slices.")
        else:
            raise InputError(
                f"{file} has {count} channels, which are not one mask for each phase; save the "
                "channel that holds the labels by itself."
            )
    if "T" in axes and values.ndim == 5:
        warn(f"{file.name} is a time series of volumes; only the first is read.")
        values, axes = values.take(0, axes.index("T")), axes.replace("T", "")
    values = values.squeeze(tuple(k for k in range(values.ndim - 3) if values.shape[k] == 1))
    if values.ndim > 4 or values.shape[-1] > 4 or values.dtype.kind == "c":
        raise InputError(f"{file} has the axes {axes} of {values.shape}; save one stack of labels.")
    return values, "T" in axes


def source_files(path: Path) -> list[Path]:
    """The files that `read_labels` opens: a folder's slices in order, or a file and its header."""
    if not path.is_dir():
        return [path, *companions(path), *sidecars(path).values()]
    files = [each for each in path.iterdir() if is_image_name(each) and each.name[0] != "."]
    series: dict[tuple[str, ...], list[Path]] = {}
    for file in files:
        series.setdefault(tuple(re.split(r"\d+", file.name.lower())), []).append(file)
    slices, *others = sorted(series.values(), key=len, reverse=True) or [[]]
    if not slices or (others and 2 * len(others[0]) > len(slices)):
        reason = next(filter(None, map(unsupported, [path, *sorted(path.iterdir())])), None)
        raise InputError(
            reason
            or f"{path} is not one series of numbered slices; give a folder with one, or a file."
        )
    return sorted(slices, key=_numbers)


def _numbers(file: Path) -> list[int]:
    return [int(each) for each in re.findall(r"\d+", file.stem)]


def _stacked(files: list[Path]) -> LabelArray:
    slices = [read_labels(each) for each in files]
    if len(slices) == 1:
        return slices[0]
    if not all(np.array_equal(each.palette, slices[0].palette) for each in slices):  # type: ignore[arg-type]
        slices = [each.in_colour() for each in slices]
    first, channels = slices[0], max(each.values.shape[-1] for each in slices)
    for file, each in zip(files, slices, strict=True):
        if each.values.shape[:-1] != first.values.shape[:2]:
            raise InputError(
                f"{file} is not one slice of the size of {files[0].name}; move it away."
            )
    numbers = np.array([_numbers(each) for each in files])
    steps = np.diff(numbers[:, np.ptp(numbers, axis=0).argmax()])
    if (jumps := np.flatnonzero(steps > steps.min())).size:
        warn(f"Slices are missing after {files[jumps[0]].name}; the rest are joined up.")
    shape = *first.values.shape[:2], channels
    values = np.stack([np.broadcast_to(each.values, shape) for each in slices])
    gaps = np.stack([np.zeros(shape[:2], bool) if e.missing is None else e.missing for e in slices])
    spacing = first.spacing and (min(first.spacing), *first.spacing)
    return replace(first, values=values, missing=None, spacing=spacing).without(gaps)


def write_labels(labels: Picture | LabelArray, path: PathLike) -> None:
    """Write one picture or volume of phases, with its values unchanged.

    Args:
        labels: As for `fit_phases`; one of a result's `images[None]`, for instance.
        path: `.png` for a picture, `.tif` for a stack that Fiji opens, `.npy`, or `.vti` for
            ParaView. A failed write leaves what was there.

    Raises:
        InputError: The format is unknown, or cannot hold these values.
    """
    array, *others = as_label_arrays(labels)
    values, suffix = array.values, Path(path).suffix.lower()
    if others or suffix not in (".png", ".tif", ".tiff", ".npy", ".vti"):
        raise InputError(f"Give one picture or volume, and end {path} in .png, .tif, .npy or .vti.")
    bare = values[..., 0] if values.shape[-1] == 1 else values
    if suffix == ".png" and (values.ndim == 4 or narrowed(bare, PNG_TYPES) is None):
        raise InputError(f"A PNG holds one picture of whole numbers to 65535; end {path} in .tif.")
    with replacing(path) as scratch:
        if suffix == ".npy":
            np.save(scratch, bare)
        elif suffix == ".vti":
            write_vti(values, scratch, array.spacing)
        elif suffix == ".png":
            _write_png(bare, INVERTING_TABLE if array.inverted else array.palette, scratch)
        else:
            samples = narrowed(bare, FIJI_TYPES)
            write_tiff(array, bare if samples is None else samples, scratch)


def narrowed(values: NDArray, types: tuple[str, ...]) -> NDArray | None:
    """`values` in their own type if that is one of `types`, or else the first that holds them."""
    with np.errstate(invalid="ignore"):
        for each in sorted(types, key=lambda name: name != values.dtype.name):
            if np.array_equal(cast := values.astype(each), values):
                return cast
    return None


def _write_png(values: NDArray, palette: NDArray | None, path: Path) -> None:
    samples = narrowed(values, PNG_TYPES)
    if palette is None or values.max() > 255:
        path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(samples)))
        return
    image = Image.fromarray(values.astype(np.uint8))
    image.putpalette(palette.astype(np.uint8).tobytes())
    image.save(path)
