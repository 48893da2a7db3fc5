"""A run of Gibbs sweeps as a loop that observers can follow."""

from collections.abc import Callable
from typing import ClassVar

import torch
from torch import Tensor

from texgibbs.errors import require_positive
from texgibbs.histograms.distances import l1_distance
from texgibbs.loops import Loop
from texgibbs.samplers.gibbs import GibbsSampler

Distance = Callable[[Tensor], Tensor]


class Sweeps(Loop):
    """One sweep a step, under potentials that stay as they are.

    `distance`, if given, is taken of the first chain's `(filters, bins)` histograms after each;
    of their mean if `pooled`; or of each chain's, if each has its own potentials.
    """

    remembered: ClassVar[tuple[str, ...]] = ("sampler", "distances")

    def __init__(
        self,
        sampler: GibbsSampler,
        steps: int,
        *,
        temperature: float = 1.0,
        distance: Distance | None = None,
        pooled: bool = False,
        name: str = "sampling",
    ) -> None:
        super().__init__(name, steps)
        self.sampler, self.model, self.distance = sampler, sampler.model, distance
        self.temperature = require_positive("temperature", temperature)
        self.distances: list[Tensor] = []
        self.separate, self.pooled = self.model.potentials.ndim == 3, pooled
        self._histograms: Tensor | None = None

    def advance(self) -> None:
        self.scalars = {"flip rate": self.sampler.sweep(1, self.temperature)}
        self._histograms = None
        if self.distance is not None:
            self.latest = self.distance(self._judged(self.measure()))
            self.distances.append(self.latest[0] if self.separate else self.latest)
            self.scalars["distance"] = self.distances[-1]

    def _judged(self, histograms: Tensor) -> Tensor:
        return histograms if self.separate else histograms.mean(0) if self.pooled else histograms[0]

    def pictures(self) -> Tensor:
        return self.model.greys(self.sampler.images)

    def history(self) -> Tensor:
        """The first chain's distance after each step so far, on the CPU."""
        return torch.tensor([float(each) for each in self.distances])

    def measure(self) -> Tensor:
        """The chains' `(chains, filters, bins)` histograms, counted at most once a step."""
        if self._histograms is None:
            self._histograms = self.sampler.histograms()
        return self._histograms

    def errors(self, histograms: Tensor) -> Tensor:
        """Half the L1 distance of each of `(..., filters, bins)` from its target."""
        return l1_distance(histograms, self.model.target) / 2
