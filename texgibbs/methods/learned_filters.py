"""FRAME with learned filters: when it applies, and its schedule."""

import math
from collections.abc import Mapping
from itertools import count
from typing import Any

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_count, warn
from texgibbs.filters.presets import Filters
from texgibbs.learning.models import GibbsModel
from texgibbs.learning.rules import LineSearch
from texgibbs.learning.stages import Stages
from texgibbs.methods.learned_candidates import AT_ONCE, WINDOWS, LearnedCandidates, windows_of
from texgibbs.models.power_spectrum import GaussianStart
from texgibbs.pictures.colour import to_grey
from texgibbs.pictures.greys import MAX_LABELS, few_values
from texgibbs.samplers.gibbs import GibbsSampler, first_pictures, white_noise

BANK_ONLY = {"criterion": "l1", "diffusion": [], "thorough": True, "local_mean": False}
LEVELS = 16
FIRST = "intensity", "LoG(0.707)", "LoG(2.5)"
MOST = 59  # filters
WINDOWS_A_FILTER, MIN_WINDOWS = 100, 1200  # of the exemplar; with fewer, taps would fit its noise
MIN_SIDE = 16  # of the chains, whatever the pictures'; on less, a window would meet itself
ROUND_STEPS, RESTART_ROUNDS = 5, 4
PATCH_SIDE = 0.18  # of the chains' sides
# Settling follows a chain from its Gaussian start, as a sample will. It is gentle, and averages
# most of its steps, so that the potentials do not take on that one chain's peculiarities.
SETTLING_RATE, SETTLING_AVERAGE = 0.12, 0.8
SETTLING_SHARE = 0.075  # of `steps`; a model of fewer filters is cheaper, and gets more
TRIALS, TRIAL_SIDE, TRIAL_SWEEPS, MAX_TRIAL_ERROR = 6, 88, 36, 0.033
NUDGE_STEPS, NUDGE_RATE = 10, 0.004
CLOSING_STEPS = 15  # the least; they are over-relaxed


def filters_to_learn(exemplar: Tensor, filters: Filters | None, options: Mapping[str, Any]) -> int:
    """How many filters a fit is to learn, given some other `options` of `fit_frame`, or 0."""
    select = options.get("select")
    given = ["select=all"] * (select == "all")
    given += [key for key, usual in BANK_ONLY.items() if options.get(key, usual) != usual]
    if filters is None:
        if given or exemplar.shape[2] == 1 or few_values(exemplar, MAX_LABELS) is not None:
            return 0
    elif not isinstance(filters, str) or filters != "learned":
        return 0
    if given:
        raise InputError(f"{given[0]} is for a given bank; leave it out, or use filters=frame.")
    if (found := distinct_windows(exemplar)) < MIN_WINDOWS:
        warn(
            f"Learned filters need {MIN_WINDOWS} different windows; the exemplar has {found}. "
            "The paper's bank is used instead; give a larger or more varied picture."
        )
        return 0
    usual = min(MOST, found // WINDOWS_A_FILTER)
    return require_count("select", usual if select is None else select)


def distinct_windows(exemplar: Tensor) -> int:
    """How many of the largest windows differ, at `LEVELS` greys; of at most `MAX_WINDOWS`."""
    window, grey = WINDOWS[-1][-1], to_grey(exemplar).cpu()
    if min(grey.shape[2:]) < max(window):
        return 0
    levels = ((grey - grey.min()) / (grey.max() - grey.min() + 1e-12) * (LEVELS - 1)).round()
    rows = windows_of(levels, window, False, torch.Generator().manual_seed(0)).byte().numpy()
    return len({each.tobytes() for each in rows})


def learn(
    model: GibbsModel,
    exemplar: Tensor,
    stages: Stages,
    *,
    most: int,
    shape: tuple[int, tuple[int, int]],
    periodic: bool,
    bins: int,
    generator: torch.Generator,
    **engine: Any,
) -> GibbsSampler:
    """Grow `model` of the `FIRST` filters to `most`, and settle it.

    `shape` is the chains' number and size.

    A chain that only ever holds the texture teaches nothing about other phases, which can then grow
    in a sample. So rounds begin from a new Gaussian picture, or with foreign patches, and pursuit
    finds the filters and potentials that remove those.
    """
    (chains, size), numbers = shape, count(1)
    gaussian = GaussianStart.of(exemplar, model.greys, periodic)
    model.start_from(gaussian)
    first = range(min(most, len(model.bank)))
    candidates = LearnedCandidates(
        model, exemplar, periodic, bins, most, generator=generator, observers=stages.observers
    )
    rounds = math.ceil((most - len(first)) / AT_ONCE)
    restarts = range(rounds - 1, 1, -RESTART_ROUNDS)
    fresh = list(gaussian(size, chains * (len(restarts) + 1), generator).split(chains))

    def disturb(images: Tensor) -> Tensor:
        if (number := next(numbers)) in restarts:
            return fresh.pop()
        return with_patches(images, model, generator) if 1 < number < rounds else images

    sampler = GibbsSampler(model.subset(first), fresh.pop(), generator=generator, **engine)
    own: Any = {"rule": "cautious"} if stages.rule == "auto" else {}
    sampler = stages.pursue(
        candidates,
        first,
        sampler,
        most,
        ROUND_STEPS,
        lambda *_: own,
        at_once=AT_ONCE,
        disturb=disturb,
    )
    if own and stages.rate is None:
        own["rate"] = SETTLING_RATE
    steps = math.ceil(min(SETTLING_SHARE * stages.steps * max(1, MOST / most), stages.left / 2))
    stages.settle(sampler, steps, average=max(1, round(SETTLING_AVERAGE * steps)), **own)
    if own:
        correct_drift(sampler.model, stages, chains, generator, engine)
    return sampler


def correct_drift(
    model: GibbsModel,
    stages: Stages,
    chains: int,
    generator: torch.Generator,
    engine: dict[str, Any],
) -> None:
    """Draw plain samples, and nudge the potentials after each, until one keeps its histograms.

    While it learns, feedback holds a chain's slow statistics, such as its brightness, even under
    wrong potentials. An error in those adds up over a sample's sweeps, so the nudge is small.
    """
    side = TRIAL_SIDE if chains < 4 else TRIAL_SIDE // 2  # fewer pixels would show mostly noise
    least, best, rate = math.inf, model.potentials.detach().clone(), NUDGE_RATE
    for trial in range(TRIALS):
        if stages.left < TRIAL_SWEEPS + NUDGE_STEPS + CLOSING_STEPS:
            break
        start = first_pictures(model, (side, side), chains, generator)
        sampler = GibbsSampler(model, start, generator=generator, **engine)
        if (error := stages.try_out(sampler, TRIAL_SWEEPS)) < least:
            least, best = error, model.potentials.detach().clone()
        else:
            rate /= 2
        if error <= MAX_TRIAL_ERROR or trial + 1 == TRIALS:
            break
        stages.learn(sampler, NUDGE_STEPS, "trial", rule=LineSearch(sampler, lead=0), rate=rate)
    model.potentials.data.copy_(best)
    if model.tolerance / 2 < least < math.inf:
        warn(
            f"Plain samples of this model drift, to a mean error of {least:.3f}. Its elements may "
            "be too large for the filters; shrink the exemplar, or sample with steer=1."
        )


def with_patches(images: Tensor, model: GibbsModel, generator: torch.Generator) -> Tensor:
    """The chains' levels, shifted, with a patch each of noise, of a dark and of a bright grey."""
    rows, columns = (max(1, round(PATCH_SIDE * side)) for side in images.shape[2:])
    ordered = images.flatten().sort().values
    tail = len(ordered) // 10
    fills = white_noise(model, (rows, columns), len(images), generator), *ordered[[tail, ~tail]]
    for fill in fills:
        images = images.roll((2 * rows, 3 * columns), (2, 3))
        images[..., :rows, :columns] = fill
    return images
