"""Maps of where a picture is unlikely under a Gibbs model, or untypical of it."""

import math

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage
from torch import Tensor

from texgibbs.learning.models import GibbsModel
from texgibbs.models.colours import Colours
from texgibbs.modes import entry_point
from texgibbs.pictures.colour import chroma_of
from texgibbs.pictures.convert import Picture, as_images
from texgibbs.pictures.masks import filled
from texgibbs.pictures.resampling import blurred_inside
from texgibbs.samplers.gibbs import GibbsSampler

SURPRISE_PASSES = 12  # of the blur over a map, in which one pixel says little
NARROW, WIDE = 1.5, 4  # the deviations of the neighbourhoods, in pixels
LEAST_TINT = 2e-3  # less is the rounding of a file
RAREST = 1e-3  # no bin counts as rarer than this


@entry_point
def surprise_map(model: GibbsModel, images: Picture, *, periodic: bool = False) -> Tensor:
    """Show where pictures are unlikely: each pixel's bits given all the others, slightly blurred.

    Args:
        model: A FRAME or CSA model.
        images: One picture, or a batch.
        periodic: Whether the pictures wrap. If not, windows that cross a border do not count.

    Returns:
        `(batch, 1, H, W)` bits. Unless `periodic`, it is NaN within a filter's reach of a border.
    """
    return blurred_inside(_bits(model, as_images(images), periodic), SURPRISE_PASSES)


@entry_point
def anomaly_map(model: GibbsModel, images: Picture, *, periodic: bool = False) -> Tensor:
    """Show where pictures are untypical: too unlikely, or too likely, as a flat stain is.

    A neighbourhood is judged by its pixels' bits, by how rare its responses are, and by how far
    their histograms are from the target, and in colour by its tint. Each is
    compared with the rest of the same picture.

    Args:
        model: A FRAME or CSA model.
        images: One picture, or a batch. Most of each must be without flaws.
        periodic: Whether the pictures wrap. If not, windows that cross a border do not count.

    Returns:
        `(batch, 1, H, W)` standard deviations. Sound texture is mostly below 2.
    """
    images = as_images(images).to(model.target.device)
    maps = [_anomalies(model, each[None], periodic) for each in images]
    return torch.from_numpy(np.stack(maps)[:, None]).float().to(images.device)


def _bits(model: GibbsModel, images: Tensor, periodic: bool) -> Tensor:
    levels = model.greys.quantise(images.to(model.target.device))
    energies = GibbsSampler(model, levels).conditional_energies()
    bits = -(-energies).log_softmax(1).gather(1, levels.long()) / math.log(2)
    for dim, window in () if periodic else zip((2, 3), model.bank.window, strict=True):
        reach = min(window // 2, (bits.shape[dim] - 1) // 2)
        for first in 0, bits.shape[dim] - reach:
            bits.narrow(dim, first, reach).fill_(torch.nan)
    return bits


def _anomalies(model: GibbsModel, image: Tensor, periodic: bool) -> NDArray:
    bits = _bits(model, image, periodic)[0, 0].cpu().numpy()
    inside, (rows, columns) = np.isfinite(bits), np.indices(bits.shape) // WIDE
    blocks, shape = rows * (columns.max() + 1) + columns, (rows.max() + 1, columns.max() + 1)

    def local(sums: NDArray, weights: NDArray, width: float) -> NDArray:
        """Means over Gaussian neighbourhoods, whose tails reach the borders from within."""
        how = {"mode": "wrap" if periodic else "constant", "axes": (0, 1), "truncate": 6}
        above, below = (ndimage.gaussian_filter(1.0 * e, width, **how) for e in (sums, weights))
        return filled(above / below.clip(1e-30), below.reshape(below.shape[:2]) == 0)

    rarity, distance = np.zeros(bits.shape), np.zeros(shape)
    for target, found in zip(model.target.cpu().numpy(), model.bin_maps(image), strict=True):
        bins, count = found[0].cpu().numpy(), len(target)
        counts = np.bincount((blocks * count + bins)[inside], minlength=math.prod(shape) * count)
        counts = counts.reshape(*shape, count)
        target = target if model.has_target else counts.sum((0, 1)) / counts.sum()
        rarity -= np.log(target + RAREST)[bins] * inside
        shares = local(counts, counts.sum(2, keepdims=True), 1)
        distance += np.square(np.sqrt(shares) - np.sqrt(target)).sum(2)
    distance = ndimage.gaussian_filter(distance[rows, columns], WIDE / 2)
    sure = {width: _certainty(inside, width, periodic) for width in (NARROW, WIDE)}
    scores = [_scores(local(rarity, inside, width)) * sure[width] for width in sure]
    scores.append(_scores(np.log(local(np.nan_to_num(bits), inside, WIDE) + 0.1)) * sure[WIDE])
    scores.append(_scores(np.log(distance + 1e-9)).clip(0) * sure[WIDE] ** 2)
    grey, levels = np.sqrt(np.square(scores).mean(0)), model.greys.quantise(image)
    if (colours := Colours.of(image, levels, model.levels, periodic)) is None:
        return grey
    chroma = (chroma_of(image)[0] - colours.means[levels[0, 0].long()].movedim(2, 0)).cpu().numpy()
    tints = [_scores(local(each * inside, inside, WIDE), LEAST_TINT) for each in chroma]
    return np.maximum(grey, np.hypot(*tints) * sure[WIDE] / 2)


def _certainty(inside: NDArray, width: float, periodic: bool) -> NDArray:
    """Near a border a mean has fewer pixels. This is the root of their effective share."""
    mode, widths = "wrap" if periodic else "constant", (width, width / 2**0.5)
    sums, squares = (
        ndimage.gaussian_filter(1.0 * inside, e, mode=mode, truncate=6) for e in widths
    )
    return (sums / np.sqrt(squares.clip(1e-30))).clip(0, 1) * (squares > 0)


def _scores(values: NDArray, least: float = 1e-6) -> NDArray:
    """In standard deviations from the median, as estimated without the flaws."""
    gaps = values - np.median(values)
    return gaps / max(np.median(np.abs(gaps)) / 0.6745, 0.1 * gaps.std(), least)
