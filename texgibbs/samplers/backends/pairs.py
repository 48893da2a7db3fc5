"""The C kernel's fast path for fields whose filters have at most two taps."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.histograms.binning import tally
from texgibbs.models.fixed_point import fixed_bins
from texgibbs.native import kernel
from texgibbs.samplers.backends.native import LANES, WORK_PER_CALL, KernelChains
from texgibbs.samplers.colouring import colour
from texgibbs.samplers.footprints import Footprint, tap_table

MAX_CLASS_NEIGHBOURS = 256  # mirrored in field.h


class PairChains(KernelChains):
    """Keeps no responses: each neighbour's level selects a row of a table of energies."""

    def __init__(
        self, footprints: list[Footprint], levels: int, free: Tensor, threads: int
    ) -> None:
        super().__init__(footprints, levels, free, threads)
        owners, _, _, last, ys, xs, values, _ = tap_table(footprints)
        self._taps = list(zip(*(each.tolist() for each in (owners, ys, xs, values)), strict=True))
        # A tap's partner is its filter's other tap. A lone tap is its own, with no weight.
        tap = np.arange(len(owners))
        partner = owners.searchsorted(owners) + owners.searchsorted(owners, "right") - 1 - tap
        self._firsts = np.unique(owners, return_index=True)[1]  # a small torus may cancel all taps
        offsets = np.stack([ys - ys[partner], xs - xs[partner]], 1) % np.array(free.shape[1:])
        self._offsets = offsets.astype(np.int32)
        level = np.arange(levels + -levels % LANES).clip(max=levels - 1)
        responses = (
            np.array([each.offset for each in footprints])[owners, None, None]
            + (values[partner] * (partner != tap))[:, None, None] * level[:levels, None]
            + values[:, None, None] * level
        )
        bins = fixed_bins(
            [torch.from_numpy(responses)], torch.from_numpy(last)[:, None, None]
        ).numpy()
        self._bins = max(each.bins for each in footprints)
        self._cells = owners[:, None, None] * self._bins + bins
        self._tables = torch.empty(bins.shape, dtype=torch.int32).numpy()  # aligned for AVX2

    def responses(self) -> Iterable[Tensor]:
        images = self.images[:, None].int()
        for index, each in enumerate(self.footprints):
            response = images.new_full(images.shape, each.offset)
            for owner, dy, dx, value in self._taps:
                if owner == index:
                    response.add_(images.roll((dy, dx), (2, 3)), alpha=value)
            yield response

    def load(self, images: Tensor, responses: Iterable[Tensor]) -> None:
        self.images.copy_(images)

    @property
    def takes_keys(self) -> bool:
        """Whether `sweep_with_keys` can serve. An observation must not couple pixels."""
        alone = self.observed is None or max(self.observed.spacing) == 1
        return alone and self.levels <= 2 * LANES and len(self._offsets) <= MAX_CLASS_NEIGHBOURS

    def sweep_with_keys(self, potentials: Tensor, keys: Tensor, numbers: list[int]) -> None:
        """A Gibbs sweep for each int64 key, by colour classes and with the kernel's own generator.

        A chain's random numbers depend on its entry of `numbers`, and not on the other chains.
        """
        field = self.field
        if self.observed:
            seen = self.observed.energies((slice(None),) * 2, self.images)
            field = seen if field is None else field + seen
        given = self._classes | {"entry": "classes", "numbers": np.array(numbers, np.int32)}
        if field is not None:
            given["field"] = (field - field.amin(-1, keepdim=True)).contiguous().numpy()
        for some in keys.split(max(1, WORK_PER_CALL // (8 * self.free.numel() * self.work + 1))):
            self._under(potentials, keys=some.numpy(), **given)

    @cached_property
    def _classes(self) -> dict[str, Any]:
        """The colour classes of one row."""
        width = self.free.shape[2]
        gaps = {min(dx, width - dx) for dy, dx in self._offsets.tolist() if dx and not dy}
        colours = colour([np.isin(np.arange(gap + 1), (0, gap))[None] for gap in gaps], (1, width))[
            0
        ]
        members = [np.flatnonzero(colours == each) for each in range(colours.max() + 1)]
        filled = [np.pad(each, (0, -len(each) % LANES), "edge") for each in members]
        ends = np.cumsum(list(map(len, filled)), dtype=np.int32)
        return {"columns": np.concatenate(filled, dtype=np.int32), "ends": ends}

    def counts(self, blocks: Tensor, block_count: int) -> Tensor:
        if block_count > 1 or len(self._firsts) < len(self.footprints):
            return super().counts(blocks, block_count)
        chains, firsts, levels = len(self.images), self._firsts, self.levels
        pairs = torch.zeros(chains, len(firsts), levels, levels, dtype=torch.int64)
        described = {"offsets": self._offsets[firsts], "tables": self._tables[firsts], "unit": 1.0}
        kernel().pairs(**self._lattice, rows=self._rows[0], counts=pairs.numpy(), **described)
        cells = torch.from_numpy(self._cells[firsts, :, :levels]).flatten().expand(chains, -1)
        return tally(cells, len(firsts) * self._bins, pairs.flatten(1)).view(
            chains, 1, -1, self._bins
        )

    def _field(self, potentials: NDArray) -> dict[str, Any]:
        raised = potentials - potentials.min(1, keepdims=True)
        unit = max(2 * raised.max(1).sum(), 1.0) / 2**30  # keeps the sums inside 32 bits
        rounded = np.rint(raised[:, : self._bins] / unit).astype(np.int32)
        tables = rounded.take(self._cells, out=self._tables, mode="clip")
        return {"entry": "pairs", "offsets": self._offsets, "tables": tables, "unit": unit}
