"""A filter bank as the candidates of a pursuit."""

from collections.abc import Sequence

import torch
from torch import Tensor

from texgibbs.histograms.binning import tally
from texgibbs.histograms.distances import l1_distance
from texgibbs.models.gibbs import GibbsModel

# A sweep costs about as much as its taps. Among similar errors the cheaper filter is the better
# buy, and it also mixes faster.
FIXED_COST, THRIFT = 200, 0.4
# An analyser costs four times a linear filter, and the same mismatch gives it a larger error.
ANALYSER_DISCOUNT = 0.45


class BankCandidates:
    """Scores each filter by its error (Eq. 28), discounted by its cost.

    A filter has nothing to add once its error is within the variation between the exemplar's own
    patches.
    """

    def __init__(self, bank: GibbsModel, exemplar: Tensor, periodic: bool) -> None:
        self.bank = bank
        bins = bank.histogram.most_bins
        maps = bank.bin_maps(exemplar, periodic=periodic)
        self.tolerance = torch.stack([patch_variation(each, bins) for each in maps]).mean()
        self.discount = bank.target.new_tensor(
            [
                (kernel[0].numel() + FIXED_COST) ** -THRIFT * ANALYSER_DISCOUNT ** (len(kernel) - 1)
                for kernel in bank.bank.kernels
            ]
        )

    def first(self) -> list[int]:
        """The intensity and the finest filter. Without a fine one the output is speckled."""
        taps = [kernel.numel() for kernel in self.bank.bank.kernels]
        return sorted(range(len(taps)), key=taps.__getitem__)[:2]

    def model(self, indices: Sequence[int]) -> GibbsModel:
        return self.bank.subset(indices)

    def gains(self, images: Tensor) -> Tensor:
        errors = l1_distance(self.bank.histograms(images).mean(0), self.bank.target) / 2
        return errors * self.discount * (errors > self.tolerance)


def patch_variation(bin_map: Tensor, bins: int) -> Tensor:
    """The mean error of the four quarters of a `(batch, H, W)` map of bins against the whole."""
    rows = bin_map.tensor_split(min(2, bin_map.shape[1]), 1)
    parts = [part for row in rows for part in row.chunk(4 // len(rows), 2)]
    counts = torch.stack([tally(part.flatten(), bins) for part in parts])
    whole = counts.sum(0) / counts.sum()
    return l1_distance(counts / counts.sum(1, keepdim=True), whole).mean() / 2
