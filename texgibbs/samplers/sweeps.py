"""A run of Gibbs sweeps as a loop that observers can follow."""

from torch import Tensor

from texgibbs.histograms.distances import l1_distance
from texgibbs.loops import Loop
from texgibbs.samplers.gibbs import GibbsSampler


class Sweeps(Loop):
    """One sweep a step, under potentials that stay as they are."""

    remembered = ("sampler",)

    def __init__(
        self, sampler: GibbsSampler, steps: int, *, temperature: float = 1.0, name: str = "sampling"
    ) -> None:
        super().__init__(name, steps)
        self.sampler, self.model, self.temperature = sampler, sampler.model, temperature
        self._histograms: Tensor | None = None

    def advance(self) -> None:
        self.scalars = {"flip rate": self.sampler.sweep(1, self.temperature)}
        self._histograms = None

    def pictures(self) -> Tensor:
        return self.model.greys(self.sampler.images)

    def measure(self) -> Tensor:
        """The chains' `(chains, filters, bins)` histograms, counted at most once a step."""
        if self._histograms is None:
            self._histograms = self.sampler.histograms()
        return self._histograms

    def errors(self, histograms: Tensor) -> Tensor:
        """Half the L1 distance of each of `(..., filters, bins)` from its target."""
        return l1_distance(histograms, self.model.target) / 2
