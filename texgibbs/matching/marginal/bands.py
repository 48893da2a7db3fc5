"""Groups of filters with the quantiles of their responses: the targets of projection."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor, nn

from texgibbs.devices import upload
from texgibbs.filters.bank import FilterBank
from texgibbs.filters.presets import filter_bank
from texgibbs.histograms.quantiles import quantile_table
from texgibbs.matching.marginal.learned import learn_kernels
from texgibbs.models.exemplars import Exemplars, coarser
from texgibbs.pictures.resampling import Octave

LEARNED = (0, 9, 96), (1, 9, 192), (2, 7, 128)  # octaves down, window, filters
MAX_PATCHES, MIN_PATCHES = 6000, 64
MIN_FILTERS = 8  # at an octave
CHROMA = "LoG(0.707)", "Dx", "Dy", "LoG(2)", "LoG(4)"
HUES = 24


class Bands(nn.Module):
    """Filters that are applied `depth` octaves down, each scaled to unit variance on the exemplar.

    `kernels` is `(filters, parts, channels, h, w)` and `quantiles` `(filters, knots)`. With two
    parts the filters are analysers, and the quantiles those of their amplitudes.
    """

    kernels: Tensor
    quantiles: Tensor

    def __init__(self, kernels: Tensor, quantiles: Tensor, depth: int) -> None:
        super().__init__()
        self.depth = depth
        self.register_buffer("kernels", kernels)
        self.register_buffer("quantiles", quantiles)


def measure_bands(kernels: Tensor, exemplars: Exemplars, depth: int = 0) -> Bands:
    """The bands of `kernels`, given exemplars that are already `depth` octaves down."""
    octaves = [Octave(image.shape[2:], 0, image.device) for image in exemplars.images]
    spectra = [torch.fft.rfft2(image) for image in exemplars.images]
    tables, spreads = [], []
    for some in kernels.split(16):
        maps = [
            torch.fft.irfft2((octave.transfer(some) * spectrum).sum(2), octave.size)[None]
            for octave, spectrum in zip(octaves, spectra, strict=True)
        ]
        parts = exemplars.gather(maps, kernels.shape[3:])
        tables.append(quantile_table(parts[:, 0] if parts.shape[1] == 1 else parts.norm(dim=1)))
        spreads.append(parts.flatten(1).std(1, correction=0))
    # The floor is for filters with no response, such as a difference along perfect stripes.
    floor = 0.01 * exemplars.pixels().std(1).max() * kernels.flatten(1).norm(dim=1)
    scales = 1 / torch.cat(spreads).maximum(floor)
    return Bands(kernels * scales.view(-1, 1, 1, 1, 1), torch.cat(tables) * scales[:, None], depth)


def named_bands(bank: FilterBank, exemplars: Exemplars, mix: Tensor) -> Iterator[Bands]:
    """A bank's filters on one `(channels,)` mix of the colours, grouped by shape."""
    for shape in dict.fromkeys(kernel.shape for kernel in bank.plain_kernels()):
        if exemplars.windows(shape[1:]):
            kernels = torch.stack([kernel for kernel in bank.kernels if kernel.shape == shape])
            yield measure_bands(
                upload(kernels, mix.device)[:, :, None] * mix[:, None, None], exemplars
            )


def colour_bands(
    exemplars: Exemplars, generator: torch.Generator, hues: int = HUES
) -> Iterator[Bands]:
    """The spread of the colours in many directions, and how the two chromas vary in space."""
    pixels = exemplars.pixels()
    variances, axes = (each.to(pixels) for each in torch.linalg.eigh(pixels.cov().cpu()))
    whiten = axes * (variances + 1e-3 * variances[-1]).rsqrt()
    directions = torch.randn(hues, 3, generator=generator, device=generator.device).to(whiten)
    yield measure_bands((directions @ whiten.T).view(hues, 1, 3, 1, 1), exemplars)
    for axis in axes.T[:2]:
        yield from named_bands(filter_bank(CHROMA), exemplars, axis)


def learned_bands(
    exemplars: Exemplars,
    generator: torch.Generator,
    banks: Sequence[tuple[int, int, int]] = LEARNED,
    patches_each: int = 0,
) -> Iterator[Bands]:
    """Filters learned from the exemplars, at each octave that holds enough patches.

    An octave gets fewer filters if each would have fewer than `patches_each`.
    """
    mean = exemplars.pixels().mean(1).view(-1, 1, 1)
    for depth, side, count in banks:
        coarse = coarser(exemplars, depth)
        patches = coarse.windows((side, side)) if min(coarse.images[0].shape[2:]) > side else 0
        if patches >= max(MIN_PATCHES, MIN_FILTERS * patches_each):
            most = min(count, patches // patches_each) if patches_each else count
            kernels = learn_kernels(coarse.patches(side, MAX_PATCHES, generator) - mean, most)
            kernels = kernels[kernels.flatten(1).any(1)]
            if len(kernels):
                yield measure_bands(kernels[:, None], coarse, depth)
