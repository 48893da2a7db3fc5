"""Stochastic approximation of the potentials (Zhu, Wu and Mumford 1998, Algorithm 1)."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import ClassVar

import torch
from torch.nn.utils.parametrize import is_parametrized

from texgibbs.errors import InputError, require_positive
from texgibbs.learning.rules import Rule, StepRule, step_rule
from texgibbs.loops import one_thread
from texgibbs.models.gibbs import GibbsField
from texgibbs.models.local import LocalEnergy
from texgibbs.modes import entry_point
from texgibbs.samplers.base import Sampler
from texgibbs.samplers.sweeps import Distance, Sweeps

Schedule = Callable[[int], float]


def steady(step: int) -> float:
    """The schedule that leaves the rate as it is."""
    return 1.0


class Learner(Sweeps):
    """Each step sweeps the chains, then moves their model's potentials toward its target.

    Args:
        sampler: The chains. Their model is changed in place. If it has potentials for each chain,
            as from `for_each_chain`, each learns from its own histograms and has its own distance.
        steps: The most steps that `run` takes.
        rule: `auto`, `coupled`, `ratio`, `paper`, `tails`; or a `StepRule`, or its class.
        rate: Replaces the rule's own step size.
        schedule: Maps a step's number to a factor on the rate.
        average: The model ends with the mean of the potentials over this many last steps.
        tolerance: Stop once the distance is at most this.
        patience: Also stop once so many steps in a row have not lowered it.
        distance: Of the first chain's `(filters, bins)` histograms; by default the model's own.
        pooled: Take the distance of the chains' mean histograms instead.
        name: What observers call this loop.

    Attributes:
        best: The chains' levels when the distance was least.

    Raises:
        InputError: The rule is unknown or does not suit the model, or a number is out of range.

    Examples:
        >>> from texgibbs import GibbsModel, GibbsSampler, example_image
        >>> grass = example_image("grass")[..., :48, :48]
        >>> chains = GibbsSampler(GibbsModel.from_exemplar(grass, "Dx"), torch.rand(1, 1, 32, 32))
        >>> Learner(chains, steps=5).run().step
        5
    """

    remembered: ClassVar[tuple[str, ...]] = ("rule", "settled", "mean", "best", "least", "idle")
    plain = False

    @entry_point
    def __init__(
        self,
        sampler: Sampler,
        steps: int,
        *,
        rule: Rule | StepRule = "auto",
        rate: float | None = None,
        schedule: Schedule = steady,
        average: int = 1,
        tolerance: float | None = None,
        patience: int | None = None,
        distance: Distance | None = None,
        pooled: bool = False,
        name: str = "learning",
    ) -> None:
        if isinstance(sampler.model, LocalEnergy) or is_parametrized(sampler.model, "potentials"):
            raise InputError(
                "A Learner changes a table of potentials in place. Train a module, or parametrised "
                "potentials, with fit_energy; a Gibbs model's soft() is such a module."
            )
        target = sampler.model.target
        if isinstance(rule, str) and not target.is_meta and not target.any():
            raise InputError(
                "The model has no target to learn; set its target, or build it with from_exemplar."
            )
        distance = distance or partial(sampler.model.distance, pixels=sampler.shape[2:].numel())
        super().__init__(sampler, steps, distance=distance, pooled=pooled, name=name)
        self.rule = rule if isinstance(rule, StepRule) else step_rule(rule, sampler)
        self.rate = self.rule.rate if rate is None else require_positive("rate", rate)
        self.schedule, self.average, self.tolerance = schedule, average, tolerance
        self.patience, self.idle = patience, 0
        self.settled = self.model.potentials.detach().clone()
        self.mean = self.settled.clone()
        self.best, self.least = sampler.images, distance(self._judged(sampler.histograms()))
        self.converged = self._within_tolerance()

    @property
    def stalled(self) -> bool:
        """Whether it has run out of patience."""
        return self.patience is not None and self.idle >= self.patience

    @property
    def done(self) -> bool:
        return super().done or self.stalled

    def advance(self) -> None:
        with one_thread():
            super().advance()
            histograms = self.measure() if self.separate else self.measure().mean(0)
            direction = self.rule.direction(histograms, self.model.target)
            self.settled += self.rate * self.schedule(self.step) * direction
            averaged = self.step + 1 - max(0, self.steps - self.average)
            mean = self.mean.lerp(self.settled, 1 / max(1, averaged))
            self.mean = torch.where(self.settled.isinf(), self.settled, mean)  # hard constraints
            images = self.sampler.images
            better = (self.latest <= self.least).view(-1, *[1] * (images.ndim - 1))
            if better.is_cpu and len(better) == 1:  # a choice at each site is slow in a volume
                self.best = images if better.numpy().all() else self.best
            else:
                self.best = torch.where(better, images, self.best)
            if self.patience is not None:
                self.idle = 0 if (self.latest < self.least).any() else self.idle + 1
            self.least = self.least.minimum(self.latest)
            self.converged = self._within_tolerance()
            last = self.converged or self.stalled or self.step + 1 == self.steps
            self.model.potentials.copy_(
                self.mean if last else self.settled + self.rule.lead * direction
            )

    def _within_tolerance(self) -> bool:
        return self.tolerance is not None and bool(self.least.max() <= self.tolerance)


def for_each_chain(model: GibbsField, chains: int) -> GibbsField:
    """A copy of `model` in which each of several chains has its own potentials to learn."""
    model = deepcopy(model)
    if chains > 1:
        model.potentials.data = model.potentials.detach().repeat(chains, 1, 1)
    return model


def falling(steps: int, last: float) -> Schedule:
    """A factor that falls geometrically from 1 to `last` over `steps` steps."""
    return partial(_geometric, max(1, steps), last)  # a lambda could not be pickled


def _geometric(steps: int, last: float, step: int) -> float:
    return last ** (step / steps)
