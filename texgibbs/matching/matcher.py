"""Making images whose histograms match a spectral model's (Liu and Wang 2002, §2.3)."""

from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_choice, require_count
from texgibbs.loops import Observers, one_thread
from texgibbs.matching.annealing import ErrorSampler
from texgibbs.matching.gibbs_solvers import EXACT, SWEEPS, sweep_to_match
from texgibbs.matching.palette import Palette
from texgibbs.matching.power_spectrum import is_regular, random_phase_noise
from texgibbs.matching.projection import Projection, Tuning, require_projection_memory
from texgibbs.samplers.engine import Engine
from texgibbs.samplers.gibbs import GibbsSampler, white_noise

if TYPE_CHECKING:
    from texgibbs.matching.model import SpectralModel

GIBBS_SOLVERS = "liu_wang", "annealed"
SOLVERS = "auto", "projection", *GIBBS_SOLVERS
STEPS, BINARY_STEPS = 100, 200
BINARY = Tuning(memory=0.99, cooling=0.1, pixels=0.05, breadth=0.4)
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
        if self.keep_free or self.fixed is None:
            return self.image
        return torch.where(self.fixed, self.image, noise)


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

    def __post_init__(self) -> None:
        model = self.model
        if require_choice("solver", self.solver, SOLVERS) in GIBBS_SOLVERS and model.levels is None:
            raise InputError(
                f"solver={self.solver} needs discrete greys; fit the model with levels=."
            )
        self.binary = model.levels == 2
        usual = BINARY_STEPS if self.binary else STEPS
        self._steps = require_count("steps", usual if self.steps is None else self.steps)
        self._sweeps = require_count(
            "sweeps", SWEEPS[self.solver] if self.sweeps is None else self.sweeps, 0
        )
        require_projection_memory(
            model.bands, model.palette.shape[1], self.size, model.palette.device
        )
        self.threads = require_count(
            "threads", self.engine.get("threads") or torch.get_num_threads()
        )
        self.engine = self.engine | {"threads": self.threads}
        self.palette, self.backend = Palette(model.palette), "torch"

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
        model, tuning = self.model, BINARY if self.binary else Tuning()
        noise = random_phase_noise(model.amplitudes, self.size, self.generator)
        image = begin.over(noise[None] + model.palette.mean(0)[:, None, None])[0]
        loop = Projection(
            model.bands, self.palette, image, self._steps, tuning, begin.fixed, self.threads
        )
        return loop.run(self.observers).result()

    def _best_projection(self, begin: Start) -> tuple[Tensor, float]:
        """A regular binary pattern is either found exactly or missed, so it gets several tries."""
        tried = []
        for _ in range(TRIES if begin.image is None and is_regular(self.model.amplitudes) else 1):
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
