"""FRAME with learned filters: when it applies, and its schedule."""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from itertools import count
from typing import Any

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_count, require_positive, warn
from texgibbs.filters.presets import Filters
from texgibbs.learning.models import GibbsModel
from texgibbs.learning.stages import Stages
from texgibbs.methods.learned_candidates import AT_ONCE, WINDOWS, LearnedCandidates, windows_of
from texgibbs.models.gibbs import GibbsField
from texgibbs.models.power_spectrum import GaussianStart, median_wavelength
from texgibbs.pictures.colour import to_grey
from texgibbs.pictures.greys import MAX_LABELS, few_values
from texgibbs.samplers.gibbs import GibbsSampler, white_noise

BANK_ONLY = {"criterion": "l1", "diffusion": [], "thorough": True, "local_mean": False}
LEVELS = 16
MOST = 59  # filters
WINDOWS_A_FILTER, MIN_WINDOWS = 100, 1200  # of the exemplar; with fewer, taps would fit its noise
MIN_SIDE = 16  # of the chains, whatever the pictures'; on less, a window would meet itself
GUIDE = 0.8  # σ, in the exemplar's deviations


@dataclass(frozen=True)
class LearnedSchedule:
    """How `fit_frame` spends its steps when it learns its filters.

    Args:
        first: The given filters that pursuit begins with.
        side: The longest side of the persistent chains.
        round_steps: The learning steps in each round of pursuit.
        restart_rounds: After so many rounds, the chains start again under new guides.
        patch_side: The side of the patch of white noise that other rounds begin with, as a share
            of the chains'; 0 leaves them undisturbed.
        settling_share: The share of `steps` in which the last potentials are learned. A model of
            fewer filters than usual is cheaper, and gets more.
        settling_rate: The rate of those steps. It is low, so that the potentials do not take on
            one chain's peculiarities.
        settling_average: The last share of them over which the potentials are averaged.
        retries: How often a guided model settles again, while its sample misses the aim.
        aim: That is this share of the tolerance, since longer chains drift a little further. A
            sample under 128×128 is allowed more, in proportion to its histograms' noise.
        tightening: The factor on the guide's σ at a retry, unless `guide` was given. A tighter
            guide blurs the texture, so the first retry keeps σ after a near miss: one that lies
            nearer to the aim than to the tolerance.

    Raises:
        InputError: A number is out of range.
    """

    first: Sequence[str] = "intensity", "LoG(0.707)", "LoG(2.5)"
    side: int = 96
    round_steps: int = 5
    restart_rounds: int = 4
    patch_side: float = 0.18
    settling_share: float = 0.075
    settling_rate: float = 0.12
    settling_average: float = 0.8
    retries: int = 2
    aim: float = 0.6
    tightening: float = 0.5

    def __post_init__(self) -> None:
        for name, least in ("side", MIN_SIDE), ("round_steps", 1), ("restart_rounds", 1):
            require_count(name, getattr(self, name), least)
        require_count("retries", self.retries, 0)
        for name in "settling_rate", "aim", "tightening":
            require_positive(name, getattr(self, name))
        for name in "patch_side", "settling_share", "settling_average":
            if not 0 <= getattr(self, name) <= 1:
                raise InputError(f"{name} is {getattr(self, name)!r}; give a share from 0 to 1.")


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


def warn_of_large_elements(gaussian: GaussianStart) -> None:
    """Say so if the texture's usual wavelength is far longer than the filters."""
    wavelength, widest = median_wavelength(gaussian.amplitudes), max(WINDOWS[-1][-1])
    if (shrink := round(wavelength / widest)) < 2:
        return
    left = math.prod(max(0, side // shrink - widest + 1) for side in gaussian.amplitudes.shape[1:3])
    larger = "" if left >= MIN_WINDOWS else " on a larger picture"
    warn(
        f"The exemplar's elements are about {wavelength:.0f} pixels apart, and the filters are at "
        f"most {widest} wide, so samples will lose their shapes. Give shrink={shrink}{larger} "
        "(times any shrink that it has had), or use experiment=spectral."
    )


def learn(
    model: GibbsModel,
    exemplar: Tensor,
    stages: Stages,
    new_chains: Callable[[GibbsField], GibbsSampler],
    schedule: LearnedSchedule,
    *,
    most: int,
    periodic: bool,
    bins: int,
    generator: torch.Generator,
) -> GibbsSampler:
    """Grow `model` of the schedule's first filters to `most`, and settle its potentials.

    A chain that only ever holds the texture teaches nothing about other phases, which can then grow
    in a sample. So rounds begin from a new Gaussian picture, or are `disturbed`, and pursuit
    finds the filters and potentials that remove those.
    """
    assert model.gaussian is not None
    warn_of_large_elements(model.gaussian)
    first, numbers = range(min(most, len(model.bank))), count(1)
    candidates = LearnedCandidates(
        model, exemplar, periodic, bins, most, generator=generator, observers=stages.observers
    )
    rounds = math.ceil((most - len(first)) / AT_ONCE)

    def go_on(sampler: GibbsSampler, larger: GibbsField) -> GibbsSampler:
        if (number := next(numbers)) in range(rounds - 1, 1, -schedule.restart_rounds):
            return new_chains(larger)
        images = sampler.images
        if schedule.patch_side and 1 < number < rounds:
            images = disturbed(images, model, schedule.patch_side, generator)
        return sampler.with_model(larger, images=images)

    sampler = stages.pursue(
        candidates,
        first,
        new_chains(model.subset(first)),
        most,
        schedule.round_steps,
        lambda *_: {"rule": "cautious"} if stages.rule == "auto" else {},
        at_once=AT_ONCE,
        go_on=go_on,
    )
    settle(stages, sampler, schedule)
    return sampler


def settle(stages: Stages, sampler: GibbsSampler, schedule: LearnedSchedule) -> None:
    """Learn the potentials of the chains' model, with Polyak averaging."""
    options: Any = {}
    if stages.rule == "auto":
        options = {"rule": "cautious", "rate": stages.rate or schedule.settling_rate}
    steps = schedule.settling_share * stages.steps * max(1, MOST / len(sampler.model.bank))
    steps = math.ceil(min(steps, stages.left / 2))
    average = max(1, round(schedule.settling_average * steps))
    stages.settle(sampler, steps, average=average, **options)


def tried_samples(
    model: GibbsModel,
    draw: Callable[[], Tensor],
    learn_more: Callable[[bool], None],
    schedule: LearnedSchedule,
    tolerance: float,
    noise: float,
) -> Tensor:
    """Plain samples. While their distance exceeds the aim but falls, the model learns on.

    `learn_more` is told whether to tighten the guide. Small samples have more `noise` than 1.
    """
    aim, near_miss = schedule.aim * tolerance * noise, (1 + schedule.aim) / 2 * tolerance
    least = max(model.misfits(images := draw(), aim)[0].values)
    for retry in range(schedule.retries):
        if least <= aim:
            break
        before = deepcopy(model.state_dict())
        learn_more(retry > 0 or least > near_miss)
        if (distance := max(model.misfits(again := draw(), aim)[0].values)) >= least:
            model.load_state_dict(before)
            break
        least, images = distance, again
    return images


def disturbed(
    images: Tensor, model: GibbsModel, share: float, generator: torch.Generator
) -> Tensor:
    """The chains' levels, shifted away from any guide, with a patch of white noise.

    Without a guide, dark and bright regions can grow too, so there is also a patch of each.
    """
    rows, columns = (max(1, round(share * side)) for side in images.shape[2:])
    fills = [white_noise(model, (rows, columns), len(images), generator)]
    if model.guide is None:
        ordered = images.flatten().sort().values
        fills += ordered[[len(ordered) // 10, ~(len(ordered) // 10)]]
    for fill in fills:
        images = images.roll((2 * rows, 3 * columns), (2, 3))
        images[..., :rows, :columns] = fill
    return images
