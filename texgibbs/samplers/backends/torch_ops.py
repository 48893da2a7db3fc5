"""The checkerboard-parallel sweep in plain tensor operations, for any device."""

from abc import abstractmethod
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.devices import running_sums, upload
from texgibbs.histograms.binning import tally
from texgibbs.models.fixed_point import fixed_bins
from texgibbs.samplers.backends.interface import ALMOST_ONE, COUNT, Chains
from texgibbs.samplers.colouring import colour
from texgibbs.samplers.footprints import Footprint, tap_table

MAX_CANDIDATES = 2**23  # chains × pixels × taps × levels held at once
SWAMPING = 64.0  # an energy beside which float32 loses the odds of the other levels


class _Taps:
    """The taps of all filters with the same number of parts, in one flat list."""

    def __init__(self, columns: NDArray, parts: int, device: torch.device) -> None:
        table = upload(torch.from_numpy(columns[:, columns[2] == parts]), device)
        self.filter, first_plane, _, self.last_bin, self.dy, self.dx = table[:6]
        self.planes = first_plane + torch.arange(parts, device=device)[:, None]
        self.values = table[6 : 6 + parts].int()

    def places(self, sites: Tensor, height: int, width: int) -> Tensor:
        """`(sites, parts, taps)` indices into one chain's flattened responses."""
        ys = (sites[:, None] // width + self.dy) % height
        xs = (sites[:, None] + self.dx) % width
        return (ys * width + xs)[:, None] + self.planes * (height * width)

    def cells(self, responses: Tensor, changes: Tensor, bins: int) -> Tensor:
        """Where responses `(chains, sites, parts, taps)` fall in a flat `(filters, bins)` table.

        `changes` of level are `(chains, sites, n)`, and the result is `(chains, sites, n, taps)`.
        """
        moved = (responses[:, :, None] + changes[..., None, None] * self.values).unbind(3)
        return fixed_bins(moved, self.last_bin) + self.filter * bins


class ClassChains(Chains):
    """Updates one colour class at a time, all its pixels and levels at once."""

    _terms = 1  # the numbers that are held for one level of one pixel

    @cached_property
    def _levels(self) -> Tensor:
        return torch.arange(self.levels, dtype=torch.int32, device=self.free.device)

    @cached_property
    def _sets(self) -> list[Tensor]:
        """The colour classes, cut up where they would take too much memory."""
        chains, height, width = self.images.shape
        classes = colour(self.supports(), (height, width)).ravel()
        sites = upload(torch.from_numpy(classes.argsort(kind="stable")), self.images.device)
        per_site = chains * self.levels * self._terms
        return [
            part
            for members in sites.split(np.bincount(classes).tolist())
            for part in members.split(max(1, MAX_CANDIDATES // per_site))
        ]

    def sweep(self, potentials: Tensor, uniforms: Tensor, jumps: Tensor | None) -> None:
        for sites in self._sets:
            old, chance = self._at(sites), uniforms.flatten(1)[:, sites]
            external = self._external(sites, old)
            if jumps is None:
                energies, places = self._energies(sites, self._levels - old[..., None], potentials)
                change = (
                    _draw(energies if external is None else energies + external, chance, old) - old
                )
            else:
                jump = jumps.flatten(1)[:, sites].int()
                jump = jump * ((old + jump >= 0) & (old + jump < self.levels))
                energies, places = self._energies(
                    sites, torch.stack([0 * jump, jump], 2), potentials
                )
                if external is not None:
                    energies = energies + external.gather(
                        2, torch.stack([old, old + jump], 2).long()
                    )
                change = jump * (chance < (energies[..., 0] - energies[..., 1]).exp())
            self._apply(sites, places, change * self.free.flatten(1)[:, sites])
            if self.observed:
                self.observed.change(sites, old, self._at(sites))

    def _external(self, sites: Tensor, old: Tensor) -> Tensor | None:
        costs = None if self.field is None else self.field.flatten(1, 2)[:, sites]
        if self.observed:
            return self.observed.energies(sites, old) + (0 if costs is None else costs)
        return costs

    def conditional_energies(self, potentials: Tensor) -> Tensor:
        energies = [
            self._energies(sites, self._levels - self._at(sites)[..., None], potentials)[0]
            for sites in self._sets
        ]
        return torch.cat(energies, 1)[:, torch.cat(self._sets).argsort()].view(
            *self.images.shape, -1
        )

    def _at(self, sites: Tensor) -> Tensor:
        return self.images.flatten(1)[:, sites].int()

    @abstractmethod
    def _energies(
        self, sites: Tensor, changes: Tensor, potentials: Tensor
    ) -> tuple[Tensor, list[Tensor]]:
        """The energies after `(chains, sites, n)` changes of level, and what `_apply` needs."""

    def _apply(self, sites: Tensor, places: list[Tensor], change: Tensor) -> None:
        self.images.flatten(1)[:, sites] = (self._at(sites) + change).to(torch.uint8)


class TorchChains(ClassChains):
    """Filters, with their responses cached."""

    def __init__(
        self, footprints: list[Footprint], levels: int, free: Tensor, threads: int
    ) -> None:
        super().__init__(footprints, levels, free, threads)
        self._planes = [len(each.taps) for each in footprints]
        self._cache = free.new_zeros(
            len(free), sum(self._planes), *free.shape[1:], dtype=torch.int32
        )
        self._table = tap_table(footprints)
        self._terms = max(1, int(self._table[2].sum()))
        self._groups = [
            _Taps(self._table, parts, free.device) for parts in sorted(set(self._planes))
        ]

    def responses(self) -> Iterable[Tensor]:
        return self._cache.split(self._planes, 1)

    def counts(self, blocks: Tensor, block_count: int) -> Tensor:
        if self._cache.numel() > MAX_CANDIDATES:
            return super().counts(blocks, block_count)
        # All filters at once take a few launches, where each by itself takes as many.
        filters, bins = len(self.footprints), max(each.bins for each in self.footprints)
        found = [
            fixed_bins([self._cache[:, each] for each in planes], last) + numbers * bins
            for planes, last, numbers in self._kinds
        ]
        cells = torch.cat(found, 1) + blocks * (filters * bins)
        return tally(cells.flatten(1), block_count * filters * bins).unflatten(
            1, (-1, filters, bins)
        )

    @cached_property
    def _kinds(self) -> list[tuple[Tensor, Tensor, Tensor]]:
        """For linear filters and for analysers: `(parts, n)` planes, last bins and numbers."""
        parts, device = np.array(self._planes), self.images.device
        kinds = []
        for count in set(self._planes):
            numbers = np.flatnonzero(parts == count)
            planes = (parts.cumsum() - parts)[numbers] + np.arange(count)[:, None]
            last = np.array([self.footprints[each].bins - 1 for each in numbers])
            first, second, third = (
                upload(torch.from_numpy(each), device)
                for each in (planes, last[:, None, None], numbers[:, None, None])
            )
            kinds.append((first, second, third))
        return kinds

    def sweep_on_errors(self, surplus: Tensor, temperature: float, uniforms: Tensor) -> None:
        # Histograms couple all pixels, so each is a class of its own.
        flat, chains = surplus.flatten(1), torch.arange(len(surplus), device=surplus.device)
        for site in torch.arange(self.images[0].numel(), device=flat.device).split(1):
            old = self._at(site)
            cells, places = self._cells(site, self._levels - old[..., None], surplus.shape[2])
            counts = COUNT * tally(cells[:, 0], flat.shape[1])
            outcomes = counts + (flat - counts[chains, old[:, 0]])[:, None]
            totals = outcomes.abs().sum(-1)
            energies = (totals - totals[:, :1]) / (COUNT * temperature)
            drawn = _draw(energies[:, None], uniforms.flatten(1)[:, site], old)
            self._apply(site, places, (drawn - old) * self.free.flatten(1)[:, site])
            flat.copy_(outcomes[chains, self._at(site)[:, 0]])

    def _cells(self, sites: Tensor, changes: Tensor, bins: int) -> tuple[Tensor, list[Tensor]]:
        places = [group.places(sites, *self.images.shape[1:]) for group in self._groups]
        cells = [
            group.cells(self._cache.flatten(1)[:, at], changes, bins)
            for group, at in zip(self._groups, places, strict=True)
        ]
        return cells[0] if len(cells) == 1 else torch.cat(cells, -1), places

    def _energies(
        self, sites: Tensor, changes: Tensor, potentials: Tensor
    ) -> tuple[Tensor, list[Tensor]]:
        cells, places = self._cells(sites, changes, potentials.shape[-1])
        tables = potentials.flatten(-2).expand(len(cells), -1)
        terms = tables.gather(1, cells.flatten(1)).view_as(cells)
        # Most terms are the same for all levels; cancelling them first keeps float32 sums accurate.
        # A forbidden term would swamp the others, so there the least is taken out instead.
        first, least = terms[:, :, :1], terms.amin(2, keepdim=True)
        return (terms - torch.where(first - least > SWAMPING, least, first)).sum(-1), places

    def _apply(self, sites: Tensor, places: list[Tensor], change: Tensor) -> None:
        super()._apply(sites, places, change)
        for group, at in zip(self._groups, places, strict=True):
            added = (change[..., None, None] * group.values).flatten(1)
            self._cache.flatten(1).scatter_add_(1, at.flatten().expand(len(added), -1), added)


def _draw(energies: Tensor, uniforms: Tensor, old: Tensor) -> Tensor:
    weights, uniforms = (energies.amin(-1, keepdim=True) - energies).exp(), uniforms[..., None]
    cumulative = running_sums(weights)
    total, present = (
        cumulative[..., -1:],
        (cumulative + uniforms * weights).gather(-1, old.long()[..., None]),
    )
    threshold = torch.where(uniforms < 0, (total - present) * ALMOST_ONE, uniforms * total)
    # A GPU's sums need not rise in order, so counting them could pick a level of no weight.
    levels, allowed = torch.arange(weights.shape[-1], device=weights.device).int(), weights > 0
    last = (levels * allowed).amax(-1, keepdim=True)
    return levels.where(allowed & (cumulative > threshold), last).amin(-1)
