"""Making images whose histograms match a spectral model's (Liu and Wang 2002, §2.3)."""

from copy import deepcopy
from dataclasses import dataclass

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_choice, require_count
from texgibbs.histograms.distances import l1_distance
from texgibbs.learning.learner import Learner
from texgibbs.learning.tempering import Tempering
from texgibbs.loops import Observers, one_thread
from texgibbs.models.gibbs import GibbsModel
from texgibbs.models.power_spectrum import is_regular, random_phase_noise
from texgibbs.models.spectral import GIBBS_SOLVERS, SOLVERS, SpectralModel
from texgibbs.samplers.annealing import Annealing, ErrorSampler
from texgibbs.samplers.gibbs import Engine, GibbsSampler, white_noise
from texgibbs.samplers.palette import Palette
from texgibbs.samplers.projection import Projection, Tuning, require_room

STEPS, BINARY_STEPS = 100, 200
BINARY = Tuning(memory=0.99, cooling=0.1, pixels=0.05, breadth=0.4)
TRIES = 10
SWEEPS = {"auto": 800, "liu_wang": 400, "annealed": 40, "projection": 0}
LIU_WANG_RATE = 0.035  # τ of their Appendix A
EXACT = 0.006  # a mean error at which further work is wasted; the paper's best result


@dataclass(eq=False)
class Matcher:
    """One model, one size and one choice of solver; `fit_spectral` describes the fields."""

    model: SpectralModel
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
        require_room(model.bands, model.palette.shape[1], self.size, model.palette.device)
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

        def begin(noise: Tensor) -> Tensor:
            if start is None or keep_free:
                return noise if start is None else start
            assert fixed is not None
            return torch.where(fixed, start, noise)

        field = self.model.statistics
        if self.solver in GIBBS_SOLVERS:
            assert isinstance(field, GibbsModel)
            return self._gibbs(
                field, begin(field.greys(white_noise(field, self.size, 1, self.generator))), fixed
            )

        # A regular pattern is either found exactly or missed, so it gets several tries.
        tried = []
        for _ in range(
            TRIES if self.binary and start is None and is_regular(self.model.amplitudes) else 1
        ):
            noise = random_phase_noise(self.model.amplitudes, self.size, self.generator)
            image = begin(noise[None] + self.model.palette.mean(0)[:, None, None])[0]
            tuning = BINARY if self.binary else Tuning()
            loop = Projection(
                self.model.bands, self.palette, image, self._steps, tuning, fixed, self.threads
            )
            image = loop.run(self.observers).result()
            tried.append((float(self.model.errors(image).mean()) if self.binary else 0.0, image))
            if self.binary and tried[-1][0] <= EXACT:
                return image
        image = min(tried, key=lambda each: each[0])[1]
        if not self.model.uses_sweeps(self.solver):
            return image
        assert isinstance(field, GibbsModel)
        return self._gibbs(field, image, fixed)

    def _gibbs(self, field: GibbsModel, image: Tensor, fixed: Tensor | None) -> Tensor:
        kind = ErrorSampler if self.solver == "annealed" else GibbsSampler
        chain = kind(deepcopy(field), image, fixed=fixed, generator=self.generator, **self.engine)
        self.backend = chain.backend

        def error(histograms: Tensor) -> Tensor:
            return l1_distance(histograms, field.target).mean() / 2

        if self.solver == "annealed":
            return (
                Annealing(chain, self._sweeps, distance=error, name="annealing")
                .run(self.observers)
                .pictures()
            )
        if self.solver == "liu_wang":
            loop = Learner(
                chain,
                self._sweeps,
                rule="paper",
                rate=LIU_WANG_RATE,
                tolerance=EXACT,
                distance=error,
            )
        else:
            loop = Tempering(chain, self._sweeps, EXACT, error)
        return field.greys(loop.run(self.observers).best)
