"""Step rules: how a histogram's excess over its target becomes a change of the potentials."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import torch
from torch import Tensor

from texgibbs.devices import running_sums, upload
from texgibbs.errors import InputError, require_choice
from texgibbs.filters.kernels import is_local_mean
from texgibbs.histograms.blocks import Blocks
from texgibbs.loops import Stateful
from texgibbs.models.gibbs import GibbsField
from texgibbs.samplers.base import Sampler
from texgibbs.samplers.gibbs import GibbsSampler


class StepRule(Stateful, ABC):
    """The learner adds `rate` times each direction to the potentials for good.

    It also adds `lead` times the direction for the next sweep only. This proportional term damps
    the oscillation of a chain that lags behind its potentials.
    """

    rate: float
    lead = 0.0

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler

    @abstractmethod
    def direction(self, histograms: Tensor, target: Tensor) -> Tensor:
        """`(filters, bins)`, given the chains' mean histograms after a sweep.

        If each chain has its own potentials, `histograms` and the result have a row for each.
        """


class Plain(StepRule):
    """H − H°: Eq. 19 of Zhu, Wu and Mumford (1998), and Eq. 4 of Gimel'farb (1999)."""

    def __init__(self, sampler: Sampler) -> None:
        super().__init__(sampler)
        self.rate = 4 / len(sampler.model.target)

    def direction(self, histograms: Tensor, target: Tensor) -> Tensor:
        return histograms - target


class Ratio(StepRule):
    """H − H° over their mean, so that rare bins are learned as fast as common ones.

    Correlated filters overshoot together. The excess then changes sign at each step, and the gain
    is lowered until that stops.
    """

    remembered = ("gain", "previous")
    lead = 0.14
    FLOOR = 0.0003

    def __init__(self, sampler: Sampler) -> None:
        super().__init__(sampler)
        share = min(1.0, 10 / len(sampler.model.target))
        self.rate, self.lead = 0.1 * share, self.lead * share
        self.previous = torch.zeros_like(sampler.model.potentials.detach())
        self.gain = self.previous.new_ones(self.previous.shape[:-2])

    def direction(self, histograms: Tensor, target: Tensor) -> Tensor:
        spread = (self.mobile((histograms + target) / 2) + self.FLOOR).sqrt()
        excess = (histograms - target) / spread
        oscillating = (
            torch.cosine_similarity(excess.flatten(-2), self.previous.flatten(-2), -1) < -0.4
        )
        self.gain = (self.gain * torch.where(oscillating, 0.8, 1.01)).clamp(max=1)
        self.previous = excess
        return self.gain[..., None, None] * excess / spread

    def mobile(self, frequencies: Tensor) -> Tensor:
        """The part of each bin that one sweep can change."""
        return frequencies


class JointRatio(Ratio):
    """`Ratio` for co-occurrences. Both ends of every family would correct the same error in the
    grey levels, and overshoot together, so each takes only its share of that part."""

    def direction(self, histograms: Tensor, target: Tensor) -> Tensor:
        model, direction = self.sampler.model, super().direction(histograms, target)
        whole, weights = (
            each[..., model.first_table :, :].unflatten(-1, (model.levels, model.levels))
            for each in (direction, target)
        )
        rest = whole
        for dim in (-2, -1) * 8:
            rest = rest - (rest * weights).sum(dim, True) / (weights.sum(dim, True) + self.FLOOR)
        whole.copy_(rest.lerp(whole, 1 / (2 * len(weights))))
        return direction


class BlockRule(StepRule):
    """H − H°, preconditioned by the covariance of the histograms' changes over one sweep.

    That covariance says how far the next sweep will follow a change of the potentials, in all
    filters together. The equilibrium covariance of Newton's method does not: it holds slow modes
    that no single sweep moves, and steps based on it oscillate. It is estimated from the changes
    in small blocks of the chains.
    """

    sampler: GibbsSampler
    remembered: ClassVar[tuple[str, ...]] = ("counts",)

    BLOCK = 8  # pixels a side
    STIFFNESS = 0.04  # wide filters cover each pixel many times, and need smaller steps
    MEAN_DAMPING = 4  # a local mean follows its potentials late, and would oscillate
    FLOOR = 0.002

    def __init__(self, sampler: Sampler) -> None:
        super().__init__(sampler)
        model = sampler.model
        bins, device = model.histogram.most_bins, model.target.device
        self.blocks = Blocks(sampler.shape[2:], self.BLOCK, bins, device)
        slow = [self.MEAN_DAMPING ** is_local_mean(each.kernel) for each in model.fixed_filters()]
        ridge = (1 + self.STIFFNESS * filter_areas(model)) * upload(torch.tensor(slow), device)
        self.ridge, self.counts = ridge[:, None], self._count()

    def _changes(self, histograms: Tensor) -> Tensor:
        """Of the counts in each block since the last call; chains that learn apart stay apart."""
        before, self.counts = self.counts, self._count()
        return self.counts - before if histograms.ndim == 2 else (self.counts - before)[:, None]

    def _ridge(self, histograms: Tensor, target: Tensor) -> Tensor:
        return (self.ridge * ((histograms + target) / 2 + self.FLOOR)).flatten(-2)

    def _count(self) -> Tensor:
        return self.sampler.block_counts(self.blocks).flatten(-2).float()


class Coupled(BlockRule):
    """Keeps a running mean of the whole covariance."""

    rate, lead = 0.1, 0.7
    remembered = ("mobility", "estimates")

    MEMORY = 0.15  # weight of the newest estimate
    SHRINKAGE = 0.03  # of the covariances between filters, which are noisy

    def __init__(self, sampler: Sampler) -> None:
        super().__init__(sampler)
        target = sampler.model.target
        owner = torch.arange(target.numel(), device=target.device) // target.shape[1]
        self.taper = 1 - self.SHRINKAGE * (owner[:, None] != owner)
        self.mobility, self.estimates = 0 * self.taper, 0

    def direction(self, histograms: Tensor, target: Tensor) -> Tensor:
        newest = self.blocks.covariance(self._changes(histograms)) / 2
        self.estimates += 1
        self.mobility = self.mobility.lerp(newest, max(self.MEMORY, 1 / self.estimates))
        matrix = self.mobility * self.taper + self._ridge(histograms, target).diag_embed()
        factor = torch.linalg.cholesky_ex(matrix).L  # the _ex form does not wait for a GPU
        excess = (histograms - target).flatten(-2)[..., None]
        return torch.cholesky_solve(excess, factor).view_as(histograms)


class LineSearch(BlockRule):
    """For far more potentials than blocks, where any estimate misses some stiff directions.

    The direction comes from the sweep before the last, by Woodbury's identity. The last sweep,
    which had no part in choosing it, measures the curvature along it, and so the step's length.
    """

    rate = 0.25
    remembered = ("earlier",)
    RANK = 256  # the most blocks that shape the direction

    def __init__(self, sampler: Sampler, lead: float = 0.4) -> None:
        super().__init__(sampler)
        self.lead, self.earlier = lead, self.counts.new_zeros(1, self.counts.shape[-1])

    def direction(self, histograms: Tensor, target: Tensor) -> Tensor:
        deviations, pixels = self.blocks.deviations(self._changes(histograms))
        # In these units the ridge is the identity.
        scale = self._ridge(histograms, target).rsqrt()[..., None]
        excess = self._excess(histograms, target).flatten(-2)[..., None] * scale
        rows, newest = self.earlier * scale.mT, deviations / math.sqrt(2 * pixels)
        gram = rows @ rows.mT + torch.eye(rows.shape[-2], device=rows.device)
        factor = torch.linalg.cholesky_ex(gram).L
        step = excess - rows.mT @ torch.cholesky_solve(rows @ excess, factor)
        curvature = step.mT @ step + (newest @ (step * scale)).square().sum(-2, keepdim=True)
        stride = -(-newest.shape[-2] // self.RANK)
        self.earlier = newest[..., ::stride, :] * math.sqrt(stride)
        length = (step.mT @ excess / (curvature + 1e-20)).clamp(max=1)
        return (length * step * scale).view_as(histograms)

    def _excess(self, histograms: Tensor, target: Tensor) -> Tensor:
        return histograms - target


class Cautious(LineSearch):
    """Ignores a shortfall in a rare bin. A model could fill that bin with a patch of another phase,
    which only the learner's feedback would keep from growing."""

    RARE = 0.003

    def _excess(self, histograms: Tensor, target: Tensor) -> Tensor:
        excess = histograms - target
        return excess.where(target >= self.RARE, excess.clamp(min=0))


class Tails(StepRule):
    """Changes each potential's slope by the mismatch in the share of responses beyond it.

    This suits a texton's mask (§7), with its many narrow bins. A flip moves hundreds of responses
    by one bin, so any roughness in the potential freezes the chain, and steps in slope stay smooth.
    Rare responses seldom overlap, so the top tail, where the texton lies, takes far larger ones.
    """

    rate, lead = 0.02, 0.1
    STIFFNESS, FLOOR = 1.0, 1e-5

    def __init__(self, sampler: Sampler) -> None:
        super().__init__(sampler)
        self.areas = filter_areas(sampler.model)[:, None]

    def direction(self, histograms: Tensor, target: Tensor) -> Tensor:
        got, wanted = (
            running_sums(each.flip(-1)).flip(-1).clamp(0, 1) for each in (histograms, target)
        )
        beyond = (got + wanted) / 2
        crowding = (4 * beyond).clamp(max=1)
        mismatch = 2 * (got - wanted) / (crowding + self.FLOOR)
        slopes = mismatch / (1 + self.STIFFNESS * self.areas * crowding)
        return running_sums(slopes.clamp(-1, 1))


def filter_areas(model: GibbsField) -> Tensor:
    """The effective number of pixels under each filter."""
    kernels = (each.kernel for each in model.fixed_filters())
    return upload(
        torch.stack([k.abs().sum() ** 2 / k.square().sum() for k in kernels]), model.device
    )


MAX_AUTO_CELLS, MAX_CELLS = 2048, 8192
RULES: dict[str, type[StepRule]] = {
    "coupled": Coupled,
    "line_search": LineSearch,
    "cautious": Cautious,
    "ratio": Ratio,
    "paper": Plain,
    "tails": Tails,
}


Rule = str | Callable[[Sampler], StepRule]


def check_rule(name: Rule) -> Rule:
    """`name`, if it names a rule or makes one for a sampler."""
    if isinstance(name, StepRule):
        raise InputError("A fit makes a rule for each of its stages; give the StepRule's class.")
    return name if callable(name) else require_choice("rule", name, ("auto", *RULES))


def rule_name(name: str, model: GibbsField) -> str:
    """What `name` means for `model`; docs/methods.md lists the choices of `auto`."""
    if check_rule(name) != "auto":
        return name
    if model.gaussian is not None:  # its filters were learned
        return "line_search"
    # A far pair's responses change in different blocks, so Coupled misses their covariance.
    return (
        "coupled" if model.target.numel() <= MAX_AUTO_CELLS and model.compact_filters else "ratio"
    )


def step_rule(name: Rule, sampler: Sampler) -> StepRule:
    """The rule called `name`, or made by it."""
    if callable(name):
        return name(sampler)
    cells, name = sampler.model.target.numel(), rule_name(name, sampler.model)
    if name == "coupled" and cells > MAX_CELLS:
        raise InputError(
            f"The model has {cells} potentials, too many for rule=coupled; use rule=ratio."
        )
    if name == "ratio" and sampler.model.first_table is not None:
        return JointRatio(sampler)
    return RULES[name](sampler)
