"""Projection's step for small filters, on the C kernel. csrc/field.h describes the buffers."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs import native
from texgibbs.histograms.quantiles import quantiles_at_ranks
from texgibbs.matching.marginal.bands import Bands
from texgibbs.pictures.resampling import Octave
from texgibbs.workers import Map

TOGETHER, STRIP, RANK_BINS = 6, 6, 1024  # as in field.h
RESPOND, PULL, REMEMBER = range(3)
MAX_TAPS = 450  # of a filter; beyond, Fourier transforms are quicker


class NativeBands:
    """Bands that are applied by direct sums, a strip of rows at a time, at a cost for a pixel that
    does not depend on the picture's size.

    A response and its multiplier are 16-bit integers, which span twice the range of its quantiles.
    The filters see only the `mixes` of the channels that they need; a grey filter has one.
    """

    vectors = True  # whether to use AVX2 or NEON where they exist

    def __init__(self, bands: Bands, mixes: Tensor, octave: Octave) -> None:
        self.mixes, self.octave, quantiles = mixes, octave, bands.quantiles
        kernels = torch.einsum("mc,fchw->fmhw", mixes, bands.kernels[:, 0])
        middles = (quantiles[:, -1:] + quantiles[:, :1]) / 2
        units = (quantiles[:, -1:] - quantiles[:, :1]).clamp(min=1) / 2**15
        self.quantiles, self.middles = (quantiles - middles) / units, (middles / units).flatten()
        # What the middles add to the least-squares term is the same at every pixel.
        self.constant = (middles * kernels.sum((2, 3))).sum(0)[:, None, None]
        forward, back = (
            kernels / units[..., None, None],
            (kernels * units[..., None, None]).flip(2, 3),
        )
        self.weights = [
            [_weights(each) for each in forward.split(TOGETHER)],
            [_weights(each.transpose(0, 1)) for each in back.split(TOGETHER)],
        ]
        self.window, self.count = tuple(kernels.shape[2:]), len(kernels)

    @classmethod
    def of(cls, bands: Bands, octave: Octave) -> "NativeBands | None":
        """None for filters that are large, or are spectrum analysers."""
        by_channel = bands.kernels.movedim(2, 0).flatten(1).double()
        powers, mixes = torch.linalg.eigh(by_channel @ by_channel.T)
        mixes = mixes.T[powers > 1e-10 * powers[-1]].float()
        small = (
            len(mixes) * bands.kernels.shape[3:].numel() <= MAX_TAPS and 0 < len(mixes) <= TOGETHER
        )
        return cls(bands, mixes, octave) if small and bands.kernels.shape[1] == 1 else None

    def pull(
        self,
        image: Tensor,
        total: Tensor,
        multipliers: Tensor,
        memory: float,
        threads: int,
        apply: Map,
    ) -> None:
        """Update the `(filters, H, W)` multipliers of a `(C, H, W)` image on the octave's lattice,
        and add these bands' least-squares term to `total`. The threads share out the rows."""
        planes = torch.tensordot(self.mixes, image, 1).contiguous()
        tables = torch.zeros(self.count, RANK_BINS)
        edges = np.linspace(0, -(-planes.shape[1] // STRIP), threads + 1).astype(int) * STRIP
        rows = list(itertools.pairwise(edges.clip(max=planes.shape[1]).tolist()))

        def over(number: int, chosen: Sequence[int]) -> Tensor:
            counts = torch.zeros(self.count, RANK_BINS, dtype=torch.int32)
            buffers: Any = {
                "shifted": multipliers,
                "middles": self.middles,
                "counts": counts,
                "tables": tables,
            }
            for index, weights in enumerate(self.weights[number > RESPOND]):
                some = slice(TOGETHER * index, TOGETHER * (index + 1))
                native.kernel().projection(
                    planes=planes.numpy(),
                    weights=weights,
                    **{name: each[some].numpy() for name, each in buffers.items()},
                    window=self.window,
                    rows=chosen,
                    memory=memory,
                    number=number,
                    vectors=self.vectors,
                )
            return counts

        counts = torch.stack(list(apply(over, [RESPOND] * threads, rows))).sum(0)
        tables = quantiles_at_ranks(counts, self.quantiles)
        planes[:] = self.constant
        for number in PULL, REMEMBER:
            list(apply(over, [number] * threads, rows))
        total.view(len(total), -1).addmm_(self.mixes.T, planes.flatten(1))


def _weights(kernels: Tensor) -> NDArray:
    """`(taps, TOGETHER)` from `(outputs, inputs, h, w)`. Few outputs take several rows at once."""
    outputs, inputs, height, width = kernels.shape
    rows = TOGETHER // outputs
    weights = np.zeros((inputs, height + rows - 1, width, TOGETHER), np.float32)
    for row in range(rows):
        weights[:, row : row + height, :, row : outputs * rows : rows] = kernels.movedim(
            0, 3
        ).numpy()
    return weights.reshape(-1, TOGETHER)
