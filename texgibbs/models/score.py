"""One score for all methods: how far a picture's windows are from an exemplar's."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from texgibbs.errors import InputError
from texgibbs.loops import one_thread
from texgibbs.models.exemplars import Exemplars, shrunk
from texgibbs.modes import entry_point
from texgibbs.pictures.convert import Picture, as_images, as_texture

SIDE, FACTORS, DIRECTIONS, QUANTILES = 7, (1, 0.5, 0.25), 128, 64
RIDGE = 0.02  # of the windows' mean variance; whitening stops there
MOST_WINDOWS, LEAST_WINDOWS = 4096, 64  # at one scale
LARGEST = 384  # the side of the corner that is looked at


class Scorer:
    """What `score` measures of a `(1, C, H, W)` exemplar, outside any `hole`."""

    def __init__(self, exemplar: Tensor, hole: Tensor | None = None) -> None:
        self.channels, self.scales = exemplar.shape[1], []
        taper = torch.hann_window(SIDE + 2, periodic=False)[1:-1]
        taper = taper.outer(taper).flatten().repeat(self.channels)
        with one_thread():
            for windows in _windows(exemplar, hole):
                variances, axes = torch.linalg.eigh(windows.T.cov().double())
                basis = (
                    axes * (variances + RIDGE * variances.mean() + 1e-12).rsqrt() @ axes.T
                ).float()
                chosen = (windows[:DIRECTIONS] - windows.mean(0)) @ basis * taper
                directions = functional.normalize(chosen) @ basis
                quantiles = _quantiles(directions @ windows.T)
                self.scales.append((directions, quantiles, quantiles.std(1, keepdim=True) + 1e-3))

    def __call__(self, image: Tensor) -> float | None:
        """The score of one picture, or None if either is too small."""
        with one_thread():
            pairs = zip(
                self.scales, _windows(image.expand(-1, self.channels, -1, -1)), strict=False
            )
            gaps = [
                float(
                    ((_quantiles(directions @ windows.T) - wanted) / spread).square().mean().sqrt()
                )
                for (directions, wanted, spread), windows in pairs
            ]
        return float(np.average(gaps, weights=FACTORS[: len(gaps)])) if gaps else None


def _windows(image: Tensor, hole: Tensor | None = None) -> list[Tensor]:
    """`(windows, C · 49)` at each scale that has enough. The same picture gives the same ones."""
    corner = np.s_[..., :LARGEST, :LARGEST]
    whole = Exemplars([image[corner].cpu()], False, None if hole is None else hole[corner].cpu())
    scales = (whole if each == 1 else shrunk(whole, each) for each in FACTORS)
    return [
        each.patches(SIDE, MOST_WINDOWS, torch.Generator().manual_seed(0)).flatten(1)
        for each in scales
        if each.windows((SIDE, SIDE)) >= LEAST_WINDOWS
    ]


def _quantiles(responses: Tensor) -> Tensor:
    places = (np.arange(QUANTILES) + 0.5) * responses.shape[1] / QUANTILES
    return torch.from_numpy(np.sort(responses.numpy())[:, places.astype(int)])


@entry_point
def score(exemplar: Picture, images: Picture) -> Tensor:
    """How unlike the exemplar each image looks. Lower is better, and a copy scores 0.

    The 7×7 windows of both are whitened, at three scales, and projected on 128 of the exemplar's
    own. The score is the root mean square distance between their quantiles, in the exemplar's
    deviations, and finer scales count for more. No method optimises it.
    Compare it only between pictures of one size, for one exemplar.

    Args:
        exemplar: A grey or colour picture.
        images: One picture, or a batch.

    Returns:
        `(batch,)`, on the CPU.

    Raises:
        InputError: A picture is smaller than 14×14 pixels.
    """
    exemplar, images = as_texture(exemplar), as_images(images)
    scorer = Scorer(exemplar.expand(-1, max(exemplar.shape[1], images.shape[1]), -1, -1)[:1])
    if None in (scores := [scorer(each) for each in images.split(1)]):
        raise InputError("A picture is too small to score; give at least 14×14 pixels.")
    return torch.tensor(scores)
