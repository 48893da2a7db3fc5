"""Training a `LocalEnergy` by persistent chains (Younes 1999; Lu, Zhu and Wu 2016)."""

from typing import Any, ClassVar, Unpack

import torch
from torch import Tensor, nn

from texgibbs.errors import (
    InputError,
    require_choice,
    require_count,
    require_positive,
    require_size,
)
from texgibbs.learning.models import GibbsModel, in_colour
from texgibbs.learning.whitened_adam import WhitenedAdam
from texgibbs.loops import Loop, Observers
from texgibbs.misfit import Misfit
from texgibbs.models.base import TextureModel
from texgibbs.models.curves import Curve
from texgibbs.models.greys import choose_levels
from texgibbs.models.guide import Guide
from texgibbs.models.local import LocalEnergy
from texgibbs.models.synthesis import Synthesis, capped, judge, output_size
from texgibbs.modes import entry_point
from texgibbs.pictures.colour import to_grey
from texgibbs.pictures.convert import Picture, as_texture
from texgibbs.randomness import normal, or_fresh
from texgibbs.samplers.engine import Engine, takes_engine
from texgibbs.samplers.gibbs import GibbsSampler
from texgibbs.samplers.langevin import LangevinSampler
from texgibbs.samplers.sweeps import Sweeps

SWEEPS = {"langevin": (8, 500), "gibbs": (1, 30)}  # in a step of training, and in a sample
YARDSTICK = "intensity", "Dx", "Dy", "Dxx", "Dyy", "LoG(0.707)", "LoG(1.5)", "LoG(2.5)"
CHAIN_SIDE, RESTART_STEPS, RATE = 64, 40, 0.012
MISSED = (
    "A sample misses the exemplar's histograms. Try more steps, another rate, or more channels."
)


def network(width: int = 32, side: int = 5) -> nn.Module:
    """A network to begin with. A smooth activation allows longer Langevin steps than ReLU does."""
    return nn.Sequential(nn.Conv2d(1, width, side), nn.Softplus(3), nn.Conv2d(width, 1, 1))


class EnergyModel(TextureModel):
    """A trained `LocalEnergy` with its guide, as `fit_energy` returns it.

    Its file holds the module's weights but not its code, so `load_model` needs the `module`.

    Args:
        energy: The energy U.
        reference: A model with no potentials. It holds the exemplar's spectrum and colours, and the
            histograms of a few small filters, by which samples are judged.
        sampler: `langevin` or `gibbs`.
    """

    kind = "energy"

    def __init__(self, energy: LocalEnergy, reference: GibbsModel, sampler: str) -> None:
        super().__init__()
        self.energy, self.reference = energy, reference
        self.sampler = require_choice("sampler", sampler, SWEEPS)

    def settings(self) -> dict[str, Any]:
        shape = {"levels": self.energy.levels, "channels": self.energy.channels}
        return {"energy": shape, "reference": self.reference.settings(), "sampler": self.sampler}

    @classmethod
    def restore(cls, settings: dict[str, Any], state: dict[str, Tensor]) -> "EnergyModel":
        reference = {key.removeprefix("reference."): value for key, value in state.items()}
        return cls(
            LocalEnergy(settings["module"], **settings["energy"]),
            GibbsModel.restore(settings["reference"], reference),
            settings["sampler"],
        )

    @property
    def names(self) -> list[str]:
        return self.reference.names

    @property
    def tolerance(self) -> float:
        return 0.1

    def errors(self, images: Tensor) -> Tensor:
        return self.reference.errors(images)

    def misfits(self, images: Tensor, tolerance: float) -> list[Misfit]:
        errors = self.errors(images)
        return [Misfit("mean error", errors.mean(1).tolist(), tolerance, MISSED, errors[0])]

    def curves(self, images: Tensor) -> list[Curve]:
        return [each.without_potentials() for each in self.reference.curves(images)]

    @takes_engine
    def sample(
        self,
        size: int | tuple[int, int],
        *,
        samples: int = 1,
        sweeps: int | None = None,
        colour: bool = False,
        generator: torch.Generator | None = None,
        observers: Observers = (),
        **engine: Unpack[Engine],
    ) -> Tensor:
        """Run each chain under a guide of its own, from that guide's Gaussian picture.

        `sweeps` is by default 500 Langevin steps, of which half are a warm-up, or 30 Gibbs sweeps.
        The other arguments are those of `GibbsModel.sample`.
        """
        sweeps = require_count("sweeps", SWEEPS[self.sampler][1] if sweeps is None else sweeps, 0)
        generator, samples = or_fresh(generator), require_count("samples", samples)
        start, guides = self._guides(require_size(size), samples, generator)
        chains = self._chains(start, guides, sweeps // 2, generator, **engine)
        images = Sweeps(chains, sweeps).run(observers).pictures()
        grey = colour and self.energy.channels == 1
        return self.reference.coloured(images, generator) if grey else images

    def _guides(
        self, size: tuple[int, int], count: int, generator: torch.Generator
    ) -> tuple[Tensor, Tensor]:
        """Gaussian pictures, and their noisy copies."""
        assert self.reference.gaussian is not None
        pictures = self.reference.greys(self.reference.gaussian(size, count, generator))
        if self.energy.channels == 3:
            pictures = self.reference.coloured(pictures, generator).expand(-1, 3, -1, -1)
        return pictures, pictures + self._sigma * normal(pictures.shape, generator, pictures.device)

    @property
    def _sigma(self) -> Tensor:
        guide = self.reference.gaussian
        assert isinstance(guide, Guide)
        return guide.sigma * guide.deviation * self.reference.greys.step

    def _chains(
        self, start: Tensor, guides: Tensor, warm_up: int, generator: torch.Generator, **engine: Any
    ) -> GibbsSampler | LangevinSampler:
        if self.sampler == "langevin":
            for name in "backend", "move", "group":
                if engine.get(name) not in (None, "auto", "torch", "gibbs"):
                    raise InputError(f"{name} is for Gibbs sweeps, not Langevin's; leave it out.")
            energy = _Guided(self.energy, guides, self._sigma)
            return LangevinSampler(energy, start, warm_up=warm_up, generator=generator)
        greys = self.energy.greys(torch.arange(self.energy.levels, device=start.device))
        field = ((greys[:, None, None] - guides) / self._sigma).square() / 2
        return GibbsSampler(self.energy, start, field=field, generator=generator, **engine)


class _Guided(nn.Module):
    def __init__(self, energy: LocalEnergy, guides: Tensor, sigma: Tensor) -> None:
        super().__init__()
        with torch.inference_mode(False):  # autograd will save these
            self.energy, self.guides, self.sigma = energy, guides.clone(), sigma.clone()

    def forward(self, images: Tensor) -> Tensor:
        return (
            self.energy(images) + ((images - self.guides) / self.sigma).square().sum((1, 2, 3)) / 2
        )


class Training(Loop):
    """Each step advances the chains, and lowers the exemplar's energy against theirs."""

    remembered: ClassVar[tuple[str, ...]] = ("images", "guides", "step_sizes", "generator")

    def __init__(
        self,
        model: EnergyModel,
        exemplar: Tensor,
        optimiser: torch.optim.Optimizer,
        steps: int,
        sweeps: int,
        size: tuple[int, int],
        chains: int,
        generator: torch.Generator,
    ) -> None:
        super().__init__("training", steps)
        self.model, self.exemplar, self.optimiser = model, exemplar, optimiser
        self.sweeps, self.size, self.generator = sweeps, size, generator
        self.images, self.guides = model._guides(size, chains, generator)
        self.step_sizes = model._sigma.repeat(chains, 1, 1, 1) / 10
        self.rates = [group["lr"] for group in optimiser.param_groups]

    def advance(self) -> None:
        energy, count = self.model.energy, len(self.images)
        # The chains take turns to start again, so that the energy learns to leave a Gaussian start.
        if (turn := self.step * count // RESTART_STEPS) > (self.step - 1) * count // RESTART_STEPS:
            fresh = self.model._guides(self.size, 1, self.generator)
            self.images[turn % count], self.guides[turn % count] = (each[0] for each in fresh)
        chains = self.model._chains(self.images, self.guides, 2**62, self.generator)
        if isinstance(chains, LangevinSampler):
            chains.step_sizes, chains.taken = self.step_sizes, self.step * self.sweeps
        moved = chains.sweep(self.sweeps)
        if isinstance(chains, LangevinSampler):
            self.images, self.step_sizes = chains.images, chains.step_sizes
        else:
            self.images = chains.pictures()
        for group, rate in zip(self.optimiser.param_groups, self.rates, strict=True):
            group["lr"] = rate * min(1, 2 - 2 * self.step / self.steps)
        with torch.inference_mode(False), torch.enable_grad():
            self.optimiser.zero_grad()
            made = energy(self.images.clone()).mean() / self.images.shape[2:].numel()
            gap = energy.terms(self.exemplar.clone()).mean() - made
            gap.backward()
            self.optimiser.step()
        for group, rate in zip(self.optimiser.param_groups, self.rates, strict=True):
            group["lr"] = rate
        error = self.model.errors(self.pictures()).mean()
        self.scalars = {"energy gap": gap.detach(), "flip rate": moved, "mean error": error}

    def pictures(self) -> Tensor:
        return self.images.clamp(0, 1)

    def state_dict(self) -> dict[str, Any]:
        learned: Any = {"energy": self.model.energy, "optimiser": self.optimiser}
        return super().state_dict() | {name: each.state_dict() for name, each in learned.items()}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        self.model.energy.load_state_dict(state["energy"])
        self.optimiser.load_state_dict(state["optimiser"])


@entry_point
def fit_energy(
    exemplar: Picture,
    energy: LocalEnergy,
    *,
    optimiser: torch.optim.Optimizer | None = None,
    rate: float | None = None,
    sampler: str = "langevin",
    steps: int = 400,
    sweeps: int | None = None,
    guide: float = 0.8,
    size: int | tuple[int, int] | None = None,
    samples: int = 1,
    chains: int = 1,
    periodic: bool = False,
    tolerance: float | None = None,
    colour: bool = False,
    generator: torch.Generator | None = None,
    observers: Observers = (),
) -> Synthesis:
    """Train `energy` in place, by maximum likelihood with persistent chains under a guide.

    Args:
        exemplar: A picture, as a tensor, an array or a PIL image.
        energy: Of one channel, or for `langevin` also of three. The fit runs on its device.
        optimiser: One of `torch.optim` over its parameters; by default Adam, with the first
            convolution in the basis of whitened windows. Over the second half of the steps its rate
            falls to zero.
        rate: That of the default optimiser; by default 0.012.
        sampler: `langevin`, for continuous pictures; or `gibbs`, at the energy's levels.
        steps: The optimiser's steps.
        sweeps: The sampler's steps before each; by default 8 of Langevin's, or one Gibbs sweep.
        guide: The σ of the noisy Gaussian picture that each chain is given, in the exemplar's
            deviations. It also keeps continuous chains bounded.
        size: `(H, W)` of the pictures, or one side; by default the exemplar's, up to 128.
        samples: How many pictures.
        chains: How many persistent chains, each of at most 64×64 pixels.
        periodic: Whether the exemplar wraps around. If not, only windows inside it count.
        tolerance: The most mean error of a sample, over eight small filters; by default 0.1.
        colour: Whether grey pictures get the exemplar's colours.
        generator: The source of randomness; by default a freshly seeded one.
        observers: They follow each loop.

    Returns:
        A `Synthesis` with an `EnergyModel`, and plain samples of it.

    Raises:
        InputError: The energy cannot be trained, or an argument is out of range.
    """
    if not isinstance(energy, LocalEnergy) or energy.channels not in (1, 3):
        raise InputError("Give the energy as LocalEnergy(module), with one channel or three.")
    learned = [each for each in energy.parameters() if each.requires_grad]
    if not learned or any(each.is_inference() for each in learned):
        raise InputError("The energy has no trainable parameters; build it outside inference_mode.")
    if optimiser is not None and rate is not None:
        raise InputError("rate is for the default optimiser; set it in your own instead.")
    rate = RATE if rate is None else require_positive("rate", rate)
    if optimiser and not {*learned} & {
        p for each in optimiser.param_groups for p in each["params"]
    }:
        raise InputError("The optimiser has none of the energy's parameters; give it those.")
    tolerance = None if tolerance is None else require_positive("tolerance", tolerance)
    exemplar, generator = as_texture(exemplar).to(energy.device), or_fresh(generator)
    size, samples = output_size(size, exemplar, 128), require_count("samples", samples)
    seen = to_grey(exemplar) if energy.channels == 1 else exemplar.expand(-1, 3, -1, -1)
    seen = energy.greys(energy.greys.quantise(seen)) if sampler == "gibbs" else seen
    levels = choose_levels(seen, None, 32, robust=True)
    reference = GibbsModel.from_exemplar(seen, YARDSTICK, levels=levels, periodic=periodic)
    guide = require_positive("guide", guide)
    reference.start_from(Guide.fit(exemplar, reference.greys, periodic, guide))
    in_colour(reference, exemplar, periodic, exemplar, False, generator)
    model = EnergyModel(energy, reference, sampler)
    if not periodic and min(map(int.__sub__, seen.shape[2:], energy.probe())) < 0:
        raise InputError(f"The exemplar is smaller than the window, {energy.window}.")
    Training(
        model,
        energy._padded(seen) if periodic else seen,
        optimiser or WhitenedAdam(energy, energy._padded(seen), rate),
        require_count("steps", steps),
        require_count("sweeps", SWEEPS[sampler][0] if sweeps is None else sweeps),
        capped(size, CHAIN_SIDE),
        require_count("chains", chains),
        generator,
    ).run(observers)
    energy.probe()  # weights that began at zero may have hidden a fault
    options: Any = {"colour": colour, "generator": generator, "observers": observers}
    images = model.sample(size, samples=samples, **options)
    misfits = model.misfits(images, tolerance or model.tolerance)
    return judge(model, images, misfits, exemplar=exemplar if colour else seen, steps=steps)
