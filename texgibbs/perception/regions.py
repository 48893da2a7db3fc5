"""From the histograms of windows to a label for every pixel."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.fft import next_fast_len
from skimage import measure
from torch import Tensor
from torch.nn import functional

from texgibbs.errors import InputError
from texgibbs.histograms.binning import tally
from texgibbs.histograms.clusters import lloyd, nearest
from texgibbs.pictures.masks import filled
from texgibbs.randomness import numpy_generator

RESTARTS, ROUNDS, DIMENSIONS = 12, 15, 32
PURE = 0.6  # share of the windows that are taken to lie within one texture
FINEST = 0.14  # the last smoothing, as a share of the window


def cluster(features: Tensor, regions: int, generator: torch.Generator) -> Tensor:
    """`(filters, bins, rows, columns)` histograms of windows → `(regions, filters, bins)`.

    This is k-means on the histograms' roots, where distance is close to chi-square. Windows that
    differ much from their neighbours straddle a border, and are left out.
    """
    roots = features.sqrt().flatten(0, 1)
    padded = functional.pad(roots, (2, 2, 2, 2), "replicate")
    change = (padded[:, 4:, 2:-2] - padded[:, :-4, 2:-2]).square().sum(0)
    change += (padded[:, 2:-2, 4:] - padded[:, 2:-2, :-4]).square().sum(0)
    kept = change.flatten().argsort(stable=True)[: max(regions, math.ceil(PURE * change.numel()))]
    points = roots.flatten(1).T[kept].cpu().double()
    points -= points.mean(0)
    data = points @ torch.linalg.eigh(points.T @ points).eigenvectors[:, -DIMENSIONS:]
    if len(np.unique(data.numpy().round(6), axis=0)) < regions:
        raise InputError(
            f"The image has fewer than {regions} different windows; ask for fewer regions."
        )

    random, tried = numpy_generator(generator), []
    for _ in range(RESTARTS):
        centres = lloyd([data] * ROUNDS, _spread_starts(data, regions, random))
        if len((labels := nearest(data, centres)).unique()) == regions:
            tried.append(((data - centres[labels]).square().sum(), labels))
    if not tried:
        raise InputError(
            f"The image does not divide into {regions} textures; ask for fewer regions."
        )
    best = min(tried, key=lambda each: each[0])[1].to(kept.device)
    return torch.stack([features.flatten(2)[..., kept[best == k]].mean(2) for k in range(regions)])


def _spread_starts(points: Tensor, count: int, random: np.random.Generator) -> Tensor:
    """The k-means++ start: each centre is a point drawn by its squared distance from the others."""
    centres = points[[int(random.integers(len(points)))]]
    while len(centres) < count:
        odds = torch.cdist(points, centres).amin(1).square().cpu().cumsum(0)
        centres = torch.cat(
            [centres, points[int((odds < random.uniform() * odds[-1]).sum())][None]]
        )
    return centres


def refine(maps: list[Tensor], models: Tensor, window: int, sides: Sequence[float] = ()) -> Tensor:
    """Label each pixel by the `(regions, filters, bins)` model that best explains its surroundings.

    `maps` are the filters' `(1, H, W)` bins. The surroundings shrink from a window to a few pixels,
    and meanwhile a pixel may only take a label that is already near it. Models are re-estimated
    from their regions as the borders sharpen. A border disturbs the filters that reach across it,
    so given their `sides`, the wide ones count less toward the end.
    """
    regions, _, bins = models.shape
    labels = None
    for share in (0.35, 0.35, 0.25, 0.18, FINEST, FINEST):
        weights = models.new_tensor(sides or [1] * len(maps)) ** -float(share < 0.35)
        scores = (models + 0.002).log() * (weights / weights.mean())[:, None]
        evidence = sum(
            scores[:, k].index_select(1, each.flatten().int()) for k, each in enumerate(maps)
        )
        assert isinstance(evidence, Tensor)
        # One pixel's evidence is bounded, or a sharp texture would push its border outward.
        evidence = (evidence / len(maps) ** 0.5).softmax(0).view(regions, *maps[0].shape[1:])
        votes = _blur(evidence, share * window)
        if labels is not None and share < 0.35:
            own = torch.zeros_like(votes).scatter_(0, labels[None], 1)
            votes += 0.25 * _blur(own, share * window * 1.5)
        labels = votes.max(0).indices
        if share > FINEST:
            counts = counts_in_regions(maps, labels, regions, bins, 1 + labels.numel() // 2**18)
            totals = counts.sum(2, keepdim=True)
            models = torch.where(totals > 0, counts / totals, models)
    assert labels is not None
    pieces = measure.label(labels.cpu().numpy(), background=-1, connectivity=1)
    # Half a window is too little to tell a texture by.
    return relabelled(labels, (np.bincount(pieces.ravel()) < window**2 // 2)[pieces])


def relabelled(labels: Tensor, dropped: NDArray) -> Tensor:
    """`dropped` pixels take the nearest other's label. Labels count in order of appearance."""
    own = filled(labels.cpu().numpy(), dropped)
    _, first, numbers = np.unique(own, return_index=True, return_inverse=True)
    return torch.from_numpy(first.argsort().argsort()[numbers].reshape(own.shape)).to(labels.device)


def counts_in_regions(
    maps: list[Tensor], labels: Tensor, regions: int, bins: int, step: int = 1
) -> Tensor:
    """`(regions, filters, bins)` counts, of every `step`th pixel."""
    owners = labels.flatten()[::step] * bins
    counts = [tally(owners + each.flatten()[::step], regions * bins) for each in maps]
    return torch.stack(counts).unflatten(1, (regions, bins)).transpose(0, 1)


def _blur(planes: Tensor, sigma: float) -> Tensor:
    """A Gaussian blur of `(n, H, W)`, with nothing beyond the borders."""
    size = [next_fast_len(side + math.ceil(3 * sigma), real=True) for side in planes.shape[1:]]
    fy, fx = (
        torch.fft.fftfreq(size[0], device=planes.device),
        torch.fft.rfftfreq(size[1], device=planes.device),
    )
    gain = (-2 * (math.pi * sigma) ** 2 * (fy[:, None] ** 2 + fx**2)).exp()
    height, width = planes.shape[1:]
    return torch.stack(
        [
            torch.fft.irfft2(torch.fft.rfft2(each, size) * gain, size)[:height, :width]
            for each in planes
        ]
    )
