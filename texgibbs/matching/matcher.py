"""Making images whose histograms match a spectral model's (Liu and Wang 2002, §2.3)."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_choice, require_count
from texgibbs.loops import Observers, Task, one_thread
from texgibbs.matching.annealing import ErrorSampler
from texgibbs.matching.coarse_to_fine import Scale, coarse_to_fine, usable, work
from texgibbs.matching.gibbs_solvers import EXACT, SWEEPS, sweep_to_match
from texgibbs.matching.palette import Palettes
from texgibbs.matching.power_spectrum import is_regular, random_phase_noise
from texgibbs.matching.projection import Projection, Tuning, require_projection_memory
from texgibbs.matching.pyramid import PictureScale, Settling
from texgibbs.samplers.engine import Engine
from texgibbs.samplers.gibbs import GibbsSampler, white_noise

if TYPE_CHECKING:
    from texgibbs.matching.model import SpectralModel

GIBBS_SOLVERS = "liu_wang", "annealed"
SOLVERS = "auto", "projection", *GIBBS_SOLVERS
# Steps of projection, alone and after joint histograms.
STEPS = {"binary": 200, "grey": 100, "colour": 100}
JOINT_STEPS = {"binary": 100, "grey": 30, "colour": 10}
SMALLEST = 8  # the least output side at which a scale is used
SETTLED = 3  # finest scales at which a drawn pattern settles
PULL = 0.5  # toward a start's layout, at each coarse step
PROJECTION_COST = 5  # of a step, beside a joint step at full size
BINARY = Tuning(memory=0.99, cooling=0.1, pixels=0.05, breadth=0.4)
AFTER_JOINT = Tuning(seamless=True, precision=torch.float16)
TRIES = 10


@dataclass(frozen=True, eq=False)
class Start:
    """What is given of an image: nothing, a picture to begin from, or only its `fixed` pixels."""

    image: Tensor | None
    fixed: Tensor | None
    keep_free: bool

    def over(self, noise: Tensor) -> Tensor:
        """The first image: `noise` wherever nothing is given."""
        if self.image is None:
            return noise
        image = torch.cat([self.image, noise[:, self.image.shape[1] :]], 1)  # a start has no maps
        if self.keep_free or self.fixed is None:
            return image
        return torch.where(self.fixed, image, noise)


@dataclass(eq=False)
class Matcher:
    """One model, one size and one choice of solver; `fit_spectral` describes the fields."""

    model: "SpectralModel"
    size: tuple[int, int]
    solver: str
    steps: int | None
    sweeps: int | None
    generator: torch.Generator
    observers: Observers
    engine: Engine
    samples: int = 1

    def __post_init__(self) -> None:
        model = self.model
        if require_choice("solver", self.solver, SOLVERS) in GIBBS_SOLVERS and model.levels is None:
            raise InputError(
                f"solver={self.solver} needs discrete greys; fit the model with levels=."
            )
        self.binary = model.levels == 2
        self.lattice = self.binary and is_regular(model.amplitudes)
        self.scales, self.settling = self._scales()
        kind = "binary" if self.binary else "grey" if len(model.amplitudes) == 1 else "colour"
        usual = (JOINT_STEPS if self.scales else STEPS)[kind]
        self._steps = require_count("steps", usual if self.steps is None else self.steps)
        self._sweeps = require_count(
            "sweeps", SWEEPS[self.solver] if self.sweeps is None else self.sweeps, 0
        )
        self.palette, self.backend = Palettes(model.palettes), "torch"
        channels = len(self.palette.mean)
        self.tuning = BINARY if self.binary else AFTER_JOINT if self.scales else Tuning()
        require_projection_memory(
            model.bands, channels, self.size, self.tuning, model.palette.device
        )
        self.threads = require_count(
            "threads", self.engine.get("threads") or torch.get_num_threads()
        )
        self.engine = self.engine | {"threads": self.threads}
        each = work([*self.scales, *self.settling], 2) + PROJECTION_COST * self._steps
        self.task = Task("matching", self.samples * each)

    def _scales(self) -> tuple[list[PictureScale], list[Settling]]:
        """The joint histograms to match before projection, and after it."""
        pyramid, alone = self.model.pyramid, len(self.model.palettes) == 1
        # An exact lattice of two values is found whole by projection, or not at all.
        if not pyramid or self.solver != "auto" or (self.lattice and alone):
            return [], []
        scales = usable(pyramid, self.size, SMALLEST)
        drawn = self.binary and alone and scales[-1].is_drawn
        return scales, [Settling(each) for each in scales[-SETTLED:] if drawn]

    @one_thread()
    def solve(
        self, start: Tensor | None = None, fixed: Tensor | None = None, keep_free: bool = True
    ) -> Tensor:
        """One `(1, C, H, W)` image. It begins at `start`, whose `fixed` pixels stay.

        Unless `keep_free`, the start's other pixels are replaced by noise.
        """
        begin = Start(start, fixed, keep_free)
        if self.solver in GIBBS_SOLVERS:
            field = self.model.field
            noise = field.greys(white_noise(field, self.size, 1, self.generator))
            return self._sweep(begin.over(noise), fixed)
        if not self.binary:
            return self._project(begin)
        image, error = self._best_projection(begin)
        if error > EXACT and self.model.uses_sweeps(self.solver):
            return self._sweep(image, fixed)
        return image

    def _project(self, begin: Start) -> Tensor:
        model, tuning = self.model, self.tuning
        noise = random_phase_noise(model.amplitudes, self.size, self.generator)
        image = begin.over(noise[None] + self.palette.mean[:, None, None])[0]
        if self.scales:
            image = self._refined(image, self.scales, begin)
        loop = Projection(
            model.bands, self.palette, image, self._steps, tuning, begin.fixed, self.threads
        )
        images = self.task.including(loop, PROJECTION_COST).run(self.observers).result()
        if self.settling:
            return model.as_seen(self._refined(images[0], self.settling, begin)[None].clamp(0, 1))
        return images

    def _refined(self, image: Tensor, scales: Sequence[Scale], begin: Start) -> Tensor:
        fixed, pull = begin.fixed, PULL * (begin.image is not None and begin.keep_free)
        finest, how = self.scales[-1], (self.generator, self.observers, self.threads, self.task)
        made = finest.unmixed(coarse_to_fine(scales, finest.mixed(image), fixed, *how, pull))
        return made if fixed is None else torch.where(fixed, image, made)

    def _best_projection(self, begin: Start) -> tuple[Tensor, float]:
        """A regular binary pattern is either found exactly or missed, so it gets several tries."""
        tried = []
        for _ in range(TRIES if begin.image is None and self.lattice else 1):
            image = self._project(begin)
            tried.append((image, float(self.model.errors(image).mean())))
            if tried[-1][1] <= EXACT:
                break
        return min(tried, key=lambda each: each[1])

    def _sweep(self, image: Tensor, fixed: Tensor | None) -> Tensor:
        kind = ErrorSampler if self.solver == "annealed" else GibbsSampler
        field = deepcopy(self.model.field)
        chain = kind(field, image, fixed=fixed, generator=self.generator, **self.engine)
        self.backend = chain.backend
        return sweep_to_match(self.solver, chain, self._sweeps, self.observers)
