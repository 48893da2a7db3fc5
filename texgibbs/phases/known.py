"""Known points, and weaving them into the structure around them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.errors import InputError
from texgibbs.histograms.joint import JointHistogram
from texgibbs.histograms.quantiles import KNOTS, WIDEST_SCORE, normal_scores
from texgibbs.matching.coarse_to_fine import Scale
from texgibbs.matching.resampling import blurred
from texgibbs.matching.transport import Moves
from texgibbs.phases.encoding import codes
from texgibbs.phases.scales import PhaseScale
from texgibbs.pictures.labels import PhaseValues

Known = Sequence[Sequence[Any]] | NDArray | Tensor
DEPTH = 0.35  # a known point lies deeper in its phase than this share of the phase's sites
SPREAD = 5  # passes of a blur


@dataclass(frozen=True, eq=False)
class Points:
    """`(n, axes)` distinct places, and the number of the phase at each."""

    places: Tensor
    phases: Tensor

    @classmethod
    def checked(
        cls, known: Known, values: PhaseValues, size: Sequence[int], device: torch.device
    ) -> "Points":
        """Raise an `InputError` for points outside the output, of no phase, or in conflict."""
        try:
            rows = known.tolist() if isinstance(known, Tensor | np.ndarray) else list(known)
            places = torch.tensor([[float(at) for at in row[:-1]] for row in rows]).double()
        except (TypeError, ValueError):
            places = torch.zeros(0)
        if places.shape[1:] != (len(size),):
            raise InputError(
                f"For an output of {len(size)} axes, known must hold one or more rows of "
                f"{','.join('zyx'[-len(size) :])},phase."
            )
        distinct = {repr(row[-1]): row[-1] for row in rows}
        numbers = {key: values.number_of(value) for key, value in distinct.items()}
        given = cls(places, torch.tensor([numbers[repr(row[-1])] for row in rows]))
        inside = (places == places.round()) & (places >= 0) & (places < torch.tensor(size))
        if not inside.all():
            raise InputError(
                f"The known point {given.named(~inside.all(1))} is not a site of the "
                f"{'×'.join(map(str, size))} output; give whole numbers from 0, or a larger size."
            )
        table = torch.cat([places.long(), given.phases[:, None]], 1).unique(dim=0).to(device)
        points = cls(table[:, :-1], table[:, -1])
        if (twice := (points.places.diff(dim=0) == 0).all(1)).any():
            raise InputError(
                f"The known point {points.named(twice)} is given two phases; keep one of them."
            )
        return points

    def named(self, chosen: Tensor) -> str:
        """The place of the first point where `chosen` is true."""
        place = self.places[chosen.nonzero()[0, 0]].tolist()
        return ", ".join(f"{a}={at:g}" for a, at in zip("zyx"[-len(place) :], place, strict=True))


class Conditioned(Scale):
    """A scale whose steps also raise a smooth bump at each point that is not yet in its phase."""

    def __init__(
        self, scale: PhaseScale, points: Points, canvas: Sequence[int], fractions: Tensor
    ) -> None:
        super().__init__()
        self.scale, self.factor, self.points = scale, scale.factor, points
        self.canvas = canvas
        self.codes = codes(len(fractions)).to(fractions)
        tables = (self.codes @ scale.values).sort().values
        scores = normal_scores(1 - fractions * (1 - DEPTH)) / WIDEST_SCORE
        knots = ((scores.clamp(-1, 1) + 1) / 2 * (KNOTS - 1)).long()
        self.least = tables.gather(1, knots[:, None])[:, 0]

    def views(self, field: Tensor) -> list[JointHistogram]:
        return self.scale.views(field)

    def plan(self, axes: int, first: bool) -> tuple[int, Moves]:
        return self.scale.plan(axes, first)

    def picture(self, field: Tensor) -> Tensor:
        return self.scale.picture(field)

    def corrected(self, fields: Tensor) -> Tensor:
        return torch.stack([self._raised(each) for each in self.scale.corrected(fields)])

    def _raised(self, field: Tensor) -> Tensor:
        size, points = field.shape[1:], self.points
        sites = torch.zeros_like(points.phases)
        for along, side, whole in zip(points.places.T, size, self.canvas, strict=True):
            sites = sites * side + (2 * along + 1) * side // (2 * whole)
        directions = self.codes[points.phases]
        scores = (field.flatten(1)[:, sites].T * directions).sum(1)
        wanted = (self.least[points.phases] - scores).clamp(min=0)[:, None] * directions
        # The last channel counts the points, so that those close together share one bump.
        heaps = torch.cat([wanted, torch.ones_like(scores)[:, None]], 1).T
        heaps = heaps.new_zeros(len(heaps), size.numel()).index_add_(1, sites, heaps)
        bumps = blurred(heaps.view(-1, *size), len(size), SPREAD)
        return field + bumps[:-1] / bumps[-1].clamp(
            min=(math.comb(2 * SPREAD, SPREAD) / 4**SPREAD) ** len(size)
        )
