"""Making images whose histograms match a spectral model's (Liu and Wang 2002, §2.3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from texgibbs.devices import batch_for, in_batches
from texgibbs.errors import InputError, require_choice, require_count
from texgibbs.learning.learner import for_each_chain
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
BATCH_PIXELS = 2**20  # they fill a GPU, and take a gigabyte or two


@dataclass(frozen=True, eq=False)
class Start:
    """What is given of an image: nothing, a picture to begin from, or only its `fixed` pixels."""

    image: Tensor | None
    fixed: Tensor | None
    keep_free: bool

    def over(self, noise: Tensor) -> Tensor:
        """The first images: `noise` wherever nothing is given."""
        if self.image is None:
            return noise
        given = self.image.expand(len(noise), -1, -1, -1)
        image = torch.cat([given, noise[:, given.shape[1] :]], 1)  # a start has no maps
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
    batch: int | None = None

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
        device, room = model.palette.device, BATCH_PIXELS // (self.size[0] * self.size[1])
        self.batches = in_batches(
            self.samples, min(batch_for(device, self.batch, self.samples), room)
        )
        require_projection_memory(
            model.bands, channels, self.size, self.tuning, device, self.batches[0]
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

    def solve_all(
        self, start: Tensor | None = None, fixed: Tensor | None = None, keep_free: bool = True
    ) -> Tensor:
        """All the samples, a batch at a time."""
        return torch.cat([self.solve(start, fixed, keep_free, count) for count in self.batches])

    @one_thread()
    def solve(
        self,
        start: Tensor | None = None,
        fixed: Tensor | None = None,
        keep_free: bool = True,
        count: int = 1,
    ) -> Tensor:
        """`(count, C, H, W)` images. Each begins at `start`, whose `fixed` pixels stay.

        Unless `keep_free`, the start's other pixels are replaced by noise.
        """
        begin = Start(start, fixed, keep_free)
        if self.solver in GIBBS_SOLVERS:
            field = self.model.field
            noise = field.greys(white_noise(field, self.size, count, self.generator))
            return self._sweep(begin.over(noise), fixed)
        if not self.binary:
            return self._project(begin, count)
        images, errors = self._best_projection(begin, count)
        if (flawed := errors > EXACT).any() and self.model.uses_sweeps(self.solver):
            images[flawed] = self._sweep(images[flawed], fixed)
        return images

    def _project(self, begin: Start, count: int) -> Tensor:
        model, tuning = self.model, self.tuning
        noise = random_phase_noise(model.amplitudes, self.size, self.generator, (count,))
        images = begin.over(noise + self.palette.mean[:, None, None])
        if self.scales:
            images = self._refined(images, self.scales, begin)
        # Checkpoints hold a single image without the axis of the batch.
        loop = Projection(
            model.bands,
            self.palette,
            images.squeeze(0),
            self._steps,
            tuning,
            begin.fixed,
            self.threads,
        )
        images = self.task.including(loop, count * PROJECTION_COST).run(self.observers).result()
        if self.settling:
            return model.as_seen(self._refined(images, self.settling, begin).clamp(0, 1))
        return images

    def _refined(self, images: Tensor, scales: Sequence[Scale], begin: Start) -> Tensor:
        fixed, pull = begin.fixed, PULL * (begin.image is not None and begin.keep_free)
        finest, how = self.scales[-1], (self.generator, self.observers, self.threads, self.task)
        made = finest.unmixed(coarse_to_fine(scales, finest.mixed(images), fixed, *how, pull))
        return made if fixed is None else torch.where(fixed, images, made)

    def _best_projection(self, begin: Start, count: int) -> tuple[Tensor, Tensor]:
        """A regular binary pattern is either found exactly or missed, so it gets several tries."""
        images = self._project(begin, count)
        errors = self.model.errors(images).mean(1)
        for _ in range(TRIES - 1 if begin.image is None and self.lattice else 0):
            missed = (errors > EXACT).nonzero()[:, 0]
            if not len(missed):
                break
            again = self._project(begin, len(missed))
            new = self.model.errors(again).mean(1)
            better = new < errors[missed]
            images[missed[better]], errors[missed[better]] = again[better], new[better]
        return images, errors

    def _sweep(self, images: Tensor, fixed: Tensor | None) -> Tensor:
        kind = ErrorSampler if self.solver == "annealed" else GibbsSampler
        field = for_each_chain(self.model.field, len(images))
        chains = kind(field, images, fixed=fixed, generator=self.generator, **self.engine)
        self.backend = chains.backend
        return sweep_to_match(self.solver, chains, self._sweeps, self.observers)
