"""FRAME (Zhu, Wu and Mumford 1998): pursuit of filters, then learning of their potentials."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any, Unpack

import torch

from texgibbs.devices import chains_for
from texgibbs.errors import InputError, require_choice, require_count, require_positive
from texgibbs.filters.presets import Filters, fitting
from texgibbs.histograms.diffusion import diffuse
from texgibbs.learning.models import GibbsModel
from texgibbs.learning.stages import Stages
from texgibbs.learning.steering import sample_field
from texgibbs.learning.synthesis import Synthesis, capped, judge, output_size
from texgibbs.loops import Observers
from texgibbs.methods import learned_filters
from texgibbs.methods.filter_candidates import CRITERIA, BankCandidates
from texgibbs.models.greys import choose_levels
from texgibbs.pictures.convert import Picture, as_tensor, as_texture
from texgibbs.pictures.greys import without_outliers
from texgibbs.pictures.signals import from_signal
from texgibbs.randomness import or_fresh
from texgibbs.samplers.engine import Engine, takes_engine
from texgibbs.samplers.gibbs import GibbsSampler, require_chain_memory, white_noise
from texgibbs.samplers.shards import ranks

LATTICE = 128  # potentials hold at any size, so they are learned on at most this many squared
MIN_PIXELS = 4096  # a smaller lattice learns from several chains
LEVELS, SELECT = 12, 14  # for a given bank
LOCAL_MEAN = "mean(10)"  # the bank's own filters ignore brightness, so samples would have blotches
STAGE_STEPS = {False: 4, True: 10}  # for each filter, by `thorough`
SETTLING = {False: 0.11, True: 0.52}  # shares of the steps that pursuit leaves
MAX_QUICK_DISTANCE = 0.12  # beyond it, a quick fit starts again, thoroughly
QUICK_RATE, QUICK_AVERAGE = 0.14, 0.65  # the second is a share of the settling steps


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
    rule: str = "auto",
    rate: float | None = None,
    tolerance: float = 0.05,
    robust: bool = True,
    thorough: bool = True,
    local_mean: bool = False,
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
        size: `(H, W)` of the pictures, or one side; by default the exemplar's, up to 128. A larger
            picture is sampled from the model, and then takes the steps that are left.
        samples: How many pictures.
        periodic: Whether the exemplar wraps around. If not, only windows inside it count.
        bins: Bins in each histogram.
        criterion: For a bank, how pursuit scores a filter: `l1` (Eq. 28) or `covariance` (Eq. 30).
        diffusion: For a bank: widths, in bins, by which the targets are blurred in stages before
            the sharp ones are learned (§7).
        rule: The learning step: `auto`, `coupled`, `line_search`, `cautious`, `ratio`, `paper` or
            `tails`.
        rate: The step's size; by default the rule's own.
        tolerance: The fit stops once no filter's error exceeds this, and their mean is at most half
            of it.
        robust: Replace outliers, and give a picture with few values exactly those.
        thorough: For a bank. False takes a third of the steps, with over-relaxation. The picture is
            about as good, but the model holds its histograms less well under plain sweeps.
        local_mean: For a bank. Add a histogram of local means to `bank`, against blotches in large
            samples. Long runs of plain sweeps may then fall into a uniform brightness.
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
    require_positive("tolerance", tolerance)
    require_choice("criterion", criterion, CRITERIA)
    if not isinstance(diffusion, list | tuple):
        raise InputError(f"diffusion is {diffusion!r}; give a list of widths, as in [8,4,2,1].")
    widths = [require_positive("A width of diffusion", each) for each in diffusion]
    for_bank = {"select": select, "criterion": criterion, "diffusion": widths}
    for_bank |= {"thorough": thorough, "local_mean": local_mean}
    learned = (to_learn := learned_filters.filters_to_learn(exemplar, filters, for_bank)) > 0
    levels = choose_levels(exemplar, levels, learned_filters.LEVELS if learned else LEVELS, robust)
    added = []
    if learned:
        filters = learned_filters.FIRST
    elif filters is None or (isinstance(filters, str) and filters in ("bank", "learned")):
        added, length = [LOCAL_MEAN] * (local_mean and not signal), exemplar.shape[3]
        filters = fitting("signal", lambda w: 2 * w[1] <= length) if signal else ["frame", *added]

    model = GibbsModel.from_exemplar(exemplar, filters, levels=levels, bins=bins, periodic=periodic)
    model.greys.units = units
    require_chain_memory(
        model if select == "all" else model.subset([0]), require_count("samples", samples), size
    )
    rows, columns = capped(size, LATTICE)
    least_side = learned_filters.MIN_SIDE * learned
    lattice = max(rows, least_side), max(columns, least_side)
    asked = chains_for(exemplar.device, chains, learned)
    chains = max(
        asked,
        samples if lattice == size else 1,
        ranks(engine.get("group")),
        MIN_PIXELS // (lattice[0] * lattice[1]),
    )

    def from_bank(stages: Stages, thorough: bool) -> GibbsSampler | None:
        """None if a quick fit's chain lags behind its potentials, whose mean is then no model."""
        noise = white_noise(model, lattice, chains, generator)
        if select == "all":
            sampler = GibbsSampler(deepcopy(model), noise, generator=generator, **engine)
        else:
            most = min(
                require_count("select", SELECT if select is None else select), len(model.bank)
            )
            candidates = BankCandidates(model, exemplar, periodic, criterion, not thorough)
            first = candidates.first()[:most] + [model.names.index(each) for each in added]
            sampler = GibbsSampler(model.subset(first), noise, generator=generator, **engine)
            sampler = stages.pursue(
                candidates, first, sampler, most + len(added), STAGE_STEPS[thorough]
            )
        if not thorough and sampler.move == "gibbs":
            sampler.move = "overrelaxed"
        _learn_diffused(stages, sampler, widths)
        settling = max(1, round(SETTLING[thorough or asked > 1] * stages.left))
        if asked > 1:
            stages.settle_together(sampler, settling, tolerance / 2)
        elif thorough:
            stages.settle(sampler, settling)
        else:
            average = max(1, round(QUICK_AVERAGE * settling))
            quick = stages.settle(sampler, settling, average=average, rate=rate or QUICK_RATE)
            if quick.step and quick.history()[-average:].median() > MAX_QUICK_DISTANCE:
                return None
        return sampler

    if learned:
        options: Any = {"most": to_learn, "periodic": periodic, "bins": bins, **engine}
        sampler = learned_filters.learn(
            model, exemplar, stages, shape=(chains, lattice), generator=generator, **options
        )
    else:
        while (fitted := from_bank(stages, thorough)) is None:
            stages, thorough = Stages(steps, rule, rate, observers), True
        sampler = fitted
    model = sampler.model
    if lattice != size:
        grown = sample_field(
            model,
            size,
            samples=samples,
            batch=batch,
            learning={"rule": rule, "rate": rate},
            generator=generator,
            observers=observers,
            **engine,
        )
        sampler = GibbsSampler(model, grown, generator=generator, **engine)
    if learned and sampler.move == "gibbs":
        sampler.move = "overrelaxed"
    least = learned_filters.CLOSING_STEPS * learned
    images = model.greys(stages.close(sampler, samples, tolerance, least).best)
    seen = model.greys(model.greys.quantise(exemplar))
    misfits, taken = model.misfits(images[:1], tolerance), steps - stages.left
    return judge(model, images, misfits, exemplar=seen, backend=sampler.backend, steps=taken)


def _learn_diffused(stages: Stages, sampler: GibbsSampler, widths: Sequence[float]) -> None:
    model, sharp = sampler.model, sampler.model.target
    each = stages.left // (len(widths) + 2)
    for width in widths:
        model.target = diffuse(sharp, model.histogram.used, width)
        stages.learn(sampler, each, "diffused")
    model.target = sharp
