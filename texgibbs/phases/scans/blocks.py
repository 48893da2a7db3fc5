"""A large output as overlapping blocks, each of which continues its finished neighbours."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage
from torch import Tensor, distributed

from texgibbs.loops import Loop
from texgibbs.randomness import offspring
from texgibbs.samplers.shards import ranks

MAX_SITES = 192**3  # that are made at once
CONTEXT = 16  # sites around a block's core that it sees
REDRAWN = 6  # of those; it may change them, so that its shapes meet its neighbours' without a step
UNFINISHED = 255  # in place of a label

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Block:
    """The `core` that a block fills, and the larger box that it `sees`.

    Blocks take turns like the squares of a checkerboard, so those of one `turn` never touch.
    """

    core: Box
    sees: Box
    turn: tuple[int, ...]


def blocks_of(size: Sequence[int], cell: Sequence[int]) -> list[Block]:
    """Blocks in the order of their turns. Their edges lie between cells of that many sites."""
    context, counts = [-(-CONTEXT // each) * each for each in cell], [1] * len(size)

    def sides() -> list[float]:
        return [s / n + c * min(n - 1, 2) for s, n, c in zip(size, counts, context, strict=True)]

    while math.prod(sides()) > MAX_SITES:
        # A core must be as long as the context, or a block would see others of its own turn.
        room = [
            s / n * (s / (n + 1) >= 2 * c) for s, n, c in zip(size, counts, context, strict=True)
        ]
        if not max(room):
            break
        counts[int(np.argmax(room))] += 1
    along = []
    for side, count, step, reach in zip(size, counts, cell, context, strict=True):
        edges = itertools.pairwise(side // step * k // count * step for k in range(count + 1))
        along.append(
            [
                (slice(a, b), slice(max(0, a - reach), min(side, b + reach)), k % 2)
                for k, (a, b) in enumerate(edges)
            ]
        )
    found = (Block(*zip(*each, strict=True)) for each in itertools.product(*along))
    return sorted(found, key=lambda block: block.turn)


class Blocks(Loop):
    """Fills `(samples, [D,] H, W)` `labels`, a block a step. They may be a memory-mapped file.

    `make` takes a box, its labels so far and a generator, and returns all its labels. The ranks of
    a `group` make the blocks of a turn side by side, and the first rank alone holds `labels`.
    """

    saved_each_step = True

    def __init__(
        self,
        labels: NDArray,
        blocks: list[Block],
        make: Callable[[Box, Tensor, torch.Generator], Tensor],
        generator: torch.Generator,
        group: Any = None,
    ) -> None:
        super().__init__("blocks", len(labels) * len(blocks))
        self.labels, self.blocks, self.make, self.group = labels, blocks, make, group
        self.generators = offspring(generator, self.steps)
        self._made = 0

    def advance(self) -> None:
        if self.step < self._made:  # another rank has made this one
            return
        sample, first = divmod(self.step, len(self.blocks))
        batch = [
            b for b in self.blocks[first:][: ranks(self.group)] if b.turn == self.blocks[first].turn
        ]
        rank = 0 if self.group is None else distributed.get_rank(self.group)
        own = self._scatter([self._given(sample, b) for b in batch] if rank == 0 else [])
        if own is not None:
            generator = self.generators[self.step + rank]
            own = self.make(batch[rank].sees, torch.from_numpy(own), generator).cpu().numpy()
        for block, made in zip(batch, self._gather(own, rank), strict=False):
            self._join(sample, block, made)
        if isinstance(self.labels, np.memmap):
            self.labels.flush()  # before a checkpoint can call the block done
        self._made = self.step + len(batch)

    def _given(self, sample: int, block: Block) -> NDArray:
        """The finished labels that a block must keep."""
        labels, core = self._finished(sample, block), _within(block.core, block.sees)
        labels[tuple(slice(max(0, s.start - REDRAWN), s.stop + REDRAWN) for s in core)] = UNFINISHED
        return labels

    def _join(self, sample: int, block: Block, made: NDArray) -> None:
        """Write the core, and each patch joined to it in which `made` differs from what is there.

        Old and new labels then meet only where they agree, so the seam adds no surface.
        """
        old, core = self._finished(sample, block), _within(block.core, block.sees)
        differing = (old != made) & (old != UNFINISHED)
        differing[core] = True
        patches = ndimage.label(differing)[0]
        np.copyto(self.labels[sample][block.sees], made, where=patches == patches[core].flat[0])

    def _finished(self, sample: int, block: Block) -> NDArray:
        """What a block sees of the earlier turns. A file may also hold later ones, from before."""
        seen = np.full([each.stop - each.start for each in block.sees], UNFINISHED, np.uint8)
        for other in (each for each in self.blocks if each.turn < block.turn):
            pairs = zip(other.core, block.sees, strict=True)
            common = tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)
            if all(each.start < each.stop for each in common):
                seen[_within(common, block.sees)] = self.labels[sample][common]
        return seen

    def _scatter(self, parts: list[Any]) -> Any:
        if self.group is None:
            return parts[0]
        own: list[Any] = [None]
        padded = parts + [None] * (ranks(self.group) - len(parts))
        distributed.scatter_object_list(own, padded, group=self.group, group_src=0)
        return own[0]

    def _gather(self, own: Any, rank: int) -> list[Any]:
        if self.group is None:
            return [own]
        parts = [None] * ranks(self.group) if rank == 0 else None
        distributed.gather_object(own, parts, group=self.group, group_dst=0)
        return parts or []


def _within(box: Box, outer: Box) -> Box:
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(box, outer, strict=True)
    )
