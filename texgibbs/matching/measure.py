"""Measuring a `JointModel`: its scales, and the bands that restore its fine grain."""

import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from texgibbs.filters.bank import FilterBank
from texgibbs.filters.presets import Filters, filter_bank
from texgibbs.matching.joint.encoding import ColourEncoding, contrasts_of
from texgibbs.matching.joint.pipeline import encoded_planes, measure_scales
from texgibbs.matching.joint.tuning import choose_recipe
from texgibbs.matching.joint_model import JointModel
from texgibbs.matching.maps import Map
from texgibbs.matching.marginal.bands import (
    CHROMA,
    Bands,
    colour_bands,
    learned_bands,
    named_bands,
)
from texgibbs.matching.marginal.palette import palette_of
from texgibbs.matching.marginal.statistics import named_bank, named_statistics
from texgibbs.matching.model import SpectralModel
from texgibbs.models.exemplars import Exemplars, coarser
from texgibbs.models.power_spectrum import exemplar_spectrum
from texgibbs.pictures.greys import few_values
from texgibbs.randomness import offspring
from texgibbs.workers import workers

# After joint histograms, far fewer learned filters than `bands.LEARNED` do as well.
LEARNED_IN_GREY = (0, 9, 32), (1, 9, 64), (2, 7, 64)
LEARNED_IN_COLOUR = (0, 3, 48), (0, 9, 32), (1, 9, 96), (2, 7, 64)  # 3×3 for the colours' grain
PATCHES_PER_FILTER = 100  # a filter learned from fewer overfits, and the result gains contrast
HUES = 6  # the joint histograms already hold the colours' distribution
SMOOTH = re.compile(r"Gcos\((8|1\d),(\d+)\)")  # Liu and Wang's Gabors of long period


def measure_joint(
    exemplars: Exemplars,
    maps: Mapping[str, Exemplars],
    filters: Filters | None,
    *,
    learned: bool | None,
    levels: int | None,
    bins: int,
    generator: torch.Generator,
    threads: int,
    novelty: float = 0.0,
) -> JointModel:
    """Take the statistics of exemplars and their maps; `fit_spectral` describes the arguments."""
    bank = named_bank(exemplars, filters)
    exemplars.require_fit(bank)
    greys, own = named_statistics(exemplars, "intensity", levels, bins, "auto")
    binary = getattr(greys, "levels", None) == 2
    parts = [own, *maps.values()]
    channels = [each.images[0].shape[1] for each in parts]
    images = [torch.cat(each, 1) for each in zip(*(part.images for part in parts), strict=True)]
    whole, device = replace(own, images=images), images[0].device
    aligned = [Map.measure(name, each, bins) for name, each in maps.items()]

    def of_map(index: int, generator: torch.Generator) -> list[Bands]:
        if not parts[index].pixels().var(1).any():
            return []  # a flat map needs only its palette
        banks, count = [bank, *(each.statistics.bank for each in aligned)], channels[index]
        mix = images[0].new_ones(count) / count
        named = _downsampled_bands if filters is None and sum(channels) > 1 else named_bands
        bands = list(named(banks[index], parts[index], mix))
        bands += colour_bands(parts[index], generator, HUES) if count == 3 else []
        others = 0, 0, 0, 0, sum(channels[:index]), sum(channels[index + 1 :])
        return [Bands(functional.pad(b.kernels, others), b.quantiles, b.depth) for b in bands]

    jobs: list[Callable[[torch.Generator], Any]] = [
        lambda _: named_statistics(exemplars, bank, levels, bins, "auto")[0],
        *(partial(of_map, index) for index in range(len(parts))),
    ]
    banks = LEARNED_IN_GREY if sum(channels) == 1 else LEARNED_IN_COLOUR
    learn = partial(learned_bands, banks=banks, patches_each=PATCHES_PER_FILTER)
    if not (learned or (learned is None and filters is None)):
        learn = partial(learned_bands, banks=())
    elif sum(channels) == 1 and few_values(own.pixels()[None, :, None], 2) is not None:
        learn = partial(learned_bands)  # two-valued shapes need them all
    with workers(threads, device) as apply:  # all of these are begun before any is waited for
        named = apply(operator.call, jobs, offspring(generator, len(jobs)))
        encoding = ColourEncoding.fit(whole.pixels(), channels)
        fields = encoded_planes([whole], encoding, 2, apply)
        recipe = choose_recipe(fields, 2, binary=binary, novelty=novelty)
        scales = measure_scales(fields, encoding, recipe, generator, apply)
        across = apply(partial(_bands_across, whole, channels, learn), offspring(generator, 1))
        (statistics, *groups), coarsest_first = [*named, *across], list(scales)[::-1]
    bands, spectrum = [each for group in groups for each in group], exemplar_spectrum(whole)
    marginals = SpectralModel(statistics, bands, palette_of(own.pixels()), spectrum, "auto")
    return JointModel(marginals, coarsest_first, aligned)


def _downsampled_bands(bank: FilterBank, exemplars: Exemplars, mix: Tensor) -> Iterator[Bands]:
    """`named_bands`, with the smooth filters at half their size an octave down."""
    smooth = [SMOOTH.fullmatch(name) for name in bank.names]
    yield from named_bands(bank.subset([k for k, s in enumerate(smooth) if not s]), exemplars, mix)
    if halved := [f"Gcos({int(each[1]) / 2},{each[2]})" for each in smooth if each]:
        for each in named_bands(filter_bank(halved), coarser(exemplars, 1), mix):
            yield Bands(each.kernels, each.quantiles, 1)


def _bands_across(
    whole: Exemplars,
    channels: Sequence[int],
    learn: Callable[[Exemplars, torch.Generator], Iterator[Bands]],
    generator: torch.Generator,
) -> list[Bands]:
    """Bands that see all maps at once, and so keep them aligned. Faint maps count as much."""
    gains = 1 / contrasts_of(whole.pixels(), channels)[:, None, None]
    even = whole.map(lambda image: gains * image)
    bands = list(learn(even, generator))
    if len(channels) > 1:
        for axis in torch.linalg.eigh(even.pixels().cov().cpu()).eigenvectors.T:
            bands += named_bands(filter_bank(["intensity", *CHROMA]), even, axis.to(gains))
    return [Bands(gains * each.kernels, each.quantiles, each.depth) for each in bands]
