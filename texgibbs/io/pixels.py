"""The view of a file as a picture or a scan: its first plane, from black at 0 to white at 1."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.errors import InputError, warn
from texgibbs.io.stored import Stored, check_size, scale_of
from texgibbs.pictures.labels import are_slices

OPAQUE = 0.9  # of the greatest alpha; the colours of a soft edge are not the texture's


@dataclass(frozen=True, eq=False)
class Decoded:
    """`(H, W, 1 or 3)` pixels, with NaN for no data. The file holds `low + span · pixels`."""

    pixels: NDArray
    frames: int = 1
    alpha: NDArray | None = None  # `(H, W)`, if it varies
    left_out: int = 0  # further channels
    extra: NDArray | None = None  # `(H, W)`: the channel after the colours, whatever it means
    low: float = 0.0
    span: float = 1.0


def pixels_of(file: Path, stored: Stored) -> Decoded:
    """The first picture, with whole numbers scaled so that their range is 0 to 1."""
    stored = stored if stored.axes else _as_picture(file, stored.values)
    values, (black, white) = stored.values, stored.scale or (0.0, 1.0)
    if values.dtype.kind == "c":
        raise InputError(f"{file} holds complex numbers; save their magnitudes instead.")
    if stored.palette is not None:
        values, black, white = stored.palette[values[..., 0]], 0, 255
    black, white = (white, black) if stored.inverted else (black, white)
    samples = (values.astype("f4" if values.itemsize == 1 else "f8") - black) / (white - black)
    if stored.missing is not None:
        samples[stored.missing] = np.nan

    count = samples.shape[2]
    colours = (
        stored.colours if stored.colours and stored.palette is None else (3 if count >= 3 else 1)
    )
    extra = samples[..., colours] if count == colours + 1 else None
    # Alpha that only labels one of several further channels of data is no transparency.
    alpha = extra if stored.alpha else None
    left_out = count - colours - (alpha is not None)
    alpha = alpha if alpha is not None and alpha.min() < alpha.max() else None
    decoded = Decoded(samples[..., :colours], stored.frames, alpha, left_out, extra)
    return replace(decoded, low=black, span=white - black)


def _as_picture(file: Path, array: NDArray) -> Stored:
    """A bare array, with the axes and the scale that its shape and its type suggest."""
    frames = 1
    if array.ndim == 3 and array.shape[2] > 4:
        stack = len(array) not in (3, 4) or are_slices(array, 3)
        array, frames = (array[0], len(array)) if stack else (array.transpose(1, 2, 0), 1)
    array, kind = np.atleast_2d(array), array.dtype.kind
    if array.size < 2 or array.shape[2:] not in ((), (3,), (4,)) or kind not in "biuf":
        raise InputError(
            f"{file} holds {array.dtype} in shape {array.shape}; "
            "save numbers as (H, W), (H, W, 3) or (3, H, W)."
        )
    check_size(file, array.shape[0] * array.shape[1])
    scale = None
    if kind in "iu" and array.itemsize <= 2:
        scale = scale_of(array, 8 * array.itemsize)
    elif kind in "iu" and array.min() >= 0 and 1 < array.max() <= 255:
        scale = 0, 255  # NumPy's default integers say nothing of their range, but mostly hold bytes
    return Stored(np.atleast_3d(array), "YXS", scale, frames=frames)


@dataclass(frozen=True, eq=False)
class Shown:
    """A `(1, 1 or 3, H, W)` picture, whose file holds `low + span · image`.

    `known` is `(H, W)`, and false on the pixels that are missing or transparent, if any are.
    """

    image: Tensor
    known: Tensor | None
    low: float
    span: float
    alpha: NDArray | None = None
    rescaled: bool = False  # whether its own range was mapped onto 0 to 1


def shown(file: Path, decoded: Decoded, transparency: bool = True, bounded: bool = True) -> Shown:
    """The picture within [0, 1], unless it need not be `bounded`."""
    pixels, alpha, low, span = np.atleast_3d(decoded.pixels), decoded.alpha, 0.0, 1.0
    if not (finite := np.isfinite(pixels).all(2)).any():
        raise InputError(f"{file} holds only NaNs or no-data values; give a picture.")
    if not finite.all():
        pixels = np.where(finite[..., None], pixels, pixels[finite][0])
    if alpha is not None and not np.ptp(visible := pixels[alpha > alpha.min()], axis=0).any():
        warn(f"Only the transparency of {file.name} varies, so that is read as the picture.")
        pixels, alpha = (alpha if visible.mean() > 0.5 else 1 - alpha)[..., None], None
    least, most = float(pixels.min()), float(pixels.max())
    if least > -1e-4 and most < 1 + 1e-4:  # rounding in whatever wrote the floats
        pixels = pixels.clip(0, 1)
    elif bounded:
        warn(f"{file.name} spans {least:g} to {most:g}; that range is mapped onto 0 to 1.")
        low, span = least, most - least or 1
        pixels = (pixels.astype(np.float64) - low) / span
    opaque = (
        finite & (alpha >= OPAQUE * alpha.max()) if transparency and alpha is not None else finite
    )
    seen = pixels if opaque.all() else pixels[opaque]
    if (seen == seen[..., :1]).all():
        pixels = pixels[..., :1]
    image = torch.from_numpy(np.ascontiguousarray(pixels.transpose(2, 0, 1), np.float32))[None]
    known = None if opaque.all() else torch.from_numpy(opaque.copy())
    ends = decoded.low + decoded.span * low, decoded.span * span
    return Shown(image, known, *ends, alpha, (low, span) != (0, 1))
