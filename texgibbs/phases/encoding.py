"""Phases as smooth fields, and back. Greys would draw false rims of a middle phase."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from texgibbs.histograms.binning import tally

REACH = 6.0  # pixels from a boundary at which the distance levels off
FOR_OFFSETS = 2**18  # sites from which the offsets are found


def codes(phases: int) -> Tensor:
    """`(phases, channels)`: the direction that speaks for each phase. Two need one channel."""
    return torch.tensor([[-1.0], [1.0]]) if phases == 2 else torch.eye(phases)


def encoded(labels: Tensor, phases: int, periodic: bool) -> Tensor:
    """`(channels, ...)`: each site's signed distance to each phase's boundary, squashed."""
    margin = min(int(3 * REACH), *labels.shape) * periodic
    padded, channels = np.pad(labels.cpu().numpy(), margin, "wrap"), []
    for phase in range(phases == 2, phases):
        inside = padded == phase
        distance = np.where(inside, _depth(inside), -_depth(~inside))
        channels.append(np.tanh(distance / REACH))
    inner = (slice(None), *(slice(margin, margin + side) for side in labels.shape))
    return torch.from_numpy(np.stack(channels)[inner]).float().to(labels.device)


def _depth(inside: np.ndarray) -> np.ndarray:
    if inside.all():
        return np.full(inside.shape, np.inf)
    return ndimage.distance_transform_edt(inside) - 0.5


def scores_of(field: Tensor) -> Tensor:
    """`(..., phases)`: how much a `(channels, ...)` field speaks for each phase."""
    return field.movedim(0, -1) @ codes(max(2, len(field))).T.to(field)


def offsets_for(scores: Tensor, fractions: Tensor) -> Tensor:
    """What to add to `(..., phases)` scores, so that the highest has these shares."""
    flat = scores.reshape(-1, len(fractions))
    some, offsets = flat[:: len(flat) // FOR_OFFSETS | 1], torch.zeros_like(fractions)
    steps, before = torch.full_like(fractions, 0.05), torch.zeros_like(fractions)
    for _ in range(40):  # each step grows until it overshoots
        shares = tally((some + offsets).max(1).indices, len(fractions)) / len(some)
        sides = (fractions - shares).sign()
        steps *= torch.where(sides * before < 0, 0.5, 1.2)
        offsets, before = offsets + steps * sides, sides
    return offsets
