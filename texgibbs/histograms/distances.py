"""Distances between histograms, over the last dimension."""

import torch
from torch import Tensor


def l1_distance(first: Tensor, second: Tensor) -> Tensor:
    """`Σ |a − b|`, from 0 to 2. The errors of a FRAME model are half of this.

    Args:
        first: `(..., bins)` frequencies.
        second: The same; the two broadcast.

    Returns:
        `(...)` distances.
    """
    return (first - second).abs().sum(-1)


def chi_square_distance(first: Tensor, second: Tensor, dim: int = -1) -> Tensor:
    """Σ (a − b)² / (a + b), from 0 to 2 (Liu and Wang 2002, Eq. 2). Empty bins add nothing.

    Args:
        first: `(..., bins)` frequencies.
        second: The same; the two broadcast.
        dim: The dimension of the bins.

    Returns:
        `(...)` distances.
    """
    total = first + second
    return ((first - second).square() / torch.where(total > 0, total, 1)).sum(dim)
