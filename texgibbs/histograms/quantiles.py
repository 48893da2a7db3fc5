"""Distributions as tables of quantiles, and moving values onto them in rank order."""

import numpy as np
import torch
from torch import Tensor

from texgibbs.histograms.binning import tally

# Knots are even in normal scores, so the tails, where a texture's features lie, stay sharp.
KNOTS, MAX_SCORE = 512, 4.2
RANK_BINS = 512


def quantile_table(values: Tensor) -> Tensor:
    """`(..., n)` values → `(..., KNOTS)` quantiles."""
    ordered, last = _sorted(values), values.shape[-1] - 1
    scores = torch.linspace(-MAX_SCORE, MAX_SCORE, KNOTS, device=values.device)
    ranks = (torch.special.ndtr(scores) * (last + 1) - 0.5).clamp(0, last)
    below = ranks.long()
    return ordered[..., below].lerp(ordered[..., (below + 1).clamp(max=last)], ranks - below)


def shifted_tables(tables: Tensor, scores: Tensor) -> Tensor:
    """`(rows, KNOTS)` quantiles, each from a rank that is higher by its row's normal score."""
    knots = torch.arange(KNOTS, device=tables.device) + scores[:, None] * (KNOTS / 2 / MAX_SCORE)
    return tables.gather(1, knots.round().long().clamp(0, KNOTS - 1))


def match_quantiles(values: Tensor, tables: Tensor) -> Tensor:
    """Replace each row of `(..., rows, n)` by its table's quantiles at the same ranks.

    Ranks come from a fine histogram, which takes a fraction of the time of a sort.
    """
    low, high = values.amin(-1, keepdim=True), values.amax(-1, keepdim=True)
    bins = (values - low).mul_((RANK_BINS - 0.01) / (high - low + 1e-12)).long()
    return quantiles_at_ranks(tally(bins, RANK_BINS), tables).gather(-1, bins)


def quantiles_at_ranks(counts: Tensor, tables: Tensor) -> Tensor:
    """For each bin of `(..., rows, bins)` counts, its row's quantile at the bin's middle rank."""
    below = counts.cumsum(-1)
    scores = normal_scores((below - counts / 2) / below[..., -1:])
    knots = ((scores / MAX_SCORE + 1) * ((KNOTS - 1) / 2)).round().clamp(0, KNOTS - 1).long()
    return tables.expand(*knots.shape[:-1], -1).gather(-1, knots)


def normal_scores(shares: Tensor) -> Tensor:
    """The standard normal's quantiles. Apple GPUs lack `ndtri`, but have `erfinv`."""
    if shares.device.type == "mps":
        return 2**0.5 * (2 * shares - 1).erfinv()
    return torch.special.ndtri(shares)


def match_exactly(values: Tensor, ordered: Tensor) -> Tensor:
    """Replace `(..., n)` values by evenly spaced entries of `ordered`, rank for rank."""
    count = values.shape[-1]
    places = (2 * torch.arange(count, device=values.device) + 1) * len(ordered) // (2 * count)
    return torch.empty_like(values).scatter_(
        -1, values.argsort(stable=True), ordered[places].expand_as(values)
    )


def _sorted(values: Tensor) -> Tensor:
    if values.device.type == "cpu" and not values.requires_grad:
        return torch.from_numpy(np.sort(values.numpy()))  # some fifteen times as fast as torch's
    return values.sort().values
