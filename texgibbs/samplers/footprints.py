"""Which responses one pixel touches on a torus, and by how much."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from texgibbs.models.fixed_point import LINEAR_BITS, SHORT_BITS, FixedFilter


@dataclass(frozen=True, eq=False)
class Footprint:
    """Raising pixel (y, x) by one level adds `taps[:, i, j]` at (y + top + i, x + left + j).

    It is never larger than the torus, and its box always holds the offset (0, 0).
    """

    taps: NDArray[np.int32]
    top: int
    left: int
    bins: int
    offset: int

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
        return cls(
            np.ascontiguousarray(taps, np.int32), corner[0], corner[1], fixed.bins, fixed.offset
        )

    @property
    def support(self) -> NDArray[np.bool_]:
        """`(h, w)`: where any part has a tap."""
        return np.asarray(self.taps.any(0))

    @property
    def is_pair(self) -> bool:
        """Whether it is a linear filter of at most two pixels."""
        return len(self.taps) == 1 and int(np.count_nonzero(self.taps)) <= 2

    def fits_short(self, levels: int) -> bool:
        """Whether 16 bits hold every response exactly, with `SHORT_BITS` of them below the bin."""
        unit, spans = 2 ** (LINEAR_BITS - SHORT_BITS), self.taps.astype(np.int64) * (levels - 1)
        ends = self.offset + spans.clip(max=0).sum(), self.offset + spans.clip(min=0).sum()
        exact = not (self.taps % unit).any() and self.offset % unit == 0
        return exact and all(abs(end) < 2**15 * unit for end in ends)


def tap_table(footprints: list[Footprint]) -> NDArray[np.int64]:
    """A column for each tap: filter, first plane, parts, last bin, dy, dx, even and odd value."""
    columns, plane = [], 0
    for index, each in enumerate(footprints):
        ys, xs = np.nonzero(each.support)
        parts, values = len(each.taps), each.taps[:, ys, xs]
        fields = index, plane, parts, each.bins - 1, ys + each.top, xs + each.left
        columns.append(np.vstack(np.broadcast_arrays(*fields, values[0], values[-1] * (parts - 1))))
        plane += parts
    return np.hstack(columns).astype(np.int64)
