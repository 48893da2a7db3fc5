"""A Gibbs field of unordered phases, whose energy counts 2×2 or 2×2×2 patterns."""

import itertools
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn

from texgibbs.errors import InputError, require_count
from texgibbs.histograms.binning import count_maps
from texgibbs.histograms.distances import l1_distance

MAX_PHASES = 8
PLANES = {2: [(-2, -1)], 3: [(-2, -1), (-3, -1), (-3, -2)]}  # rows and columns: yx, zx and zy
PLANE_NAMES = "xy", "xz", "yz"
CORNERS = tuple(itertools.product((0, 1), repeat=2))


class PatternModel(nn.Module):
    """`U = Σ_planes Σ_sites potentials[plane, pattern]`, on a torus of two or three axes.

    A pattern's number has its four phases as digits, row by row, the first being the lowest.

    Args:
        phases: How many, from 2 to 8.
        axes: 2 for pictures, which have one plane, or 3 for volumes.
        cubes: Count a volume's 2×2×2 patterns instead, which fix its surface and its Euler number.
            Each phase then has a table of 256 against all the others, with a bit for each corner
            that it holds. Two phases need only the first one's.

    Attributes:
        potentials: `(planes, phases⁴)`, or `(tables, 256)` for cubes.
        target: The patterns' wanted frequencies, in the same shape.

    Raises:
        InputError: A number is out of range.
    """

    target: Tensor
    first_table, compact_filters = None, False  # so that `rule=auto` takes the ratio step

    def __init__(self, phases: int, axes: int, cubes: bool = False) -> None:
        super().__init__()
        self.levels = require_count("phases", phases, 2, MAX_PHASES)
        self.axes = require_count("axes", axes, 2 + cubes, 3)
        self.cubes, self.digits, self.corners = cubes, *((2, 8) if cubes else (phases, 4))
        tables = cube_tables(phases) if cubes else len(PLANES[axes])
        self.potentials = nn.Parameter(torch.zeros(tables, self.digits**self.corners))
        self.register_buffer("target", torch.zeros_like(self.potentials.data))

    @property
    def used_bins(self) -> Tensor:
        """`(planes, phases⁴)`: all are used."""
        return torch.ones_like(self.target, dtype=torch.bool)

    @property
    def taps(self) -> Tensor:
        """`(planes,)`: how many of each plane's patterns one site takes part in."""
        return self.target.new_full(self.target.shape[:1], self.corners)

    def histograms(self, labels: Tensor) -> Tensor:
        """`(batch, planes, phases⁴)` frequencies of the patterns in `checked` labels."""
        labels = self.checked(labels)[:, 0]
        counts = count_maps(pattern_maps(labels, self.levels, self.cubes), self.target.shape[1])
        return counts.to(self.target.dtype) / labels[0].numel()

    def forward(self, labels: Tensor) -> Tensor:
        """The `(batch,)` energies, differentiable in the potentials."""
        counts = self.histograms(labels) * labels[0].numel()
        return (counts * self.potentials.where(counts > 0, 0)).sum((1, 2))

    def distance(self, histograms: Tensor, pixels: int) -> Tensor:
        """The worst plane's error, as half the L1 distance. It does not depend on `pixels`."""
        return l1_distance(histograms, self.target).max() / 2

    def greys(self, labels: Tensor) -> Tensor:
        """Labels as `(batch, 1, H, W)` greys for observers; of a volume, the first slice."""
        return (labels if labels.ndim == 4 else labels[:, :, 0]) / (self.levels - 1)

    def checked(self, labels: Tensor) -> Tensor:
        """`(batch, 1, [D,] H, W)` phases from 0 as contiguous uint8, or else an `InputError`."""
        if labels.ndim != 2 + self.axes or labels.shape[1] != 1 or min(labels.shape[2:]) < 2:
            raise InputError(
                f"The labels have shape {tuple(labels.shape)}; "
                f"give (batch, 1) and {self.axes} sides of at least 2."
            )
        if labels.is_floating_point() or labels.min() < 0 or labels.max() >= self.levels:
            raise InputError(f"The labels must be whole numbers from 0 to {self.levels - 1}.")
        return labels.to(torch.uint8).contiguous()


def cube_tables(phases: int) -> int:
    """How many phases have a table of cubes."""
    return 1 if phases == 2 else phases


def pattern_maps(labels: Tensor, phases: int, cubes: bool = False) -> Iterator[Tensor]:
    """For each table, the number of the pattern that begins at each of `(batch, [D,] H, W)`."""
    for phase in range(cube_tables(phases) * cubes):
        numbers = (labels == phase).byte()
        for dim, factor in (-1, 2), (-2, 4), (-3, 16):
            numbers = numbers.roll(-1, dim).mul_(factor).add_(numbers)
        yield numbers
    for down, across in () if cubes else PLANES[labels.ndim - 1]:
        pairs = labels.roll(-1, across).mul_(phases).add_(labels).short()
        yield pairs.roll(-1, down).mul_(phases**2).add_(pairs)


def for_planes(items: Any, axes: int) -> list[Any]:
    """An item for each plane of a picture or a volume, from one for all planes or from three."""
    return [items[plane % len(items)] for plane in range(len(PLANES[axes]))]
