"""Making images whose filters' histograms match a texture's (Liu and Wang 2002, §2.3)."""

from collections.abc import Callable

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_choice, require_count
from texgibbs.learning.learner import for_each_chain
from texgibbs.loops import Task, one_thread
from texgibbs.matching.marginal.annealing import ErrorSampler
from texgibbs.matching.marginal.gibbs_solvers import NEGLIGIBLE_ERROR, SWEEPS, sweep_to_match
from texgibbs.matching.marginal.palette import Palettes
from texgibbs.matching.marginal.projection import Projection, Tuning, require_projection_memory
from texgibbs.matching.marginal.statistics import GIBBS_SOLVERS, SOLVERS, Marginals
from texgibbs.matching.request import Request
from texgibbs.models.power_spectrum import random_phase_noise
from texgibbs.samplers.gibbs import GibbsSampler, white_noise

STEPS, BINARY_STEPS = 100, 200  # of projection from noise
STEP_COST = 5  # of a step of projection, in joint steps at full size
BINARY = Tuning(memory=0.99, cooling=0.1, pixels=0.05, breadth=0.4)
AFTER_JOINT = Tuning(seamless=True, precision=torch.float16)
LATTICE_TRIES = 10


class Projector:
    """Projection for one model and one request; `after_joint` if it only restores fine grain."""

    def __init__(
        self, model: Marginals, request: Request, steps: int | None, after_joint: bool = False
    ) -> None:
        self.model, self.request, self.palettes = model, request, Palettes(model.palettes)
        channels, binary = len(self.palettes.mean), model.levels == 2
        usual = BINARY_STEPS if binary else STEPS
        self.steps = require_count("steps", usual if steps is None else steps)
        self.cost = STEP_COST * self.steps
        self.tuning = BINARY if binary else AFTER_JOINT if after_joint else Tuning()
        device, batch = model.palette.device, request.batches[0]
        require_projection_memory(model.bands, channels, request.size, self.tuning, device, batch)

    def first_guess(self, count: int) -> Tensor:
        """Noise with the exemplar's mean and power spectrum, wherever there is no evidence."""
        request = self.request
        noise = random_phase_noise(self.model.amplitudes, request.size, request.generator, (count,))
        return request.evidence.guess(noise + self.palettes.mean[:, None, None])

    def project(self, images: Tensor, task: Task) -> Tensor:
        """A batch of images with the bands' quantiles, in the exemplar's own values."""
        request, start = self.request, images.squeeze(0)  # as checkpoints hold a single image
        how = self.steps, self.tuning, request.evidence.fixed, request.threads
        loop = Projection(
            self.model.bands,
            self.palettes,
            start,
            *how,
            request.evidence.explaining,
            request.compiled(start),
        )
        return task.including(loop, len(images) * STEP_COST).run(request.observers).result()


@one_thread()
def match_marginals(
    model: Marginals, request: Request, solver: str, steps: int | None, sweeps: int | None
) -> Tensor:
    """Carry out a request by projection, by Gibbs sweeps, or by one and then the other."""
    if require_choice("solver", solver, SOLVERS) in GIBBS_SOLVERS and model.levels is None:
        raise InputError(f"solver={solver} needs discrete greys; fit the model with levels=.")
    sweeps = require_count("sweeps", SWEEPS[solver] if sweeps is None else sweeps, 0)
    projector, evidence = Projector(model, request, steps), request.evidence
    task = Task("matching", sum(request.batches) * projector.cost)

    def sweep(images: Tensor) -> Tensor:
        sampler = ErrorSampler if solver == "annealed" else GibbsSampler
        field, generator = for_each_chain(model.field, len(images)), request.generator
        chains = sampler(field, images, fixed=evidence.fixed, generator=generator, **request.engine)
        return sweep_to_match(solver, chains, sweeps, request.observers)

    def project(count: int) -> Tensor:
        return projector.project(projector.first_guess(count), task)

    def solve(count: int) -> Tensor:
        if solver in GIBBS_SOLVERS:
            noise = white_noise(model.field, request.size, count, request.generator)
            return sweep(evidence.guess(model.field.greys(noise)))
        images = with_retries(model, request, project, count)
        if (
            model.uses_sweeps(solver)
            and (flawed := model.errors(images).mean(1) > NEGLIGIBLE_ERROR).any()
        ):
            images[flawed] = sweep(images[flawed])
        return images

    return torch.cat([solve(count) for count in request.batches])


def with_retries(
    model: Marginals, request: Request, make: Callable[[int], Tensor], count: int
) -> Tensor:
    """`make(count)`. A lattice is either found exactly or missed, so it gets several tries."""
    images = make(count)
    if not model.is_lattice or request.evidence.guides or request.evidence.fixed is not None:
        return images
    errors = model.errors(images).mean(1)
    for _ in range(LATTICE_TRIES - 1):
        if not len(missed := (errors > NEGLIGIBLE_ERROR).nonzero()[:, 0]):
            break
        again = make(len(missed))
        new = model.errors(again).mean(1)
        better = new < errors[missed]
        images[missed[better]], errors[missed[better]] = again[better], new[better]
    return images
