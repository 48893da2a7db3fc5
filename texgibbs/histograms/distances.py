"""Distances between histograms, over the last dimension."""

import torch
from torch import Tensor


def l1_distance(first: Tensor, second: Tensor) -> Tensor:
    """`Σ |a − b|` over the last dimension, from 0 to 2. FRAME's errors are half of it."""
    return (first - second).abs().sum(-1)


def chi_square_distance(first: Tensor, second: Tensor, dim: int = -1) -> Tensor:
    """Σ (a − b)² / (a + b), from 0 to 2 (Liu and Wang 2002, Eq. 2). Empty bins add nothing."""
    total = first + second
    return ((first - second).square() / torch.where(total > 0, total, 1)).sum(dim)
