"""Pore and grain size distributions, by morphological opening."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from texgibbs.modes import entry_point
from texgibbs.phases.descriptors.correlations import as_phase_mask
from texgibbs.pictures.convert import Picture
from texgibbs.pictures.lengths import as_lengths

RADII = 1, 2, 3, 4, 6, 8, 11, 16  # in the shortest side of a site


@entry_point
def size_distribution(inside: Picture, *, spacing: Any = None) -> tuple[NDArray, NDArray]:
    """The share of a phase that balls of each radius can cover from within it; discs in a picture.

    Beyond the borders the phase is taken to go on. Discs and balls are not comparable.

    Args:
        inside: `([D,] H, W)`, true on the phase.
        spacing: A site's length, or one for each axis; by default 1.

    Returns:
        The radii, in the unit of `spacing`, and the shares, which fall from near 1 toward 0.

    Raises:
        InputError: It is not a mask of two or three axes.

    Examples:
        >>> size_distribution(np.hypot(*np.mgrid[-9:10, -9:10]) <= 4)[1][3:5]
        array([1., 0.])
    """
    mask = as_phase_mask(inside)
    steps = np.array(as_lengths("spacing", 1 if spacing is None else spacing, mask.ndim))
    radii, shares = steps.min() * np.array(RADII), np.zeros(len(RADII))
    shape = [fft.next_fast_len(side + RADII[-1], True) for side in mask.shape]
    offsets = [
        (fft.fftfreq(n, 1 / n) * step).astype(np.float32)
        for n, step in zip(shape, steps, strict=True)
    ]
    distances = np.sqrt(sum(each**2 for each in np.ix_(*offsets)))
    outside, corner = fft.rfftn((~mask).astype(np.float32), shape), tuple(map(slice, mask.shape))
    for index, radius in enumerate(radii):
        ball = fft.rfftn((distances <= radius * 1.0001).astype(np.float32))
        if not (centres := fft.irfftn(outside * ball, shape)[corner] < 0.5).any():
            break
        covered = fft.irfftn(fft.rfftn(centres.astype(np.float32), shape) * ball, shape)[corner]
        shares[index] = np.count_nonzero(covered > 0.5) / np.count_nonzero(mask)
    return radii, shares
