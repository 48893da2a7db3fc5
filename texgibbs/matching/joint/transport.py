"""One step of semi-discrete optimal transport of windows, in torch ops."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from texgibbs.devices import index_add, index_add_
from texgibbs.histograms.binning import tally
from texgibbs.histograms.clusters import nearest
from texgibbs.histograms.joint import JointHistogram
from texgibbs.matching.joint.recipe import Moves
from texgibbs.randomness import permutation, uniform
from texgibbs.workers import Map

PIECE, GPU_PIECE = 8192, 2**16  # about the most windows that a CPU thread or a GPU takes at once
WINDOWS_PER_UPDATE, MAX_UPDATES = 2048, 8  # of the potentials, within one step


@dataclass(frozen=True, eq=False)
class Cover:
    """Where one step's windows lie.

    Attributes:
        slabs: `(n, depth)`: the layers of each slab, in the order in which they are moved.
        places: The rows and the columns of a torus, unrolled so that windows cover it.
        shares: For each layer, row and column, one over the sum of the tapers there.
        touched: `(n, down, across)`: whether each window moves and counts, unless all do.
        updates: Into how many batches the slabs fall. The potentials change after each.
        windows: How many one slab has.
    """

    slabs: Tensor
    places: list[Tensor]
    shares: list[Tensor]
    touched: Tensor | None
    updates: int
    windows: int


class Transport:
    """Assigns each window to a bin, moves it into that bin, and averages the overlaps.

    A window becomes its bin's centre, plus its own offset along the bin's main directions. The
    potential of a bin that is too full rises, so that the next windows go elsewhere.

    An image is a stack of *layers*: a picture's rows, or a volume's slices. The layers that one
    window spans make a *slab*, in which they are laid out as channels. So pictures, slices and
    `cubes` are all moved alike.
    """

    def __init__(
        self, histogram: JointHistogram, moves: Moves, axes: int = 2, cubes: bool = False
    ) -> None:
        self.histogram, self.moves = histogram, moves
        _, height, width = histogram.mean.shape
        sides = (height, 1, width) if axes == 2 else (height if cubes else 1, height, width)
        device = histogram.mean.device
        self.tapers = [torch.hann_window(n + 2, False, device=device)[1:-1] for n in sides]
        self.axes = histogram.axes.view(len(histogram.axes), -1, *sides[1:])
        self.bias = -self.axes.flatten(1) @ histogram.mean.flatten()
        self.floored = histogram.target + 1 / WINDOWS_PER_UPDATE
        self.directions = histogram.directions.float() / 127
        taper = self.tapers[1][:, None] * self.tapers[2]
        self.parts = (self.axes * taper).flatten(1)
        self.mean = histogram.mean.view_as(self.axes[0]) * taper * (1 - moves.keep)

    def step(
        self,
        images: Tensor,
        sums: Tensor,
        potentials: Tensor,
        generator: torch.Generator,
        apply: Map,
        free: Tensor | None = None,
    ) -> Tensor:
        """Add the moved `(samples, layers, C, H, W)` images to `sums`.

        Returns each sample's frequencies before. The `(samples, bins)` potentials change in place.
        With a `(layers, 1, H, W)` mask, only windows that touch a `free` pixel count.
        """
        stride, device, depth = self.moves.stride, images.device, len(self.tapers[0])
        strides = stride if depth > 1 else 1, stride, stride
        sides, offsets = (images.shape[1], *images.shape[3:]), uniform((3,), generator, device)
        places, shares = zip(*map(_unrolled, sides, self.tapers, strides, offsets), strict=True)
        slabs = places[0].unfold(0, depth, strides[0])
        slabs, touched = slabs[permutation(len(slabs), generator, device)], None
        windows = math.prod(-(-side // stride) for side in sides[1:])
        count = windows * len(slabs)
        if free is not None:
            touched = free[slabs, 0].byte().amax(1)
            for dim, side in (1, self.axes.shape[2]), (2, self.axes.shape[3]):
                touched = touched.index_select(dim, places[dim]).unfold(dim, side, stride).amax(-1)
            touched = touched > 0
            count = int(touched.sum())
        updates = max(1, min(MAX_UPDATES, len(slabs), -(-count // WINDOWS_PER_UPDATE)))
        cover = Cover(slabs, list(places[1:]), list(shares), touched, updates, windows)
        return self._move(images, sums, potentials, cover, apply) / max(1, count)

    def _move(
        self, images: Tensor, sums: Tensor, potentials: Tensor, cover: Cover, apply: Map
    ) -> Tensor:
        """Returns the `(samples, bins)` counts. Only the assignment is done batch by batch."""
        size = max(1, (PIECE if images.is_cpu else GPU_PIECE) // cover.windows)
        groups, (rows, columns) = cover.slabs.split(size), cover.places

        def coordinates_of(slabs: Tensor) -> Tensor:
            unrolled = stacked(images, slabs).index_select(3, rows).index_select(4, columns)
            grid = functional.conv2d(
                unrolled.flatten(0, 1), self.axes, self.bias, self.moves.stride
            )
            return grid.flatten(2).mT.unflatten(0, (len(images), -1))

        points = torch.cat(list(apply(coordinates_of, groups)), 1)
        moving = torch.ones_like(points[..., 0], dtype=torch.long)
        moving = moving if cover.touched is None else moving * cover.touched.flatten(1)
        found, counts, weights = [], [], self.histogram.weights
        weighted, centres = (
            e[..., : len(weights)] * weights for e in (points, self.histogram.centres)
        )
        batches = (each.tensor_split(cover.updates, 1) for each in (weighted, moving))
        for batch, windows in zip(*batches, strict=True):
            found.append(nearest(batch.flatten(1, 2), centres, potentials))
            counts.append(tally(found[-1], potentials.shape[1], windows.flatten(1)))
            self._update(potentials, counts[-1])

        def rebuilt(slabs: Tensor, windows: Tensor, bins: Tensor, moves: Tensor) -> Tensor:
            wanted = (
                self._moved(windows, bins).where(moves[..., None] > 0, windows)
                - self.moves.keep * windows
            )
            moved = self._averaged(wanted.flatten(0, 1), cover).unflatten(0, (len(images), -1))
            return moved + self.moves.keep * stacked(images, slabs)

        parts = (e.split(size, 1) for e in (points, torch.cat(found, 1).view_as(moving), moving))
        for slabs, moved in zip(groups, apply(rebuilt, groups, *parts), strict=True):
            self._add(sums, slabs, moved, cover)
        return torch.stack(counts).sum(0)

    def _update(self, potentials: Tensor, counts: Tensor) -> None:
        target, total = self.histogram.target, counts.sum(-1, keepdim=True)
        excess = (counts - total * target) / (total * self.floored + 1e-9)
        potentials.add_(excess.clamp_(max=4), alpha=self.moves.rate)

    def _moved(self, points: Tensor, bins: Tensor) -> Tensor:
        centres, directions = self.histogram.centres[bins], self.directions[bins]
        reach = self.moves.reach * self.histogram.deviations[bins]
        along = self.moves.gain * (directions * (points - centres)[..., None, :]).sum(-1)
        return centres + (directions * along.clamp(-reach, reach)[..., None]).sum(-2)

    def _averaged(self, points: Tensor, cover: Cover) -> Tensor:
        """The tori that windows with these coordinates make, under their tapers."""
        windows, unrolled = (
            points @ self.parts + self.mean.flatten(),
            tuple(map(len, cover.places)),
        )
        images = functional.fold(
            windows.mT, unrolled, self.axes.shape[2:], stride=self.moves.stride
        )
        for dim, places, shares in zip((2, 3), cover.places, cover.shares[1:], strict=True):
            shape = (*images.shape[:dim], len(shares), *images.shape[dim + 1 :])
            images = index_add(images.new_zeros(shape), dim, places, images)
        return images * (cover.shares[1][:, None] * cover.shares[2])

    def _add(self, sums: Tensor, slabs: Tensor, moved: Tensor, cover: Cover) -> None:
        """Add `stacked` slabs to their layers."""
        layers = moved.unflatten(2, (-1, slabs.shape[1])).transpose(2, 3)
        if slabs.shape[1] > 1:
            layers = layers * (self.tapers[0] * cover.shares[0][slabs])[..., None, None, None]
        index_add_(sums, 1, slabs.flatten(), layers.flatten(1, 2))


def stacked(images: Tensor, slabs: Tensor) -> Tensor:
    """A `(samples, slabs, C · depth, H, W)` copy of those slabs."""
    return images[:, slabs].transpose(2, 3).flatten(2, 3)


def _unrolled(side: int, taper: Tensor, stride: int, offset: Tensor) -> tuple[Tensor, Tensor]:
    """The pixels of a periodic axis, unrolled so that windows cover it; and each one's share."""
    length = (side - 1) // stride * stride + len(taper)
    places = (torch.arange(length, device=taper.device) + (offset * side).long()) % side
    under = places.unfold(0, len(taper), stride)
    return places, 1 / tally(under.flatten(), side, taper.repeat(len(under)))
