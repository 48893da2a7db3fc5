"""FRAME (Zhu, Wu and Mumford 1998): pursuit of filters, then learning of their potentials."""

from collections.abc import Sequence
from typing import Unpack

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_choice, require_count, require_positive
from texgibbs.filters.presets import Filters, fitting
from texgibbs.histograms.diffusion import diffuse
from texgibbs.learning.candidates import CRITERIA, BankCandidates
from texgibbs.learning.sampling import sample_field
from texgibbs.learning.stages import Stages
from texgibbs.learning.synthesis import Synthesis, capped, output_size
from texgibbs.loops import Observers
from texgibbs.models.gibbs import GibbsModel
from texgibbs.models.greys import check_picture, choose_levels, from_signal
from texgibbs.randomness import or_fresh
from texgibbs.samplers.gibbs import Engine, GibbsSampler, require_room, white_noise
from texgibbs.samplers.shards import ranks

LATTICE = 128  # potentials hold at any size, so they are learned on at most this many squared
FEWEST_PIXELS = 4096  # a smaller lattice learns from several chains
LEVELS = 12
STAGE_STEPS, SETTLING = 10, 0.52  # the second is a share of the steps that pursuit leaves


def fit_frame(
    exemplar: Tensor,
    filters: Filters | None = None,
    *,
    levels: int | None = None,
    select: int | str = 14,
    steps: int = 600,
    size: int | tuple[int, int] | None = None,
    samples: int = 1,
    periodic: bool = False,
    bins: int = 16,
    criterion: str = "l1",
    diffusion: Sequence[float] = (),
    rule: str = "auto",
    rate: float | None = None,
    tolerance: float = 0.05,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **engine: Unpack[Engine],
) -> Synthesis:
    """Learn a model of the greys of a `(batch, 1 or 3, H, W)` exemplar, on its device.

    A `(length,)` exemplar is a signal in any units, and is modelled as a picture one row high.
    Pursuit picks at most `select` of `filters`, by the `l1` or the `covariance` criterion;
    `select="all"` takes them all. The default bank is `frame`, or `signal` for one row. `levels`
    defaults to 12, or to 2 for two-valued input.

    `diffusion` lists widths, in bins, by which the targets are blurred in stages before the sharp
    ones are learned (§7). `steps` caps the sweeps of all learning stages together. The fit has
    converged when no filter's error exceeds `tolerance`, and the mean error is at most half of it.
    """
    units = None
    if exemplar.ndim == 1:
        exemplar, low, high = from_signal(exemplar)
        units = low, high
    check_picture(exemplar)
    signal = exemplar.shape[2] == 1
    if signal and isinstance(size, int):
        size = 1, size
    generator, size = or_fresh(generator), output_size(size, exemplar, LATTICE)
    stages, levels = Stages(steps, rule, rate, observers), choose_levels(exemplar, levels, LEVELS)
    require_positive("tolerance", tolerance)
    require_choice("criterion", criterion, CRITERIA)
    if not isinstance(diffusion, list | tuple):
        raise InputError(f"diffusion is {diffusion!r}; give a list of widths, as in [8,4,2,1].")
    widths = [require_positive("A width of diffusion", each) for each in diffusion]
    if filters is None:
        filters = (
            fitting("signal", lambda window: 2 * window[1] <= exemplar.shape[3])
            if signal
            else "frame"
        )

    model = GibbsModel.from_exemplar(exemplar, filters, levels=levels, bins=bins, periodic=periodic)
    model.greys.units = units
    require_room(
        model if select == "all" else model.subset([0]), require_count("samples", samples), size
    )
    lattice = capped(size, LATTICE)
    chains = max(
        samples if lattice == size else 1,
        ranks(engine.get("group")),
        FEWEST_PIXELS // (lattice[0] * lattice[1]),
    )
    noise = white_noise(model, lattice, chains, generator)
    if select == "all":
        sampler = GibbsSampler(model, noise, generator=generator, **engine)
    else:
        most = min(require_count("select", select), len(model.bank))
        candidates = BankCandidates(model, exemplar, periodic, criterion)
        first = candidates.first()[:most]
        sampler = GibbsSampler(model.subset(first), noise, generator=generator, **engine)
        sampler = stages.pursue(candidates, first, sampler, most, STAGE_STEPS)

    model, sharp = sampler.model, sampler.model.target
    each = stages.left // (len(widths) + 2)
    for width in widths:
        model.target = diffuse(sharp, model.histogram.used, width)
        stages.learn(sampler, each, "diffused")
    model.target = sharp
    stages.settle(sampler, max(1, round(SETTLING * stages.left)))
    if lattice == size:
        images = model.greys(stages.close(sampler, samples, tolerance).best)
    else:
        images = sample_field(
            model, size, samples=samples, generator=generator, observers=observers, **engine
        )
    seen = model.greys(model.greys.quantise(exemplar))
    figures = {"steps": steps - stages.left}
    return Synthesis(model, images, seen, model.meets(images, tolerance), sampler.backend, figures)
