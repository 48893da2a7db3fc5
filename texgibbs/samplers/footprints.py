"""Which responses one pixel touches on a torus, and by how much."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from texgibbs.models.fixed_point import FixedFilter


@dataclass(frozen=True, eq=False)
class Footprint:
    """Raising pixel (y, x) by one level adds `taps[:, i, j]` at (y + top + i, x + left + j).

    It is never larger than the torus, and its box always holds the offset (0, 0).
    """

    taps: NDArray[np.int32]
    top: int
    left: int
    bins: int

    @classmethod
    def of(cls, fixed: FixedFilter, size: tuple[int, int]) -> "Footprint":
        """Flip a filter, and add up the taps that a small torus makes coincide."""
        taps, corner = fixed.taps.numpy()[:, ::-1, ::-1], []
        for axis, side in enumerate(size, start=1):
            length = taps.shape[axis]
            first = length // 2 - (length - 1)
            if length > side:
                wrapped = np.arange(first, first + length) % side
                sums = [taps.compress(wrapped == place, axis).sum(axis) for place in range(side)]
                taps, first = np.stack(sums, axis), 0
            corner.append(first)
        return cls(np.ascontiguousarray(taps, np.int32), corner[0], corner[1], fixed.bins)

    @property
    def support(self) -> NDArray[np.bool_]:
        """`(h, w)`: where any part has a tap."""
        return np.asarray(self.taps.any(0))
