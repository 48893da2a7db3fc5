"""Stochastic approximation of the potentials (Zhu, Wu and Mumford 1998, Algorithm 1)."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

import torch

from texgibbs.errors import require_positive
from texgibbs.learning.rules import StepRule, step_rule
from texgibbs.loops import one_thread
from texgibbs.samplers.gibbs import GibbsSampler
from texgibbs.samplers.sweeps import Distance, Sweeps

Schedule = Callable[[int], float]


class Learner(Sweeps):
    """Each step sweeps the chains, then moves their model's potentials toward its target.

    `rule` is `auto`, `coupled`, `ratio`, `paper` or a `StepRule`; `rate` replaces its own.
    `schedule` maps a step's number to a factor on the rate. The model ends with the mean of the
    potentials over the last `average` steps.

    The loop stops once `distance` of the first chain's `(filters, bins)` histograms is at most
    `tolerance`; the default is the model's own. `best` holds the chains as they
    were when that distance was least.
    """

    remembered: ClassVar[tuple[str, ...]] = ("rule", "settled", "mean", "best", "least")

    def __init__(
        self,
        sampler: GibbsSampler,
        steps: int,
        *,
        rule: str | StepRule = "auto",
        rate: float | None = None,
        schedule: Schedule = lambda step: 1.0,
        average: int = 1,
        tolerance: float | None = None,
        distance: Distance | None = None,
        name: str = "learning",
    ) -> None:
        distance = distance or partial(sampler.model.distance, pixels=sampler.shape[2:].numel())
        super().__init__(sampler, steps, distance=distance, name=name)
        self.rule = step_rule(rule, sampler) if isinstance(rule, str) else rule
        self.rate = self.rule.rate if rate is None else require_positive("rate", rate)
        self.schedule, self.average, self.tolerance = schedule, average, tolerance
        self.settled = self.model.potentials.detach().clone()
        self.mean = self.settled.clone()
        self.best, self.least = sampler.images, distance(sampler.histograms()[0])
        self.converged = self._within_tolerance()

    def advance(self) -> None:
        with one_thread():
            super().advance()
            histograms = self.measure().mean(0)
            direction = self.rule.direction(histograms, self.model.target)
            self.settled += self.rate * self.schedule(self.step) * direction
            averaged = self.step + 1 - max(0, self.steps - self.average)
            self.mean = self.mean.lerp(self.settled, 1 / max(1, averaged))
            self.best = torch.where(
                self.distances[-1] <= self.least, self.sampler.images, self.best
            )
            self.least = self.least.minimum(self.distances[-1])
            self.converged = self._within_tolerance()
            last = self.converged or self.step + 1 == self.steps
            self.model.potentials.copy_(
                self.mean if last else self.settled + self.rule.lead * direction
            )

    def _within_tolerance(self) -> bool:
        return self.tolerance is not None and bool(self.least <= self.tolerance)


def falling(steps: int, last: float) -> Schedule:
    """A factor that falls geometrically from 1 to `last` over `steps` steps."""
    return lambda step: last ** (step / max(1, steps))
