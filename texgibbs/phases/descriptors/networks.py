"""The sites of a phase as a network of conductances, and a multigrid cycle to solve one with."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse import csgraph, linalg

COARSEST = 600  # nodes that are solved for directly
DAMPING, OVERSHOOT = 0.8, 1.5  # of Jacobi's step, and of a correction that is constant on blocks


def spanning(mask: NDArray, axis: int = 0, pieces: NDArray | None = None) -> NDArray:
    """The sites of a mask that have a path to both of its ends along an axis."""
    pieces = ndimage.label(mask)[0] if pieces is None else pieces
    through = np.zeros(pieces.max() + 1, bool)
    through[np.intersect1d(pieces.take(0, axis), pieces.take(-1, axis))] = True
    return through[pieces] & mask


def numbered(sites: NDArray) -> NDArray:
    """The true sites from 0 in their order, and −1 elsewhere."""
    numbers = np.full(sites.shape, -1, np.int32)
    numbers[sites] = np.arange(np.count_nonzero(sites))
    return numbers


def neighbours(values: NDArray, axis: int) -> tuple[NDArray, NDArray]:
    """All but the last along an axis, and all but the first."""
    before = (slice(None),) * axis
    return values[*before, :-1], values[*before, 1:]


def laplacian(numbers: NDArray, weights: Sequence[float], grounds: NDArray) -> Any:
    """The matrix of `numbered` nodes, given conductances along each axis and to ground."""
    nodes, own = numbers >= 0, numbers[numbers >= 0]
    padded, axes = np.pad(numbers, 1, constant_values=-1), numbers.ndim
    places, steps = np.flatnonzero(np.pad(nodes, 1)), np.array(padded.strides) // padded.itemsize
    columns = np.stack([padded.ravel()[places + each] for each in (*-steps, 0, *steps[::-1])], 1)
    linked = columns >= 0
    values = linked * -np.array([*weights, 0, *weights[::-1]], np.float32)
    values[:, axes] = grounds - values @ np.ones(2 * axes + 1, np.float32)
    starts = np.zeros(len(own) + 1, np.int32)
    np.cumsum(linked.view(np.uint8) @ np.ones(2 * axes + 1, np.uint8), out=starts[1:])
    return sparse.csr_array((values[linked], columns[linked], starts), (len(own), len(own)))


class Multigrid:
    """An approximate inverse of a network's matrix: one W-cycle over aggregates.

    An aggregate is a connected piece of a block of two `places` a side, so pores that only lie
    near each other stay apart.
    """

    def __init__(self, matrix: Any, places: NDArray) -> None:
        self.matrix = matrix = sparse.csr_array(matrix, dtype=np.float32)
        self.coarse: Multigrid | None = None
        if matrix.shape[0] <= COARSEST or not places.any():
            self.factors = linalg.splu(sparse.csc_array(matrix, dtype=float))
            return
        self.steps, places = DAMPING / matrix.diagonal(), places // 2
        blocks = np.ravel_multi_index(tuple(places), places.max(1) + 1).astype(np.int32)
        within = np.repeat(blocks, np.diff(matrix.indptr)) == blocks[matrix.indices]
        links = sparse.csr_array(
            (within, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape
        )
        links.eliminate_zeros()
        count, self.groups = csgraph.connected_components(links, connection="strong")
        rows, ones = np.arange(len(blocks) + 1, dtype=np.int32), np.ones_like(self.steps)
        spread = sparse.csr_array((ones, self.groups, rows), (len(blocks), count))
        self.gather, coarse = spread.T.tocsr(), np.empty((len(places), count), places.dtype)
        coarse[:, self.groups] = places
        self.coarse = Multigrid(self.gather @ (matrix @ spread), coarse)

    def __call__(self, wanted: NDArray) -> NDArray:
        if (coarse := self.coarse) is None:
            return self.factors.solve(wanted.astype(float)).astype(np.float32)
        wanted = wanted.astype(np.float32, copy=False)
        found = self.steps * wanted
        rest = self.gather @ (wanted - self.matrix @ found)
        change = coarse(rest)
        if coarse.coarse is not None and 3 * len(rest) < len(wanted):
            change += coarse(rest - coarse.matrix @ change)
        found += (OVERSHOOT * change)[self.groups]
        return found + self.steps * (wanted - self.matrix @ found)
