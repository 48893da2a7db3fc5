"""A fit's learners, which share one rule and one cap on their steps."""

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any

from texgibbs.errors import require_count, require_positive
from texgibbs.learning.learner import Learner, falling
from texgibbs.learning.pursuit import Candidates, GoOn, pursue
from texgibbs.learning.rules import Rule, check_rule
from texgibbs.loops import Observers
from texgibbs.samplers.gibbs import GibbsSampler

MIN_AVERAGED = 20  # steps


class Stages:
    """Pursuit, then stochastic approximation with averaging, then closing steps for the picture."""

    def __init__(self, steps: int, rule: Rule, rate: float | None, observers: Observers) -> None:
        self.steps = self.left = require_count("steps", steps)
        self.rule, self.observers = check_rule(rule), observers
        self.rate = None if rate is None else require_positive("rate", rate)

    def learn(self, sampler: GibbsSampler, steps: int, name: str, **options: Any) -> Learner:
        """Run a learner for `steps`, or for those that are left."""
        options = {"rule": self.rule, "rate": self.rate} | options
        learner = Learner(sampler, min(steps, self.left), name=name, **options).run(self.observers)
        self.left -= learner.step
        return learner

    def pursue(
        self,
        candidates: Candidates,
        chosen: Sequence[int],
        sampler: GibbsSampler,
        most: int,
        steps: int,
        options: Callable[[Any, int], dict[str, Any]] | None = None,
        *,
        at_once: int = 1,
        go_on: GoOn = GibbsSampler.with_model,
    ) -> GibbsSampler:
        """Add filters, with `steps` a round; fewer if pursuit would use over half of all steps.

        `options` gives a stage's learner its arguments, from the model and the steps taken so far.
        The other arguments are those of `pursuit.pursue`.
        """
        each = min(steps, self.left // (2 * math.ceil(most / at_once)))

        def learn(chains: GibbsSampler) -> None:
            extra = {} if options is None else options(chains.model, self.steps - self.left)
            self.learn(chains, each, "pursuit", **extra)

        return pursue(candidates, chosen, sampler, most, learn, at_once=at_once, go_on=go_on)

    def settle(self, sampler: GibbsSampler, steps: int, **options: Any) -> Learner:
        """Learn at a falling rate. The model keeps the mean potentials of the second half."""
        steps = min(steps, self.left)
        options = {"schedule": falling(steps, 0.3), "average": max(1, steps // 2)} | options
        return self.learn(sampler, steps, "learning", **options)

    def settle_together(self, sampler: GibbsSampler, steps: int, tolerance: float) -> None:
        """`settle`, but only until the chains' mean histograms are within `tolerance`.

        One chain is too noisy to tell that, and must take all steps. Many also need fewer steps to
        average over. The chains are left in order of their distance, the nearest first.
        """
        chains = sampler.shape[0]
        if self.settle(sampler, steps, tolerance=tolerance, pooled=True).converged:
            last = min(steps, max(MIN_AVERAGED, steps // chains))
            self.settle(sampler, last, average=min(last, self.left))
        distances = sampler.model.distance(sampler.histograms(), sampler.shape[2:].numel())
        sampler.reset(sampler.images[distances.argsort(stable=True)])

    def close(
        self, sampler: GibbsSampler, chains: int, tolerance: float, least: int = 0, **options: Any
    ) -> Learner:
        """Go on with the first `chains` for `least` steps, and until the first meets `tolerance`.

        These steps move a copy of the model, since averaged potentials are the better estimate.
        """
        sampler = sampler.with_model(deepcopy(sampler.model), chains)
        if least:
            self.learn(sampler, least, "closing", **options)
        return self.learn(sampler, self.left, "closing", tolerance=tolerance, **options)
