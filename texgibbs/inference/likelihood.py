"""Likelihoods under a Gibbs model, by annealed importance sampling (Neal 2001).

Running it in reverse too brackets log Z (Grosse, Ghahramani and Adams 2015).
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Unpack

import torch
from torch import Tensor

from texgibbs import moved
from texgibbs.devices import exact_side
from texgibbs.errors import InputError, require_count, require_size, warn
from texgibbs.learning.models import GibbsModel
from texgibbs.loops import Loop, Observers
from texgibbs.models.local import LocalEnergy
from texgibbs.modes import entry_point
from texgibbs.pictures.colour import to_grey
from texgibbs.pictures.convert import Picture, as_images
from texgibbs.pictures.greys import on_another_scale
from texgibbs.randomness import or_fresh
from texgibbs.samplers.engine import Engine, takes_engine
from texgibbs.samplers.gibbs import GibbsSampler, white_noise
from texgibbs.samplers.sweeps import Sweeps

SWEEPS, CHAINS, SIDE = 2500, 4, 64
SETTLING = 0.2  # plain sweeps between the two passes, as a share of one
MAX_GAP = 0.1  # bits a pixel; figures further apart mean little


@dataclass(frozen=True)
class LogPartition:
    """log Z for each pixel, in nats. On average the truth lies between the two figures.

    Args:
        forward: From noise to the model. It is too low on average.
        reverse: From the model to noise. It is too high on average, if the chains had reached the
            model's distribution.
    """

    forward: float
    reverse: float

    @property
    def is_tight(self) -> bool:
        """Whether the two are within 0.1 bits."""
        return abs(self.reverse - self.forward) <= MAX_GAP * math.log(2)


class Annealing(Loop):
    """Takes chains through inverse temperatures, and sums their importance weights for a pixel."""

    remembered: ClassVar[tuple[str, ...]] = ("sampler", "work")

    def __init__(self, name: str, sampler: GibbsSampler, betas: list[float]) -> None:
        super().__init__(name, len(betas) - 1)
        self.sampler, self.betas = sampler, betas
        self.work = torch.zeros(
            sampler.shape[0], dtype=torch.float64, device=exact_side(sampler.device)
        )

    def advance(self) -> None:
        before, after = self.betas[self.step : self.step + 2]
        energies = self.sampler.energy_per_pixel()
        self.work += (after - before) * energies.to(self.work.device).double()
        self.scalars = {"energy": energies.mean()}
        if after:
            self.sampler.sweep(1, 1 / after)

    def log_ratio(self) -> float:
        """The estimate of log(Z at the end / Z at the start), for each pixel."""
        pixels = self.sampler.shape[2:].numel()
        return float((-pixels * self.work).logsumexp(0) - math.log(len(self.work))) / pixels

    def pictures(self) -> Tensor:
        return self.sampler.model.greys(self.sampler.images)


@takes_engine
def log_partition(
    model: GibbsModel | LocalEnergy,
    size: int | tuple[int, int] = SIDE,
    *,
    chains: int = CHAINS,
    sweeps: int = SWEEPS,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **engine: Unpack[Engine],
) -> LogPartition:
    """Estimate log Z = log Σ exp(−U) on a torus.

    Args:
        model: A FRAME or CSA model, one such as `ising`, or a `LocalEnergy`.
        size: `(H, W)` of the torus, or one side. It matters little once it spans the texture.
        chains: How many are annealed side by side.
        sweeps: How many in each direction. The gap falls about in proportion.
        generator: The source of randomness; by default a freshly seeded one.
        observers: They follow each loop.
        **engine: `backend`, `threads`, `move` and `group`, as for `GibbsSampler`. The move is by
            default `overrelaxed`.

    Returns:
        The two estimates.

    Raises:
        InputError: The model has no finite energy, or an argument is out of range.

    Examples:
        >>> from texgibbs.methods import ising
        >>> round(log_partition(ising(0.0), 8, sweeps=2).forward, 4)
        0.6931
    """
    generator, sides, gaussian = or_fresh(generator), require_size(size), None
    if not isinstance(model, LocalEnergy):
        if not isinstance(model, GibbsModel) or not model.potentials.isfinite().all():
            raise InputError("A likelihood needs a frame or csa model with finite potentials.")
        model.check_size(sides)
        gaussian = model.gaussian
    start = white_noise(model, sides, require_count("chains", chains), generator)
    engine.setdefault("move", "overrelaxed")
    sampler = GibbsSampler(model, start, generator=generator, **engine)
    # The energy changes fastest at first, and the chains follow it most slowly at the end.
    steps = range(require_count("sweeps", sweeps) + 1)
    betas = [math.sin(math.pi / 2 * step / sweeps) ** 2 for step in steps]
    cooling = Annealing("annealing", sampler, betas).run(observers)
    if not cooling.work.isfinite().all():
        raise InputError("A likelihood needs an energy that is finite on every picture.")
    if gaussian is None:  # drawn by their weights, the chains are nearer to true samples
        weights = (-math.prod(sides) * cooling.work).softmax(0).to(generator.device)
        drawn = torch.multinomial(weights, chains, True, generator=generator)
        sampler.reset(sampler.images[drawn.to(sampler.device)])
    else:  # chains that were trapped would go back by the same way, and so hide their error
        sampler.reset(gaussian(sides, chains, generator))
    forward = cooling.log_ratio()
    Sweeps(sampler, math.ceil(SETTLING * sweeps), name="settling").run(observers)
    reverse = Annealing("reverse annealing", sampler, betas[::-1]).run(observers).log_ratio()
    return LogPartition(math.log(model.levels) + forward, math.log(model.levels) - reverse)


@entry_point
def bits_per_pixel(
    model: GibbsModel, images: Picture, log_z: LogPartition | None = None, *, periodic: bool = False
) -> Tensor:
    """Compute −log₂ p for each pixel of pictures that are rounded to the model's levels.

    Figures are comparable only between models with the same levels.

    Args:
        model: A FRAME or CSA model.
        images: One picture, or a batch.
        log_z: From `log_partition`; by default it is estimated anew, with that one's defaults.
        periodic: Whether the pictures wrap. If not, the energy for a pixel is that of the windows
            inside them, which is an approximation.

    Returns:
        `(batch, 2)`: a lower and an upper figure.

    Raises:
        InputError: A picture is smaller than the filters.
    """
    images = as_images(images).to(model.target.device)
    histograms = model.histograms(images, periodic=periodic)
    for each in to_grey(images):
        if advice := on_another_scale(each, model.greys.span):
            warn(advice)
    log_z, energies = log_z or log_partition(model), model.energy_per_pixel(histograms).detach()
    return (
        energies[:, None] + energies.new_tensor(sorted([log_z.forward, log_z.reverse]))
    ) / math.log(2)


__getattr__ = moved.forwarder(__name__)
