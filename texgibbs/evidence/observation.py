"""A coarse, blurred and noisy scan, and the linear instrument that took it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.errors import InputError, require_count, require_positive
from texgibbs.pictures.convert import as_tensor
from texgibbs.pictures.lengths import as_lengths, unit_ratio

BLUR_REACH = 3.0  # deviations at which the instrument's blur is cut off
RIDGE = 0.03  # of `enlargers`, which would otherwise amplify what a blur has nearly removed


@dataclass(frozen=True, eq=False)
class Observation:
    """Each observed *cell* is the mean grey of `zoom` blurred sites, plus Gaussian noise.

    The cells cover a corner of the lattice, from its first site. The blur is mirrored at the
    borders of that corner, so they do not pull on each other.

    Args:
        values: `(channels, [D,] H, W)`. NaN marks a cell that was not seen.
        zoom: Sites for each cell, as one whole number or one for each axis.
        blur: The deviation of a Gaussian blur, in sites, before the mean is taken.
        noise: The noise's deviation, in the units of `values`. A sampler needs it.
        greys: `(levels, channels)`: each level's brightness. By default they are a model's own.
        correlation: That of neighbouring cells' noise. A Gibbs sampler takes the noise for white.

    Raises:
        InputError: A shape or a number is out of range.

    Examples:
        >>> scan = Observation(torch.zeros(1, 2, 2), zoom=(1, 2))
        >>> scan.size, scan.predict(torch.arange(8.0).view(1, 2, 4)).flatten()
        ((2, 4), tensor([0.5000, 2.5000, 4.5000, 6.5000]))
    """

    values: Tensor
    zoom: Any = 1
    blur: float = 0.0
    noise: float | None = None
    greys: Tensor | None = None
    correlation: float = 0.0

    def __post_init__(self) -> None:
        values = as_tensor(self.values, "observation").float()
        if values.ndim not in (3, 4) or not values.isfinite().any():
            raise InputError(
                f"The observation has shape {tuple(values.shape)}; give (channels, [D,] H, W) "
                "values, of which some are finite."
            )
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "zoom", as_zoom(self.zoom, values.ndim - 1))
        if self.blur != 0:
            require_positive("blur", self.blur)
        if self.noise is not None:
            require_positive("noise", self.noise)

    @property
    def size(self) -> tuple[int, ...]:
        """The sites that the cells cover, along each axis."""
        return tuple(n * z for n, z in zip(self.values.shape[1:], self.zoom, strict=True))

    @property
    def seen(self) -> Tensor:
        """True on the cells that have a value."""
        return self.values.isfinite().all(0)

    def part(self, sites: Sequence[slice]) -> "Observation":
        """The cells of a box of `sites`, whose ranges start and stop between cells."""
        cells = [slice(s.start // z, s.stop // z) for s, z in zip(sites, self.zoom, strict=True)]
        part = replace(self)  # a part may be unseen throughout, which the constructor refuses
        object.__setattr__(part, "values", self.values[:, *cells])
        return part

    def matrices(
        self, torus: Sequence[int] | None = None, lattice: Sequence[int] | None = None
    ) -> list[Tensor]:
        """The instrument, which acts on each axis alone.

        Args:
            torus: The sides of the whole lattice; by default `size`.
            lattice: Its sides at a coarser scale, if fields are given there.

        Returns:
            A `(cells, sites)` matrix for each axis.
        """
        torus = torus or self.size
        sides = zip(self.values.shape[1:], self.zoom, torus, lattice or torus, strict=True)
        return [torch.from_numpy(_matrix(*each, self.blur)).to(self.values) for each in sides]

    def predict(self, images: Tensor) -> Tensor:
        """Scan `(..., channels, [D,] H, W)` greys of at least `size`, without noise."""
        if not self.blur and images.shape[-len(self.zoom) :] == self.values.shape[1:]:
            return images  # the matrices would grow with the square of a side
        return along_axes(images, self.matrices(images.shape[-len(self.zoom) :]))

    def residuals(self, predicted: Tensor) -> Tensor:
        """The observed less the `predicted` cells, and 0 where nothing was seen."""
        return (self.values - predicted).where(self.seen, 0)

    def misfit(self, predicted: Tensor) -> Tensor:
        """For each sample, the root mean square residual over `noise`. The truth has about 1."""
        squares = self.residuals(predicted).square().flatten(2).mean(1).sum(1)
        return (squares / self.seen.sum()).sqrt() / (self.noise or 1)

    def figures(self, images: Tensor) -> dict[str, Any]:
        """The `noise`, the first image's `misfit`, and the `misfits` of all."""
        misfits = self.misfit(self.predict(images[:, : len(self.values)])).tolist()
        return {"noise": self.noise, "misfit": misfits[0], "misfits": misfits}


def as_zoom(zoom: object, axes: int) -> tuple[int, ...]:
    """A whole number for each axis, from one for all or from a list."""
    factors = list(zoom) if isinstance(zoom, list | tuple) else [zoom] * axes
    if len(factors) != axes:
        order = ",".join("zyx"[-axes:])
        raise InputError(f"zoom is {zoom!r}; give one whole number, or one for each of [{order}].")
    return tuple(require_count("zoom", each) for each in factors)


def ratios_of(
    cell: Sequence[float] | None, unit: str, exemplar: Any, zoom: Any, axes: int
) -> NDArray:
    """`zoom` for each axis; or a `cell`'s lengths over the exemplar's `spacing`, if known; or 1."""
    if zoom is not None or not exemplar.spacing or not cell:
        return np.array(as_lengths("zoom", 1 if zoom is None else zoom, axes))
    sites = (min(exemplar.spacing), *exemplar.spacing)[-axes:]
    return np.array(cell[-axes:]) * unit_ratio(unit, exemplar.unit) / sites


def whole_zoom(ratios: NDArray) -> list[int]:
    """The nearest whole numbers of sites to a cell."""
    return [max(1, math.floor(each + 0.5)) for each in ratios]


def along_axes(values: Tensor, matrices: Sequence[Tensor]) -> Tensor:
    """Multiply each of the last axes by its `(new, old)` matrix."""
    # The product that touches all sites costs the most, so it takes the axis with the fewest cells.
    growing = math.prod(len(each) / each.shape[1] for each in matrices) > 1
    for k in sorted(range(len(matrices)), key=lambda k: min(matrices[k].shape), reverse=growing):
        if (dim := k - len(matrices)) == -1:
            values = values @ matrices[k].T
        else:
            rest = values.shape[dim + 1 :]
            values = (matrices[k] @ values.flatten(dim + 1)).unflatten(-1, rest)
    return values


def enlargers(matrices: Sequence[Tensor]) -> list[Tensor]:
    """For each axis, the matrix that turns cells into smooth sites whose scan is about those cells.

    This is kriging, under a covariance that is about one cell wide.
    """
    found = []
    for matrix in matrices:
        exact = matrix.cpu().double()
        places = torch.arange(exact.shape[1]).double() * len(exact) / exact.shape[1]
        cross = exact @ (-(places[:, None] - places).square()).exp()
        gram = cross @ exact.T
        ridge = RIDGE * gram.diagonal().mean() * torch.eye(len(exact))
        found.append(torch.linalg.solve(gram + ridge, cross).T.to(matrix))
    return found


def _matrix(cells: int, zoom: int, torus: int, lattice: int, blur: float) -> NDArray:
    from scipy import ndimage  # slow to import, and most runs observe nothing

    matrix = np.eye(cells, dtype=np.float32).repeat(zoom, 1) / zoom
    if blur:
        matrix = ndimage.gaussian_filter1d(matrix, blur, axis=1, truncate=BLUR_REACH)
    if lattice == torus:
        return np.pad(matrix, ((0, 0), (0, torus - cells * zoom)))
    # Each site lies between two of the coarser lattice.
    below, share = np.divmod((np.arange(cells * zoom) + 0.5) * lattice / torus - 0.5, 1)
    coarse = np.zeros((lattice, cells), np.float32)
    for step, weight in enumerate([1 - share, share]):
        np.add.at(coarse, (below.astype(int) + step) % lattice, (matrix * weight).T)
    return np.ascontiguousarray(coarse.T)
