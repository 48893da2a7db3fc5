"""What a scan's neighbouring cells say of its noise, its blur and its greys. NaN is unseen."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from texgibbs.phases.scans.mixture import Mixture

MIN_PAIRS = 100  # from which the noise is measured
ODD_GAP, EVEN_RANGE = 0.25, 0.1  # of the contrast: from any phase's grey, and within a region


def _pairs(values: NDArray, lag: int) -> tuple[NDArray, NDArray]:
    """The values of all pairs of cells that lie so far apart along an axis."""
    turned = [np.moveaxis(values, axis, 0) for axis in range(values.ndim)]
    first, second = (
        np.concatenate([each[part].ravel() for each in turned]).astype(float)
        for part in (slice(lag, None), slice(-lag))
    )
    seen = np.isfinite(first + second)
    return first[seen], second[seen]


def _step(values: NDArray, lag: int) -> float:
    """The variogram: half the mean squared difference at that lag."""
    differences = np.subtract(*_pairs(values, lag))
    return float(differences @ differences / (2 * len(differences) or 1))


def noise_steps(values: NDArray, mixture: Mixture) -> list[float]:
    """The noise's variogram at the lags 1 and 2.

    A pair whose mean lies beyond the darkest or the brightest grey is of that phase alone. Choosing
    by the mean does not bias the difference, which is independent of it.
    """
    found, noise = [], mixture.noise
    for lag in 1, 2:
        first, second = _pairs(values, lag)
        mean, (least, most) = (first + second) / 2, np.sort(mixture.greys)[[0, -1]]
        beyond = np.maximum(mean - most, least - mean)
        unclipped = (least - 3 * noise > mixture.bounds[0]) & (mean < least) | (
            most + 3 * noise < mixture.bounds[1]
        ) & (mean > most)
        differences = (first - second)[
            unclipped & (beyond < 3 * noise) & (abs(first - second) < 5 * noise)
        ]
        found.append(
            min(noise**2, differences.var() / 2) if len(differences) > MIN_PAIRS else noise**2
        )
    return found


def sharpness(values: NDArray, noise: Sequence[float] = (0, 0)) -> float:
    """The variogram at lag 1 over that at lag 2, less the `noise`'s. A blur lowers it, while the
    greys and the amount of surface cancel."""
    return (_step(values, 1) - noise[0]) / max(_step(values, 2) - noise[1], 1e-30)


def roughness(values: NDArray, variance: float = 0, step: float = 0) -> float:
    """The variogram at lag 1 over the variance, less the noise's. It is high for a fine structure."""
    return max(1e-3, (_step(values, 1) - step) / (np.nanvar(values) - variance))


def odd_grey(values: NDArray, simulated: NDArray, mixture: Mixture) -> tuple[float, float]:
    """A grey of even regions that no phase has, and their share beyond what `simulated` allows.

    Cells on a boundary have such greys too, but are not even. A bright mineral counts if it is common.
    """
    contrast, most = np.ptp(mixture.greys), mixture.greys.max()

    def odd(cells: NDArray) -> Iterator[NDArray]:
        boxes = sliding_window_view(cells, np.minimum(2, cells.shape))
        boxes = boxes.reshape(*boxes.shape[: cells.ndim], -1).reshape(
            -1, 2 ** sum(n > 1 for n in cells.shape)
        )
        boxes = boxes[np.isfinite(boxes).all(1)]
        means = boxes.mean(1)
        even = boxes.std(1) < np.hypot(1.2 * mixture.noise, EVEN_RANGE * contrast / 3)
        far = abs(means[:, None] - mixture.greys).min(1) > ODD_GAP * contrast
        for own in even & far & (means < most), even & far & (means > most):
            yield means[own], own.sum() / max(1, len(own))

    noise = np.random.default_rng(0).normal(0, mixture.noise, simulated.shape)
    (middling, share), (bright, bright_share) = odd(values)
    (_, usual), _ = odd(simulated + noise)
    greys, share = max(
        (middling, share - 3 * usual), (bright, bright_share / 3), key=lambda e: e[1]
    )
    return float(np.median(greys)) if len(greys) else np.nan, max(0.0, float(share))
