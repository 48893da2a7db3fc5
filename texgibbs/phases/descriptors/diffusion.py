"""Steady diffusion through one phase, by finite volumes."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

from texgibbs.phases.descriptors.correlations import Mask, as_phase_mask
from texgibbs.pictures.convert import Picture
from texgibbs.pictures.labels import as_lengths

TOLERANCE = 1e-3  # of the flux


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
    axes = range(mask.ndim) if axis is None else [axis]
    lengths = np.array(as_lengths("spacing", 1 if spacing is None else spacing, mask.ndim))
    mean = float(np.mean([_conductance(mask, each, lengths) for each in axes]))
    return 1 / mean if mean else math.inf


def _conductance(mask: Mask, along: int, lengths: NDArray) -> float:
    weights = (lengths[along] / np.r_[lengths[along], np.delete(lengths, along)]) ** 2
    mask = np.moveaxis(mask, along, 0)
    pieces = ndimage.label(mask)[0]
    spanning = np.zeros(pieces.max() + 1, bool)
    spanning[np.intersect1d(pieces[0], pieces[-1])] = True
    open_sites = spanning[pieces] & mask
    if not (count := np.count_nonzero(open_sites)):
        return 0.0
    numbers = np.full(mask.shape, -1, np.int32)
    numbers[open_sites] = np.arange(count)
    pairs = []
    for axis in range(mask.ndim):
        own = np.moveaxis(numbers, axis, 0)
        linked = (own[:-1] >= 0) & (own[1:] >= 0)
        pairs.append([own[:-1][linked], own[1:][linked]])
    first, second = map(np.concatenate, zip(*pairs, strict=True))
    conductances = weights.repeat([len(each) for each, _ in pairs])
    links = sparse.csr_matrix((conductances, (first, second)), (count, count))
    links = links + links.T
    # A face lies half a site from its layer's centres, so that link conducts twice as well.
    inlet, outlet = (2.0 * np.bincount(f[f >= 0], minlength=count) for f in numbers[[0, -1]])
    matrix = (sparse.diags(links @ np.ones(count) + inlet + outlet) - links).tocsr()
    concentration = 1 - (np.nonzero(open_sites)[0] + 0.5) / len(mask)
    preconditioner, flux = _preconditioner(matrix), math.inf
    # Near percolation the flux is tiny, so a small residual alone does not show convergence.
    for residual in 10.0 ** -np.arange(2.5, 12):
        concentration = cg(matrix, inlet, concentration, rtol=residual, M=preconditioner)[0]
        inflow, outflow = inlet @ (1 - concentration), outlet @ concentration
        # The dissipation is above the flux, and its error is of second order.
        before, flux = flux, concentration @ (matrix @ concentration - 2 * inlet) + inlet.sum()
        if before - flux < TOLERANCE * flux and abs(inflow - outflow) < 10 * TOLERANCE * flux:
            break
    return flux * len(mask) ** 2 / np.count_nonzero(mask)


def _preconditioner(matrix: Any) -> Any:
    """Algebraic multigrid if pyamg is installed, and otherwise Jacobi's."""
    try:
        import pyamg
    except ImportError:
        return sparse.diags(1 / matrix.diagonal())
    return pyamg.ruge_stuben_solver(matrix, max_coarse=300).aspreconditioner()
