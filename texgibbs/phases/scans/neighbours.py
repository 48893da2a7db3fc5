"""What a scan's neighbouring cells say of its noise, its blur and its greys. NaN is unseen."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from texgibbs.misfit import Misfit
from texgibbs.phases.scans.mixture import Mixture

MIN_RUNS = 100  # from which the noise is measured
ODD_GAP, EVEN = 0.25, 0.033  # of the contrast: from any phase's grey, and within an even region
MAX_ODD_SHARE, MAX_STRAYS = 0.004, 0.08  # of the cells: in such regions, and beyond all greys
BRIGHT_WEIGHT = 0.1  # of cells above all greys; a rare bright mineral is simply solid


def _runs(values: NDArray, length: int) -> NDArray:
    """`(n, length)`: the runs of that many cells along each axis, where all were seen."""
    axes = [axis for axis, side in enumerate(values.shape) if side >= length]
    runs = [sliding_window_view(values, length, axis).reshape(-1, length) for axis in axes]
    found = np.concatenate([np.zeros((0, length)), *runs])
    return found[np.isfinite(found.sum(1))]


def variogram(values: NDArray, lag: int) -> float:
    """Half the mean squared difference at that lag."""
    turned = (np.moveaxis(values, axis, 0) for axis in range(values.ndim))
    differences = np.concatenate([(each[lag:] - each[:-lag]).ravel() for each in turned])
    differences = differences[np.isfinite(differences)].astype(float)
    return float(differences @ differences / (2 * len(differences) or 1))


def noise_steps(values: NDArray, mixture: Mixture) -> tuple[float, float]:
    """The noise's variogram at the lags 1 and 2, if its correlation is a Gaussian of the lag.

    Three cells in a row whose mean lies beyond the darkest or the brightest grey are of that phase
    alone. Their second difference is then noise, even near a blurred edge.
    """
    runs, noise = _runs(values, 3), mixture.noise
    means, bends, pure = runs.mean(1), runs @ [1, -2, 1], np.zeros(len(runs), bool)
    extremes = np.sort(mixture.greys)[[0, -1]]
    for side, grey, bound in zip((-1, 1), extremes, mixture.bounds, strict=True):
        if side * (bound - grey) > 3 * noise:
            pure |= abs(side * (means - grey) - 1.5 * noise) < 1.5 * noise
    bends, tried = bends[pure & (abs(bends) < 9 * noise)] / noise, np.linspace(0.95, 0, 20)
    measured = bends.var() if len(bends) > MIN_RUNS else 6
    correlation = np.interp(measured, 6 - 8 * tried + 2 * tried**4, tried)
    return noise**2 * (1 - correlation), noise**2 * (1 - correlation**4)


def sharpness(values: NDArray, noise: Sequence[float] = (0, 0)) -> float:
    """The variogram at lag 1 over that at lag 2, less the `noise`'s. A blur lowers it, while the
    greys and the amount of surface cancel."""
    return (variogram(values, 1) - noise[0]) / max(variogram(values, 2) - noise[1], 1e-30)


def roughness(values: NDArray, variance: float = 0, step: float = 0) -> float:
    """The variogram at lag 1 over the variance, less the noise's. A fine structure's is high."""
    return max(1e-3, (variogram(values, 1) - step) / (np.nanvar(values) - variance))


def other_grey(values: NDArray, simulated: NDArray, mixture: Mixture) -> Misfit:
    """The share of even regions whose grey no phase has, beyond that in the `simulated` scan.

    Cells on a boundary have such greys too, but are not even.
    """
    contrast, most = np.ptp(mixture.greys), mixture.greys.max()

    def odd(cells: NDArray) -> tuple[NDArray, float]:
        window = np.minimum(5 - cells.ndim, cells.shape)  # 3×3, or 2×2×2
        boxes = sliding_window_view(cells, window).reshape(-1, window.prod())
        boxes = boxes[np.isfinite(boxes).all(1)]
        means = boxes.mean(1)[boxes.std(1) < np.hypot(1.2 * mixture.noise, EVEN * contrast)]
        means = means[abs(means[:, None] - mixture.greys).min(1) > ODD_GAP * contrast]
        return means, np.where(means > most, BRIGHT_WEIGHT, 1).sum() / max(1, len(boxes))

    greys, share = odd(values)
    usual = odd(simulated + np.random.default_rng(0).normal(0, mixture.noise, simulated.shape))[1]
    advice = (
        f"Large regions of the scan have a grey of about {np.median(greys) if share else 0:.5g}, "
        f"which no phase has. If they are microporous grains or another "
        "mineral, give an exemplar in which they are a phase of their own, and all the greys."
    )
    # Values beyond all greys are taken for the nearest, so no misfit would show many of them.
    beyond = np.maximum(values - most, mixture.greys.min() - values)[np.isfinite(values)]
    strays = np.mean(beyond > 4 * mixture.noise) * MAX_ODD_SHARE / MAX_STRAYS
    return Misfit("other grey", [float(max(strays, share - 3 * usual))], MAX_ODD_SHARE, advice)
