"""One step of semi-discrete optimal transport of windows, in pictures or a volume's slices."""

import torch
from torch import Tensor
from torch.nn import functional

from texgibbs.devices import index_add
from texgibbs.histograms.binning import tally
from texgibbs.histograms.joint import JointHistogram
from texgibbs.matching.joint.recipe import Moves
from texgibbs.randomness import beside, permutation, uniform
from texgibbs.workers import Map

PIECE = 8192  # the most windows that a CPU thread takes at once
WINDOWS_PER_UPDATE, MAX_UPDATES = 2048, 8  # of the potentials, within one step


class Transport:
    """Assigns each window to a bin, moves it into that bin, and averages the overlaps.

    A window becomes its bin's centre, plus its own offset along the bin's main directions. The
    potential of a bin that is too full rises, so that the next windows go elsewhere.
    """

    def __init__(self, histogram: JointHistogram, moves: Moves) -> None:
        self.histogram, self.moves = histogram, moves
        self.directions = histogram.directions.float() / 127
        self.tapers = [
            torch.hann_window(side + 2, False, device=self.directions.device)[1:-1]
            for side in histogram.mean.shape[1:]
        ]
        # The last row is the mean window, whose coordinate is the same everywhere.
        parts = torch.cat([histogram.axes, histogram.mean[None]])
        self.parts = (parts * self.tapers[0][:, None] * self.tapers[1]).flatten(1).T

    def step(
        self,
        images: Tensor,
        potentials: Tensor,
        generator: torch.Generator,
        apply: Map,
        free: Tensor | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Returns new `(samples, slices, C, H, W)` images, and each sample's frequencies before.

        The `(samples, bins)` potentials change in place. With a `(slices, 1, H, W)` mask, only
        windows that touch a `free` pixel count.
        """
        samples, images = len(images), images.flatten(0, 1)
        stride, device = self.moves.stride, images.device
        lines = [
            unrolled_axis(side, taper, stride, offset)
            for side, taper, offset in zip(
                images.shape[2:], self.tapers, uniform((2,), generator, device), strict=True
            )
        ]
        (rows, _), (columns, _) = lines
        per_image = len(rows) * len(columns) / stride**2
        groups = images.split(max(1, int(PIECE / per_image)) if images.is_cpu else len(images))

        def coordinates_of(group: Tensor) -> Tensor:
            unrolled = group.index_select(2, rows).index_select(3, columns)
            return self.histogram.coordinates(unrolled, stride)

        grid = torch.cat(list(apply(coordinates_of, groups))).contiguous()
        points = grid.view(-1, grid.shape[3])
        order = permutation(len(points) // samples, beside(generator, device), device)
        if free is not None:
            unrolled = free.float().index_select(2, rows).index_select(3, columns)
            touched = functional.max_pool2d(unrolled, self.histogram.mean.shape[1:], stride)
            order = order[touched.flatten()[order] > 0]
        wanted = (1 - self.moves.keep) * points
        frequencies = self._move(points, wanted, order, potentials, apply)

        def rebuild(group: Tensor, own: Tensor) -> Tensor:
            return self._averaged(own, group.shape[2:], lines) + self.moves.keep * group

        parts = wanted.view_as(grid).split([len(group) for group in groups])
        return torch.cat(list(apply(rebuild, groups, parts))).unflatten(
            0, (samples, -1)
        ), frequencies

    def _move(
        self, points: Tensor, wanted: Tensor, order: Tensor, potentials: Tensor, apply: Map
    ) -> Tensor:
        """Write into `wanted` what must be added to the share of each window that is kept."""
        histogram, moves = self.histogram, self.moves
        ranks = torch.arange(self.directions.shape[1], device=points.device)
        samples = len(potentials)
        firsts = torch.arange(samples, device=points.device)[:, None] * (len(points) // samples)

        def move(places: Tensor) -> Tensor:
            places = (firsts + places).flatten()
            own = points.index_select(0, places)
            found = histogram.assign(own.unflatten(0, (samples, -1)), potentials)
            bins = found.flatten()
            centres = histogram.centres.index_select(0, bins)
            directions = self.directions.index_select(0, bins)
            reach = moves.reach * histogram.deviations.index_select(0, bins)
            along = (moves.gain * _dots(directions, own - centres)).clamp(-reach, reach)
            moved = centres + functional.embedding_bag(
                bins[:, None] * len(ranks) + ranks,
                self.directions.flatten(0, 1),
                mode="sum",
                per_sample_weights=along,
            )
            wanted.index_copy_(0, places, moved - moves.keep * own)
            return tally(found, potentials.shape[1])

        total = torch.zeros_like(potentials)
        for batch in order.tensor_split(
            min(MAX_UPDATES, -(-len(order) // WINDOWS_PER_UPDATE)) or 1
        ):
            pieces = 2 * -(-len(batch) // PIECE) if points.is_cpu else 1
            counts = sum(apply(move, batch.tensor_split(pieces or 1)))
            excess = counts / max(1, len(batch)) - histogram.target
            potentials += moves.rate * (excess / (histogram.target + 1 / WINDOWS_PER_UPDATE)).clamp(
                max=4
            )
            total += counts
        return total / max(1, len(order))

    def _averaged(
        self, grid: Tensor, size: torch.Size, lines: list[tuple[Tensor, Tensor]]
    ) -> Tensor:
        """The tori that windows with these coordinates make, under their tapers."""
        points = functional.pad(grid.flatten(1, 2), (0, 1), value=1 - self.moves.keep)
        unrolled = tuple(len(places) for places, _ in lines)
        window = self.histogram.mean.shape[1:]
        images = functional.fold(self.parts @ points.mT, unrolled, window, stride=self.moves.stride)
        for dim, side, (places, _) in zip((2, 3), size, lines, strict=True):
            shape = (*images.shape[:dim], side, *images.shape[dim + 1 :])
            images = index_add(images.new_zeros(shape), dim, places, images)
        return images / (lines[0][1][:, None] * lines[1][1])


def _dots(rows: Tensor, vectors: Tensor) -> Tensor:
    """`(n, k, d)` times `(n, d)`. torch's batched product is slow below 400 terms."""
    if rows.shape[1:].numel() < 400:
        return rows.mul_(vectors[:, None]).sum(2)
    return (vectors[:, None] @ rows.mT)[:, 0]


def unrolled_axis(side: int, taper: Tensor, stride: int, offset: Tensor) -> tuple[Tensor, Tensor]:
    """The pixels of a periodic axis, unrolled so that windows cover it; and each one's weight."""
    starts = torch.arange(0, side, stride, device=taper.device)
    length = (len(starts) - 1) * stride + len(taper)
    places = (torch.arange(length, device=taper.device) + (offset * side).long()) % side
    under = places[(starts[:, None] + torch.arange(len(taper), device=taper.device)).flatten()]
    return places, tally(under, side, taper.repeat(len(starts)))
