"""A picture's joint histograms at each scale, from a few pixels a side up to its full size."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from texgibbs.histograms.joint import JointHistogram
from texgibbs.histograms.quantiles import KNOTS, match_quantiles, quantile_table
from texgibbs.matching.coarse_to_fine import RATIO, Scale
from texgibbs.matching.resampling import blurred, shrunk
from texgibbs.matching.transport import Moves
from texgibbs.models.exemplars import Exemplars

WINDOW, SIGNAL_WINDOW = 7, 15
COARSEST = 16  # pixels a side, for a window of 7
MOST_WINDOWS, MOST_BINS = 20_000, 1536
WINDOWS_A_BIN, COARSE_WINDOWS_A_BIN = 20, 2  # at full size; with fewer, a bin is nearly a copy
FIRST_STEPS, STEPS, FINE_STEPS = 30, 10, 6
STRIDE_FROM = 48, 110  # sides of the shrunk exemplar from which windows lie 2, then 3 apart
COLOUR_WHITENING = 0.5


class PictureScale(Scale):
    """The joint histogram at one scale, and the quantiles of the pixels and of their finest detail.

    Its fields hold mixed channels, in which faint colours and maps count for more. `unmix` and
    `mean` lead back to the picture's own; the first `shown` of those are for observers.
    """

    details: Tensor
    values: Tensor
    unmix: Tensor
    mean: Tensor

    def __init__(self, histogram: JointHistogram, factor: float, stride: int, shown: int) -> None:
        super().__init__()
        self.histogram, self.factor, self.stride, self.shown = histogram, factor, stride, shown
        channels = len(histogram.mean)
        self.register_buffer("details", torch.zeros(channels, KNOTS))
        self.register_buffer("values", torch.zeros(channels, KNOTS))
        self.register_buffer("unmix", torch.eye(channels))
        self.register_buffer("mean", torch.zeros(channels, 1, 1))

    @classmethod
    def measure(
        cls, exemplars: Exemplars, maps: Sequence[int], factor: float, generator: torch.Generator
    ) -> "PictureScale":
        """`maps` says how many of the exemplars' channels each aligned map has."""
        window, pixels = window_for(exemplars), exemplars.pixels()
        unmix, mean = _unmixing(pixels, maps), pixels.mean(1).view(-1, 1, 1)
        mix = unmix.cpu().inverse().to(unmix)
        mixed = exemplars.map(lambda image: _times(mix, image[0] - mean)[None])
        small = shrunk(mixed, factor)
        histogram = joint_histogram(mixed, window, factor, MOST_BINS, generator)
        side = factor * math.sqrt(exemplars.images[0].shape[2:].numel())
        stride = min(1 + sum(side > each for each in STRIDE_FROM), (min(window) + 1) // 2)
        scale = cls(histogram, factor, stride, maps[0])
        scale.unmix, scale.mean, scale.values = unmix, mean, quantile_table(small.pixels())
        details = [image - blurred(image) for image in small.images]
        scale.details = quantile_table(small.gather(details, window))
        return scale

    def views(self, field: Tensor) -> list[JointHistogram]:
        return [self.histogram]

    def plan(self, axes: int, first: bool) -> tuple[int, Moves]:
        return FIRST_STEPS if first else STEPS if self.stride < 3 else FINE_STEPS, Moves(
            self.stride
        )

    def corrected(self, fields: Tensor) -> Tensor:
        smooth = blurred(fields)
        details = match_quantiles((fields - smooth).flatten(2), self.details)
        return match_quantiles(smooth.flatten(2) + details, self.values).view_as(fields)

    def picture(self, field: Tensor) -> Tensor:
        return self.unmixed(field)[None, : self.shown]

    @property
    def is_drawn(self) -> bool:
        """Whether most windows are exact repeats of a few kinds, as in a drawn pattern."""
        exact = self.histogram.deviations.amax(1) < 1e-3
        return bool(self.histogram.target[exact].sum() > 0.8)

    def mixed(self, image: Tensor) -> Tensor:
        """The field of a `(..., C, H, W)` image."""
        return _times(self.unmix.cpu().inverse().to(image), image - self.mean)

    def unmixed(self, field: Tensor) -> Tensor:
        """The `(..., C, H, W)` image of a field."""
        return _times(self.unmix, field) + self.mean


class Settling(Scale):
    """Steps without potentials, in which the scraps of a drawn pattern vanish or
    become whole elements. Exact frequencies would leave scraps, as elements come in whole numbers.
    """

    def __init__(self, scale: PictureScale) -> None:
        super().__init__()
        self.scale, self.factor = scale, scale.factor

    def views(self, field: Tensor) -> list[JointHistogram]:
        return self.scale.views(field)

    def plan(self, axes: int, first: bool) -> tuple[int, Moves]:
        return STEPS, Moves(keep=0, rate=0)

    def corrected(self, fields: Tensor) -> Tensor:
        return fields

    def picture(self, field: Tensor) -> Tensor:
        return self.scale.picture(field)


def joint_histogram(
    exemplars: Exemplars,
    window: tuple[int, int],
    factor: float,
    most_bins: int,
    generator: torch.Generator,
    **shape: Any,
) -> JointHistogram:
    """The histogram of the shrunk exemplars' windows. `shape` goes to `from_windows`."""
    variants = [shrunk(exemplars, factor)]
    count = variants[0].windows(window)
    if factor < 0.6 and count < MOST_WINDOWS / 2:  # half a pixel along, there are new windows
        shifts = itertools.product((-0.25, 0.25), repeat=2)
        variants = [shrunk(exemplars, factor, shift) for shift in shifts]
    windows = [each.patches(window, MOST_WINDOWS // len(variants), generator) for each in variants]
    bins = min(most_bins, exemplars.windows(window) / WINDOWS_A_BIN, count / COARSE_WINDOWS_A_BIN)
    interleaved = torch.stack(windows, 1).flatten(0, 1)
    return JointHistogram.from_windows(interleaved, max(4, int(bins)), **shape)


def window_for(exemplars: Exemplars, usual: int = WINDOW) -> tuple[int, int]:
    """The usual window, or the largest that a small or mostly masked exemplar has room for."""
    height, width = (max(image.shape[dim] for image in exemplars.images) for dim in (2, 3))
    for side in range(SIGNAL_WINDOW if height == 1 else usual, 1, -2):
        window = min(side, (height // 2 - 1) | 1), min(side, (width // 2 - 1) | 1)
        window = max(1, window[0]), max(1, window[1])
        if 10 * exemplars.windows(window) >= exemplars.windows((1, 1)):
            return window
    return 1, 1


def factors_for(exemplars: Exemplars, usual: int = WINDOW) -> list[float]:
    """The scales at which the exemplars still hold enough windows, coarsest first."""
    window, factors = window_for(exemplars, usual), [1.0]
    largest = max(
        exemplars.images[exemplars.hole is not None :] or exemplars.images, key=torch.numel
    )
    hole = exemplars.hole if len(exemplars.images) == 1 else None
    blank = Exemplars([largest[:, :1]], False, hole)
    fewest = math.prod(COARSEST - WINDOW for side in window if side > 1) * (1 + 3 * (1 in window))
    while max(window) > 1:
        if shrunk(blank, factors[0] * RATIO).windows(window) < fewest:
            break
        factors.insert(0, factors[0] * RATIO)
    return factors


def contrasts_of(pixels: Tensor, maps: Sequence[int]) -> Tensor:
    """For each channel of `(C, n)` pixels, the deviation of the map that it belongs to."""
    parts = pixels.split(list(maps))
    return torch.cat([each.var(1).sum().sqrt().expand(len(each)) for each in parts]) + 1e-4


def _unmixing(pixels: Tensor, maps: Sequence[int]) -> Tensor:
    """`(C, C)`: each map is brought to one contrast, and their principal axes partly to one."""
    pixels64 = pixels.cpu().double()
    contrasts = contrasts_of(pixels64, maps)
    variances, axes = torch.linalg.eigh(torch.atleast_2d((pixels64 / contrasts[:, None]).cov()))
    lengths = (variances.abs() + 0.01 * variances[-1] + 1e-12) ** (COLOUR_WHITENING / 2)
    return (contrasts[:, None] * axes * lengths).to(pixels)


def _times(matrix: Tensor, image: Tensor) -> Tensor:
    return (matrix @ image.flatten(-2)).view_as(image)
