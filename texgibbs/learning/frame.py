"""FRAME (Zhu, Wu and Mumford 1998): pursuit of filters, then learning of their potentials."""

from copy import deepcopy
from typing import Any

import torch
from torch import Tensor

from texgibbs.errors import require_count, require_positive
from texgibbs.filters.presets import Filters
from texgibbs.learning.candidates import BankCandidates
from texgibbs.learning.learner import Learner, falling, spread
from texgibbs.learning.pursuit import pursue
from texgibbs.learning.rules import step_rule
from texgibbs.learning.sampling import sample
from texgibbs.learning.synthesis import Synthesis, capped, output_size
from texgibbs.loops import Observers
from texgibbs.models.gibbs import GibbsModel
from texgibbs.models.greys import choose_levels
from texgibbs.randomness import or_fresh
from texgibbs.samplers.gibbs import GibbsSampler, white_noise

LATTICE = 128  # potentials hold at any size, so they are learned on at most this many squared
LEVELS = 12
STAGE_STEPS, SETTLING_STEPS = 10, 240


def fit_frame(
    exemplar: Tensor,
    filters: Filters = "frame",
    *,
    levels: int | None = None,
    select: int | str = 14,
    steps: int = 600,
    size: int | tuple[int, int] | None = None,
    samples: int = 1,
    periodic: bool = False,
    bins: int = 16,
    rule: str = "coupled",
    rate: float | None = None,
    tolerance: float = 0.05,
    backend: str = "auto",
    threads: int | None = None,
    generator: torch.Generator | None = None,
    observers: Observers = (),
) -> Synthesis:
    """Learn a model of the `(batch, 1 or 3, H, W)` exemplar's greys, on the exemplar's device.

    Pursuit picks at most `select` of `filters`; `select="all"` takes them all. `levels` defaults
    to 12, or to 2 for a two-valued picture. `steps` caps the sweeps of all
    stages together. The fit has converged when no filter's error exceeds `tolerance` and the mean
    error is at most half of it.
    """
    generator, size = or_fresh(generator), output_size(size, exemplar, LATTICE)
    step_rule(rule)
    require_positive("tolerance", tolerance)
    budget = require_count("steps", steps)
    levels = choose_levels(exemplar, levels, LEVELS)
    model = GibbsModel.from_exemplar(exemplar, filters, levels=levels, bins=bins, periodic=periodic)
    lattice = capped(size, LATTICE)
    noise = white_noise(model, lattice, samples if lattice == size else 1, generator)
    sampler = GibbsSampler(
        model.subset([0]), noise, backend=backend, threads=threads, generator=generator
    )

    def learn(chains: GibbsSampler, count: int, name: str, **options: Any) -> Learner:
        nonlocal budget
        learner = Learner(chains, count, rule=rule, rate=rate, name=name, **options)
        budget -= learner.run(observers).step
        return learner

    if select == "all":
        sampler = sampler.with_model(model)
    else:
        most = min(require_count("select", select), len(model.bank))
        stage = min(STAGE_STEPS, budget // (2 * most))
        candidates = BankCandidates(model, exemplar, periodic)
        first = candidates.first()[:most]
        sampler = sampler.with_model(model.subset(first))
        sampler = pursue(candidates, first, sampler, most, lambda s: learn(s, stage, "pursuit"))

    count = min(SETTLING_STEPS, budget)
    learn(sampler, count, "learning", schedule=falling(count, 0.3), average=max(1, count // 2))
    model = sampler.model

    if lattice == size:
        # The last steps serve the picture alone; the averaged potentials are the better model.
        closing = sampler.with_model(deepcopy(model))
        images = model.greys(learn(closing, budget, "closing", tolerance=tolerance).best)
    else:
        images = sample(
            model,
            size,
            samples=samples,
            backend=backend,
            threads=threads,
            generator=generator,
            observers=observers,
        )
    converged = bool(spread(model.errors(images[:1])) <= tolerance)
    seen = model.greys(model.greys.quantise(exemplar))
    return Synthesis(model, images, seen, converged, sampler.backend, {"steps": steps - budget})
