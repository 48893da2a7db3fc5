"""FRAME (Zhu, Wu and Mumford 1998): pursuit of filters, then learning of their potentials."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import torch
from torch import Tensor

from texgibbs.devices import chains_for
from texgibbs.errors import InputError, require_choice, require_count, require_positive
from texgibbs.filters.presets import Filters
from texgibbs.learning.models import GibbsModel, in_colour
from texgibbs.learning.rules import Rule
from texgibbs.learning.stages import Stages
from texgibbs.learning.steering import sample_field
from texgibbs.loops import Observers
from texgibbs.methods import given_filters, learned_filters
from texgibbs.methods.filter_candidates import CRITERIA
from texgibbs.methods.learned_filters import LearnedSchedule
from texgibbs.misfit import CAPPED
from texgibbs.models.gibbs import GibbsField
from texgibbs.models.greys import choose_levels
from texgibbs.models.guide import Guide
from texgibbs.models.power_spectrum import GaussianStart
from texgibbs.models.synthesis import Synthesis, capped, judge, output_size
from texgibbs.pictures.convert import Picture, as_tensor, as_texture
from texgibbs.pictures.greys import without_outliers
from texgibbs.pictures.signals import from_signal
from texgibbs.randomness import or_fresh
from texgibbs.samplers.engine import Engine, takes_engine
from texgibbs.samplers.gibbs import GibbsSampler, require_chain_memory
from texgibbs.samplers.guides import choose_guide, guided_starts
from texgibbs.samplers.shards import ranks

LATTICE = 128  # potentials hold at any size, so they are learned on at most this many squared
MIN_PIXELS = 4096  # a smaller lattice learns from several chains
TOLERANCE = 0.05  # of a fit that steers its picture to the end
CLOSING_STEPS = 15  # the least, with learned filters; they are over-relaxed
MIN_PATIENCE = 50  # closing steps that bring no better picture; or half of the steps before them
STALLED = (
    "The fit has stopped short of its tolerance, since its chain is frozen or gets no better. Try "
    "a larger size or tolerance, a smaller rate, or experiment=spectral."
)
MISSED = (
    "A plain sample of this model misses its tolerance. Try flatten=true if the light is uneven, "
    "more steps, a larger size, or experiment=spectral."
)


@takes_engine
def fit_frame(
    exemplar: Picture,
    filters: Filters | None = None,
    *,
    levels: int | None = None,
    select: int | str | None = None,
    steps: int = 600,
    size: int | tuple[int, int] | None = None,
    samples: int = 1,
    periodic: bool = False,
    bins: int = 16,
    criterion: str = "l1",
    diffusion: Sequence[float] = (),
    rule: Rule = "auto",
    rate: float | None = None,
    tolerance: float | None = None,
    robust: bool = True,
    thorough: bool = True,
    local_mean: bool = False,
    guide: float | str | None = "auto",
    schedule: LearnedSchedule | None = None,
    colour: bool = False,
    chains: int | None = None,
    batch: int | None = None,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **engine: Unpack[Engine],
) -> Synthesis:
    """Learn a FRAME model of a picture's greys, on the picture's device.

    Args:
        exemplar: A picture, as a tensor, an array or a PIL image. One of shape `(length,)` is a
            signal in any units, and is modelled as a picture one row high.
        filters: `learned`, so that pursuit learns their taps; or a bank that it picks from, as
            anything that `filter_bank` takes. `bank` is `frame`, or `signal` for one row. The
            default is `learned` for a photograph, and `bank` for a signal, for a picture of up to
            eight values, or with an argument that is marked "For a bank".
        levels: Grey levels; by default 16 with learned filters, 12 with a bank, or 2 for two-valued
            input.
        select: The most filters, beside any local mean. The default is 14 of a bank; or 59 learned
            ones, but at most one for each 100 windows. For a bank, `all` takes the whole of it.
        steps: The most learning steps, of one sweep each, in all stages together.
        size: `(H, W)` of the pictures, or one side; by default the exemplar's, up to 128.
        samples: How many pictures.
        periodic: Whether the exemplar wraps around. If not, only windows inside it count.
        bins: Bins in each histogram.
        criterion: For a bank, how pursuit scores a filter: `l1` (Eq. 28) or `covariance` (Eq. 30).
        diffusion: For a bank: widths, in bins, by which the targets are blurred in stages before
            the sharp ones are learned (§7).
        rule: The learning step: `auto`, `coupled`, `line_search`, `cautious`, `ratio`, `paper` or
            `tails`; or a subclass of `StepRule`, or any function that makes one for a sampler.
        rate: The step's size; by default the rule's own.
        tolerance: The most error of any filter; their mean may be half of it. A guided fit ends
            with plain samples, which are allowed 0.1 by default. Any other steers its picture until
            that is within 0.05, or gets no better.
        robust: Replace outliers, and give a picture with few values exactly those.
        thorough: For a bank. False takes a third of the steps, with over-relaxation. The picture is
            about as good, but the model holds its histograms less well under plain sweeps.
        local_mean: For a bank. Add a histogram of local means to `bank`, against blotches in large
            samples. Long runs of plain sweeps may then fall into a uniform brightness.
        guide: For learned filters: the σ of the noisy Gaussian picture that each chain is given, in
            the exemplar's deviations; or None for no guide. `auto` begins at 0.8, and is halved
            when the model has to learn more; with a bank it is None.
        schedule: For learned filters: how the steps are spent.
        colour: Whether the pictures get the exemplar's colours. The model keeps them either way.
        chains: How many chains to learn from; by default 1, or on a CUDA device as many as fill it.
            With a bank, their mean histograms show when the potentials have settled, so fewer steps
            are taken.
        batch: The most large pictures that are grown together; by default all.
        generator: The source of randomness; by default a freshly seeded one.
        observers: They follow each loop.
        **engine: `backend`, `threads`, `move` and `group`, as for `GibbsSampler`.

    Returns:
        A `Synthesis` with a `GibbsModel`. Its figures hold the `steps` taken.

    Raises:
        InputError: The exemplar is flat, ambiguous or smaller than the filters; an argument is
            unknown or out of range; or memory is too small.

    Examples:
        >>> from texgibbs import example_image
        >>> grass = example_image("grass")[..., :48, :48]
        >>> fit_frame(grass, ["intensity", "Dx", "Dy"], select="all", steps=5).model.names
        ['intensity', 'Dx', 'Dy']
    """
    exemplar, units = as_tensor(exemplar, "image"), None
    if exemplar.ndim == 1:
        exemplar, low, high = from_signal(exemplar)
        units = low, high
    exemplar = without_outliers(as_texture(exemplar)) if robust else as_texture(exemplar)
    signal = exemplar.shape[2] == 1
    if signal and isinstance(size, int):
        size = 1, size
    generator, size = or_fresh(generator), output_size(size, exemplar, LATTICE)
    stages = Stages(steps, rule, rate, observers)
    if tolerance is not None:
        require_positive("tolerance", tolerance)
    require_choice("criterion", criterion, CRITERIA)
    if not isinstance(diffusion, list | tuple):
        raise InputError(f"diffusion is {diffusion!r}; give a list of widths, as in [8,4,2,1].")
    widths = [require_positive("A width of diffusion", each) for each in diffusion]
    for_bank = {"select": select, "criterion": criterion, "diffusion": widths}
    for_bank |= {"thorough": thorough, "local_mean": local_mean}
    learned = (to_learn := learned_filters.filters_to_learn(exemplar, filters, for_bank)) > 0
    may_tighten = guide == "auto"
    guide = choose_guide(guide, learned_filters.GUIDE if learned else None, learned)
    if schedule is not None and not learned:
        raise InputError("schedule is for learned filters, and this fit has a bank; leave it out.")
    schedule = schedule or LearnedSchedule()
    usual = (learned_filters if learned else given_filters).LEVELS
    levels = choose_levels(exemplar, levels, usual, robust)
    bank, required = given_filters.bank_for(exemplar, filters, local_mean)

    bank = list(schedule.first) if learned else bank
    model = GibbsModel.from_exemplar(exemplar, bank, levels=levels, bins=bins, periodic=periodic)
    model.greys.units = units
    # A picked filter may be an analyser, with two planes of responses.
    planes = to_learn or 2 * min(
        len(model.bank),
        require_count("select", given_filters.SELECT if select in (None, "all") else select),
    )
    whole = model if select == "all" else model.subset([0])
    require_chain_memory(whole, require_count("samples", samples), size, guide is not None, planes)
    if batch is not None:
        require_count("batch", batch)
    asked = chains_for(exemplar.device, chains, learned)

    def new_chains(model: GibbsField, longest: int = LATTICE) -> GibbsSampler:
        lattice = tuple(max(n, learned_filters.MIN_SIDE * learned) for n in capped(size, longest))
        count = max(
            asked,
            samples if capped(size, LATTICE) == size else 1,
            ranks(engine.get("group")),
            MIN_PIXELS // math.prod(lattice),
        )
        images, field = guided_starts(model, lattice, count, model.guide, generator)
        return GibbsSampler(model, images, field=field, generator=generator, **engine)

    if learned:
        measured = exemplar, model.greys, periodic
        model.start_from(Guide.fit(*measured, guide) if guide else GaussianStart.of(*measured))
        options: Any = {"most": to_learn, "periodic": periodic, "bins": bins}
        small_chains = partial(new_chains, longest=LATTICE if guide is None else schedule.side)
        sampler = learned_filters.learn(
            model, exemplar, stages, small_chains, schedule, generator=generator, **options
        )
    else:
        options = {"select": select, "criterion": criterion, "diffusion": widths}
        options |= {"required": required, "periodic": periodic, "thorough": thorough}
        settled = (tolerance or TOLERANCE) / 2 if asked > 1 else None
        sampler = given_filters.learn(
            model, exemplar, stages, new_chains, tolerance=settled, **options
        )

    model, backend = sampler.model, sampler.backend

    def draw(size: tuple[int, int], samples: int) -> Tensor:
        how: Any = {"batch": batch, "learning": {"rule": rule, "rate": rate}, **engine}
        return sample_field(
            model, size, samples=samples, generator=generator, observers=observers, **how
        )

    def learn_more(tighten: bool) -> None:
        """At the sample's size, since a weave must stretch to fit a torus."""
        if tighten and may_tighten and isinstance(model.gaussian, Guide):
            model.gaussian.sigma = model.gaussian.sigma * schedule.tightening
        learned_filters.settle(stages, new_chains(model), schedule)

    if guide is not None:
        tolerance, small = tolerance or model.tolerance, capped(size, LATTICE)
        images = learned_filters.tried_samples(
            model,
            lambda: draw(small, samples if small == size else 1),
            learn_more,
            schedule,
            tolerance,
            LATTICE / math.prod(small) ** 0.5,
        )
        images = images if small == size else draw(size, samples)
        misfits, advice = model.misfits(images, tolerance), MISSED
    else:
        if sampler.shape[2:] != size:
            sampler = GibbsSampler(model, draw(size, samples), generator=generator, **engine)
        images, advice = _close(stages, sampler, samples, tolerance or TOLERANCE)
        misfits = model.misfits(images[:1], tolerance or TOLERANCE)
    misfits = [replace(each, advice=advice) for each in misfits]
    images, seen = in_colour(model, exemplar, periodic, images, colour, generator)
    return judge(model, images, misfits, exemplar=seen, backend=backend, steps=steps - stages.left)


def _close(
    stages: Stages, sampler: GibbsSampler, samples: int, tolerance: float
) -> tuple[Tensor, str]:
    """The pictures that steering ends with, and what to say if they miss the `tolerance`."""
    learned = sampler.model.gaussian is not None
    if learned and sampler.move == "gibbs":
        sampler.move = "overrelaxed"
    patience = max(MIN_PATIENCE, (stages.steps - stages.left) // 2)
    closing = stages.close(sampler, samples, tolerance, CLOSING_STEPS * learned, patience=patience)
    advice = STALLED if closing.stalled else CAPPED
    return sampler.model.greys(closing.best), advice
