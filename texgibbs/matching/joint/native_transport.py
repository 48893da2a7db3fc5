"""The step of transport on the C kernel. This lays out the buffers that csrc/field.h describes."""

from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs import native
from texgibbs.histograms.joint import JointHistogram
from texgibbs.matching.joint.recipe import Moves
from texgibbs.matching.joint.transport import PIECE, Cover, Transport, stacked
from texgibbs.workers import Map

LANES, BLOCK, BOXED = 8, 16, 8  # as in field.h


class NativeTransport(Transport):
    """Takes each slab from pixels to pixels in one call. Its search for a bin is exact, but skips
    the blocks of bins whose bounding boxes lie too far away."""

    vectors = True  # whether to use AVX2 or NEON where they exist

    def __init__(
        self, histogram: JointHistogram, moves: Moves, axes: int = 2, cubes: bool = False
    ) -> None:
        super().__init__(histogram, moves, axes, cubes)
        weights = histogram.weights.numpy()
        centres = _padded(histogram.centres.numpy()[:, : len(weights)] * weights, 1, LANES)
        order = np.concatenate(_in_blocks(centres, np.arange(len(centres))))
        # The places that are left over repeat the last bin, at an infinite cost.
        self.order = np.pad(order, (0, -len(order) % (LANES * BLOCK)), "edge")
        blocks = centres[self.order].reshape(-1, BLOCK, centres.shape[1])
        low, high = blocks[..., :BOXED].min(1), blocks[..., :BOXED].max(1)
        boxes = np.stack([high + low, high - low], 2).reshape(-1, LANES, BOXED, 2) / 2
        buffers = {
            "axes": _in_panels(self.axes.flatten(1).T.numpy()),
            "bias": _padded(self.bias.numpy(), 0, BLOCK),
            "parts": _in_panels(_padded(self.parts.numpy(), 0, BLOCK)),
            "mean": _padded(self.mean.flatten().numpy(), 0, BLOCK),
            "weights": _padded(weights, 0, LANES),
            "search": blocks.swapaxes(1, 2),
            "boxes": np.moveaxis(boxes, 1, 3),
            "centres": _padded(histogram.centres.numpy()[self.order], 1, BLOCK),
            "directions": _padded(self.directions.numpy()[self.order], 2, BLOCK),
            "reaches": moves.reach * histogram.deviations.numpy()[self.order],
        }
        # torch aligns its copies to cache lines.
        self.buffers: Any = {
            k: torch.tensor(np.ascontiguousarray(v)).numpy() for k, v in buffers.items()
        }
        self.buffers |= {"stride": moves.stride, "gain": moves.gain, "keep": moves.keep}

    def _move(
        self, images: Tensor, sums: Tensor, potentials: Tensor, cover: Cover, apply: Map
    ) -> Tensor:
        # Each pixel of a strided slice has a cache line of its own.
        if images.stride(4) > 1 and images.shape[4] > 1:
            turned = images.movedim(1, 3).contiguous().movedim(3, 1)
            counts = self._move(turned, moved := torch.zeros_like(turned), potentials, cover, apply)
            sums += moved
            return counts
        buffers = self.buffers | {
            "vectors": self.vectors,
            "window": tuple(self.axes.shape[2:]),
            "corner": tuple(int(each[0]) for each in cover.places),
            "row_shares": cover.shares[1].numpy(),
            "column_shares": cover.shares[2].numpy(),
        }

        def moved_by_kernel(image: Tensor, costs: NDArray, piece: Tensor) -> tuple[Tensor, NDArray]:
            own = stacked(image, cover.slabs[piece]).contiguous()
            given = {"costs": costs, "least_costs": costs.min(1), "images": own[0].numpy()}
            if cover.touched is not None:
                given["touched"] = cover.touched[piece].byte().numpy()
            native.kernel().transport(
                counts=(counts := np.zeros(costs.size, np.int64)), **given, **buffers
            )
            return own, counts

        totals, order = torch.zeros_like(potentials), self.order[: potentials.shape[1]]
        for sample, own in enumerate(potentials):
            for batch in torch.arange(len(cover.slabs)).tensor_split(cover.updates):
                costs = np.full(len(self.order), np.inf, np.float32)
                costs[: len(order)] = own.numpy()[order]
                move = partial(moved_by_kernel, images[sample, None], costs.reshape(-1, BLOCK))
                pieces = batch.tensor_split(
                    min(len(batch), 2 * -(-len(batch) * cover.windows // (2 * PIECE)))
                )
                counts = torch.zeros_like(own)
                for piece, (moved, found) in zip(pieces, apply(move, pieces), strict=True):
                    self._add(sums[sample, None], cover.slabs[piece], moved, cover)
                    counts.numpy()[order] += found[: len(order)]
                self._update(own, counts)
                totals[sample] += counts
        return totals


def _in_blocks(points: NDArray, numbers: NDArray) -> list[NDArray]:
    """The leaves of a k-d tree over the leading components. All but the last are full."""
    if len(numbers) <= BLOCK:
        return [numbers]
    leading = points[numbers, :BOXED]
    numbers = numbers[leading[:, leading.var(0).argmax()].argsort(kind="stable")]
    half = -(-len(numbers) // (2 * BLOCK)) * BLOCK
    return _in_blocks(points, numbers[:half]) + _in_blocks(points, numbers[half:])


def _padded(values: NDArray, axis: int, unit: int) -> NDArray:
    return np.pad(values, [(0, -n % unit * (k == axis)) for k, n in enumerate(values.shape)])


def _in_panels(matrix: NDArray) -> NDArray:
    return _padded(matrix, 1, BLOCK).reshape(len(matrix), -1, BLOCK).swapaxes(0, 1)
