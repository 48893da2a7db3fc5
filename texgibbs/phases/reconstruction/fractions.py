"""Scores and pattern frequencies at other fractions than the exemplar's."""

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage
from skimage import measure
from torch import Tensor

from texgibbs.histograms.binning import tally
from texgibbs.models.patterns import PatternModel
from texgibbs.phases.reconstruction.encoding import PhaseEncoding, offsets_for
from texgibbs.pictures.masks import filled
from texgibbs.pictures.resampling import blurred

# Log ratios of a fraction to the exemplar's: the least that shifts the fields, and the one from
# which they are fully smoothed first, so that a thin pore vanishes whole.
MIN_SHIFT, FULL_SHIFT = 0.15, 0.5


def phase_counts(phases: int, device: torch.device, corners: int = 4) -> Tensor:
    """`(patterns, phases)`: the share of each pattern that each phase takes."""
    numbers = torch.arange(phases**corners, device=device)
    digits = numbers[:, None] // phases ** numbers[:corners]
    return tally(digits % phases, phases) / corners


def reweight_to_fractions(patterns: Tensor, fractions: Tensor, cubes: bool = False) -> Tensor:
    """The `(tables, bins)` frequencies with those fractions and the least KL from `patterns`."""
    if cubes:  # each table has one phase against the rest
        fractions = torch.stack([1 - fractions, fractions], 1)[: len(patterns)]
    shares = phase_counts(fractions.shape[-1], patterns.device, 8 if cubes else 4)
    patterns = patterns + 1e-9
    for _ in range(100):
        patterns = patterns * (((fractions + 1e-9) / (patterns @ shares)).log() @ shares.T).exp()
        patterns = patterns / patterns.sum(1, keepdim=True)
    return patterns


def shifted_to(
    scores: Tensor, patterns: Tensor, fractions: Tensor, cubes: bool = False
) -> tuple[Tensor, Tensor]:
    """The scores and the pattern frequencies for other `fractions` than the exemplar's.

    Shifting smoothed distance fields makes whole pores shrink or vanish, and each pattern's
    frequency changes as it does under that shift. With the exemplar's own frequencies, the chain
    would make up the lost corners with specks.
    """
    phases, axes = len(fractions), scores.ndim - 1
    if cubes:
        natural = patterns @ phase_counts(2, patterns.device, 8)[:, 1]
        natural = torch.cat([natural, 1 - natural])[:phases]
    else:
        natural = patterns.mean(0) @ phase_counts(phases, patterns.device)
    if (change := float((fractions / natural).log().abs().max())) < MIN_SHIFT:
        return scores, patterns
    smooth = blurred(scores.movedim(-1, 0), axes).movedim(0, -1)
    smooth = scores.lerp(smooth, min(1.0, change / FULL_SHIFT))
    smooth += offsets_for(smooth, fractions)
    old = (scores + offsets_for(scores, natural)).max(-1).indices
    new, encoding = _without_remnants(smooth.max(-1).indices, old), PhaseEncoding(phases)
    before, after = PatternModel(phases, axes, cubes).histograms(torch.stack([old, new])[:, None])
    floor = 1 / old.numel()
    # The smooth scores break the ties between sites at one distance from a boundary.
    shifted = encoding.decode(encoding.encode(new[None, None]))[0].lerp(smooth, 0.25)
    return shifted, patterns * (after + floor) / (before + floor)


def _without_remnants(new: Tensor, old: Tensor) -> Tensor:
    """`new` labels, in which the specks that are left of larger `old` pieces are gone too."""

    def specks(labels: Tensor) -> NDArray:
        pieces = measure.label(labels.cpu().numpy(), background=-1, connectivity=1)
        return (np.bincount(pieces.ravel()) <= 2**labels.ndim)[pieces]

    cleaned = filled(new.cpu().numpy(), specks(new) & ~specks(old))
    # What is left of a layer between two other phases stays, since it keeps them apart.
    enclosed = ndimage.maximum_filter(cleaned, 3) == ndimage.minimum_filter(cleaned, 3)
    return torch.from_numpy(np.where(enclosed, cleaned, new.cpu().numpy())).to(new)
