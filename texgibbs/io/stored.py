"""What a file holds. Pictures, scans and labels are views of this."""

from dataclasses import dataclass
from pathlib import Path

from numpy.typing import NDArray

from texgibbs.errors import InputError
from texgibbs.memory import MAX_PIXELS


@dataclass(frozen=True, eq=False)
class Stored:
    """A file's values, upright but otherwise as they are stored, and what it says about them.

    Attributes:
        axes: A letter for each, as tifffile names them, with a pixel's samples last as `S`. A bare
            array has none.
        scale: The values of black and of white, if they are whole numbers that the file bounds.
        colours: How many of the samples are grey or RGB; 0 if only their number tells.
        alpha: Whether the sample after those is transparency.
        palette: `(n, 3)` colours to display the values with.
        inverted: Whether high values are displayed dark, so that `scale` runs from white.
        no_data: The value that marks a missing site.
        spacing: A site's length along each of the last axes of space, in `unit`.
        frames: How many pictures the file has, if only the first was read.
    """

    values: NDArray
    axes: str = ""
    scale: tuple[float, float] | None = None
    colours: int = 0
    alpha: bool = True
    palette: NDArray | None = None
    inverted: bool = False
    no_data: float | None = None
    spacing: tuple[float, ...] | None = None
    unit: str = ""
    frames: int = 1


def scale_of(values: NDArray, bits: int) -> tuple[float, float] | None:
    """The range of whole numbers with that many bits; None for floats."""
    least = -(2.0 ** (bits - 1)) if values.dtype.kind == "i" else 0.0
    return None if values.dtype.kind == "f" else (least, least + 2.0**bits - 1)


def upright(samples: NDArray, orientation: int) -> NDArray:
    """`(..., H, W, samples)`, turned as an EXIF or TIFF orientation says."""
    samples = samples.swapaxes(-3, -2) if orientation in (5, 6, 7, 8) else samples
    samples = samples[..., ::-1, :, :] if orientation in (3, 4, 7, 8) else samples
    return samples[..., ::-1, :] if orientation in (2, 3, 6, 7) else samples


def check_size(file: Path, pixels: float) -> None:
    """Refuse a picture that is too large to decode."""
    if pixels > MAX_PIXELS:
        raise InputError(
            f"{file} has more than {MAX_PIXELS // 10**6} megapixels; crop it or shrink it."
        )
