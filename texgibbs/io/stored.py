"""What a file holds. Pictures, scans and labels are views of this."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from texgibbs.errors import InputError
from texgibbs.memory import MAX_PIXELS
from texgibbs.pictures.labels import Place


@dataclass(frozen=True, eq=False)
class Stored:
    """A file's values, upright and calibrated but not scaled, and what it says about them.

    Attributes:
        axes: A letter for each, as tifffile names them, with a pixel's samples last as `S`. A bare
            array has none.
        scale: The values of black and of white, if they are whole numbers that the file bounds.
        colours: How many of the samples are grey or RGB; 0 if only their number tells.
        alpha: Whether the sample after those is transparency.
        palette: `(n, 3)` colours to display the values with.
        inverted: Whether high values are displayed dark, so that `scale` runs from white.
        missing: True on the sites that hold no data.
        spacing: A site's length along each of the last axes of space, in `unit`.
        place: Where it lies, if it is a map with north at the top.
        frames: How many pictures the file has, if only the first was read.
    """

    values: NDArray
    axes: str = ""
    scale: tuple[float, float] | None = None
    colours: int = 0
    alpha: bool = True
    palette: NDArray | None = None
    inverted: bool = False
    missing: NDArray | None = None
    spacing: tuple[float, ...] | None = None
    unit: str = ""
    place: Place | None = None
    frames: int = 1

    def without(self, sites: NDArray) -> "Stored":
        """The same, with those `sites` missing too."""
        sites = np.broadcast_to(sites, self.values.shape[:-1])
        return replace(self, missing=sites.copy() if self.missing is None else sites | self.missing)

    def calibrated(self, curve: Callable[[NDArray], NDArray]) -> "Stored":
        """The same in the values that `curve` gives. As a picture it keeps its black and white."""
        ends = np.array(self.scale or (0, 1), float)
        if np.array_equal(shown := curve(ends), ends) or self.values.shape[-1] > 1:
            return self
        signed = (ends.tolist(), shown.tolist()) == ([0, 65535], [-32768, 32767])
        values = curve(self.values.astype(float)).astype(np.int16 if signed else np.float32)
        scale = self.scale and (float(shown[0]), float(shown[1]))
        return replace(self, values=values, scale=scale, palette=None)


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
