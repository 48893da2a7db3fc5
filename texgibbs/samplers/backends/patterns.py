"""The sweep over 2×2 patterns of phases, in torch ops and on the C kernel."""

import itertools

import numpy as np
import torch
from torch import Tensor

from texgibbs.models.patterns import CORNERS, PLANES, pattern_maps
from texgibbs.samplers.backends import native
from texgibbs.samplers.backends.interface import Chains
from texgibbs.samplers.colouring import places_in_blocks


class PatternChains(Chains):
    """Colour classes in turn: 4 in a picture and 8 in a volume, or more where a side is odd.

    `free` is `(chains, [D,] H, W)`. `field` has one more axis, with an energy for each phase.
    """

    def __init__(self, phases: int, free: Tensor, field: Tensor, threads: int) -> None:
        super().__init__([], phases, free, threads)
        self.field, self.threads = field, threads

    def responses(self) -> list[Tensor]:
        return list(pattern_maps(self.images, self.levels))

    def sweep(self, potentials: Tensor, uniforms: Tensor, jumps: Tensor | None) -> None:
        for sites in colour_classes(self.images.shape[1:]):
            own = (slice(None), *sites)
            below = (-self._energies(potentials, sites)).softmax(-1).cumsum(-1)[..., :-1]
            drawn = (uniforms[own][..., None] >= below).sum(-1, dtype=torch.uint8)
            self.images[own] = torch.where(self.free[own], drawn, self.images[own])

    def conditional_energies(self, potentials: Tensor) -> Tensor:
        return self._energies(potentials, (slice(None),) * (self.images.ndim - 1))

    def _energies(self, potentials: Tensor, sites: tuple[slice, ...]) -> Tensor:
        own, phases, axes = (slice(None), *sites), self.levels, self.images.ndim - 1
        energies = self.field[own].clone()
        for table, plane in zip(potentials, PLANES[axes], strict=True):
            near = {
                shift: self._shifted(sites, dict(zip(plane, shift, strict=True)))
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

    def _shifted(self, sites: tuple[slice, ...], shifts: dict[int, int]) -> Tensor:
        found = self.images
        for dim, own in enumerate(sites, -len(sites)):
            side = found.shape[dim]
            places = torch.arange(side, device=found.device)[own] + shifts.get(dim, 0)
            found = found.index_select(dim, places % side)
        return found.int()


class NativePatternChains(PatternChains):
    """Walks through the slices across the first axis. Those apart run on other threads."""

    def sweep(self, potentials: Tensor, uniforms: Tensor, jumps: Tensor | None) -> None:
        self._call(potentials, uniforms=uniforms.contiguous().flatten(2).numpy())

    def conditional_energies(self, potentials: Tensor) -> Tensor:
        energies = torch.zeros(self.field.shape, dtype=torch.float64)
        self._call(potentials, energies=energies.flatten(2, -2).numpy())
        return energies.float()

    def _call(self, potentials: Tensor, **arguments: object) -> None:
        native.kernel().patterns(
            images=self.images.flatten(2).numpy(),
            free=self.free.flatten(2).numpy().view(np.uint8),
            rows=places_in_blocks(self.images.shape[1], 2).argsort(kind="stable").astype(np.int32),
            levels=self.levels,
            threads=self.threads,
            columns=self.images.shape[-1],
            potentials=potentials.float().contiguous().numpy(),
            field=self.field.flatten(2, -2).numpy(),
            **arguments,
        )


def colour_classes(size: torch.Size) -> list[tuple[slice, ...]]:
    """Sets of sites that share no pattern. An odd side's last place is a class of its own."""
    along = [
        [slice(0, side - side % 2, 2), slice(1, side, 2)] + [slice(side - 1, side)] * (side % 2)
        for side in size
    ]
    return list(itertools.product(*along))
