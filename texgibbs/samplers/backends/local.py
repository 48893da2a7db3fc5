"""The checkerboard-parallel sweep of a `LocalEnergy`."""

from collections.abc import Iterable

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.errors import InputError
from texgibbs.models.local import LocalEnergy
from texgibbs.samplers.backends.torch_ops import ClassChains


class LocalChains(ClassChains):
    """Runs the module on each colour class's candidates. Its "potentials" are one factor on U."""

    def __init__(self, energy: LocalEnergy, free: Tensor) -> None:
        super().__init__([], energy.levels, free, 1)
        self.energy = energy

    def supports(self) -> list[NDArray]:
        return [np.ones(self.energy.window, bool), *super().supports()]

    def responses(self) -> Iterable[Tensor]:
        return ()

    @torch.no_grad()
    def _energies(
        self, sites: Tensor, changes: Tensor, potentials: Tensor
    ) -> tuple[Tensor, list[Tensor]]:
        greys = self.energy.greys(self._levels)
        candidates = greys[self._at(sites)[..., None] + changes]
        energies = self.energy.site_energies(greys[self.images[:, None].int()], sites, candidates)
        if energies.is_cpu and energies.isnan().any():
            raise InputError("The energy is NaN or −inf. If it was learned, use a smaller rate.")
        return energies.float() * potentials, []
