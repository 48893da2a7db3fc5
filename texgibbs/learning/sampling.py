"""New pictures from a fitted model."""

from copy import deepcopy

import torch
from torch import Tensor

from texgibbs.learning.learner import Learner
from texgibbs.loops import Observers
from texgibbs.models.gibbs import GibbsModel
from texgibbs.randomness import or_fresh
from texgibbs.samplers.gibbs import GibbsSampler, white_noise
from texgibbs.samplers.sweeps import Sweeps


def sample(model, size, *, samples=1, sweeps=160, backend="auto", threads=None, generator=None, observers=()):
    generator = or_fresh(generator)
    noise = white_noise(model, size, samples, generator)
    sampler = GibbsSampler(deepcopy(model), noise, backend=backend, threads=threads, generator=generator)
    Learner(sampler, sweeps // 2, name="burn-in").run(observers)
    sampler = sampler.with_model(model)
    return Sweeps(sampler, sweeps - sweeps // 2).run(observers).pictures()
