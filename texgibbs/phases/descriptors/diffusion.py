"""Steady diffusion through one phase, by finite volumes."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from texgibbs.errors import require_axis
from texgibbs.modes import entry_point
from texgibbs.phases.descriptors.correlations import Mask, as_phase_mask
from texgibbs.phases.descriptors.networks import Multigrid, laplacian, numbered, spanning
from texgibbs.pictures.convert import Picture
from texgibbs.pictures.lengths import as_lengths

TOLERANCE = 1e-3  # of the flux
MAX_SITES = 2**20  # of a phase, in the central block that a run solves; they take a few seconds


@entry_point
def tortuosity(inside: Picture, axis: int | None = None, *, spacing: Any = None) -> float:
    """Find how much a phase hinders diffusion, beside straight channels of the same volume.

    Two opposite faces are held at fixed concentrations, and the others are sealed.

    Args:
        inside: `([D,] H, W)`, true on the phase.
        axis: The direction of the flux; by default the conductances of all are averaged.
        spacing: A site's length along each axis, if sites are no cubes.

    Returns:
        The tortuosity factor: 1 for straight channels, and infinite if no path leads through.

    Raises:
        InputError: It is not a mask of two or three axes.

    Examples:
        >>> round(tortuosity(np.ones((4, 4, 4), bool)), 3)
        1.0
    """
    mask = as_phase_mask(inside)
    axes = range(mask.ndim) if axis is None else [require_axis(axis, mask.ndim)]
    lengths = np.array(as_lengths("spacing", 1 if spacing is None else spacing, mask.ndim))
    return over_all_axes(_along(mask, each, lengths) for each in axes)


def over_all_axes(tortuosities: Iterable[float]) -> float:
    """The tortuosity of their mean conductance."""
    mean = float(np.mean([1 / each for each in tortuosities]))
    return 1 / mean if mean else math.inf


def _along(mask: Mask, along: int, lengths: NDArray) -> float:
    if not (open_sites := spanning(mask, along)).any():
        return math.inf
    places, length = np.argwhere(open_sites).T, mask.shape[along]
    # A face lies half a site from its layer's centres, so that link conducts twice as well.
    inlet, outlet = (np.float32(2) * (places[along] == end) for end in (0, length - 1))
    matrix = laplacian(numbered(open_sites), (lengths[along] / lengths) ** 2, inlet + outlet)
    cycle, ramp = Multigrid(matrix, places), 1 - (places[along] + 0.5) / length
    # Conjugate gradients. Each step lowers the dissipation, which ends as the flux, by a known
    # amount. Near percolation the flux is tiny, so a small residual would not show convergence.
    residual = inlet - matrix @ ramp
    flux, residual = inlet.sum(dtype=float) - ramp @ (inlet + residual), residual.astype(np.float32)
    direction, before, drops = np.float32(0), math.inf, [math.inf]
    while sum(drops[-2:]) > TOLERANCE * flux and residual.any():
        guess = cycle(residual)
        size = float(np.einsum("i,i", residual, guess, dtype=float))
        direction, before = guess + size / before * direction, size
        change = matrix @ direction
        step = size / float(np.einsum("i,i", direction, change, dtype=float))
        residual -= step * change
        drops.append(step * size)
        flux -= drops[-1]
    return np.count_nonzero(mask) / (flux * length**2)
