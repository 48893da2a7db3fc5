"""Stokes flow through one phase, on a staggered grid (Harlow and Welch 1965)."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import linalg

from texgibbs.errors import InputError, require_axis
from texgibbs.modes import entry_point
from texgibbs.phases.descriptors.correlations import Mask, as_phase_mask
from texgibbs.phases.descriptors.networks import (
    Multigrid,
    laplacian,
    neighbours,
    numbered,
    spanning,
)
from texgibbs.pictures.convert import Picture
from texgibbs.pictures.lengths import as_lengths

MAX_SITES = 2**21  # of the phase; each takes about a kilobyte
TOLERANCE, WINDOW = 1e-3, 8  # the most by which the flux may vary, over the last iterations
MILLIDARCY = 9.869233e-16  # square metres
Progress = Callable[[float], object]


@entry_point
def permeability(
    inside: Picture,
    axis: int | None = None,
    *,
    spacing: Any = None,
    progress: Progress | None = None,
) -> float:
    """Find how easily a viscous fluid flows through a phase.

    Two opposite faces are held at fixed pressures. The fluid sticks to the other phases, and slips
    along the other faces. A throat needs about six sites across for an error below 10%.

    Args:
        inside: `([D,] H, W)`, true on the phase. It may have at most 2,097,152 such sites.
        axis: The direction of the flow; by default all are averaged.
        spacing: A site's length, or one for each axis; by default 1.
        progress: Is called with the share of each axis's work that is done, after each iteration.

    Returns:
        The absolute permeability, in the square of `spacing`'s unit. It is 0 if no path leads
        through, and infinite if there is no wall.

    Raises:
        InputError: It is not a mask of two or three axes, or is too large.

    Examples:
        >>> slit = np.pad(np.ones((4, 4, 20), bool), [(0, 0), (0, 0), (2, 2)])
        >>> round(permeability(slit, 0) / (20**3 / 12 / 24), 1)
        1.0
    """
    mask = as_phase_mask(inside)
    if (count := np.count_nonzero(mask)) > MAX_SITES:
        raise InputError(
            f"The phase has {count:,} sites; give a block with {MAX_SITES:,} or fewer."
        )
    lengths = np.array(as_lengths("spacing", 1 if spacing is None else spacing, mask.ndim))
    found = [
        _along_first_axis(
            np.moveaxis(mask, each, 0),
            np.r_[lengths[each], np.delete(lengths, each)] / lengths.min(),
            progress,
        )
        for each in (range(mask.ndim) if axis is None else [require_axis(axis, mask.ndim)])
    ]
    return float(np.mean(found) * lengths.min() ** 2)


def _along_first_axis(mask: Mask, lengths: NDArray, progress: Progress | None) -> float:
    if mask.all() or not (fluid := spanning(mask)).any():
        return math.inf if mask.all() else 0.0
    # A layer beyond either end holds the given pressure, so it has no numbers.
    ends = [(1, 1)] + [(0, 0)] * (mask.ndim - 1)
    cells, wet = np.pad(numbered(fluid), ends, constant_values=-1), np.pad(fluid, ends, "edge")
    parts = [_component(cells, wet, axis, lengths) for axis in range(mask.ndim)]
    cycles, gradient = [each for each, _ in parts], sparse.vstack([g for _, g in parts], "csr")
    cuts = np.cumsum([each.matrix.shape[0] for each in cycles])
    divergence = gradient.T.tocsr()

    # The pressures' matrix is Darcy's law, under the velocities that a unit force would give, plus
    # the identity for short waves (Cahouet and Chabard 1988).
    darcy = np.concatenate([each(np.ones(each.matrix.shape[0])) for each in cycles])
    pressures = Multigrid(divergence * darcy.clip(0.01) @ gradient, np.argwhere(fluid).T)

    def forces(state: NDArray) -> NDArray:
        *velocities, pressure = np.split(state, cuts)
        viscous = np.concatenate([c.matrix @ v for c, v in zip(cycles, velocities, strict=True)])
        return np.concatenate([viscous + gradient @ pressure, divergence @ state[: cuts[-1]]])

    def guessed(wanted: NDArray) -> NDArray:
        *components, rest = np.split(wanted, cuts)
        velocities = [cycle(each) for cycle, each in zip(cycles, components, strict=True)]
        return np.concatenate([*velocities, rest + pressures(rest)])

    # It starts from an even gradient of pressure, whose push on the fluid is known.
    push, fluxes = np.zeros(cuts[-1] + gradient.shape[1], np.float32), []
    push[: cuts[0]] = 1

    # Long sites slow the iteration down, and it then rests on plateaus for about that much longer.
    window = math.ceil(WINDOW * lengths.max())

    def watch(state: NDArray) -> None:
        fluxes.append(float(state[: cuts[0]].sum(dtype=float)))
        change = np.ptp(fluxes[-window:]) / abs(fluxes[-1]) if len(fluxes) >= window else 1.0
        if progress:
            progress(min(1.0, max(0.0, math.log(change + 1e-30, TOLERANCE))))
        if change < TOLERANCE:
            raise StopIteration

    system, guide = (
        linalg.LinearOperator((len(push),) * 2, each, dtype=push.dtype)
        for each in (forces, guessed)
    )
    with suppress(StopIteration):
        linalg.minres(system, push, M=guide, rtol=0, callback=watch)
    return fluxes[-1] / (len(mask) + 1) / mask[0].size


def _component(cells: NDArray, wet: Mask, axis: int, lengths: NDArray) -> tuple[Multigrid, Any]:
    """For the velocities along an axis: their viscous matrix, and the pressure's gradient."""
    behind, ahead = neighbours(wet, axis)
    faces, walls = behind & ahead, ~(behind | ahead)
    if axis:  # beyond the ends, the flow is straight
        faces[[0, -1]] = walls[[0, -1]] = False
    # A flat wall lies half a site away, and any other still face a whole one.
    weights, drag = lengths**-2.0, np.zeros(faces.shape, np.float32)
    for other, weight in enumerate(weights):
        still = (~faces + np.float32(other != axis) * walls) * np.float32(weight)
        for face, beside in zip(
            neighbours(drag, other), neighbours(still, other)[::-1], strict=True
        ):
            face += beside
    if axis:  # the sides are closed
        np.moveaxis(drag, axis, 0)[0] += weights[axis]
        np.moveaxis(drag, axis, 0)[-1] += weights[axis]
    columns = np.stack([each[faces] for each in neighbours(cells, axis)], 1)
    slopes, inside = (
        np.broadcast_to(np.float32([-1, 1] / lengths[axis]), columns.shape),
        columns >= 0,
    )
    starts = np.r_[0, inside.sum(1).cumsum()].astype(np.int32)
    gradient = sparse.csr_array(
        (slopes[inside], columns[inside], starts), (len(columns), cells.max() + 1)
    )
    return Multigrid(
        laplacian(numbered(faces), weights, drag[faces]), np.argwhere(faces).T
    ), gradient
