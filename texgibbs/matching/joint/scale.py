"""A texture's statistics at one scale, and the choice of the scales."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import torch
from torch import Tensor, nn

from texgibbs.histograms.joint import JointHistogram
from texgibbs.histograms.quantiles import KNOTS, match_quantiles, quantile_table
from texgibbs.matching.joint.encoding import Encoding
from texgibbs.matching.joint.recipe import Recipe, Windows
from texgibbs.matching.joint.two_point import MAX_LAG, covariances, match_covariance
from texgibbs.migrations import upgrade_keys
from texgibbs.models.exemplars import Exemplars, shrunk
from texgibbs.models.patterns import for_planes
from texgibbs.pictures.resampling import blurred

SCALE_RATIO = math.sqrt(0.5)  # between sides; a whole octave is too far for a window to bridge
MIN_WINDOWS_PER_SIDE = 9  # at the coarsest scale; fewer give no histogram
SIGNAL_WINDOW = 15  # one row holds too few values in the usual window
MAX_WINDOWS = 20_000  # that are clustered; more change little
WINDOWS_PER_BIN = 20  # at full size; with fewer, a bin is nearly a copy of one place
COARSE_WINDOWS_PER_BIN = 2  # the coarse scales have few windows, and need many bins for shapes
MAX_SPECTRUM_GAIN = 4.0  # on an amplitude in one step, since weak frequencies are noisy


class Scale(nn.Module):
    """What an encoded texture is like with sides `factor` times as long.

    There is one joint histogram for all planes, or one for each. `values` holds each channel's
    quantiles. As the `recipe` says, a scale also keeps the quantiles of the finest `details`, each
    plane's `covariances`, and a joint histogram of `cubes`, which volumes use in place of slices.
    """

    cubes: JointHistogram | None
    values: Tensor
    details: Tensor | None
    covariances: Tensor | None

    def __init__(
        self,
        recipe: Recipe,
        encoding: Encoding,
        histograms: Sequence[JointHistogram],
        factor: float,
    ) -> None:
        super().__init__()
        self.recipe, self.encoding, self.factor = recipe, encoding, factor
        self.register_module("cubes", None)
        self.histograms: Any = nn.ModuleList(histograms)
        channels, lags = len(histograms[0].mean), 2 * MAX_LAG + 1
        shape = len(histograms), channels, lags, lags
        self.register_buffer("values", torch.zeros(channels, KNOTS))
        self.register_buffer("details", torch.zeros(channels, KNOTS) if recipe.details else None)
        self.register_buffer("covariances", torch.zeros(shape) if recipe.two_point else None)

    @classmethod
    def measure(
        cls,
        planes: Sequence[Exemplars],
        encoding: Encoding,
        recipe: Recipe,
        factor: float,
        generator: torch.Generator,
    ) -> "Scale":
        """Take the statistics of each plane's encoded sections."""
        histograms = [_joint_histogram(each, recipe.slices, factor, generator) for each in planes]
        scale = cls(recipe, encoding, histograms, factor)
        small = [shrunk(each, factor) for each in planes]
        scale.values = torch.stack([quantile_table(each.pixels()) for each in small]).mean(0)
        if recipe.two_point:
            scale.covariances = torch.stack([covariances(each) for each in small])
        if recipe.details:
            details = [image - blurred(image) for image in small[0].images]
            scale.details = quantile_table(small[0].gather(details, histograms[0].mean.shape[1:]))
        return scale

    def _load_from_state_dict(self, state: dict[str, Any], *rest: Any) -> None:
        super()._load_from_state_dict(upgrade_keys(state), *rest)

    @property
    def histogram(self) -> JointHistogram:
        """The first plane's, which is a picture's only one."""
        return self.histograms[0]

    def corrected(self, fields: Tensor, values: Tensor) -> Tensor:
        """Undo the blur that comes of averaging windows, and give fields the quantiles `values`."""
        if self.covariances is not None:
            fields = self.with_covariances(fields, MAX_SPECTRUM_GAIN)
        if self.details is not None and (self.cubes is None or fields.ndim == 5):
            smooth = blurred(fields, 2 if self.cubes is None else 3)
            details = match_quantiles((fields - smooth).flatten(2), self.details)
            fields = smooth + details.view_as(fields)
        return match_quantiles(fields.flatten(2), values).view_as(fields)

    def with_covariances(self, fields: Tensor, max_gain: float) -> Tensor:
        """Move a batch of fields toward this scale's two-point functions."""
        assert self.covariances is not None
        wanted = [
            c.repeat(len(fields), 1, 1) for c in for_planes(self.covariances, fields.ndim - 2)
        ]
        return match_covariance(fields.flatten(0, 1), wanted, max_gain).view_as(fields)

    def gaussian_field(self, white: Tensor) -> Tensor:
        """A batch of white noise, given about this scale's means and two-point functions."""
        for _ in range(1 if white.ndim == 4 else 3):  # a volume's planes each undo the others
            white = self.with_covariances(white, 1e3)
        return white + self.histogram.mean.mean((1, 2)).view(-1, *[1] * (white.ndim - 2))


def settings_of(scales: Sequence[Scale]) -> dict[str, Any]:
    """What a model file holds of its scales, beside their tensors."""
    return {"factors": [each.factor for each in scales], "recipe": asdict(scales[-1].recipe)}


def restore_scales(
    settings: dict[str, Any], state: dict[str, Tensor], encoding: Encoding
) -> list[Scale]:
    """Scales that a model's `state` can be loaded into."""
    recipe, scales = Recipe.restore(settings["recipe"]), []
    for index, factor in enumerate(settings["factors"]):
        own = f"scales.{index}."
        prefixes = [f"{own}histograms.{plane}." for plane in range(3)]
        histograms = [JointHistogram.restore(state, p) for p in prefixes if p + "mean" in state]
        scales.append(scale := Scale(recipe, encoding, histograms, factor))
        if f"{own}cubes.mean" in state:
            scale.cubes = JointHistogram.restore(state, f"{own}cubes.")
            scale.details = state[f"{own}details"]
    return scales


def _joint_histogram(
    exemplars: Exemplars, shape: Windows, factor: float, generator: torch.Generator
) -> JointHistogram:
    window, variants = window_for(exemplars, shape.side), [shrunk(exemplars, factor)]
    count = variants[0].windows(window)
    if factor < 0.6 and count < MAX_WINDOWS / 2:  # shifts by half a pixel give new windows
        shifts = itertools.product((-0.25, 0.25), repeat=2)
        variants = [shrunk(exemplars, factor, shift) for shift in shifts]
    windows = [v.patches(window, MAX_WINDOWS // len(variants), generator) for v in variants]
    bins = min(
        shape.bins,
        exemplars.windows(window) / WINDOWS_PER_BIN,
        count / COARSE_WINDOWS_PER_BIN,
    )
    return JointHistogram.from_windows(
        torch.stack(windows, 1).flatten(0, 1),
        max(4, int(bins)),
        components=shape.components,
        directions=shape.directions,
    )


def window_for(exemplars: Exemplars, usual: int = 7) -> tuple[int, int]:
    """The usual window, or the largest that a small or mostly masked exemplar has room for."""
    height, width = (max(image.shape[dim] for image in exemplars.images) for dim in (2, 3))
    for side in range(SIGNAL_WINDOW if height == 1 else usual, 1, -2):
        window = min(side, (height // 2 - 1) | 1), min(side, (width // 2 - 1) | 1)
        window = max(1, window[0]), max(1, window[1])
        if 10 * exemplars.windows(window) >= exemplars.windows((1, 1)):
            return window
    return 1, 1


def factors_for(exemplars: Exemplars, usual: int = 7) -> list[float]:
    """The scales at which the exemplars still hold enough windows, coarsest first."""
    window, factors = window_for(exemplars, usual), [1.0]
    whole = [pair for pair in exemplars.pairs if pair[1] is None]
    largest, hole = max(whole or exemplars.pairs, key=lambda pair: _known_pixels(*pair))
    blank = Exemplars([largest[:, :1]], False, hole)
    fewest = math.prod(MIN_WINDOWS_PER_SIDE for side in window if side > 1) * (
        1 + 3 * (1 in window)
    )
    while max(window) > 1:
        if shrunk(blank, factors[0] * SCALE_RATIO).windows(window) < fewest:
            break
        factors.insert(0, factors[0] * SCALE_RATIO)
    return factors


def _known_pixels(image: Tensor, hole: Tensor | None) -> int:
    return image.shape[2:].numel() - (0 if hole is None else int(hole.sum()))
