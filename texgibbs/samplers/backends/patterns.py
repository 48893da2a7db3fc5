"""The sweep over patterns of phases, in torch ops and on the C kernel."""

import itertools
from collections.abc import Sequence
from functools import cache

import numpy as np
import torch
from torch import Tensor

from texgibbs import native
from texgibbs.devices import running_sums
from texgibbs.histograms.binning import count_maps, tally
from texgibbs.models.patterns import CORNERS, PLANES, PatternModel, pattern_maps
from texgibbs.samplers.backends.observed import ObservedEnergy
from texgibbs.samplers.colouring import places_in_blocks

Sites = tuple[slice, ...]


class PatternChains:
    """Colour classes in turn: 4 in a picture and 8 in a volume, or more where a side is odd.

    `free` is `(chains, [D,] H, W)`. A `field` has one more axis, with an energy for each phase.
    An observation needs more classes, since the sites of one must share no cell.
    """

    def __init__(
        self,
        model: PatternModel,
        free: Tensor,
        threads: int,
        observed: ObservedEnergy | None = None,
    ) -> None:
        self.levels, self.free, self.threads, self.observed = model.levels, free, threads, observed
        self.cubes, self.shape = model.cubes, model.target.shape
        self.spacing = (
            [max(2, each) for each in observed.spacing] if observed else [2] * (free.ndim - 1)
        )
        self.images = free.new_zeros(free.shape, dtype=torch.uint8)

    def load(self, images: Tensor) -> None:
        """Take `(chains, [D,] H, W)` phases."""
        self.images.copy_(images)

    def counts(self) -> Tensor:
        """The `(chains, tables, bins)` numbers of patterns."""
        return count_maps(pattern_maps(self.images, self.levels, self.cubes), self.shape[1])

    def sweep(self, potentials: Tensor, field: Tensor, uniforms: Tensor) -> None:
        """Redraw each free site once, by inverting its conditional at its own uniform number."""
        for sites in colour_classes(self.images.shape[1:], self.spacing):
            index, energies = (
                (slice(None), *sites),
                self.conditional_energies(potentials, field, sites),
            )
            below = running_sums((-energies).softmax(-1))[..., :-1]
            drawn = (uniforms[index][..., None] >= below).sum(-1, dtype=torch.uint8)
            drawn = torch.where(self.free[index], drawn, self.images[index])
            if self.observed:
                self.observed.change(sites, self.images[index], drawn)
            self.images[index] = drawn

    def conditional_energies(self, potentials: Tensor, field: Tensor, sites: Sites) -> Tensor:
        """`(chains, ..., phases)` energies at `sites`, each site's up to a constant."""
        index, phases, axes = (slice(None), *sites), self.levels, self.images.ndim - 1
        energies = field[index].clone()
        if self.observed:
            energies += self.observed.energies(sites, self.images[index])
        if self.cubes:
            maps = zip(potentials, pattern_maps(self.images, phases, True), strict=True)
            for phase, (table, numbers) in enumerate(maps):
                for bit, corner in enumerate(itertools.product((0, -1), repeat=3)):
                    found = self._shifted(sites, dict(enumerate(corner, -3)), numbers)
                    energies[..., phase] += table[found | 1 << bit] - table[found & ~(1 << bit)]
            return energies
        for table, plane in zip(potentials, PLANES[axes], strict=True):
            near = {
                shift: self._shifted(sites, dict(zip(plane, shift, strict=True)), self.images)
                for shift in itertools.product((-1, 0, 1), repeat=2)
                if any(shift)
            }
            for place, (y, x) in enumerate(CORNERS):
                # A row of this table for each pattern of the other three corners.
                rows = table.view((phases,) * 4).movedim(3 - place, 3).reshape(-1, phases)
                first, second, third = (near[a - y, b - x] for a, b in CORNERS if (a, b) != (y, x))
                others = first + phases * second + phases**2 * third
                energies += rows.index_select(0, others.flatten()).view_as(energies)
        return energies

    def _shifted(self, sites: Sites, shifts: dict[int, int], found: Tensor) -> Tensor:
        for dim, along in enumerate(sites, -len(sites)):
            side = found.shape[dim]
            places = torch.arange(side, device=found.device)[along] + shifts.get(dim, 0)
            found = found.index_select(dim, places % side)
        return found.int()


class NativePatternChains(PatternChains):
    """Walks through the slices across the first axis. Distant slices run on other threads."""

    _counts: Tensor | None = None  # once they are asked for, each sweep keeps them up to date

    def load(self, images: Tensor) -> None:
        super().load(images)
        self._counts = None

    def counts(self) -> Tensor:
        if self._counts is None:
            field = torch.empty(*self.images.shape, self.levels)  # it is not read
            self._counts = self._call(torch.zeros(self.shape), field, self.free)
        return self._counts

    def sweep(self, potentials: Tensor, field: Tensor, uniforms: Tensor) -> None:
        numbers = uniforms.contiguous().flatten(2).numpy()
        changes = self._call(potentials, field, self.free, uniforms=numbers)
        self._counts = None if self._counts is None else self._counts + changes

    def conditional_energies(self, potentials: Tensor, field: Tensor, sites: Sites) -> Tensor:
        visited, energies = (
            torch.zeros_like(self.free),
            torch.empty_like(field, dtype=torch.float64),
        )
        visited[:, *sites] = True
        self._call(potentials, field, visited, energies=energies.flatten(2, -2).numpy())
        return energies[:, *sites].float()

    def _call(
        self, potentials: Tensor, field: Tensor, visited: Tensor, **buffers: object
    ) -> Tensor:
        if self.observed and buffers:
            buffers["observed"] = self.observed.for_kernel()
        order = places_in_blocks(self.images.shape[1], self.spacing[0]).argsort(kind="stable")
        # The kernel is quickest with cubes, and three faces of each are all the planes' patterns.
        faces = _faces() if (self.levels, *self.shape) == (2, 3, 16) else None
        potentials = potentials if faces is None else potentials.gather(1, faces).sum(0, True)
        counts = torch.zeros(len(self.images), *potentials.shape, dtype=torch.long)
        native.kernel().patterns(
            images=self.images.flatten(2).numpy(),
            free=visited.flatten(2).numpy().view(np.uint8),
            rows=order.astype(np.int32),
            levels=self.levels,
            threads=self.threads,
            columns=self.images.shape[-1],
            potentials=potentials.float().contiguous().numpy(),
            field=field.flatten(2, -2).numpy(),
            counts=counts[:, None].numpy(),
            cubes=self.cubes or faces is not None,
            **buffers,
        )
        return (
            counts
            if faces is None
            else tally(faces.expand(len(counts), -1, -1), 16, counts.expand(-1, 3, -1))
        )


@cache
def _faces() -> Tensor:
    """`(3, 256)`: the pattern in each plane at a cube's first corner. Its bits mark phase 0."""
    cubes = 1 - (torch.arange(256)[:, None] >> torch.arange(8) & 1).byte().view(256, 2, 2, 2)
    return torch.stack([each[:, 0, 0, 0] for each in pattern_maps(cubes, 2)]).long()


def colour_classes(size: Sequence[int], spacing: Sequence[int] = (2, 2, 2)) -> list[Sites]:
    """Sets of sites that lie `spacing` apart. Each place left over is a class of its own."""
    along = [
        [slice(first, side - side % step, step) for first in range(step)]
        + [slice(place, place + 1) for place in range(side - side % step, side)]
        for side, step in zip(size, spacing, strict=False)
    ]
    return list(itertools.product(*along))
