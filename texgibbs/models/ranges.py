"""Where the bins of each filter go, given an exemplar."""

import math

import torch
from torch import Tensor

from texgibbs.errors import InputError
from texgibbs.filters.bank import FilterBank, correlate, inside
from texgibbs.histograms.binning import Histogram
from texgibbs.models.fixed_point import narrowest_bin

TAIL = 0.0005


def check_fit(images: Tensor, bank: FilterBank) -> None:
    """Raise an `InputError` if a filter's window is larger than the images."""
    (height, width), (rows, columns) = images.shape[-2:], bank.window
    if height < rows or width < columns:
        raise InputError(
            f"The image is {height}×{width} pixels, smaller than the filters ({rows}×{columns}). "
            "Give a larger image, or smaller filters."
        )


def choose_bins(
    quantised: Tensor, bank: FilterBank, levels: int, bins: int, periodic: bool
) -> Histogram:
    """At most `bins` bins a filter over the exemplar's responses, with a guard bin at each end."""
    ranges = []
    responses = correlate(quantised.cpu().double(), (kernel.cpu() for kernel in bank.kernels))
    for kernel, response in zip(bank.kernels, responses, strict=True):
        response = response if periodic else inside(response, kernel)
        least = narrowest_bin(kernel, levels)
        if len(kernel) == 2:
            _, high = _span(response.square().sum(1).sqrt())
            ranges.append((0.0, max(high / (bins - 1), least) * bins, bins))
        elif torch.equal(kernel, kernel.round()):
            ranges.append(_whole_bins(kernel, *_span(response.round()), levels, bins, least))
        else:
            low, high = _span(response)
            half = max((high - low) / (bins - 2), least) * bins / 2
            ranges.append(((low + high) / 2 - half, (low + high) / 2 + half, bins))
    lows, highs, counts = zip(*ranges, strict=True)
    return Histogram(lows, highs, counts)


def _span(response: Tensor) -> tuple[float, float]:
    values = response.flatten()
    rank = int(TAIL * len(values))
    low, high = values.topk(rank + 1, largest=False).values[-1], values.topk(rank + 1).values[-1]
    margin = 1e-4 * float(high - low)  # keeps the extremes off the guard bins' edges
    return float(low) - margin, float(high) + margin


def _whole_bins(
    kernel: Tensor, low: float, high: float, levels: int, bins: int, least: float
) -> tuple[float, float, int]:
    """Whole taps give whole responses, so bins hold equally many and edges fall between them."""
    lowest = int(kernel.clamp(max=0).sum()) * (levels - 1)
    highest = int(kernel.clamp(min=0).sum()) * (levels - 1)
    width = max(math.ceil((round(high) - round(low) + 1) / (bins - 2)), math.ceil(least))
    if (needed := math.ceil((highest - lowest + 1) / bins)) <= width:
        count = math.ceil((highest - lowest + 1) / needed)  # all that can occur fits: no guards
        return lowest - 0.5, lowest - 0.5 + count * needed, count
    count = math.ceil((round(high) - round(low) + 1) / width) + 2
    first = round(low) - 0.5 - width
    return first, first + count * width, count
