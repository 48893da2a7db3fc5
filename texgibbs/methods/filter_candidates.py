"""A filter bank as the candidates of a pursuit."""

from collections.abc import Sequence

import torch
from torch import Tensor

from texgibbs.filters.bank import inside
from texgibbs.histograms.binning import tally
from texgibbs.histograms.blocks import Blocks
from texgibbs.histograms.distances import l1_distance
from texgibbs.learning.models import GibbsModel
from texgibbs.loops import one_thread

CRITERIA = "l1", "covariance"
# A sweep costs about as much as its taps. Among similar errors the cheaper filter is the better
# buy, and it also mixes faster.
FIXED_COST, COST_EXPONENT = 200, 0.4
# An analyser costs four times a linear filter, and the same mismatch gives it a larger error.
ANALYSER_DISCOUNT = 0.45
BLOCK = 16  # pixels a side, for the covariance of a histogram

QUICK_STEP = 4  # quick scoring takes one filter in so many, and is full once in so many rounds


class BankCandidates:
    """Scores each filter of `whole` by its `l1` error (Eq. 28) over its cost, or by Eq. 30.

    A filter has nothing to add once its error is within the variation between the exemplar's own
    patches. If `quick`, most rounds score only the filters that were best in the last full round.
    """

    def __init__(
        self,
        whole: GibbsModel,
        exemplar: Tensor,
        periodic: bool,
        criterion: str = "l1",
        quick: bool = False,
    ) -> None:
        self.whole, self.criterion, self.bins = whole, criterion, whole.histogram.most_bins
        self.quick, self._rounds, self._shortlist = quick, 0, list[int]()

        def variation(k: int, own: Tensor) -> Tensor:
            return patch_variation(
                own if periodic else inside(own, whole.bank.kernels[k]), self.bins
            )

        some = range(0, len(whole.bank), QUICK_STEP if quick else 1)
        self.tolerance = torch.stack(whole.for_each_filter(variation, [exemplar], some)).mean()
        self.discount = whole.target.new_tensor(
            [
                (kernel[0].numel() + FIXED_COST) ** -COST_EXPONENT
                * ANALYSER_DISCOUNT ** (len(kernel) - 1)
                for kernel in whole.bank.kernels
            ]
        )

    def first(self) -> list[int]:
        """The intensity and the finest filter. Without a fine one the output is speckled."""
        taps = [kernel.numel() for kernel in self.whole.bank.kernels]
        return sorted(range(len(taps)), key=taps.__getitem__)[:2]

    def model(self, indices: Sequence[int]) -> GibbsModel:
        return self.whole.subset(indices)

    def gains(self, images: Tensor) -> Tensor:
        count, full = len(self.whole.bank), not self.quick or self._rounds % QUICK_STEP == 0
        numbers = list(range(count)) if full else self._shortlist
        gains = self.whole.target.new_zeros(count)
        gains[numbers], self._rounds = self._gains(images, numbers), self._rounds + 1
        if full:
            self._shortlist = gains.topk(-(-count // QUICK_STEP)).indices.tolist()
        return gains

    def _gains(self, images: Tensor, numbers: list[int]) -> Tensor:
        blocks, whole = Blocks(images.shape[2:], BLOCK, self.bins, images.device), self.whole
        quantised, target = [whole.greys.quantise(images)], whole.target[numbers]
        counts = torch.stack(
            whole.for_each_filter(lambda _, m: blocks.count(m), quantised, numbers)
        )
        histograms = counts.sum((1, 2, 3)) / images.numel()
        errors = l1_distance(histograms, target) / 2
        if self.criterion == "l1":
            return errors * self.discount[numbers] * (errors > self.tolerance)
        with one_thread():
            covariance = torch.stack([blocks.covariance(each) for each in counts])
            return weighted_gain(histograms, target, covariance) * (errors > self.tolerance)


def weighted_gain(histograms: Tensor, target: Tensor, covariance: Tensor) -> Tensor:
    """Eq. 30, per pixel: ½ dᵀ M⁻¹ d for each filter's residual d and `(bins, bins)` covariance M.

    M is estimated from one sample, which never visits some bins. So the variance that independent
    responses would have is added to it.
    """
    residual = (target - histograms)[..., None]
    matrix = covariance + torch.diag_embed((histograms + target) / 2 + 1e-4)
    return (residual * torch.linalg.solve_ex(matrix, residual).result).sum((1, 2)) / 2


def patch_variation(bin_map: Tensor, bins: int) -> Tensor:
    """The mean error of the four quarters of a `(batch, H, W)` map of bins against the whole."""
    rows = bin_map.tensor_split(min(2, bin_map.shape[1]), 1)
    parts = [part for row in rows for part in row.chunk(4 // len(rows), 2)]
    counts = torch.stack([tally(part.flatten(), bins) for part in parts])
    whole = counts.sum(0) / counts.sum()
    return l1_distance(counts / counts.sum(1, keepdim=True), whole).mean() / 2
