"""Sets of pixels that may be updated together.

Two pixels are independent given the rest only if no filter window covers both. The two-colour
checkerboard is the case of four-neighbour pairs; an F×F filter needs about F² classes.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.int64]


def conflicts(supports: Iterable[NDArray[np.bool_]]) -> Indices:
    """The `(n, 2)` offsets, (0, 0) among them, between two taps of any one `(h, w)` support."""
    found = [np.zeros((1, 2), np.int64)]
    for support in supports:
        shape = 2 * support.shape[0] - 1, 2 * support.shape[1] - 1
        overlaps = np.fft.irfft2(np.abs(np.fft.rfft2(support, shape)) ** 2, shape)
        found.append(np.argwhere(np.fft.fftshift(overlaps) > 0.5) - np.array(support.shape) + 1)
    return np.unique(np.concatenate(found), axis=0)


def places_in_blocks(length: int, spacing: int) -> Indices:
    """Cut a cycle into near-equal blocks, and number each one's places from 0.

    Equal numbers are then at least `spacing` apart, also where `spacing` does not divide `length`.
    """
    blocks = np.array_split(np.arange(length), max(1, length // spacing))
    return np.concatenate([block - block[0] for block in blocks])


def colour(supports: Iterable[NDArray[np.bool_]], size: tuple[int, int]) -> Indices:
    """An `(H, W)` map of classes from 0, such that no window covers two pixels of one class.

    Blocks as large as the windows give a first colouring. Its classes are then merged greedily,
    which leaves few of them when the supports are sparse.
    """
    offsets = conflicts(supports)
    rows, down = _moves(size[0], offsets[:, 0])
    columns, across = _moves(size[1], offsets[:, 1])
    classes = np.full((len(down), len(across)), -1)
    for y, x in np.ndindex(classes.shape):
        taken = np.zeros(classes.size + 1, bool)  # the last entry takes the -1s
        taken[classes[down[y][:, None], across[x][None, :]]] = True
        classes[y, x] = taken.argmin()
    return classes[rows[:, None], columns[None, :]]


def _moves(length: int, steps: Indices) -> tuple[Indices, list[Indices]]:
    """Each coordinate's place, and for each place the `(cases, steps)` places within reach."""
    places = places_in_blocks(length, int(np.abs(steps).max()) + 1)
    reached = []
    for place in range(places.max() + 1):
        starts = np.flatnonzero(places == place)
        cases = {row.tobytes(): row for row in places[(starts[:, None] + steps) % length]}
        reached.append(np.stack(list(cases.values())))
    return places, reached


def tiles(window: tuple[int, int], size: tuple[int, int]) -> list[Indices]:
    """Cut the torus into tiles, in up to four phases whose tiles share no window.

    Each phase is a `(tiles, pixels)` array of flat indices, padded with −1.
    """
    phases = []
    for rows in _alternate_blocks(size[0], window[0]):
        for columns in _alternate_blocks(size[1], window[1]):
            ys, xs = rows[:, None, :, None], columns[None, :, None, :]
            sites = np.where((ys < 0) | (xs < 0), -1, ys * size[1] + xs)
            phases.append(sites.reshape(len(rows) * len(columns), -1))
    return phases


def _alternate_blocks(length: int, window: int) -> list[Indices]:
    """The even and the odd ones of an even number of blocks, each at least `window − 1` long."""
    count = max(1, length // max(1, window - 1) // 2 * 2)
    blocks = np.full((count, -(-length // count)), -1)
    for block, places in zip(blocks, np.array_split(np.arange(length), count), strict=True):
        block[: len(places)] = places
    return [blocks[phase::2] for phase in range(min(2, count))]
