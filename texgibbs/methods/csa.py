"""Controllable Simulated Annealing (Gimel'farb 1999), and the traditional scenario beside it."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Unpack

import torch

from texgibbs.errors import InputError, require_choice, require_count, require_positive
from texgibbs.learning.models import PairwiseModel, in_colour
from texgibbs.learning.rules import Rule
from texgibbs.learning.stages import Stages
from texgibbs.learning.steering import sample_field
from texgibbs.loops import Observers
from texgibbs.methods.pair_candidates import PairCandidates, first_estimate
from texgibbs.models.greys import GreyScale, choose_levels, require_spread
from texgibbs.models.pairwise import check_offsets
from texgibbs.models.synthesis import Synthesis, judge, output_size
from texgibbs.pictures.convert import Picture, as_texture
from texgibbs.pictures.greys import without_outliers
from texgibbs.randomness import or_fresh
from texgibbs.samplers.engine import Engine, takes_engine
from texgibbs.samplers.gibbs import GibbsSampler, white_noise
from texgibbs.samplers.sweeps import Sweeps

LEVELS, MAX_DEFAULT_SIDE, STAGE_STEPS = 16, 256, 4
UNSEEN_COST, CLOSING_RATE = 1.0, 0.05
LAST_STEPS = 25  # the picture is the best of many, so their median is the fairer figure


def published_schedule(step: int, earlier: int = 0) -> float:
    """λ_t / λ₀ = (c₀ + 1) / (c₁ + c₂ t), here with c₀ = 0, c₁ = 1 and c₂ = 0.001."""
    return 1 / (1 + 0.001 * (earlier + step))


def _step_options(stages: Stages, model: PairwiseModel, earlier: int = 0) -> dict[str, Any]:
    """A learner's arguments. `rule="paper"` takes λ₀ and the schedule, after `earlier` steps."""
    if stages.rule != "paper":
        return {"rule": stages.rule, "rate": stages.rate}
    rate = stages.rate or first_estimate(model)[1]
    return {"rule": "paper", "rate": rate, "schedule": partial(published_schedule, earlier=earlier)}


@takes_engine
def fit_csa(
    exemplar: Picture,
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
    rule: Rule = "auto",
    rate: float | None = None,
    tolerance: float | None = None,
    robust: bool = True,
    colour: bool = False,
    chains: int = 1,
    batch: int | None = None,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **engine: Unpack[Engine],
) -> Synthesis:
    """Fit a field of pixel pairs to a picture's greys. A family is all pairs at one offset.

    Args:
        exemplar: A picture, as a tensor, an array or a PIL image.
        offsets: A list of `[dy, dx]` families; or how they are chosen: by residual `pursuit`, or by
            the paper's `threshold` on the interaction map.
        levels: Grey levels; by default 16, or 2 for two-valued input.
        select: The most families to choose. `all` takes every one above the threshold.
        reach: The longest offset that is tried, in rows and in columns.
        statistic: What is counted of a pair: its `difference`, or its `cooccurrence`.
        grey: Whether to learn a potential on the grey level too.
        normalise: Spread the levels over the whole grey range, as the paper does, instead of
            placing them for the least error.
        scenario: `csa` returns the image that learning ends with. `traditional` freezes the
            potentials, and runs a new chain.
        steps: The most learning steps, of one sweep each.
        sweeps: The sweeps of the traditional chain, and of each further sample.
        size: `(H, W)` of the pictures, or one side; by default the exemplar's, up to 256.
        samples: How many pictures.
        periodic: Whether the exemplar wraps around. If not, only windows inside it count.
        rule: The learning step: `auto`, `coupled`, `ratio`, `paper`, `tails` or a `StepRule` class.
        rate: The step's size; by default the rule's own.
        tolerance: The `distance` at which CSA stops; by default a family's number of bins.
        robust: Replace outliers, and give a picture with few values exactly those.
        colour: Whether the pictures get the exemplar's colours. The model keeps them either way.
        chains: How many chains to learn from. One is enough to fill a GPU.
        batch: The most further samples that are steered together; by default all.
        generator: The source of randomness; by default a freshly seeded one.
        observers: They follow each loop.
        **engine: `backend`, `threads`, `move` and `group`, as for `GibbsSampler`.

    Returns:
        A `Synthesis` with a `PairwiseModel`. Its figures are `offsets`, `chi_square`, `steps`, the
        `distances` after each step, the `median_distance` of the last 25, and the
        `interaction_map`.

    Raises:
        InputError: The exemplar is flat or ambiguous, an offset does not fit, an argument is
            unknown or out of range, or memory is too small.

    Examples:
        >>> from texgibbs import example_image
        >>> grass = example_image("grass")[..., :48, :48]
        >>> fit_csa(grass, [[0, 1], [1, 0]], steps=5).figures["offsets"]
        [[0, 1], [1, 0]]
    """
    exemplar = without_outliers(as_texture(exemplar)) if robust else as_texture(exemplar)
    generator, size = or_fresh(generator), output_size(size, exemplar, MAX_DEFAULT_SIDE)
    stages = Stages(steps, rule, rate, observers)
    levels = choose_levels(exemplar, levels, LEVELS, robust)
    require_choice("scenario", scenario, ("csa", "traditional"))
    require_count("samples", samples)
    require_count("sweeps", sweeps)
    require_count("chains", chains)
    require_count("batch", 1 if batch is None else batch)
    if tolerance is not None:
        require_positive("tolerance", tolerance)
    scale = GreyScale.spanning if normalise else GreyScale.fit
    greys = scale(exemplar, levels).to(exemplar.device)
    require_spread(greys, exemplar)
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

    def chain(model: Any, count: int = chains) -> GibbsSampler:
        model.check_size(size)
        return GibbsSampler(
            model, white_noise(model, size, count, generator), generator=generator, **engine
        )

    sampler = _with_families(candidates, offsets, select, chain, stages)
    model = sampler.model
    assert isinstance(model, PairwiseModel)
    if stages.rule != "paper":
        # A bin that the exemplar lacks is visited too seldom to be learned, yet each visit adds
        # much to the distance. So it starts as the dearest of its family.
        potentials = model.potentials.data
        dearest = potentials.amax(1, keepdim=True) + UNSEEN_COST
        potentials.copy_(torch.where((model.target == 0) & model.used_bins, dearest, potentials))
    options = _step_options(stages, model)
    tolerance = tolerance or model.histogram.most_bins

    if scenario == "csa":
        history = stages.settle(sampler, max(1, 3 * stages.left // 4), **options).history()
        # The picture need not be a sample, so these steps may steer it harder.
        harder: Any = options | {"rate": options["rate"] or CLOSING_RATE}
        closing = stages.close(sampler, 1, tolerance, **harder)
        history, images = torch.cat([history, closing.history()]), greys(closing.best)
    else:
        stages.settle(sampler, stages.left, **options)
        distance = partial(model.distance, pixels=size[0] * size[1])
        frozen = Sweeps(chain(model, 1), sweeps, distance=distance).run(observers)
        history, images = frozen.history(), frozen.pictures()
    if samples > 1:
        steer = float(scenario == "csa")
        more = sample_field(
            model,
            size,
            samples=samples - 1,
            sweeps=sweeps,
            steer=steer,
            batch=batch,
            learning=options,
            generator=generator,
            observers=observers,
            **engine,
        )
        images = torch.cat([images, more])

    figures = {
        **model.figures(images),
        "steps": steps - stages.left,
        "distances": history,
        "median_distance": float(history[-LAST_STEPS:].quantile(0.5)) if len(history) else None,
        "interaction_map": candidates.interaction_map(),
    }
    misfits = model.misfits(images[:1], tolerance)
    images, seen = in_colour(model, exemplar, periodic, images, colour, generator)
    return judge(model, images, misfits, exemplar=seen, backend=sampler.backend, **figures)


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
            sampler, options = chain(candidates.model(first)), partial(_step_options, stages)
            return stages.pursue(candidates, first, sampler, most, STAGE_STEPS, options)
        model = candidates.model(candidates.above_threshold(most))
    elif check_offsets(offsets):
        model = candidates.model_of(offsets)
    else:
        raise InputError("offsets is empty; give at least one [dy,dx], or pursuit.")
    model.potentials.data = first_estimate(model)[0]
    return chain(model)
