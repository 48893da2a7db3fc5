"""How far a phase's fraction in an exemplar may be from the material's, by chance alone."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from texgibbs.modes import entry_point
from texgibbs.phases.descriptors.comparison import middle
from texgibbs.phases.descriptors.correlations import as_phase_mask
from texgibbs.pictures.convert import Picture

MAX_SITES = 2**20  # from which the two-point function is taken


@entry_point
def fraction_error(inside: Picture | Sequence[Picture], *, ignore: object = None) -> float:
    """Estimate the standard error of a phase's fraction, from its own two-point function.

    The covariance is summed up to its first zero, or over a third of the side. An image with four
    times as many sites has half the error.

    Args:
        inside: `([D,] H, W)`, true on the phase; or several, which must lie far apart.
        ignore: True on the sites that do not count; for several masks, a list with one for each.

    Returns:
        The standard error, as a share of all sites.

    Raises:
        InputError: It is not a mask of two or three axes.

    Examples:
        >>> round(fraction_error(np.random.default_rng(0).random((100, 100)) < 0.5), 3)
        0.005
    """
    several = isinstance(inside, list | tuple)
    masks = [as_phase_mask(each) for each in (inside if several else [inside])]  # type: ignore[union-attr]
    holes: list = (ignore or [None] * len(masks)) if several else [ignore]  # type: ignore[assignment]
    known = [
        np.ones_like(m) if h is None else ~as_phase_mask(h)
        for m, h in zip(masks, holes, strict=True)
    ]
    counts = [np.count_nonzero(each) for each in known]
    ranges = [
        _integral(*(middle(e, MAX_SITES) for e in pair)) for pair in zip(masks, known, strict=True)
    ]
    return math.sqrt(np.dot(counts, ranges)) / int(sum(counts))


def _integral(mask: NDArray, known: NDArray) -> float:
    """The variance of the mean, times the number of sites."""
    if not (count := np.count_nonzero(known)):
        return 0.0
    reach = max(1, min(mask.shape) // 3)
    size = [fft.next_fast_len(side + reach, True) for side in mask.shape]
    lags = np.ix_(*[np.arange(-reach, reach + 1)] * mask.ndim)
    products, pairs = (
        fft.irfftn(np.abs(fft.rfftn(each.astype("f4"), size)) ** 2, size)[lags].ravel()
        for each in ((mask - mask[known].mean()) * known, known)
    )
    radii = np.sqrt(sum(each**2 for each in lags)).round().astype(int).ravel()
    near = radii < np.argmax(np.r_[np.bincount(radii, products)[: reach + 1], 0] <= 0)
    # The mean was taken from the same sites, which lowers each product by the very variance sought.
    return float(products[near].sum() / count / max(0.1, 1 - pairs[near].sum() / count**2))
