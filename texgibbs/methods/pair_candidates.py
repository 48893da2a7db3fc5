"""The interaction structure of a texture: which pixel pairs matter (Gimel'farb 1999, §3)."""

from collections.abc import Sequence
from copy import deepcopy

import torch
from torch import Tensor

from texgibbs.errors import InputError
from texgibbs.histograms.binning import tally
from texgibbs.histograms.distances import chi_square_distance
from texgibbs.histograms.pairs import pair_counts
from texgibbs.learning.models import PairwiseModel
from texgibbs.memory import require_memory
from texgibbs.models.greys import GreyScale
from texgibbs.models.pairwise import Offset, difference_bins, is_joint

DEVIATIONS = 3  # the threshold of the interaction map, above its mean
NEAR = 3  # pixels; a family this far apart counts half as much as a close one
DRIFT = 40  # in units of the chi-square distance


class PairCandidates:
    """All families within `reach`, each scored by its residual against integer images."""

    def __init__(
        self,
        quantised: Tensor,
        greys: GreyScale,
        reach: tuple[int, int],
        *,
        statistic: str = "difference",
        grey: bool = True,
        periodic: bool = False,
    ) -> None:
        self.quantised, self.greys, self.reach, self.periodic = quantised, greys, reach, periodic
        self.statistic, self.grey, self.joint = statistic, grey, is_joint(statistic, greys.levels)
        self.independent = independent_frequencies(greys.levels, self.joint, quantised.device)
        window = 2 * reach[0] + 1, 2 * reach[1] + 1
        require_memory(1, window, 40 * len(self.independent), quantised.device)
        every = [
            (dy, dx)
            for dy in range(-reach[0], reach[0] + 1)
            for dx in range(-reach[1], reach[1] + 1)
        ]
        self.offsets: list[Offset] = every[len(every) // 2 + 1 :]  # the rest are their reverses
        self._counts = self._count(quantised, periodic)
        self._pairs = self._counts.sum(-1)
        self._target = self._counts / self._pairs[:, None]
        # Far families have fewer pairs, more of their residual is chance, and the eye minds less.
        self._weights = self._pairs / (
            1 + torch.tensor(self.offsets).to(self._target).norm(dim=1) / NEAR
        )
        # On a torus the mean difference is exactly zero. Where uneven lighting gives a family
        # another mean, that share of its distance can never be removed, so pursuit avoids it.
        bins = torch.arange(len(self.independent), device=quantised.device)
        bins = difference_bins(greys.levels, quantised.device) if self.joint else bins
        differences = (bins - (greys.levels - 1)).float()
        self._drift = (self._target @ differences) ** 2 / (self._target @ differences**2 + 1e-12)

    def energies(self) -> Tensor:
        """Σ (F° − M) F° for each of `offsets`, with M the frequencies of uniform noise."""
        return ((self._target - self.independent) * self._target).sum(-1)

    def interaction_map(self) -> Tensor:
        """`energies` indexed `[dy + reach[0], dx + reach[1]]`; NaN at the centre."""
        half = self.energies()
        whole = torch.cat([half.flip(0), half.new_full((1,), torch.nan), half])
        return whole.view(2 * self.reach[0] + 1, -1)

    def above_threshold(self, most: int) -> list[int]:
        """The strongest families, of those whose energy is three deviations above the mean."""
        energies = self.energies()
        count = int((energies > energies.mean() + DEVIATIONS * energies.std()).sum())
        if count == 0:
            raise InputError("No family stands out of the interaction map; use offsets=pursuit.")
        return energies.topk(min(most, count)).indices.tolist()

    def gains(self, images: Tensor) -> Tensor:
        counts = self._count(images, True)
        residual = chi_square_distance(counts / counts.sum(-1, keepdim=True), self._target)
        return self._weights * residual / (1 + self._drift * images[0].numel() / DRIFT) ** 2

    def model(self, indices: Sequence[int]) -> PairwiseModel:
        model = self._blank([self.offsets[index] for index in indices])
        model.target[int(self.grey) :] = self._target[list(indices), : model.target.shape[1]]
        if self.grey:
            model.target[0] = (
                tally(self.quantised.flatten().long(), model.target.shape[1])
                / self.quantised.numel()
            )
        return model

    def model_of(self, offsets: Sequence[Sequence[int]]) -> PairwiseModel:
        """A model of any families, within reach or not."""
        model = self._blank(offsets)
        model.check_size(self.quantised.shape[2:])
        model.target = model.histograms(self.quantised, periodic=self.periodic).mean(0)
        return model

    def _blank(self, offsets: Sequence[Sequence[int]]) -> PairwiseModel:
        model = PairwiseModel(
            offsets, deepcopy(self.greys), statistic=self.statistic, grey=self.grey
        )
        return model.to(self.quantised.device)

    def _count(self, images: Tensor, periodic: bool) -> Tensor:
        counts = pair_counts(
            images, self.greys.levels, self.reach, joint=self.joint, periodic=periodic
        )
        return counts.flatten(0, 1)[len(self.offsets) + 1 :]


def independent_frequencies(levels: int, joint: bool, device: torch.device) -> Tensor:
    """M: a family's histogram for independent, uniform levels."""
    uniform = torch.full((levels**2,), levels**-2, device=device)
    return uniform if joint else tally(difference_bins(levels, device), 2 * levels - 1, uniform)


def first_estimate(model: PairwiseModel) -> tuple[Tensor, float]:
    """The potentials −λ₀ (F° − M) of Eq. 3, and λ₀.

    λ₀ maximises the likelihood's second-order expansion about noise, with bins and families taken
    as independent. Families are far from that, and overshoot together, so it is divided by their
    number.
    """
    noise = torch.zeros_like(model.target)
    joint = model.statistic == "cooccurrence"
    noise[int(model.grey) :] = independent_frequencies(model.levels, joint, noise.device)
    if model.grey:
        noise[0, : model.levels] = 1 / model.levels
    squares = (model.target - noise).square()
    scale = float(squares.sum() / (noise * (1 - noise) * squares).sum().clamp(min=1e-30)) / len(
        noise
    )
    return scale * (noise - model.target), scale or 1.0
