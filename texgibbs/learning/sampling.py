"""New pictures from a fitted model."""

from copy import deepcopy

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_count
from texgibbs.learning.learner import Learner
from texgibbs.loops import Observers
from texgibbs.models.gibbs import GibbsModel
from texgibbs.randomness import or_fresh
from texgibbs.samplers.gibbs import GibbsSampler, white_noise
from texgibbs.samplers.sweeps import Sweeps

SWEEPS = 120


def sample(
    model: GibbsModel,
    size: int | tuple[int, int],
    *,
    samples: int = 1,
    sweeps: int | None = None,
    start: str | None = None,
    temperature: float = 1.0,
    backend: str = "auto",
    threads: int | None = None,
    generator: torch.Generator | None = None,
    observers: Observers = (),
) -> Tensor:
    """`(samples, channel, H, W)` tileable images in [0, 1]. The model is not changed."""
    generator = or_fresh(generator)
    sweeps = SWEEPS if sweeps is None else require_count("sweeps", sweeps, 0)
    if start not in (None, "noise"):
        raise InputError(f"start is {start!r}; give noise, or leave it out.")
    noise = white_noise(model, size, samples, generator)
    sampler = GibbsSampler(
        deepcopy(model), noise, backend=backend, threads=threads, generator=generator
    )
    steered = sweeps // 2 if start is None else 0
    Learner(sampler, steered, name="burn-in").run(observers)
    frozen = Sweeps(sampler.with_model(model), sweeps - steered, temperature=temperature)
    return frozen.run(observers).pictures()
