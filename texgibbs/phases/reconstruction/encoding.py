"""Phases as smooth fields, and back. Taken as greys, they would get rims of a middle phase."""

from functools import partial

import numpy as np
import torch
from scipy import fft, ndimage
from torch import Tensor

from texgibbs.devices import CPU
from texgibbs.histograms.binning import tally
from texgibbs.matching.joint.encoding import Encoding
from texgibbs.workers import workers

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
    """`(channels, ...)`: the field of one picture or volume of labels, on the threads that
    `scipy.fft.set_workers` allows."""
    margin = min(int(3 * REACH), *labels.shape) * periodic
    padded, channels = np.pad(labels.cpu().numpy(), margin, "wrap"), []
    inner = tuple(slice(margin, margin + side) for side in labels.shape)
    for phase in range(phases == 2, phases):
        inside = padded == phase
        with workers(fft.get_workers(), CPU) as apply:
            within, beyond = apply(partial(_depth, inner), (inside, ~inside))
        channels.append(np.tanh(np.where(inside[inner], within, -beyond) / REACH))
    return torch.from_numpy(np.stack(channels)).to(labels.device)


def largest_radii(quantiles: Tensor) -> Tensor:
    """For each phase, the radius of its largest ball, from the fields' `(channels, knots)`."""
    deepest = quantiles[:, -1] if len(quantiles) > 1 else quantiles[0, [0, -1]].abs()
    return REACH * deepest.clamp(0, 1 - 1e-7).atanh()


def _depth(inner: tuple[slice, ...], inside: np.ndarray) -> np.ndarray:
    """SciPy's own distances would take five times the memory."""
    if inside.all():
        return np.full(inside[inner].shape, np.inf, np.float32)
    nearest = ndimage.distance_transform_edt(inside, return_distances=False, return_indices=True)
    places = zip(nearest, np.ogrid[inner], strict=True)
    return np.sqrt(sum((a[inner] - b.astype("i4")) ** 2 for a, b in places), dtype="f4") - 0.5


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
