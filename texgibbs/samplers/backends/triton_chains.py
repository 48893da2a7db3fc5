"""The sweep on the Triton kernel: which pixels each launch and each program take."""

import importlib.util
import os
import platform
from collections.abc import Sequence
from contextlib import nullcontext
from functools import cache, cached_property
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.devices import upload
from texgibbs.errors import InputError
from texgibbs.samplers.backends.self_check import ENERGIES, GIBBS, METROPOLIS, Variant, disagreement
from texgibbs.samplers.backends.torch_ops import TorchChains
from texgibbs.samplers.colouring import colour, tiles
from texgibbs.samplers.footprints import Footprint

SPARSE = 9  # filters of at most this many taps have so few colour classes that each gets a launch


class KernelFault(InputError):
    """A compiled kernel has failed its check."""

    def __init__(self, reason: str) -> None:
        self.reason = f"Triton cannot be used, since {reason}"
        super().__init__(f"{self.reason} Give backend=native.")


def interpreted() -> bool:
    """Whether Triton runs its kernels in NumPy, on CPU tensors."""
    return os.environ.get("TRITON_INTERPRET") == "1"


def missing(device: torch.device) -> str | None:
    """Why the kernel cannot run on `device` and what to do about it, or None if it can."""
    if importlib.util.find_spec("triton") is None:
        if platform.system() == "Windows":
            return "Triton has no Windows build. Install texgibbs[gpu] under WSL 2 (wsl --install)."
        return "Triton is not installed. Install texgibbs[gpu]."
    if device.type != "cuda" and not interpreted():
        return "it needs a CUDA device. Use device=cuda or backend=auto."
    return None


def launches(
    footprints: list[Footprint], size: tuple[int, int], cells: Sequence[NDArray] = ()
) -> list[NDArray]:
    """For each launch, `(walks, length)` pixels padded with −1. Its walks share no window.

    `cells` are further windows, of an observation.
    """
    supports = [*(each.support for each in footprints), *cells]
    if max(support.sum() for support in supports) <= SPARSE:
        classes = colour(supports, size).ravel()
        return [np.flatnonzero(classes == each)[:, None] for each in range(classes.max() + 1)]
    window = max(s.shape[0] for s in supports), max(s.shape[1] for s in supports)
    return tiles(window, size)


class TritonChains(TorchChains):
    """Shares the torch backend's layout, and replaces its sweep by a few fused launches.

    What is compiled depends on the move and the levels alone, so one kernel serves a whole pursuit.
    """

    warps = 8
    checked, least_cells = False, 0  # the self-check sets these

    @staticmethod
    def layout(levels: int) -> tuple[int, int]:
        """The walks and the taps that a program takes at once, at all levels."""
        return 1, 4096 // _power_of_two(max(8, levels))

    def __init__(
        self, footprints: list[Footprint], levels: int, free: Tensor, threads: int
    ) -> None:
        super().__init__(footprints, levels, free, threads)
        _, height, width = free.shape
        self._walks, self._block = self.layout(levels)
        if interpreted():  # it pays for each element, but compiles nothing
            self._block = min(self._block, _power_of_two(self._table.shape[1]))
        kinds = [self._table[:, self._table[2] == parts] for parts in (1, 2)]
        kinds = [np.pad(each, ((0, 0), (0, -each.shape[1] % self._block))) for each in kinds]
        table, self._linear_taps = np.hstack(kinds), kinds[0].shape[1]
        table[4:6] %= np.array([[height], [width]])
        self._taps = upload(torch.from_numpy(table).int().contiguous(), free.device)

    @cached_property
    def _launches(self) -> list[Tensor]:
        found = launches(
            self.footprints,
            (self.free.shape[1], self.free.shape[2]),
            self.supports()[len(self.footprints) :],
        )
        return [upload(torch.from_numpy(sites).int(), self.free.device) for sites in found]

    def sweep(self, potentials: Tensor, uniforms: Tensor, jumps: Tensor | None) -> None:
        self._launch(GIBBS if jumps is None else METROPOLIS, potentials, uniforms, jumps, None)

    def conditional_energies(self, potentials: Tensor) -> Tensor:
        energies = potentials.new_zeros(*self.images.shape, self.levels, dtype=torch.float32)
        self._launch(ENERGIES, potentials, None, None, energies)
        return energies

    @property
    def _observed_cells(self) -> int:
        most = self.observed.bands[1].shape[1] if self.observed else 0
        return max(self.least_cells, _power_of_two(most**2)) if most else 0

    def check(self, move: int) -> None:
        """Raise a `KernelFault` if the very kernel that would take that move is wrong."""
        external = (
            (self.field is not None, self._observed_cells) if move != ENERGIES else (False, 0)
        )
        if self.checked or interpreted():
            return
        if reason := _fault(type(self), self.free.device, Variant(self.levels, move, *external)):
            raise KernelFault(reason)

    def _launch(self, move: int, potentials: Tensor, *buffers: Tensor | None) -> None:
        from texgibbs.samplers.backends.triton_kernel import walk  # Triton is optional

        self.check(move)
        chains, planes, height, width = self._cache.shape
        lower, upper = (2, 0) if move == METROPOLIS else split_levels(self.levels)
        potentials, free = potentials.float().contiguous(), self.free.view(torch.uint8)
        potentials_stride = potentials[0].numel() if potentials.ndim == 3 else 0
        external: list[Any] = [None if move == ENERGIES else self.field, *[None] * 5, 0, 0, 0]
        cells = 0
        if (observed := self.observed) and move != ENERGIES:
            most = observed.bands[1].shape[1]
            external[1:] = (
                observed.greys,
                observed.residuals,
                observed.weights,
                *observed.bands,
                *observed.weights.shape,
                most,
            )
            cells = self._observed_cells
        with torch.cuda.device(free.device) if free.is_cuda else nullcontext():
            for sites in self._launches:
                walks, together = chains * len(sites), self._walks
                if interpreted():  # each of its programs costs far more than their elements
                    together = min(2**20 // (lower * self._block), _power_of_two(walks))
                walk[(-(-walks // together),)](
                    *(self.images, free, self._cache, self._taps, potentials, sites, *buffers),
                    *(chains, planes, height, width, self.levels, potentials.shape[-1]),
                    *(potentials_stride, self._linear_taps, self._taps.shape[1], *sites.shape),
                    *external,
                    CELLS=cells,
                    MOVE=move,
                    WALKS=together,
                    BLOCK=self._block,
                    LOWER=lower,
                    UPPER=upper,
                    num_warps=self.warps,
                    num_stages=1,  # prefetching would read responses before their update
                )


class SparseTritonChains(TritonChains):
    """The checkerboard form, for pairs: a program takes many sites of a class, and few taps.

    A thread then holds four energies, which leaves registers for many programs at once.
    """

    warps = 4

    @staticmethod
    def layout(levels: int) -> tuple[int, int]:
        room = 512 // (choices := _power_of_two(levels))
        taps = min(max(4, choices), 16, room)
        return room // taps, taps


@cache
def _fault(kind: type[TritonChains], device: torch.device, variant: Variant) -> str | None:
    return disagreement(kind, device, variant, 3 * kind.layout(variant.levels)[1])


def split_levels(levels: int) -> tuple[int, int]:
    """Two powers of two, or one and zero, that cover `levels`. Triton's blocks have such sizes."""
    whole = _power_of_two(levels)
    rest = _power_of_two(levels - whole // 2)
    return (whole, 0) if rest == whole // 2 else (whole // 2, rest)


def _power_of_two(number: int) -> int:
    return 1 << max(0, number - 1).bit_length()
