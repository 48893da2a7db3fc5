"""Phases as smooth fields, and back. Taken as greys, they would get rims of a middle phase."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from texgibbs.histograms.binning import tally
from texgibbs.matching.joint.encoding import Encoding

REACH = 6.0  # pixels from a boundary at which the distance levels off
SITES_FOR_OFFSETS = 2**18


class PhaseEncoding(Encoding):
    """Each phase's signed distance to its boundary, through a tanh.

    Decoding gives `(batch, [D,] H, W, phases)` scores. A site's phase is the one that scores most.
    """

    def __init__(self, phases: int) -> None:
        super().__init__()
        self.phases = phases

    def encode(self, images: Tensor, periodic: bool = True) -> Tensor:
        return torch.stack([encoded(each[0], self.phases, periodic) for each in images])

    def decode(self, fields: Tensor) -> Tensor:
        return fields.movedim(1, -1) @ codes(self.phases).T.to(fields)

    def preview(self, fields: Tensor) -> Tensor:
        scores = self.decode(fields if fields.ndim == 4 else fields[:, :, 0])
        return scores.argmax(-1)[:, None] / (self.phases - 1)


def codes(phases: int) -> Tensor:
    """`(phases, channels)`: each phase's code vector. Two phases need only one channel."""
    return torch.tensor([[-1.0], [1.0]]) if phases == 2 else torch.eye(phases)


def encoded(labels: Tensor, phases: int, periodic: bool) -> Tensor:
    """`(channels, ...)`: the field of one picture or volume of labels."""
    margin = min(int(3 * REACH), *labels.shape) * periodic
    padded, channels = np.pad(labels.cpu().numpy(), margin, "wrap"), []
    for phase in range(phases == 2, phases):
        inside = padded == phase
        distance = np.where(inside, _depth(inside), -_depth(~inside))
        channels.append(np.tanh(distance / REACH))
    inner = (slice(None), *(slice(margin, margin + side) for side in labels.shape))
    return torch.from_numpy(np.stack(channels)[inner]).float().to(labels.device)


def largest_radii(quantiles: Tensor) -> Tensor:
    """For each phase, the radius of its largest ball, from the fields' `(channels, knots)`."""
    deepest = quantiles[:, -1] if len(quantiles) > 1 else quantiles[0, [0, -1]].abs()
    return REACH * deepest.clamp(0, 1 - 1e-7).atanh()


def _depth(inside: np.ndarray) -> np.ndarray:
    if inside.all():
        return np.full(inside.shape, np.inf)
    return ndimage.distance_transform_edt(inside) - 0.5


def offsets_for(scores: Tensor, fractions: Tensor) -> Tensor:
    """What to add to `(..., phases)` scores, so that the highest has these shares."""
    flat = scores.reshape(-1, len(fractions))
    some, offsets = flat[:: len(flat) // SITES_FOR_OFFSETS | 1], torch.zeros_like(fractions)
    steps, before = torch.full_like(fractions, 0.05), torch.zeros_like(fractions)
    for _ in range(40):  # each step grows until it overshoots
        shares = tally((some + offsets).max(1).indices, len(fractions)) / len(some)
        sides = (fractions - shares).sign()
        steps *= torch.where(sides * before < 0, 0.5, 1.2)
        offsets, before = offsets + steps * sides, sides
    return offsets
