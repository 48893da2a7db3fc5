"""The geometric features of a linelet and of its neighbours (Wu, Zhu and Guo 2002, §3.3)."""

import torch
from torch import Tensor

from texgibbs.histograms.binning import tally
from texgibbs.sketch.dictionary import half_vectors

REACH = 24  # the neighbourhood of a pixel, in rows and columns
TURNS = 12  # bins of orientation, and of the angle between two linelets
GAPS = 0.5, 1.5, 2.5, 3.5, 4.5, 6, 7.5, 9, 11, 13, 15, 18  # upper edges of the bins of distance
SPANS = 2, 4, 6, 8, 11, 14, 18, 24  # the same between centres
ASIDES = 0.7, 1.5, 2.5, 4, 6, 9, 12, 15, 18, 21  # and from each other's axes
PARALLEL = 12  # degrees


class Features:
    """The components of H for a dictionary's `(shapes, 3)` linelets.

    The paper's distance and angle cannot tell linelets that continue one another from ones that
    lie on top of each other or side by side. So pairs also count by the distance between their
    centres, again by that distance if they are in line, and by their spacing if they are parallel.
    """

    def __init__(self, shapes: Tensor) -> None:
        size, self.lengths, self.angles = shapes.cpu().unbind(1)
        turn = (self.angles * TURNS / 180).round() % TURNS
        own = {"presence": size >= 0}
        own |= {f"size {int(s)}": size == s for s in size.unique()}
        for t in turn[self.lengths > 0].unique():
            name, lying = f"orientation {180 * t / TURNS:g}°", (turn == t) & (self.lengths > 0)
            own[name] = lying
            own |= {f"size {int(s)}, {name}": lying & (size == s) for s in size[lying].unique()}
        self.own = torch.stack(list(own.values()), 1).to(torch.uint8)
        gaps = [f"distance to {edge:g}" for edge in GAPS]
        angles = [f"angle to {90 * (t + 1) / TURNS:g}°" for t in range(TURNS)]
        groups = [
            gaps,
            angles,
            [f"{gap}, {angle}" for gap in gaps for angle in angles],
            [f"centres to {edge}" for edge in SPANS],
            [f"in line, centres to {edge}" for edge in SPANS],
            [f"parallel, spacing to {edge}" for edge in ASIDES],
        ]
        self.names, self._firsts = list(own), []
        for group in groups:
            self._firsts.append(len(self.names))
            self.names += group

    def __len__(self) -> int:
        return len(self.names)

    def relations(self, others: Tensor, offsets: Tensor) -> Tensor:
        """`(n, shapes, 6)`: the features that n neighbours give each shape; `len(self)` means none.

        `others` are the neighbours' shapes, and `offsets` their `(n, 2)` places from the pixel.
        """
        halves = half_vectors(self.lengths, self.angles)
        a, b, apart = halves[None], halves[others, None], offsets.float()[:, None]
        ends = [
            _to_segment(apart + b, a),
            _to_segment(apart - b, a),
            _to_segment(a - apart, b),
            _to_segment(-a - apart, b),
        ]
        sine = _cross(a, b).abs()
        crossing = (_cross(apart, a).abs() < sine) & (_cross(apart, b).abs() < sine)
        distance = torch.stack(ends).amin(0).sqrt() * ~crossing
        between = ((self.angles - self.angles[others, None] + 90) % 180 - 90).abs()
        lines = (self.lengths > 0) & (self.lengths[others, None] > 0)
        aside = sum(
            _cross(apart, each).abs() / each.norm(dim=-1).clamp(min=1e-6) for each in (a, b)
        )
        gap = torch.bucketize(distance - 1e-3, torch.tensor(GAPS))
        span = torch.bucketize(apart.norm(dim=-1), torch.tensor(SPANS).float()).expand_as(gap)
        angle = (between * TURNS / 90 - 1e-3).long()
        near, close = gap < len(GAPS), span < len(SPANS)
        parallel = lines & (between <= PARALLEL)
        spacing = torch.bucketize(aside / 2 - 1e-3, torch.tensor(ASIDES))
        kinds = [
            (gap, near),
            (angle, near & lines),
            (gap * TURNS + angle, near & lines),
            (span, close),
            (span, close & parallel & (spacing <= 1)),
            (spacing, parallel & (spacing < len(ASIDES))),
        ]
        return torch.stack(
            [
                torch.where(holds, first + index, len(self))
                for first, (index, holds) in zip(self._firsts, kinds, strict=True)
            ],
            -1,
        )

    def at(
        self, pixels: Tensor, places: Tensor, shapes: Tensor, torus: tuple[int, int] | None
    ) -> Tensor:
        """`(pixels, shapes, features)` uint8: H for each shape at `(n, 2)` pixels.

        The neighbours are those of the linelets (`places`, `shapes`) that come before the pixel in
        raster order. On a `torus` they may lie across a border.
        """
        rows = []
        for some in pixels.split(64):
            offsets = places - some[:, None]
            earlier = (offsets[..., 0] < 0) | ((offsets[..., 0] == 0) & (offsets[..., 1] < 0))
            if torus is not None:
                offsets = nearest_on_torus(offsets, torus)
            owner, other = (earlier & (offsets.abs().amax(-1) <= REACH)).nonzero().unbind(1)
            cells = (
                self.relations(shapes[other], offsets[owner, other])
                + (len(self) + 1) * owner[:, None, None]
            )
            counts = tally(cells.transpose(0, 1).flatten(1), len(some) * (len(self) + 1))
            rows.append(
                counts.view(len(self.own), len(some), -1)[..., :-1]
                .transpose(0, 1)
                .clamp(max=255)
                .byte()
            )
        design = torch.cat(rows)
        design[..., : self.own.shape[1]] = self.own
        return design


def nearest_on_torus(offsets: Tensor, size: tuple[int, int]) -> Tensor:
    """`(..., 2)` offsets, taken the shorter way round."""
    sides = torch.tensor(size)
    return (offsets + sides // 2) % sides - sides // 2


def _cross(a: Tensor, b: Tensor) -> Tensor:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _to_segment(point: Tensor, half: Tensor) -> Tensor:
    """The squared distance from a point to the segment from −half to half."""
    (y, x), (hy, hx) = point.unbind(-1), half.unbind(-1)
    along = ((y * hy + x * hx) / (hy * hy + hx * hx).clamp(min=1e-9)).clamp(-1, 1)
    return (y - along * hy) ** 2 + (x - along * hx) ** 2
