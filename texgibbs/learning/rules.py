"""Step rules: how a histogram's excess over its target becomes a change of the potentials."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_choice
from texgibbs.histograms.binning import tally
from texgibbs.loops import Stateful
from texgibbs.models.gibbs import GibbsModel
from texgibbs.models.pairwise import PairwiseModel
from texgibbs.samplers.gibbs import GibbsSampler


class StepRule(Stateful, ABC):
    """The learner adds `rate` times each direction to the potentials for good.

    It also adds `lead` times the direction for the next sweep only. That damps the swings of a
    chain that lags behind its potentials.
    """

    rate: float
    lead = 0.0

    def __init__(self, sampler: GibbsSampler) -> None:
        self.sampler = sampler

    @abstractmethod
    def direction(self, histograms: Tensor, target: Tensor) -> Tensor:
        """`(filters, bins)`, given the chains' mean histograms after a sweep."""


class Plain(StepRule):
    """H − H°: Eq. 19 of Zhu, Wu and Mumford (1998), and Eq. 4 of Gimel'farb (1999)."""

    def __init__(self, sampler: GibbsSampler) -> None:
        super().__init__(sampler)
        self.rate = 4 / len(sampler.model.bank)

    def direction(self, histograms: Tensor, target: Tensor) -> Tensor:
        return histograms - target


class Ratio(StepRule):
    """H − H° over their mean, so that rare bins are learned as fast as common ones."""

    lead = 0.14
    FLOOR = 0.0003

    def __init__(self, sampler: GibbsSampler) -> None:
        super().__init__(sampler)
        share = min(1.0, 10 / len(sampler.model.bank))
        self.rate, self.lead = 0.1 * share, self.lead * share

    def direction(self, histograms: Tensor, target: Tensor) -> Tensor:
        return (histograms - target) / ((histograms + target) / 2 + self.FLOOR)


class Coupled(StepRule):
    """H − H° preconditioned by the covariance of what one sweep does to the histograms.

    That covariance says how far the next sweep will follow a change of the potentials, in all
    filters together. The equilibrium covariance of Newton's method does not: it holds slow modes
    that no single sweep moves, and steps based on it oscillate. It is estimated from the changes
    in small blocks of the chains.
    """

    rate, lead = 0.1, 0.7
    remembered = ("counts", "mobility", "estimates")

    BLOCK = 8  # pixels a side; neighbouring blocks are pooled in twos
    MEMORY = 0.15  # weight of the newest estimate
    SHRINKAGE = 0.03  # of the covariances between filters, which are noisy
    STIFFNESS = 0.04  # wide filters cover each pixel many times, and need smaller steps
    FLOOR = 0.002

    def __init__(self, sampler: GibbsSampler) -> None:
        super().__init__(sampler)
        model, (_, _, height, width) = sampler.model, sampler.shape
        device, self.bins = model.target.device, model.histogram.most_bins
        rows = max(1, height // self.BLOCK)
        columns = max(1, width // (self.BLOCK if rows > 1 else self.BLOCK**2 // min(height, 8)))
        ys = torch.arange(height, device=device) * rows // height
        xs = torch.arange(width, device=device) * columns // width
        self.grid, self.first_bin = (rows, columns), (ys[:, None] * columns + xs) * self.bins
        areas = filter_areas(model)
        self.ridge = 1 + self.STIFFNESS * areas[:, None]
        owner = torch.arange(len(areas), device=device).repeat_interleave(self.bins)
        self.taper = 1 - self.SHRINKAGE * (owner[:, None] != owner)
        self.counts, self.mobility, self.estimates = self._count(), 0 * self.taper, 0

    def direction(self, histograms: Tensor, target: Tensor) -> Tensor:
        before, self.counts = self.counts, self._count()
        changes, pooled = self.counts - before, 1
        for dim in (1, 2):
            if changes.shape[dim] > 2:
                changes, pooled = changes + changes.roll(1, dim), 2 * pooled
        changes = changes.flatten(0, 2)
        changes = changes - changes.mean(0)
        pixels = len(self.counts) * self.first_bin.numel()
        self.estimates += 1
        newest = self.sampler.pool(changes.T @ changes) / (2 * pooled * pixels)
        self.mobility = self.mobility.lerp(newest, max(self.MEMORY, 1 / self.estimates))
        ridge = self.ridge * ((histograms + target) / 2 + self.FLOOR)
        matrix = self.mobility * self.taper + ridge.flatten().diag()
        factor = torch.linalg.cholesky_ex(matrix).L  # the _ex form does not wait for a GPU
        return torch.cholesky_solve((histograms - target).view(-1, 1), factor).view_as(target)

    def _count(self) -> Tensor:
        """`(chains, rows, columns, filters · bins)` counts in each block."""
        cells = self.grid[0] * self.grid[1] * self.bins
        counts = [tally((m + self.first_bin).flatten(1), cells) for m in self.sampler.bin_maps()]
        return torch.cat([each.view(-1, *self.grid, self.bins) for each in counts], -1).float()


def filter_areas(model: GibbsModel) -> Tensor:
    """The effective number of pixels under each filter."""
    return torch.stack([k.abs().sum() ** 2 / k.square().sum() for k in model.bank.kernels])


USUAL_CELLS, MOST_CELLS = 2048, 8192
RULES: dict[str, type[StepRule]] = {"coupled": Coupled, "ratio": Ratio, "paper": Plain}


def check_rule(name: str) -> str:
    """`name`, if it names a rule."""
    return require_choice("rule", name, ("auto", *RULES))


def step_rule(name: str, sampler: GibbsSampler) -> StepRule:
    """The rule called `name`. `auto` is `coupled`, but `ratio` for pairs and very large banks."""
    cells = sampler.model.target.numel()
    if check_rule(name) == "auto":
        # A far pair's responses change in different blocks, so Coupled misses their covariance.
        fits = cells <= USUAL_CELLS and not isinstance(sampler.model, PairwiseModel)
        name = "coupled" if fits else "ratio"
    if name == "coupled" and cells > MOST_CELLS:
        raise InputError(
            f"The model has {cells} potentials, too many for rule=coupled; use rule=ratio."
        )
    return RULES[name](sampler)
