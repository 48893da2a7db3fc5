"""A structure's joint histograms at each scale: one for all planes, or one for each."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from texgibbs.histograms.joint import JointHistogram
from texgibbs.histograms.quantiles import KNOTS, match_quantiles, quantile_table
from texgibbs.matching.coarse_to_fine import Scale
from texgibbs.matching.pyramid import joint_histogram, window_for
from texgibbs.matching.resampling import shrunk
from texgibbs.matching.transport import Moves
from texgibbs.models.exemplars import Exemplars
from texgibbs.phases.encoding import scores_of
from texgibbs.phases.spectra import LAGS, covariances, held

WINDOW = 9
BINS = {2: 1536, 3: 512}  # for pictures, and for volumes, which have far more windows to assign
SHAPES = {2: {}, 3: {"components": 32, "directions": 6}}
LIMIT = 4.0  # on what one step does to an amplitude
RATE = 0.05  # the many equal windows inside a phase change bins together, and would swing
# Without noise, a volume's three views settle on what they agree on most easily: sheets of pore,
# and grains that never touch.
NOISE = 0.55


class PhaseScale(Scale):
    """The sections' joint histograms and covariances at one scale, and their pixels' quantiles."""

    covariances: Tensor
    values: Tensor

    def __init__(self, histograms: Sequence[JointHistogram], factor: float) -> None:
        super().__init__()
        self.histograms: Any = nn.ModuleList(histograms)
        self.factor, channels, side = factor, len(histograms[0].mean), 2 * LAGS + 1
        self.register_buffer("covariances", torch.zeros(len(histograms), channels, side, side))
        self.register_buffer("values", torch.zeros(channels, KNOTS))

    @classmethod
    def measure(
        cls, planes: Sequence[Exemplars], axes: int, factor: float, generator: torch.Generator
    ) -> "PhaseScale":
        """`planes` holds the encoded sections of each plane, and `axes` those of the output."""
        histograms = [
            joint_histogram(
                each, window_for(each, WINDOW), factor, BINS[axes], generator, **SHAPES[axes]
            )
            for each in planes
        ]
        small, scale = [shrunk(each, factor) for each in planes], cls(histograms, factor)
        scale.covariances = torch.stack([covariances(each) for each in small])
        scale.values = torch.stack([quantile_table(each.pixels()) for each in small]).mean(0)
        return scale

    def views(self, field: Tensor) -> list[JointHistogram]:
        return [self.histograms[plane] for plane in self._planes(field)]

    def plan(self, axes: int, first: bool) -> tuple[int, Moves]:
        fine, widest = (
            self.factor > 0.6,
            (min(min(h.mean.shape[1:]) for h in self.histograms) + 1) // 2,
        )
        if axes == 2:
            stride = 3 if fine else 2 if self.factor > 0.2 else 1
            return 30 if first else 12, Moves(min(stride, widest), rate=RATE)
        stride, noise = 4 if self.factor > 0.3 else 2, NOISE * (self.factor < 1)
        return 5 if fine else 10, Moves(min(stride, widest), rate=RATE, noise=noise)

    def corrected(self, fields: Tensor) -> Tensor:
        wanted = [self.covariances[p].repeat(len(fields), 1, 1) for p in self._planes(fields[0])]
        fields = held(fields.flatten(0, 1), wanted, LIMIT).view_as(fields)
        return match_quantiles(fields.flatten(2), self.values).view_as(fields)

    def picture(self, field: Tensor) -> Tensor:
        scores = scores_of(field if field.ndim == 3 else field[:, 0])
        return scores.argmax(-1)[None, None] / (scores.shape[-1] - 1)

    def noise(self, white: Tensor) -> Tensor:
        """White noise given about this scale's two-point statistics."""
        for _ in range(1 if white.ndim == 3 else 3):
            white = held(white, [self.covariances[plane] for plane in self._planes(white)], 1e3)
        return white + self.histograms[0].mean.mean((1, 2)).view(-1, *[1] * (white.ndim - 1))

    def _planes(self, field: Tensor) -> list[int]:
        return [plane % len(self.histograms) for plane in range(1 if field.ndim == 3 else 3)]
