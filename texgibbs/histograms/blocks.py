"""Counts in the blocks of a torus, from which one sample gives a histogram's covariance."""

from collections.abc import Sequence

import torch
from torch import Tensor

from texgibbs.histograms.binning import tally


class Blocks:
    """Near-equal blocks of about `side`² pixels. `numbers` is the `(H, W)` map of them."""

    def __init__(self, size: Sequence[int], side: int, bins: int, device: torch.device) -> None:
        height, width = size
        rows, columns = max(1, height // side), max(1, width * min(height, side) // side**2)
        ys = torch.arange(height, device=device) * rows // height
        xs = torch.arange(width, device=device) * columns // width
        self.shape, self.numbers = (rows, columns, bins), ys[:, None] * columns + xs
        self.total = rows * columns

    def count(self, bin_map: Tensor) -> Tensor:
        """`(batch, H, W)` bins → `(batch, rows, columns, bins)` float counts."""
        counts = count_in_blocks(bin_map, self.numbers, self.total, self.shape[2])
        return counts.view(-1, *self.shape).float()

    def covariance(self, counts: Tensor) -> Tensor:
        """`(..., batch, rows, columns, n)` → the `(..., n, n)` covariance of totals, per pixel."""
        deviations, pixels = self.deviations(counts)
        return deviations.mT @ deviations / pixels

    def deviations(self, counts: Tensor) -> tuple[Tensor, int]:
        """The `(..., blocks, n)` counts less their mean, and the pixels that they hold in all.

        Neighbouring blocks are pooled in twos, to take in more of the correlation between them.
        """
        pixels = counts.shape[-4] * self.numbers.numel()
        for dim in (-3, -2):
            if counts.shape[dim] > 2:
                counts, pixels = counts + counts.roll(1, dim), 2 * pixels
        counts = counts.flatten(-4, -2)
        return counts - counts.mean(-2, keepdim=True), pixels


def count_in_blocks(bin_map: Tensor, numbers: Tensor, blocks: int, bins: int) -> Tensor:
    """`(batch, H, W)` bins → `(batch, blocks, bins)` counts. `numbers` gives each pixel's block."""
    cells = bin_map if blocks == 1 else bin_map + numbers * bins
    return tally(cells.flatten(1), blocks * bins).unflatten(1, (blocks, bins))
