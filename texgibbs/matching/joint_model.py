"""A texture as joint histograms at every scale, with marginal ones that restore its fine grain."""

import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from texgibbs.filters.bank import FilterBank
from texgibbs.filters.presets import Filters, filter_bank
from texgibbs.histograms.joint import JointHistogram
from texgibbs.matching.bands import CHROMA, Bands, colour_bands, learned_bands, named_bands
from texgibbs.matching.bands import LEARNED as ALL_LEARNED
from texgibbs.matching.maps import Map
from texgibbs.matching.model import SpectralModel, named_bank, named_statistics
from texgibbs.matching.octaves import coarser
from texgibbs.matching.palette import palette_of
from texgibbs.matching.power_spectrum import exemplar_spectrum
from texgibbs.matching.pyramid import PictureScale, contrasts_of, factors_for
from texgibbs.models.base import Curve
from texgibbs.models.exemplars import Exemplars
from texgibbs.randomness import offspring
from texgibbs.workers import workers

LEARNED = (0, 9, 32), (1, 9, 96), (2, 7, 64)  # fewer for colour, where each costs far more
HUES = 6
SMOOTH = re.compile(r"Gcos\((8|1\d),(\d+)\)")  # Liu and Wang's Gabors of long period


class JointModel(SpectralModel):
    """A `SpectralModel` that also holds a joint histogram of windows at each scale.

    It keeps the kinds of window and how often each occurs, but not where. `sample` matches them
    from coarse to fine, and ends with a few steps of projection. Given a `solver` other than
    `auto`, it uses the marginal histograms alone.

    Args:
        marginals: The model whose statistics, bands, palette and spectrum this one takes over.
        scales: The joint histograms, coarsest first.
        maps: What is aligned with the picture. Their channels follow its own in every image.
    """

    kind = "joint"

    def __init__(
        self, marginals: SpectralModel, scales: Sequence[PictureScale], maps: Sequence[Map] = ()
    ) -> None:
        own = marginals.statistics, marginals.bands, marginals.palette, marginals.amplitudes
        super().__init__(*own, marginals.solver)
        self.scales: Any = nn.ModuleList(scales)
        self.maps: Any = nn.ModuleList(maps)

    @classmethod
    def restore(cls, settings: dict[str, Any], state: dict[str, Tensor]) -> "JointModel":
        marginals = SpectralModel.restore(settings, state)
        scales = [
            PictureScale(
                JointHistogram.restore(state, f"scales.{index}.histogram."),
                factor,
                stride,
                marginals.palette.shape[1],
            )
            for index, (factor, stride) in enumerate(settings["scales"])
        ]
        maps = [Map.restore(each, state, f"maps.{i}.") for i, each in enumerate(settings["maps"])]
        return cls(marginals, scales, maps)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {
            "scales": [[each.factor, each.stride] for each in self.scales],
            "maps": [each.settings() for each in self.maps],
        }

    @property
    def pyramid(self) -> list[PictureScale]:
        return list(self.scales)

    @property
    def palettes(self) -> list[Tensor]:
        return [self.palette, *(each.palette for each in self.maps)]

    @property
    def names(self) -> list[str]:
        of_maps = [f"{each.name}: {name}" for each in self.maps for name in each.statistics.names]
        return super().names + of_maps

    def separate(self, images: Tensor) -> list[tuple[str, Tensor, int]]:
        parts = images.split([each.shape[1] for each in self.palettes], 1)
        others = zip(self.maps, parts[1:], strict=True)
        return [("", parts[0], self.bits), *((m.name, own, m.bits) for m, own in others)]

    def curves(self, images: Tensor) -> list[Curve]:
        return super().curves(images[:, : self.palette.shape[1]])

    def errors(self, images: Tensor) -> Tensor:
        if not self.maps:
            return super().errors(images)
        statistics = [self.statistics, *(each.statistics for each in self.maps)]
        pairs = zip(statistics, self.separate(images), strict=True)
        return torch.cat([each.errors(own) for each, (_, own, _) in pairs], 1)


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
) -> JointModel:
    """Take the statistics of exemplars and their maps; `fit_spectral` describes the arguments."""
    bank = named_bank(exemplars, filters)
    exemplars.require_fit(bank)
    own = named_statistics(exemplars, "intensity", levels, bins, "auto")[1]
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
        named = _cheap_bands if filters is None and sum(channels) > 1 else named_bands
        bands = list(named(banks[index], parts[index], mix))
        bands += colour_bands(parts[index], generator, HUES) if count == 3 else []
        others = 0, 0, 0, 0, sum(channels[:index]), sum(channels[index + 1 :])
        return [Bands(functional.pad(b.kernels, others), b.quantiles, b.depth) for b in bands]

    jobs: list[Callable[[torch.Generator], Any]] = [
        lambda _: named_statistics(exemplars, bank, levels, bins, "auto")[0],
        *(partial(of_map, index) for index in range(len(parts))),
    ]
    factors, banks = factors_for(whole), ALL_LEARNED if sum(channels) == 1 else LEARNED
    jobs += [partial(PictureScale.measure, whole, channels, factor) for factor in factors[::-1]]
    learning = learned or (learned is None and filters is None)
    jobs += [partial(_bands_across, whole, channels, banks if learning else ())]
    with workers(threads, device) as apply:
        statistics, *found = apply(operator.call, jobs, offspring(generator, len(jobs)))
    bands = [each for result in found if isinstance(result, list) for each in result]
    marginals = SpectralModel(
        statistics, bands, palette_of(own.pixels()), exemplar_spectrum(whole), "auto"
    )
    return JointModel(marginals, [s for s in found[::-1] if isinstance(s, PictureScale)], aligned)


def _cheap_bands(bank: FilterBank, exemplars: Exemplars, mix: Tensor) -> Iterator[Bands]:
    """`named_bands`, with the smooth filters at half their size an octave down."""
    smooth = [SMOOTH.fullmatch(name) for name in bank.names]
    yield from named_bands(bank.subset([k for k, s in enumerate(smooth) if not s]), exemplars, mix)
    if halved := [f"Gcos({int(each[1]) / 2},{each[2]})" for each in smooth if each]:
        for each in named_bands(filter_bank(halved), coarser(exemplars, 1), mix):
            yield Bands(each.kernels, each.quantiles, 1)


def _bands_across(
    whole: Exemplars,
    channels: Sequence[int],
    banks: Sequence[tuple[int, int, int]],
    generator: torch.Generator,
) -> list[Bands]:
    """Bands that see all maps at once, and so keep them aligned. Faint maps count as much."""
    gains = 1 / contrasts_of(whole.pixels(), channels)[:, None, None]
    even = whole.map(lambda image: gains * image)
    bands = list(learned_bands(even, generator, banks))
    if len(channels) > 1:
        for axis in torch.linalg.eigh(even.pixels().cov().cpu()).eigenvectors.T:
            bands += named_bands(filter_bank(["intensity", *CHROMA]), even, axis.to(gains))
    return [Bands(gains * each.kernels, each.quantiles, each.depth) for each in bands]
