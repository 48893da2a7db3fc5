"""The Metropolis-adjusted Langevin algorithm (Roberts and Tweedie 1996)."""

import math
from collections.abc import Callable
from typing import ClassVar

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_count, require_positive
from texgibbs.loops import Stateful
from texgibbs.modes import entry_point
from texgibbs.pictures.convert import check_finite
from texgibbs.randomness import normal, or_fresh, uniform

ACCEPTANCE = 0.574  # the best rate in many dimensions (Roberts and Rosenthal 1998)
LEAST_GAIN = 0.03  # of the adaptation, so that it can follow an energy that is being learned


class LangevinSampler(Stateful):
    """Chains of continuous pictures, whose stationary distribution is exp(−U).

    A step proposes x − s² ∇U / 2 + s · noise for a whole picture, and accepts it by Metropolis's
    rule. Pixels are not bounded, so U must grow in every direction.

    Args:
        energy: A differentiable function from a batch of pictures to their `(chains,)` energies.
        images: A `(chains, channels, H, W)` start of floats. It is not changed.
        step: The first step size s.
        warm_up: The steps during which each chain's s is adapted. Only later ones are exact.
        generator: The source of randomness; by default a freshly seeded one.

    Attributes:
        images: The chains.
        step_sizes: Each one's s.

    Raises:
        InputError: The start is not finite floats, or a number is out of range.

    Examples:
        >>> chains = LangevinSampler(lambda x: x.square().sum((1, 2, 3)), torch.zeros(4, 3, 8, 8))
        >>> chains.sweep(200).shape, chains.images.shape
        (torch.Size([]), torch.Size([4, 3, 8, 8]))
    """

    remembered: ClassVar[tuple[str, ...]] = ("images", "step_sizes", "taken", "generator")
    separate, cost = False, math.inf

    @entry_point
    def __init__(
        self,
        energy: Callable[[Tensor], Tensor],
        images: Tensor,
        *,
        step: float = 0.01,
        warm_up: int = 100,
        generator: torch.Generator | None = None,
    ) -> None:
        if not isinstance(images, Tensor) or not images.is_floating_point() or images.ndim != 4:
            raise InputError("Langevin chains start from a (chains, channels, H, W) float tensor.")
        check_finite(images)
        self.model, self.images, self.shape = energy, images.detach().clone(), images.shape
        self.step_sizes = images.new_full((len(images), 1, 1, 1), require_positive("step", step))
        self.warm_up, self.taken = require_count("warm_up", warm_up, 0), 0
        self.generator = or_fresh(generator)

    @entry_point
    @torch.no_grad()
    def sweep(self, sweeps: int = 1, temperature: float = 1.0) -> Tensor:
        """Take that many steps under exp(−U / temperature), and return the share accepted."""
        beta = 1 / require_positive("temperature", temperature)
        x, accepted = self.images, self.images.new_zeros(())
        energies, slopes = self._evaluate(x, beta)  # the energy may have learned meanwhile
        if x.is_cpu and not (energies.isfinite().all() and slopes.isfinite().all()):
            raise InputError(
                "The energy or its gradient is not finite at the chains. Start them elsewhere; or "
                "if it was learned, use a smaller rate."
            )
        for _ in range(require_count("sweeps", sweeps, 0)):
            size, noise = self.step_sizes, normal(x.shape, self.generator, x.device).to(x)
            proposal = x + size * (noise - size / 2 * slopes)
            new_energies, new_slopes = self._evaluate(proposal, beta)
            back = noise - size / 2 * (slopes + new_slopes)  # the noise that would undo the step
            kinetic = (noise.square() - back.square()).sum((1, 2, 3), keepdim=True) / 2
            chance = (energies - new_energies + kinetic).clamp(max=0).exp().nan_to_num(0)
            accept = uniform(chance.shape, self.generator, x.device) < chance
            x, energies = proposal.where(accept, x), new_energies.where(accept, energies)
            slopes, accepted = new_slopes.where(accept, slopes), accepted + accept.float().mean()
            self.taken += 1
            if self.taken <= self.warm_up:
                gain = max(LEAST_GAIN, 1 / math.sqrt(self.taken))
                self.step_sizes = size * (gain * (chance - ACCEPTANCE)).exp().to(size)
        self.images = x
        return accepted / max(1, sweeps)

    def pictures(self) -> Tensor:
        """The chains, cut to [0, 1] for display."""
        return self.images.clamp(0, 1)

    @torch.no_grad()
    def energy_per_pixel(self) -> Tensor:
        """`(chains,)`: U over the number of pixels."""
        return self.model(self.images) / self.shape[2:].numel()

    def _evaluate(self, images: Tensor, beta: float) -> tuple[Tensor, Tensor]:
        with torch.inference_mode(False), torch.enable_grad():
            energies = self.model(images := images.clone().requires_grad_())
            if energies.shape != (len(images),):
                raise InputError(
                    f"The energy has shape {tuple(energies.shape)}; return one for each chain."
                )
            slopes = None
            if energies.requires_grad:
                [slopes] = torch.autograd.grad(energies.sum(), images, allow_unused=True)
        if slopes is None:
            raise InputError("The energy has no gradient in the picture; use a GibbsSampler.")
        return beta * energies.detach().view(-1, 1, 1, 1), beta * slopes
