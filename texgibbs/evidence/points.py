"""Evidence at single sites, such as the phases that wells have found."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.devices import index_add
from texgibbs.errors import InputError
from texgibbs.evidence.base import Evidence, Stage
from texgibbs.histograms.quantiles import KNOTS, MAX_SCORE, normal_scores
from texgibbs.pictures.labels import PhaseValues, Place
from texgibbs.pictures.resampling import blurred

Known = Sequence[Sequence[Any]] | NDArray | Tensor
MIN_DEPTH = 0.35  # a known point lies deeper in its phase than this share of the phase's sites
BUMP_PASSES = 5  # of the blur that gives a bump its width


class KnownPoints(Evidence):
    """Rows of `[z,] y, x, phase` on a torus of `size`, as from `checked_points`.

    `codes` holds each phase's code vector, and `fractions` its share of the sites.
    """

    name, advice = "known points", "Some known points are not honoured."

    def __init__(
        self, table: Tensor, size: Sequence[int], codes: Tensor, fractions: Tensor
    ) -> None:
        self.places, self.phases, self.size = table[:, :-1], table[:, -1], size
        self.codes, self.fractions = codes.to(fractions), fractions
        self.fixed = table.new_zeros(size, dtype=torch.bool)
        self.fixed[*self.places.T] = True

    def pull(self, fields: Tensor, stage: Stage) -> Tensor:
        """Add a smooth bump at each point that is not yet deep enough in its phase."""
        if stage.quantiles is None:
            return fields
        size, sites = fields.shape[2:], torch.zeros_like(self.phases)
        for along, side, whole in zip(self.places.T, size, self.size, strict=True):
            sites = sites * side + (2 * along + 1) * side // (2 * whole)
        least, codes = self._least_scores(stage.quantiles)[self.phases], self.codes[self.phases]
        scores = (fields.flatten(2)[..., sites].mT * codes).sum(2, keepdim=True)
        # The last channel counts the points, so that those close together share one bump.
        spikes = torch.cat([(least[:, None] - scores).clamp(min=0) * codes, scores**0], 2).mT
        spikes = index_add(spikes.new_zeros(*spikes.shape[:2], size.numel()), 2, sites, spikes)
        bumps = blurred(spikes.unflatten(2, size), len(size), BUMP_PASSES)
        peak = (math.comb(2 * BUMP_PASSES, BUMP_PASSES) / 4**BUMP_PASSES) ** len(size)
        return fields + bumps[:, :-1] / bumps[:, -1:].clamp(min=peak)

    def impose(self, images: Tensor) -> Tensor:
        images = images.clone()
        images[..., *self.places.T] = self.phases.to(images)
        return images

    def _least_scores(self, quantiles: Tensor) -> Tensor:
        """For each phase, the score that a site at `MIN_DEPTH` in it has."""
        scores = normal_scores(1 - self.fractions * (1 - MIN_DEPTH)) / MAX_SCORE
        knots = ((scores.clamp(-1, 1) + 1) / 2 * (KNOTS - 1)).long()
        return (self.codes @ quantiles).sort().values.gather(1, knots[:, None])[:, 0]


def checked_points(known: Known, values: PhaseValues, size: Sequence[int]) -> Tensor:
    """`(n, axes + 1)`: distinct sites, and the number of the phase at each.

    Raises an `InputError` for points outside the output, of no phase, or in conflict.
    """
    rows, places = _rows_and_places(known, len(size))
    places -= 0.5 * (places % 1 == 0.5).all()  # the centres of cells
    distinct = {repr(row[-1]): row[-1] for row in rows}
    numbers = {key: values.number_of(value) for key, value in distinct.items()}
    inside = ((places == places.round()) & (places >= 0) & (places < torch.tensor(size))).all(1)
    if not inside.all():
        raise InputError(
            f"The known point {name_first(places[~inside])} is not a site of the "
            f"{'×'.join(map(str, size))} output; give whole numbers from 0, a larger size, or an "
            "origin for real coordinates."
        )
    phases = torch.tensor([[numbers[repr(row[-1])]] for row in rows])
    table = torch.cat([places.long(), phases], 1).unique(dim=0)
    if (twice := (table[:, :-1].diff(dim=0) == 0).all(1)).any():
        raise InputError(
            f"The known point {name_first(table[1:, :-1][twice])} is given two phases; "
            "keep one of them."
        )
    return table


def in_sites(
    known: Known | None, origin: Any, values: PhaseValues, size: Sequence[int]
) -> tuple[Known | None, Place | None]:
    """Points in real units as the sites that hold them, and the output's place on the map.

    With no `origin` they are sites already, unless they all lie within the `values`' own place.
    """
    place, axes = values.place, len(size)
    if known is None or (origin is None and (place is None or axes == 3)):
        return known, place
    rows, places = _rows_and_places(known, axes)
    steps = places.new_tensor(values.spacing_of(axes) or [1] * axes)
    try:
        given = [place["y"], place["x"]] if origin is None and place else origin
        corner = torch.tensor(given, dtype=torch.float64).view(axes)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"origin is {origin!r}; give [{','.join('zyx'[-axes:])}].") from None
    sites = ((places - corner) / steps + 1e-6).floor()
    if place is not None:  # north is at the top, and the origin may be at either end of that side
        lower = bool(origin is not None and places[:, -2].mean() > corner[-2])
        down = ((corner - places) / steps + 1e-6).floor()
        sites[:, -2] = size[-2] - 1 - sites[:, -2] if lower else down[:, -2]
        top = float(corner[-2] + steps[-2] * size[-2] * lower)
        place = Place(y=top, x=float(corner[-1]), projection=place["projection"])
    inside = ((sites >= 0) & (sites < sites.new_tensor(size))).all()
    if origin is None and not inside:
        return known, place
    return [[*site, row[-1]] for site, row in zip(sites.tolist(), rows, strict=True)], place


def _rows_and_places(known: Known, axes: int) -> tuple[list[Any], Tensor]:
    try:
        rows = known.tolist() if isinstance(known, Tensor | np.ndarray) else list(known)
        places = torch.from_numpy(np.array([row[:-1] for row in rows], float))
    except (TypeError, ValueError):
        places = torch.zeros(0)
    if axes == 2 and places.shape[1:] == (3,) and len(places[:, 0].unique()) == 1:
        places = places[:, 1:]  # a map's points often come with one z
    if places.shape[1:] != (axes,):
        raise InputError(
            f"For an output of {axes} axes, known must hold one or more rows of "
            f"{','.join('zyx'[-axes:])},phase."
        )
    return rows, places


def name_first(places: Tensor) -> str:
    """The first of `(n, axes)` places, for a message."""
    axes = "zyx"[-places.shape[1] :]
    return ", ".join(f"{axis}={at:.10g}" for axis, at in zip(axes, places[0].tolist(), strict=True))
