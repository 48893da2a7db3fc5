"""The one reader of pictures and volumes.

tifffile reads TIFFs, and Pillow most others. It cuts deep colour to 8 bits, so imagecodecs reads
16-bit PNGs.
"""

import logging
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile

import imagecodecs
import numpy as np
from PIL import ExifTags, Image

from texgibbs.errors import InputError, warn
from texgibbs.io.arrays import read_array
from texgibbs.io.geo import with_gdal
from texgibbs.io.pixels import Decoded, pixels_of
from texgibbs.io.stored import Stored, check_size, upright
from texgibbs.io.tiff import read_tiff
from texgibbs.io.unsupported import unsupported
from texgibbs.pictures.convert import pillow_values
from texgibbs.pictures.labels import is_display_table

TIFF_MARKS = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
PNG_DEPTH = 24  # the byte of a PNG file that holds its bits per sample
DECODERS_ERRORS = (
    OSError,
    ValueError,
    SyntaxError,
    EOFError,
    RuntimeError,
    IndexError,
    struct.error,
    BadZipFile,
    zlib.error,
    ParseError,
)
SUFFIXES = {
    *(".png", ".jpg", ".jpeg", ".jfif", ".tif", ".tiff", ".bmp", ".gif", ".webp", ".avif"),
    *(".pbm", ".pgm", ".ppm", ".pnm", ".pfm", ".jp2", ".tga", ".npy"),
}

for _name in ("tifffile", "imagecodecs"):  # with no handler, their remarks would be printed
    logging.getLogger(_name).addHandler(logging.NullHandler())


@contextmanager
def reading(file: Path) -> Iterator[None]:
    """Turn whatever a decoder raises on a bad file into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except DECODERS_ERRORS as error:
        raise InputError(
            unsupported(file)
            or f"{file} is truncated, damaged or not an image; save it again as PNG or TIFF."
        ) from error


def is_image_name(path: Path) -> bool:
    """Whether the suffix is that of a picture which `read_image` takes."""
    return path.suffix.lower() in SUFFIXES


def open_image(stream: BinaryIO, file: Path) -> Image.Image:
    """Pillow's image, unless it is too large."""
    try:
        image = Image.open(stream)
    except Image.DecompressionBombError:
        check_size(file, math.inf)
        raise
    check_size(file, math.prod(image.size))
    return image


def read_stored(file: Path, whole: bool = False) -> Stored:
    """What a file holds: of a TIFF's pages the first, or else the `whole` stack. See `reading`."""
    if bare := read_array(file):
        return Stored(bare[0], spacing=bare[1])
    stored = _picture(file, whole)
    if stored.palette is not None and is_display_table(stored.values[..., 0], stored.palette):
        warn(f"{file.name} has a table for display; its values are read. For colours, save as RGB.")
        stored = replace(stored, palette=None, scale=(0, 2 ** (8 * stored.values.itemsize) - 1))
    return stored


def _picture(file: Path, whole: bool) -> Stored:
    # The warnings are of odd metadata, and of sizes that `check_size` allows.
    with file.open("rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="PIL|tifffile")
        head = stream.read(PNG_DEPTH + 1)
        if head[:4] in TIFF_MARKS and (found := read_tiff(file, whole)):
            return found
        image = open_image(stream, file)
        # A phone's picture may have its preview as a second frame.
        frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
        if image.format == "PNG" and head[PNG_DEPTH] == 16:
            image.load()
            samples = np.atleast_3d(imagecodecs.png_decode(file.read_bytes()))
            orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
            values, white, palette = upright(samples, orientation), 65535.0, None
        else:
            values, white, palette = pillow_values(image)
    scale = None if values.dtype.kind == "f" else (0, white)
    return with_gdal(file, Stored(values, "YXS", scale, palette=palette, frames=frames), {})


def decode(file: Path) -> Decoded:
    """The first picture in a file."""
    return pixels_of(file, read_stored(file))
