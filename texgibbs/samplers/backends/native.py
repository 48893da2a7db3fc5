"""The sweep on the C kernel. This module lays out the buffers; csrc/field.h describes them."""

from abc import abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs import moved
from texgibbs.native import instruction_set, kernel
from texgibbs.samplers.backends.interface import COUNT, Chains
from texgibbs.samplers.colouring import places_in_blocks
from texgibbs.samplers.footprints import Footprint

LANES, RUNS_PER_GROUP = 8, 4
NARROW_RANGE = 16.0  # potentials that span less are rounded to 16 bits, and others to 30
WORK_PER_CALL = 2**32  # taps × levels; Python sees signals only between calls
PER_CHAIN_BUFFERS = (
    "images",
    "free",
    "responses",
    "uniforms",
    "jumps",
    "energies",
    "field",
    "numbers",
)


class KernelChains(Chains):
    """Walks along rows, which keeps the windows in cache. Rows far apart run on other threads."""

    def __init__(
        self, footprints: list[Footprint], levels: int, free: Tensor, threads: int
    ) -> None:
        super().__init__(footprints, levels, free, threads)
        self._lattice: dict[str, Any] = {
            "images": self.images.numpy(),
            "free": free.numpy().view(np.uint8),
            "levels": levels,
            "threads": threads,
            "vectors": instruction_set() != "portable",
        }

    @cached_property
    def _rows(self) -> list[NDArray]:
        """The rows of each call. Threads do not enter their order, so cannot change the image."""
        spacing = max(len(each) for each in self.supports())
        rows = places_in_blocks(self.free.shape[1], spacing).argsort(kind="stable").astype(np.int32)
        return np.array_split(
            rows, min(1 + self.free.numel() * self.work // WORK_PER_CALL, len(rows))
        )

    @cached_property
    def work(self) -> int:
        """The taps times the levels, which the time for a pixel follows."""
        return sum(int(np.count_nonzero(each.taps)) for each in self.footprints) * self.levels

    def sweep(self, potentials: Tensor, uniforms: Tensor, jumps: Tensor | None) -> None:
        proposals: dict[str, Any] = {} if jumps is None else {"jumps": jumps.numpy()}
        external: dict[str, Any] = {} if self.field is None else {"field": self.field.numpy()}
        external |= {"observed": self.observed} if self.observed else {}
        self._under(potentials, uniforms=uniforms.numpy(), **proposals, **external)

    def conditional_energies(self, potentials: Tensor) -> Tensor:
        energies = torch.zeros(*self.images.shape, self.levels, dtype=torch.float64)
        self._under(potentials, energies=energies.numpy())
        return energies.to(potentials.dtype)

    @abstractmethod
    def _field(self, potentials: NDArray) -> dict[str, Any]:
        """The name of the kernel's `entry` point, and its arguments beside the lattice's."""

    def _under(self, potentials: Tensor, **buffers: Any) -> None:
        """Visit all chains at once, or in turn if each has its own potentials."""
        if potentials.ndim == 2:
            self._call(**self._field(_array(potentials)) | buffers)
            return
        for chain, table in enumerate(_array(potentials)):
            self._call(**self._field(table) | buffers, chains=slice(chain, chain + 1))

    def _call(self, entry: str, chains: slice = slice(None), **arguments: Any) -> None:
        arguments = {
            key: value[chains] if key in PER_CHAIN_BUFFERS else value
            for key, value in (self._lattice | arguments).items()
        }
        if "observed" in arguments:
            arguments["observed"] = arguments["observed"].for_kernel(chains)
        for rows in self._rows:
            getattr(kernel(), entry)(rows=rows, **arguments)


class NativeChains(KernelChains):
    """Any filters, with their responses cached."""

    shortened = True  # whether small filters may be evaluated in 16 bits

    def __init__(
        self, footprints: list[Footprint], levels: int, free: Tensor, threads: int
    ) -> None:
        super().__init__(footprints, levels, free, threads)
        chains, height, width = free.shape
        margin = max(-each.left for each in footprints)
        stride = margin + width + max(each.left + each.taps.shape[2] for each in footprints) + LANES
        planes = [len(each.taps) for each in footprints]
        padded = torch.zeros(chains, sum(planes), height, stride, dtype=torch.int32)
        self._responses = padded[..., margin : margin + width].split(planes, 1)
        self._used = np.array([each.bins for each in footprints])[:, None]
        short = [self.shortened and each.fits_short(levels) for each in footprints]
        self._layout = _pack(footprints, short) | {"responses": padded.numpy(), "margin": margin}

    def responses(self) -> Iterable[Tensor]:
        return self._responses

    def counts(self, blocks: Tensor, block_count: int) -> Tensor:
        cells = len(self._used), int(self._used.max())
        counts = torch.zeros(len(self.images), block_count, *cells, dtype=torch.int64)
        self._call(
            **self._field(np.zeros(cells)),
            blocks=blocks.int().contiguous().numpy(),
            counts=counts.numpy(),
        )
        return counts

    def sweep_on_errors(self, surplus: Tensor, temperature: float, uniforms: Tensor) -> None:
        field = self._field(np.zeros(surplus.shape[1:]))
        field["unit"] = 1 / (COUNT * temperature)
        self._call(**field, uniforms=uniforms.numpy(), surplus=surplus.numpy())

    def _field(self, potentials: NDArray) -> dict[str, Any]:
        used = np.arange(potentials.shape[1]) < self._used
        tables, shifts, unit = _round(np.where(used, potentials, potentials[:, :1]))
        return {"entry": "walk", "tables": tables, "shifts": shifts, "unit": unit, **self._layout}


class LongNativeChains(NativeChains):
    """For a sampler that puts other numbers into the cache than its filters' responses."""

    shortened = False


def _array(potentials: Tensor) -> NDArray:
    return np.ascontiguousarray(potentials.double().numpy())


def _round(potentials: NDArray) -> tuple[NDArray, NDArray, float]:
    """Integer tables with potentials ≈ constant + unit · (table << shift), filter by filter.

    Integer sums do not depend on their order, so every code path draws the same image.
    """
    raised = potentials - potentials.min(1, keepdims=True)
    spans = raised.max(1)
    exponents = np.frexp(spans * (1 + 2**-15))[1] - np.where(spans < NARROW_RANGE, 16, 30)
    least = max(-28, exponents.max() - 16)  # keeps the sums inside 64 bits
    exponents = exponents.clip(min=least)
    tables = np.rint(np.ldexp(raised, -exponents[:, None]))
    return tables.astype(np.int32), (exponents - least).astype(np.int32), 2.0 ** int(least)


def _pack(footprints: list[Footprint], short: list[bool]) -> dict[str, NDArray]:
    """Cover each footprint with runs of `LANES` taps along its rows, in whole groups."""
    filters, runs, taps, plane = [], [], [], 0
    for each, fits in zip(footprints, short, strict=True):
        parts, height, width = each.taps.shape
        starts = []
        for y, row in enumerate(each.support):
            end = 0
            for x in np.flatnonzero(row).tolist():
                if x >= end:
                    starts.append((y, x))
                    end = x + LANES
        count = len(starts) + -len(starts) % RUNS_PER_GROUP
        padded = np.pad(each.taps, ((0, 0), (0, 0), (0, LANES)))
        values = np.zeros((parts, count, LANES), np.int32)
        for run, (y, x) in enumerate(starts):
            values[:, run] = padded[:, y, x : x + LANES]
        filters.append([plane, parts, each.bins, each.top, each.left, height, width, count, fits])
        runs += parts * (starts + [(0, 0)] * (count - len(starts)))
        taps.append(values.reshape(-1, LANES))
        plane += parts
    return {
        "filters": np.array(filters, np.int32),
        "runs": np.array(runs, np.int32).reshape(-1, 2),
        "taps": torch.from_numpy(np.concatenate(taps)).clone().numpy(),  # torch aligns it for AVX2
    }


__getattr__ = moved.forwarder(__name__)
