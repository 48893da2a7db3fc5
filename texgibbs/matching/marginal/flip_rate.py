"""Learning for a large bank, at a temperature that holds the flip rate to a schedule.

Left alone, the potentials of many filters grow without bound and the chain freezes with its
defects. Here they keep a fixed norm, so old corrections fade, and feedback sets the temperature.
"""

import torch
from torch import Tensor

from texgibbs.learning.learner import Learner
from texgibbs.learning.rules import Ratio, filter_areas
from texgibbs.samplers.gibbs import GibbsSampler
from texgibbs.samplers.sweeps import Distance

INITIAL_FLIP_RATE, FINAL_FLIP_RATE = (
    0.15,
    0.01,
)  # for each pixel that differs from the one to its right
WARM_UP = 15
CONTROL_GAIN = 0.05  # the temperature changes by this power of the flip rate's error
COLDEST = 1e-4  # pixels whose levels tie flip at any temperature, which would fall without end


class _RatioByWidth(Ratio):
    """The ratio step, smaller for the filters that cover each pixel many times."""

    FLOOR = 0.002

    def __init__(self, sampler: GibbsSampler) -> None:
        super().__init__(sampler)
        self.rate, self.lead = 1.5, 1.0
        self.widths = filter_areas(sampler.model)[:, None] ** 0.25

    def direction(self, histograms: Tensor, target: Tensor) -> Tensor:
        return super().direction(histograms, target) / self.widths


class FlipRateLearner(Learner):
    """Polishes the sampler's images while their flip rate falls on a geometric schedule."""

    remembered = ("heat",)

    def __init__(
        self, sampler: GibbsSampler, steps: int, tolerance: float, distance: Distance
    ) -> None:
        target, rule = sampler.model.target, _RatioByWidth(sampler)
        self.widths, self.weights = rule.widths, (target + rule.FLOOR) * rule.widths**2
        first = self._normalised(-(target + 1e-4).log() / rule.widths, target)
        sampler.model.potentials.data.copy_(first)
        super().__init__(
            sampler, steps, rule=rule, tolerance=tolerance, distance=distance, name="polishing"
        )
        self.start = sampler.images
        self.edge_share = float((self.start != self.start.roll(1, 3)).float().mean())
        # The temperature stays on the device, folded into the potentials that the chain sees.
        self.heat = self._first_temperature().expand(self.least.shape).clone()
        self.model.potentials.data /= self.heat[..., None, None]

    def advance(self) -> None:
        wanted = (
            self.edge_share
            * INITIAL_FLIP_RATE
            * (FINAL_FLIP_RATE / INITIAL_FLIP_RATE) ** (self.step / self.steps)
        )
        if 0 < self.step <= WARM_UP:  # the first potentials are too crude to keep the start whole
            self.sampler.reset(self.model.greys(self.start))
        self.settled = self._normalised(self.settled, self.model.target)
        super().advance()
        flips = self.sampler.flip_rates.view_as(self.heat) / self.sampler.free_share
        self.heat = self.heat * ((wanted + 1e-4) / (flips + 1e-4)) ** CONTROL_GAIN
        self.heat.clamp_(min=COLDEST)
        self.model.potentials.data /= self.heat[..., None, None]
        self.scalars["temperature"] = self.heat.mean()

    def _normalised(self, potentials: Tensor, target: Tensor) -> Tensor:
        centred = potentials - (potentials * target).sum(-1, keepdim=True)
        norm = (centred.square() * self.weights).sum(-1).mean(-1).sqrt().clamp(min=1e-9)
        return centred / norm[..., None, None]

    def _first_temperature(self) -> Tensor:
        """The one at which a settled chain would flip at the first rate."""
        energies = self.sampler.conditional_energies()[0].flatten(1)[
            :, :: 1 + self.sampler.shape.numel() // 2**14
        ]
        tried = torch.logspace(-2, 3, 60, device=energies.device)
        flips = torch.stack(
            [1 - (-energies / each).softmax(0).square().sum(0).mean() for each in tried]
        )
        return tried[(flips - self.edge_share * INITIAL_FLIP_RATE).abs().argmin()]
