"""A scan's histogram as a mixture over the compositions that its cells can have."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import special
from torch import Tensor

BINS, SHARE_STEPS = 160, 24  # of the scan's histogram, and of a cell's composition
INDEPENDENT_CELLS = 3000  # the weight of the scan's histogram against the priors
TILT_DEVIATION, PURITY_DEVIATION = 0.5, 1.0  # of the priors on how the specimen differs
HIDDEN_GAP, HIDDEN_WEIGHT = 0.3, 150  # of the prior on how far beyond a bound its grey lies
MIN_CLIPPED = 0.002  # the share of the cells at an extreme value from which that is a bound


@dataclass(frozen=True, eq=False)
class Mixture:
    """Cells of some `means`, with those `weights`, under Gaussian `noise`; in the scan's values.

    Values stop at the `bounds`, which may be infinite. `cost` is in nats a cell.
    """

    greys: NDArray
    noise: float
    means: NDArray
    weights: NDArray
    bounds: tuple[float, float]
    fractions: NDArray
    cost: float

    @property
    def hides_noise(self) -> bool:
        """Whether both the darkest and the brightest phase lie beyond the bounds."""
        return bool(self.greys.min() < self.bounds[0] and self.greys.max() > self.bounds[1])

    def expected(self, values: NDArray) -> NDArray:
        """The values, with a clipped one at the mean of the cells beyond its bound, and one that is
        beyond all phases at the nearest one's grey."""
        found, (least, most) = values.copy(), np.sort(self.greys)[[0, -1]]
        found[values > most + 4 * self.noise] = most
        found[values < least - 4 * self.noise] = least
        for side, bound in zip((-1, 1), self.bounds, strict=True):
            if np.isfinite(bound):
                beyond = self.weights * special.ndtr(side * (self.means - bound) / self.noise)
                found[values == bound] = (beyond @ self.means + 1e-9 * bound) / (
                    beyond.sum() + 1e-9
                )
        return found


def compositions(cells: NDArray) -> tuple[NDArray, NDArray]:
    """The mean shares and the frequency of each kind of `(n, phases)` cells, and of pure ones."""
    cells = np.concatenate([cells, np.eye(cells.shape[1])])
    steps = SHARE_STEPS * 3 // max(3, 2 * cells.shape[1] - 3)
    # One number for each cell, since finding unique rows is far slower.
    codes = np.ravel_multi_index((cells.T * steps).round().astype(int), [steps + 1] * len(cells.T))
    _, kind, counts = np.unique(codes, return_inverse=True, return_counts=True)
    sums = np.stack([np.bincount(kind, each) for each in cells.T], 1)
    return sums / counts[:, None], counts / counts.sum()


def bounds_of(values: NDArray) -> tuple[float, float]:
    """The least and the greatest value if the scan is clipped there, or else infinities."""
    low, high = np.quantile(values, [1e-3, 1 - 1e-3])
    span, least, most = high - low or np.ptp(values), values.min(), values.max()
    return (
        least if _is_bound((values - least) / span) else -np.inf,
        most if _is_bound((most - values) / span) else np.inf,
    )


def _is_bound(distances: NDArray) -> bool:
    """Whether many cells have an extreme value, and the others do not crowd toward it, as they do
    toward a pure grey that has no noise. `distances` are from it, as shares of the range."""
    at, near, further = np.histogram(distances, [0, 1e-12, 0.005, 0.02])[0]
    return bool(at > MIN_CLIPPED * len(distances) and near <= 0.7 * further + 10)


def fit_mixture(
    values: NDArray,
    kinds: NDArray,
    prior: NDArray,
    *,
    order: Sequence[int],
    greys: NDArray | None = None,
    noiseless: bool = False,
) -> Mixture:
    """Fit `values` by maximum likelihood, with the `compositions` of a simulated scan.

    `order` lists the phases from dark to bright. The specimen may hold more of a phase than the
    exemplar, or more pure cells. So the weights are tilted exponentially by shares, by purity, and
    by being wholly pure. A few strays may have any grey. A scan that is `noiseless` is not clipped.
    """
    from scipy import optimize  # slow to import, and most runs observe nothing

    low, high = np.quantile(values, [1e-3, 1 - 1e-3])
    span = high - low or np.ptp(values)
    bounds = (-np.inf, np.inf) if noiseless else bounds_of(values)
    clipped = np.isfinite(bounds).tolist()
    edges = np.linspace(-0.1 * (not clipped[0]), 1 + 0.1 * (not clipped[1]), BINS + 1)
    counts = np.histogram((values - low) / span, edges)[0]
    widths, edges = np.diff(edges), np.r_[-np.inf if clipped[0] else edges[0], edges[1:]]
    edges[-1] = np.inf if clipped[1] else edges[-1]
    phases, share = kinds.shape[1], torch.from_numpy(counts / counts.sum())
    cells, places, evenly = map(torch.from_numpy, (kinds, edges.clip(-9, 9), widths / widths.sum()))
    mixedness, logs = 1 - cells.square().sum(1), torch.from_numpy(prior).log()
    traits = torch.column_stack([cells, mixedness, 2 * (-mixedness / 0.02).exp()])
    # The more the histogram rises toward a bound, the nearer is the peak beyond it.
    rises = [
        e[1 : BINS // 16].mean() / (e[BINS // 4 : BINS // 2].mean() + 1)
        for e in (counts, counts[::-1])
    ]
    gaps = HIDDEN_GAP / torch.tensor(rises).clamp(min=1)

    # The unknowns: the first grey and each rise, the tilts, and the logs of noise and strays.
    def unpacked(x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        own = x[:phases].cumsum(0)[np.argsort(order)]
        own = own if greys is None else x.new_tensor((greys - low) / span)
        return own, x[-2].exp(), (logs + traits @ x[phases:-2]).softmax(0)

    @torch.enable_grad()
    def cost(point: NDArray) -> tuple[float, NDArray]:
        own, deviation, weights = unpacked(x := torch.tensor(point, requires_grad=True))
        width = (deviation**2 + mixedness * ((own.max() - own.min()) / SHARE_STEPS) ** 2).sqrt()
        density = (torch.special.ndtr((places[:, None] - cells @ own) / width) @ weights).diff()
        priors = (x[phases:-4] / TILT_DEVIATION).square().sum()
        priors = priors + (x[-4:-2] / PURITY_DEVIATION).square().sum()
        # A histogram says little of how far a grey lies beyond its bounds.
        beyond = (torch.stack([-own.min(), own.max() - 1]) - gaps).square()
        priors = priors + HIDDEN_WEIGHT * beyond @ x.new_tensor(clipped)
        total = (
            priors / 2 / INDEPENDENT_CELLS
            - share @ (density.lerp(evenly, x[-1].exp()) + 1e-6).log()
        )
        return total.item(), torch.autograd.grad(total, x)[0].numpy()

    # One start spreads the greys over all values. The other is not misled by a bright mineral.
    shares = (prior @ kinds)[list(order)]
    ranks = shares.cumsum() - shares * np.linspace(0.9, 0.3, phases)
    starts = np.linspace(0, 1, phases), (np.quantile(values, ranks) - low) / span
    limits = (
        [(-2, 1)] + [(0.01, 4)] * (phases - 1) + [(-8, 8)] * (phases + 2) + [(-4.6, 1), (-12, -2.3)]
    )
    fits = (
        optimize.minimize(
            cost,
            np.r_[np.diff(each, prepend=0), [0] * (phases + 2), -3, -4],
            bounds=limits,
            jac=True,
            tol=1e-6,
        )
        for each in starts[greys is not None :]
    )
    best = min(fits, key=lambda each: each.fun)
    own, deviation, weights = (each.numpy() for each in unpacked(torch.from_numpy(best.x)))
    own = low + own * span
    noise = float(deviation * span)
    return Mixture(own, noise, kinds @ own, weights, bounds, weights @ kinds, best.fun)
