"""Windows that are cubes, for an exemplar that is a volume. They see that a cell is closed.

A cube is a window of a *slab* of slices, whose depth is laid out as channels.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_choice
from texgibbs.histograms.joint import JointHistogram
from texgibbs.histograms.quantiles import quantile_table
from texgibbs.matching.joint.encoding import Encoding
from texgibbs.matching.joint.recipe import Recipe
from texgibbs.matching.joint.scale import MAX_WINDOWS, Scale
from texgibbs.matching.joint.sections import planes_of
from texgibbs.matching.joint.tuning import CUBES
from texgibbs.pictures.resampling import block_means, blurred, resampled, scaled
from texgibbs.randomness import offspring, permutation
from texgibbs.workers import Map

Volume = tuple[Tensor, Tensor | None]  # `(1, channels, D, H, W)`, and its hole
MAX_SITES = 2**22  # of the middle of a volume, from which cubes are taken
MIN_CUBES, CUBES_PER_BIN = 4000, 8  # a volume with fewer is matched by its slices


def middles(volumes: Sequence[Volume]) -> list[Volume]:
    """The parts from which cubes are taken."""
    return [_middle(*each, MAX_SITES / len(volumes)) for each in volumes]


def measure_cubes(
    volumes: Sequence[Volume],
    encoding: Encoding,
    recipe: Recipe,
    periodic: bool,
    generator: torch.Generator,
    apply: Map,
) -> list[Scale]:
    """The scales from fine to coarse. Each also has its slices' statistics, for pictures."""
    cut = middles(volumes)
    periodic &= all(a[0].shape == b[0].shape for a, b in zip(cut, volumes, strict=True))
    fields = [(encoding.encode(volume, periodic), hole) for volume, hole in cut]
    measure = partial(_measure, fields, encoding, recipe, periodic)
    return list(apply(measure, recipe.factors, offspring(generator, len(recipe.factors))))


def takes_cubes(windows: str, exemplars: Sequence[Volume], axes: int) -> bool:
    """What `windows` means for these exemplars and an output of that many `axes`."""
    require_choice("windows", windows, ("auto", "cubes", "slices"))
    if windows == "slices":
        return False
    volumes = [each for each in exemplars if each[0].ndim == 5 and axes == 3]
    enough = sum(int(_corners(*each, CUBES.side).sum()) for each in middles(volumes)) >= MIN_CUBES
    if windows == "cubes" and not enough:
        raise InputError(
            "windows=cubes needs an exemplar and an output that are volumes, and an exemplar of "
            "about 24³ sites or more; leave out windows."
        )
    return enough


def _middle(volume: Tensor, hole: Tensor | None, most: float) -> Volume:
    side = max(
        n
        for n in range(1, max(volume.shape) + 1)
        if math.prod(min(n, s) for s in volume.shape[2:]) <= most
    )
    box: list[Any] = [slice(max(0, (s - side) // 2), (s + side) // 2) for s in volume.shape[2:]]
    return volume[..., *box], None if hole is None else hole[*box]


def _corners(volume: Tensor, hole: Tensor | None, side: int) -> Tensor:
    """True at the first corner of each cube that lies inside, and off the hole."""
    touched = volume.new_zeros(volume.shape[2:], dtype=torch.bool) if hole is None else hole
    for dim in range(3):
        touched = (
            touched.unfold(dim, side, 1).any(-1) if touched.shape[dim] >= side else touched[:0]
        )
    return ~touched


def _measure(
    fields: Sequence[Volume],
    encoding: Encoding,
    recipe: Recipe,
    periodic: bool,
    factor: float,
    generator: torch.Generator,
) -> Scale:
    assert recipe.cubes is not None
    shape, side = recipe.cubes, recipe.cubes.side
    small: list[Volume] = []
    for field, hole in fields:
        size = scaled(field.shape[2:], factor)
        gap = None if hole is None else block_means(hole.float(), size) > 0
        small.append((resampled(field, size, periodic), gap))
    scale = Scale.measure(planes_of(small, periodic), encoding, recipe, 1.0, generator)
    scale.factor, corners = factor, [_corners(*each, side) for each in small]
    if not (count := sum(int(each.sum()) for each in corners)):
        return scale  # a hole leaves none at this scale, so slices stand in
    cubes = []
    for (field, _), own in zip(small, corners, strict=True):
        places = own.flatten().nonzero()[:, 0]
        most = math.ceil(len(places) * min(1, MAX_WINDOWS / count))
        if len(chosen := places[permutation(len(places), generator, own.device)[:most]]):
            every = field[0].unfold(1, side, 1).unfold(2, side, 1).unfold(3, side, 1).movedim(0, 3)
            _, rows, columns = own.shape
            at = chosen // (rows * columns), chosen // columns % rows, chosen % columns
            cubes.append(every[at].flatten(1, 2))
    windows = torch.cat(cubes)
    # The middle of a cube, less its blur; a blur wraps, but not as far as the middle.
    centres = windows.unflatten(1, (-1, side))[..., *[slice(side // 2 - 1, side // 2 + 2)] * 3]
    scale.details = quantile_table((centres - blurred(centres, 3))[..., 1, 1, 1].T)
    scale.cubes = JointHistogram.from_windows(
        windows[permutation(len(windows), generator, windows.device)],
        max(4, min(shape.bins, count // CUBES_PER_BIN)),
        components=shape.components,
        directions=shape.directions,
    )
    return scale
