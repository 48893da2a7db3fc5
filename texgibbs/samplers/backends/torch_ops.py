"""The checkerboard-parallel sweep in plain tensor operations, for any device."""

import numpy as np
import torch
from torch import Tensor

from texgibbs.models.fixed_point import analyser_bin, linear_bin
from texgibbs.samplers.backends.interface import Chains
from texgibbs.samplers.colouring import colour
from texgibbs.samplers.footprints import Footprint

MOST_CANDIDATES = 2**23  # chains × pixels × taps × levels held at once


class _Taps:
    """The non-zero taps of all filters with the same number of parts, in one flat list."""

    def __init__(self, footprints: list[Footprint], parts: int, device: torch.device) -> None:
        rows, plane = [], 0
        for index, each in enumerate(footprints):
            if len(each.taps) == parts:
                ys, xs = np.nonzero(each.support)
                fields = index, plane, each.bins - 1, ys + each.top, xs + each.left
                rows.append(np.vstack([*np.broadcast_arrays(*fields), each.taps[:, ys, xs]]))
            plane += len(each.taps)
        table = torch.from_numpy(np.hstack(rows).astype(np.int64)).to(device)
        self.filter, first_plane, self.last_bin, self.dy, self.dx = table[:5]
        self.planes = first_plane + torch.arange(parts, device=device)[:, None]
        self.values = table[5:].int()

    def places(self, sites: Tensor, height: int, width: int) -> Tensor:
        """`(sites, parts, taps)` indices into one chain's flattened responses."""
        ys = (sites[:, None] // width + self.dy) % height
        xs = (sites[:, None] + self.dx) % width
        return (ys * width + xs)[:, None] + self.planes * (height * width)

    def energies(self, responses: Tensor, changes: Tensor, potentials: Tensor) -> Tensor:
        """Responses `(chains, sites, parts, taps)` and changes of level `(chains, sites, n)`."""
        moved = responses[:, :, None] + changes[..., None, None] * self.values
        bins = (
            linear_bin(moved[..., 0, :])
            if len(self.values) == 1
            else analyser_bin(*moved.unbind(3))
        )
        bins = bins.clamp(min=0).minimum(self.last_bin)
        terms = potentials.flatten()[bins + self.filter * potentials.shape[1]]
        # Most terms are the same for all levels; cancelling them first keeps float32 sums accurate.
        return (terms - terms[:, :, :1]).sum(-1)


class TorchChains(Chains):
    """Updates one colour class at a time, all its pixels and levels at once."""

    def __init__(
        self, footprints: list[Footprint], levels: int, free: Tensor, threads: int
    ) -> None:
        chains, height, width = free.shape
        planes = sum(len(each.taps) for each in footprints)
        self.images = torch.zeros_like(free, dtype=torch.uint8)
        self.responses = free.new_zeros(chains, planes, height, width, dtype=torch.int32)
        self._free = free.flatten(1)
        self._levels = torch.arange(levels, dtype=torch.int32, device=free.device)
        kinds = sorted({len(each.taps) for each in footprints})
        self._groups = [_Taps(footprints, parts, free.device) for parts in kinds]

        classes = colour([each.support for each in footprints], (height, width)).ravel()
        sites = torch.from_numpy(classes.argsort(kind="stable")).to(free.device)
        per_site = chains * levels * max(1, sum(group.values.numel() for group in self._groups))
        self._sets = [
            part
            for members in sites.split(np.bincount(classes).tolist())
            for part in members.split(max(1, MOST_CANDIDATES // per_site))
        ]

    def sweep(self, potentials: Tensor, uniforms: Tensor) -> None:
        images, responses = self.images.flatten(1), self.responses.flatten(1)
        for sites in self._sets:
            energies, places = self._energies(sites, potentials)
            cumulative = (energies.amin(-1, keepdim=True) - energies).exp().cumsum(-1)
            threshold = uniforms.flatten(1)[:, sites, None] * cumulative[..., -1:]
            old = images[:, sites].int()
            drawn = (cumulative[..., :-1] <= threshold).sum(-1, dtype=torch.int32)
            change = (drawn - old) * self._free[:, sites]
            images[:, sites] = (old + change).to(torch.uint8)
            for group, at in zip(self._groups, places, strict=True):
                added = change[..., None, None] * group.values
                responses.scatter_add_(1, at.flatten().expand(len(added), -1), added.flatten(1))

    def conditional_energies(self, potentials: Tensor) -> Tensor:
        energies = torch.cat([self._energies(sites, potentials)[0] for sites in self._sets], 1)
        return energies[:, torch.cat(self._sets).argsort()].view(*self.images.shape, -1)

    def _energies(self, sites: Tensor, potentials: Tensor) -> tuple[Tensor, list[Tensor]]:
        changes = self._levels - self.images.flatten(1)[:, sites, None]
        places = [group.places(sites, *self.images.shape[1:]) for group in self._groups]
        energies = [
            group.energies(self.responses.flatten(1)[:, at], changes, potentials)
            for group, at in zip(self._groups, places, strict=True)
        ]
        return torch.stack(energies).sum(0), places
