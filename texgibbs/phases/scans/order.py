"""Which phase is bright in a scan, judged by the fractions and by the shapes."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.matching.joint.scale import Scale
from texgibbs.misfit import Misfit
from texgibbs.phases.scans.mixture import Mixture

# How far a specimen may differ from its exemplar: in the log of a fraction, and in its convexity.
FRACTION_DEVIATION, CONVEXITY_DEVIATION = 0.2, 0.15
TRUSTED_CELLS = 100  # the weight of the histogram, which is that of a simulated structure
MAX_CHANCE = 0.1  # that another order is the true one


def best_order(
    rising: Mixture,
    fitted: Callable[[Sequence[int]], Mixture],
    values: NDArray,
    coarse: Scale,
    natural: Tensor,
) -> tuple[Mixture, list[Misfit]]:
    """The likeliest mixture, and the doubt about it. In doubt, the greys are `rising`.

    `coarse` is the model's scale nearest to the scan's, and `natural` the exemplar's fractions.
    """
    phases = range(len(natural))
    others = list(itertools.permutations(phases))[1:] if len(phases) < 4 else [phases[::-1]]
    mixtures, wanted = [rising, *map(fitted, others)], natural.cpu().numpy()
    gaps = [
        np.log((each.fractions + 1e-3) / (wanted + 1e-3)) / FRACTION_DEVIATION for each in mixtures
    ]
    costs = np.square(gaps).sum(1) / 2 + [TRUSTED_CELLS * each.cost for each in mixtures]
    if len(phases) == 2:
        dark = np.where(np.isfinite(values), values < rising.greys.mean(), np.nan)
        planes = [dark] if dark.ndim == 2 else [np.moveaxis(dark, axis, 0) for axis in range(3)]
        turns, boundary = np.sum([_corners(each).reshape(2, -1).sum(1) for each in planes], 0)
        signed = turns / max(1, boundary) * np.array([1, -1])
        costs += ((signed - _convexity(coarse)) / CONVEXITY_DEVIATION) ** 2 / 2
    chances = np.exp(costs.min() - costs) / np.exp(costs.min() - costs).sum()
    best = int(chances.argmax()) if chances.max() >= 1 - MAX_CHANCE else 0
    advice = (
        "The fractions and the shapes do not tell which phase is the brightest in the scan, so the "
        "last is taken to be. Give greys in the order of the phases; the scan's are about "
        f"[{','.join(f'{each:.5g}' for each in rising.greys)}]."
    )
    return mixtures[best], [
        Misfit("order of greys", [float(1 - chances[best])], MAX_CHANCE, advice)
    ]


def _corners(masks: NDArray) -> NDArray:
    """For each 2×2 window of `(..., H, W)` masks: +1 at a convex corner and −1 at a concave one;
    and whether it lies on the boundary."""
    inside = masks[..., 1:, 1:] + masks[..., :-1, 1:] + masks[..., 1:, :-1] + masks[..., :-1, :-1]
    return np.stack([1.0 * (inside == 1) - (inside == 3), (inside > 0) & (inside < 4)])


def _convexity(scale: Scale) -> float:
    """The first phase's net corners for a unit of boundary, in the scale's typical windows."""
    own = scale.histogram
    windows = (own.mean + torch.tensordot(own.centres, own.axes, 1))[:, 0].cpu().numpy()
    turns, boundary = _corners(1.0 * (windows < 0)).sum((2, 3)) @ own.target.cpu().numpy()
    return float(turns / max(boundary, 1e-9))
