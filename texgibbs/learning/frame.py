"""FRAME (Zhu, Wu and Mumford 1998): pursuit of filters, then learning of their potentials."""

from typing import Unpack

import torch
from torch import Tensor

from texgibbs.errors import require_count, require_positive
from texgibbs.filters.presets import Filters
from texgibbs.learning.candidates import BankCandidates
from texgibbs.learning.sampling import sample_field
from texgibbs.learning.stages import Stages
from texgibbs.learning.synthesis import Synthesis, capped, output_size
from texgibbs.loops import Observers
from texgibbs.models.gibbs import GibbsModel
from texgibbs.models.greys import choose_levels
from texgibbs.randomness import or_fresh
from texgibbs.samplers.gibbs import Engine, GibbsSampler, require_room, white_noise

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
    rule: str = "auto",
    rate: float | None = None,
    tolerance: float = 0.05,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **engine: Unpack[Engine],
) -> Synthesis:
    """Learn a model of the `(batch, 1 or 3, H, W)` exemplar's greys, on the exemplar's device.

    Pursuit picks at most `select` of `filters`; `select="all"` takes them all. `levels` defaults
    to 12, or to 2 for a two-valued picture. `steps` caps the sweeps of all
    stages together. The fit has converged when no filter's error exceeds `tolerance` and the mean
    error is at most half of it.
    """
    generator, size = or_fresh(generator), output_size(size, exemplar, LATTICE)
    stages, levels = Stages(steps, rule, rate, observers), choose_levels(exemplar, levels, LEVELS)
    require_positive("tolerance", tolerance)
    model = GibbsModel.from_exemplar(exemplar, filters, levels=levels, bins=bins, periodic=periodic)
    lattice, samples = capped(size, LATTICE), require_count("samples", samples)
    require_room(model if select == "all" else model.subset([0]), samples, size)
    noise = white_noise(model, lattice, samples if lattice == size else 1, generator)
    if select == "all":
        sampler = GibbsSampler(model, noise, generator=generator, **engine)
    else:
        most = min(require_count("select", select), len(model.bank))
        candidates = BankCandidates(model, exemplar, periodic)
        first = candidates.first()[:most]
        sampler = GibbsSampler(model.subset(first), noise, generator=generator, **engine)
        sampler = stages.pursue(candidates, first, sampler, most, STAGE_STEPS)

    model = stages.settle(sampler, SETTLING_STEPS).model
    if lattice == size:
        images = model.greys(stages.close(sampler, tolerance).best)
    else:
        images = sample_field(
            model, size, samples=samples, generator=generator, observers=observers, **engine
        )
    converged = model.meets(images, tolerance)
    seen = model.greys(model.greys.quantise(exemplar))
    return Synthesis(
        model, images, seen, converged, sampler.backend, {"steps": steps - stages.left}
    )
