"""Controllable Simulated Annealing (Gimel'farb 1999), and the traditional scenario beside it."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Unpack

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_choice, require_count, require_positive
from texgibbs.learning.interactions import PairCandidates, first_estimate
from texgibbs.learning.sampling import sample_field
from texgibbs.learning.stages import Stages
from texgibbs.learning.synthesis import Synthesis, output_size
from texgibbs.loops import Observers
from texgibbs.models.greys import GreyScale, check_picture, choose_levels
from texgibbs.models.pairwise import PairwiseModel, check_offsets
from texgibbs.randomness import or_fresh
from texgibbs.samplers.gibbs import Engine, GibbsSampler, white_noise
from texgibbs.samplers.sweeps import Sweeps

LEVELS, LONGEST, STAGE_STEPS = 16, 256, 4


def published_schedule(step: int) -> float:
    """λ_t / λ₀ = (c₀ + 1) / (c₁ + c₂ t), here with c₀ = 0, c₁ = 1 and c₂ = 0.001."""
    return 1 / (1 + 0.001 * step)


def fit_csa(
    exemplar: Tensor,
    offsets: str | Sequence[Sequence[int]] = "pursuit",
    *,
    levels: int | None = None,
    select: int | str = 36,
    reach: int = 40,
    statistic: str = "difference",
    grey: bool = True,
    normalise: bool = True,
    scenario: str = "csa",
    steps: int = 300,
    sweeps: int = 300,
    size: int | tuple[int, int] | None = None,
    samples: int = 1,
    periodic: bool = False,
    rule: str = "auto",
    rate: float | None = None,
    tolerance: float | None = None,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **engine: Unpack[Engine],
) -> Synthesis:
    """Fit a `PairwiseModel` to the exemplar's greys.

    `offsets` is a list of `[dy, dx]`, or says how at most `select` families within `reach` are
    chosen: by residual `pursuit`, or by the paper's `threshold` (`select="all"` takes all above
    it). `normalise` spreads the levels over the whole grey range, as the paper does.

    The `csa` scenario returns the image that learning ends with; it stops early once the model's
    `distance` is within `tolerance`, which defaults to a family's number of bins. The
    `traditional` one freezes the potentials, and runs a new chain for `sweeps`.
    """
    check_picture(exemplar)
    generator, size = or_fresh(generator), output_size(size, exemplar, LONGEST)
    stages, levels = Stages(steps, rule, rate, observers), choose_levels(exemplar, levels, LEVELS)
    require_choice("scenario", scenario, ("csa", "traditional"))
    require_count("samples", samples)
    require_count("sweeps", sweeps)
    if tolerance is not None:
        require_positive("tolerance", tolerance)
    greys = (GreyScale.spanning if normalise else GreyScale.fit)(exemplar, levels).to(
        exemplar.device
    )
    rows, columns = (
        min(require_count("reach", reach), (min(sides) - 1) // 2)
        for sides in zip(size, exemplar.shape[2:], strict=True)
    )
    if rows == columns == 0:
        raise InputError("The image or size is too small to hold pairs; use at least 3×3 pixels.")
    candidates = PairCandidates(
        greys.quantise(exemplar),
        greys,
        (rows, columns),
        statistic=statistic,
        grey=grey,
        periodic=periodic,
    )

    def chain(model: Any) -> GibbsSampler:
        model.check_size(size)
        return GibbsSampler(
            model, white_noise(model, size, 1, generator), generator=generator, **engine
        )

    sampler = _with_families(candidates, offsets, select, chain, stages)
    model = sampler.model
    assert isinstance(model, PairwiseModel)
    distance = partial(model.distance, pixels=size[0] * size[1])
    options: dict[str, Any] = {}
    if rule == "paper":
        options |= {"rate": rate or first_estimate(model)[1], "schedule": published_schedule}
    tolerance = tolerance or model.histogram.most_bins

    if scenario == "csa":
        history = stages.settle(sampler, max(1, 3 * stages.left // 4), **options).history()
        closing = stages.close(sampler, 1, tolerance, **options)
        history, images = torch.cat([history, closing.history()]), greys(closing.best)
    else:
        stages.settle(sampler, stages.left, **options)
        frozen = Sweeps(chain(model), sweeps, distance=distance).run(observers)
        history, images = frozen.history(), frozen.pictures()
    if samples > 1:
        steer = float(scenario == "csa")
        more = sample_field(
            model,
            size,
            samples=samples - 1,
            sweeps=sweeps,
            steer=steer,
            generator=generator,
            observers=observers,
            **engine,
        )
        images = torch.cat([images, more])

    histograms = model.histograms(images[:1])[0]
    figures = {
        "offsets": [list(offset) for offset in model.offsets],
        "chi_square": float(distance(histograms, differences=True)),
        "steps": steps - stages.left,
        "distances": history,
        "interaction_map": candidates.interaction_map(),
    }
    converged = model.meets(images, tolerance)
    return Synthesis(model, images, greys(candidates.levels), converged, sampler.backend, figures)


def _with_families(
    candidates: PairCandidates, offsets: Any, select: int | str, chain: Any, stages: Stages
) -> GibbsSampler:
    """A chain under the chosen families, with the potentials that learning starts from."""
    if isinstance(offsets, str):
        require_choice("offsets", offsets, ("pursuit", "threshold"))
        most = len(candidates.offsets)
        if select != "all":
            most = min(most, require_count("select", select))
        if offsets == "pursuit" and select != "all":
            first = [int(candidates.energies().argmax())]
            return stages.pursue(
                candidates, first, chain(candidates.model(first)), most, STAGE_STEPS
            )
        model = candidates.model(candidates.above_threshold(most))
    elif check_offsets(offsets):
        model = candidates.model_of(offsets)
    else:
        raise InputError("offsets is empty; give at least one [dy,dx], or pursuit.")
    model.potentials.data = first_estimate(model)[0]
    return chain(model)
