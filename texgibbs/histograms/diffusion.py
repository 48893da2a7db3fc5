"""Blurring histograms by the heat equation (Zhu, Wu and Mumford 1998, §7)."""

import torch
from torch import Tensor

from texgibbs.devices import exact_side


def diffuse(histograms: Tensor, used: Tensor, width: float) -> Tensor:
    """Let `(filters, bins)` histograms flow until a spike has a deviation of `width` bins.

    Nothing flows past the ends of a filter's `used` bins, so each histogram keeps its sum.
    """
    flow = torch.diag_embed((used[:, 1:] & used[:, :-1]).to(exact_side(used.device)).double(), 1)
    flow = flow + flow.mT
    rates, modes = torch.linalg.eigh(flow - torch.diag_embed(flow.sum(2)))
    amounts = modes.mT @ histograms.to(modes.device).double()[..., None]
    amounts *= (rates * width**2 / 2).exp()[..., None]
    return (modes @ amounts)[..., 0].clamp(min=0).to(histograms.dtype).to(histograms.device)
