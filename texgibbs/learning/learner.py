"""Stochastic approximation of the potentials (Zhu, Wu and Mumford 1998, Algorithm 1)."""

from collections.abc import Callable

import torch
from torch import Tensor

from texgibbs.errors import require_positive
from texgibbs.learning.rules import StepRule, step_rule
from texgibbs.loops import one_thread
from texgibbs.samplers.gibbs import GibbsSampler
from texgibbs.samplers.sweeps import Sweeps

Schedule = Callable[[int], float]
Distance = Callable[[Tensor], Tensor]


class Learner(Sweeps):
    """Each step sweeps the chains, then moves their model's potentials toward its target.

    `rule` is `coupled`, `ratio`, `paper` or a `StepRule`, and `rate` replaces the rule's own.
    `schedule` maps a step's number to a factor on the rate. The model ends with the mean of the
    potentials over the last `average` steps.

    The loop stops once `distance` of the first chain's `(filters, bins)` histograms is at most
    `tolerance`; the default is the `spread` of the errors. `best` holds the chains as they
    were when that distance was least.
    """

    remembered = ("rule", "settled", "mean", "best", "least")

    def __init__(
        self,
        sampler: GibbsSampler,
        steps: int,
        *,
        rule: str | StepRule = "coupled",
        rate: float | None = None,
        schedule: Schedule = lambda step: 1.0,
        average: int = 1,
        tolerance: float | None = None,
        distance: Distance | None = None,
        name: str = "learning",
    ) -> None:
        super().__init__(sampler, steps, name=name)
        self.rule = step_rule(rule)(sampler) if isinstance(rule, str) else rule
        self.rate = self.rule.rate if rate is None else require_positive("rate", rate)
        self.schedule, self.average, self.tolerance = schedule, average, tolerance
        self.distance = distance or (lambda histograms: spread(self.errors(histograms)))
        self.settled = self.model.potentials.detach().clone()
        self.mean = self.settled.clone()
        self.best, self.least = sampler.images, self.distance(sampler.histograms()[0])
        self.converged = self._within_tolerance()

    def advance(self) -> None:
        super().advance()
        with one_thread():
            histograms = self.measure()
            direction = self.rule.direction(
                self.sampler.pool(histograms.mean(0)), self.model.target
            )
            self.settled += self.rate * self.schedule(self.step) * direction
            averaged = self.step + 1 - max(0, self.steps - self.average)
            self.mean = self.mean.lerp(self.settled, 1 / max(1, averaged))
            distance = self.scalars["distance"] = self.distance(histograms[0])
            self.best = torch.where(distance <= self.least, self.sampler.images, self.best)
            self.least = self.least.minimum(distance)
            self.converged = self._within_tolerance()
            last = self.converged or self.step + 1 == self.steps
            self.model.potentials.copy_(
                self.mean if last else self.settled + self.rule.lead * direction
            )

    def _within_tolerance(self) -> bool:
        return self.tolerance is not None and bool(self.sampler.pool(self.least) <= self.tolerance)


def falling(steps: int, last: float) -> Schedule:
    """A factor that falls geometrically from 1 to `last` over `steps` steps."""
    return lambda step: last ** (step / max(1, steps))


def spread(errors: Tensor) -> Tensor:
    """The worst error, or twice the mean error if that is more."""
    return errors.max().maximum(2 * errors.mean())
