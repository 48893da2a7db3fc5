"""The figures by which materials scientists compare structures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from texgibbs.errors import InputError, require_count
from texgibbs.modes import entry_point
from texgibbs.pictures.convert import Picture, as_tensor
from texgibbs.pictures.lengths import as_lengths

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Descriptors:
    """One phase's figures. Nothing is counted across the borders.

    Args:
        fraction: Its share of the sites.
        surface: The share of neighbouring pairs that cross its boundary, over all axes.
        largest: The share of its sites in its largest piece, joined by faces.
        two_point: `(axes, reach + 1)`: the chance that two sites that far apart are both in it.
        lineal_path: In the same shape, the chance that a segment that long lies wholly in it.
        specific_surface: Its boundary's area for a unit of volume: twice the crossings for a unit
            of length, which holds for a section too.
        spacing: A site's length, or one for each axis.
    """

    fraction: float
    surface: float
    largest: float
    two_point: NDArray
    lineal_path: NDArray
    specific_surface: float = math.nan
    spacing: Any = 1.0

    @property
    def correlation_lengths(self) -> list[float]:
        """For each axis, where the covariance falls to 1/e, in `spacing`'s unit; NaN if too far."""
        variance, lengths = self.fraction * (1 - self.fraction) + 1e-300, []
        for curve in (self.two_point - self.fraction**2) / variance:
            below = int(np.argmax(curve < 1 / np.e))
            step = curve[below - 1] - curve[below]
            lengths.append(below - (1 / np.e - curve[below]) / step if below else np.nan)
        return (np.array(lengths) * self.spacing).tolist()


@entry_point
def describe(
    inside: Picture | Sequence[Picture], reach: int = 32, *, spacing: Any = None, ignore: Any = None
) -> Descriptors:
    """Measure one phase of a picture or a volume.

    Args:
        inside: `([D,] H, W)`, true on the phase, as from `labels == 0`; or several, to average.
        reach: The longest distance of the curves. They are NaN beyond an axis's length.
        spacing: A site's length, or one for each axis; by default 1.
        ignore: True on the sites that do not count; for several masks, a list with one for each.

    Returns:
        The figures.

    Raises:
        InputError: It is not a mask of two or three axes.

    Examples:
        >>> describe(np.eye(4, dtype=bool)).fraction
        0.25
    """
    if isinstance(inside, list | tuple):
        pairs = zip(inside, ignore or [None] * len(inside), strict=True)
        each = [vars(describe(one, reach, spacing=spacing, ignore=hole)) for one, hole in pairs]
        return Descriptors(**{key: np.mean([e[key] for e in each], 0) for key in each[0]})
    mask, lags = as_phase_mask(inside), range(require_count("reach", reach) + 1)
    known = None if ignore is None else ~as_phase_mask(ignore)
    mask = mask if known is None else mask & known
    lengths = np.array(as_lengths("spacing", 1 if spacing is None else spacing, mask.ndim))
    counts = _counts(mask, lags)
    if known is None:
        sides = np.array(mask.shape)[:, None]
        totals = np.broadcast_to((sides - lags).clip(0) * (mask.size // sides), counts.shape)
    else:
        totals = _counts(known, lags)
    two_point, lineal = counts / np.where(totals > 0, totals, np.nan)
    crossings = np.array([_crossings(mask, known, axis) for axis in range(mask.ndim)])
    pieces = np.bincount(ndimage.label(mask)[0][mask], minlength=1)
    largest, specific = pieces.max() / max(1, pieces.sum()), 2 * (crossings / lengths).mean()
    figures = float(two_point[0, 0]), float(crossings.mean()), float(largest)
    return Descriptors(*figures, two_point, lineal, float(specific), lengths)


def _counts(mask: Mask, lags: range) -> NDArray:
    """`(2, axes, lags)`: the pairs of sites, and the whole segments, that lie in the mask."""
    counts = np.zeros((2, mask.ndim, len(lags)))
    for axis in range(mask.ndim):
        lines = run = np.ascontiguousarray(np.moveaxis(mask, axis, 0))
        for lag in lags[: len(lines)]:
            run = run[:-1] & run[1:] if lag else run
            pairs = lines[lag:] & lines[: len(lines) - lag]
            counts[:, axis, lag] = np.count_nonzero(pairs), np.count_nonzero(run)
    return counts


def _crossings(mask: Mask, known: Mask | None, axis: int) -> float:
    differ = np.diff(mask, axis=axis)
    if known is not None:
        differ = differ[np.delete(known, 0, axis) & np.delete(known, -1, axis)]
    return np.count_nonzero(differ) / max(1, differ.size)


def as_phase_mask(inside: Picture | Sequence[Picture]) -> Mask:
    """A boolean array of two or three axes, or an `InputError`."""
    mask = as_tensor(inside, "phase").cpu().numpy().squeeze()  # type: ignore[arg-type]
    if mask.dtype != bool or mask.ndim not in (2, 3):
        raise InputError("Give one phase as a boolean picture or volume, such as labels == 0.")
    return mask
