"""Which phase is bright in a scan, and which map is whose: the fractions and shapes tell."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.evidence.observation import Observation
from texgibbs.matching.joint.scale import Scale
from texgibbs.misfit import Misfit
from texgibbs.phases.scans.mixture import Mixture

# How far a specimen may differ from its exemplar: in the log of a fraction, and in its convexity.
FRACTION_DEVIATION, CONVEXITY_DEVIATION = 0.2, 0.15
TRUSTED_CELLS = 100  # the weight of the histogram, which is that of a simulated structure
MAX_CHANCE = 0.1  # that another order is the true one
MAX_GAIN = 3.0  # in the log of the chance, by another order of the maps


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
    mixtures = [rising, *map(fitted, others)]
    greys = np.sort(min(mixtures, key=lambda each: each.cost).greys)
    dark = np.where(np.isfinite(values), values < greys.mean(), np.nan)
    costs = _costs([each.fractions for each in mixtures], dark, coarse, natural)
    costs += [TRUSTED_CELLS * each.cost for each in mixtures]
    chances = np.exp(costs.min() - costs) / np.exp(costs.min() - costs).sum()
    best = int(chances.argmax()) if chances.max() >= 1 - MAX_CHANCE else 0
    advice = (
        "The fractions and the shapes do not tell which phase is the brightest in the scan, so the "
        "last is taken to be. Give greys in the order of the phases; the scan's are about "
        f"[{','.join(f'{each:.5g}' for each in greys)}]."
    )
    return mixtures[best], [
        Misfit("order of greys", [float(1 - chances[best])], MAX_CHANCE, advice)
    ]


def order_of_maps(chances: Observation, finest: Scale, natural: Tensor) -> Misfit:
    """Whether the maps would be like the exemplar in another order, and are not so in this one."""
    phases, means = range(len(natural)), chances.values.flatten(1).mean(1).cpu().numpy()
    orders = [list(each) for each in itertools.permutations(phases)]
    first = chances.values[0, :256, :256][..., :256].cpu().numpy()
    sharp = max(chances.zoom) == 1 and first.var() > first.mean() * (1 - first.mean()) / 2
    costs = _costs(means[orders], 1.0 * (first > 0.5) if sharp else None, finest, natural)
    advice = (
        "The maps of probabilities seem to be in the wrong order: they are like the exemplar in "
        f"the order {', '.join(str(each + 1) for each in orders[costs.argmin()])}. Reorder them, "
        "or give fractions if these are meant."
    )
    gain = costs[0] - costs.min() if costs.min() < len(phases) else 0.0
    return Misfit("order of probabilities", [float(gain)], MAX_GAIN, advice)


def _costs(fractions: Any, first: NDArray | None, scale: Scale, natural: Tensor) -> NDArray:
    """−log of each order's chance. `first` marks the first phase in the first order."""
    gaps = np.log((np.array(fractions) + 1e-3) / (natural.cpu().numpy() + 1e-3))
    costs = np.square(gaps / FRACTION_DEVIATION).sum(1) / 2
    if len(natural) == 2 and first is not None:
        planes = [first] if first.ndim == 2 else [np.moveaxis(first, axis, 0) for axis in range(3)]
        turns, boundary = np.sum([_corners(each).reshape(2, -1).sum(1) for each in planes], 0)
        signed = turns / max(1, boundary) * np.array([1, -1])
        costs += ((signed - _convexity(scale)) / CONVEXITY_DEVIATION) ** 2 / 2
    return costs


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
