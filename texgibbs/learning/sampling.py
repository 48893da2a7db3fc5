"""New pictures from a fitted Gibbs model."""

from copy import deepcopy
from typing import Unpack

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_count, require_positive, require_size
from texgibbs.learning.learner import Learner
from texgibbs.loops import Observers
from texgibbs.models.gibbs import GibbsModel
from texgibbs.models.pairwise import PairwiseModel
from texgibbs.randomness import or_fresh
from texgibbs.samplers.gibbs import Engine, GibbsSampler, require_room, white_noise
from texgibbs.samplers.sweeps import Sweeps


def sample_field(
    model: GibbsModel,
    size: int | tuple[int, int],
    *,
    samples: int = 1,
    sweeps: int | None = None,
    steer: float | None = None,
    temperature: float = 1.0,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **engine: Unpack[Engine],
) -> Tensor:
    """`(samples, 1, H, W)` images in [0, 1], each after exactly `sweeps` sweeps from noise.

    Large structures take a plain chain thousands of sweeps to form. So the first `steer` of the
    sweeps learn a copy of the potentials, which pulls the chain to the target histograms; the
    rest run under the model's own. The defaults are 100 sweeps and one half, and for a pairwise
    model 300 sweeps that are all steered, which is CSA. A model with no target is never steered.
    """
    generator, size = or_fresh(generator), require_size(size)
    pairs = isinstance(model, PairwiseModel)
    sweeps = require_count("sweeps", (300 if pairs else 100) if sweeps is None else sweeps, 0)
    if steer is None:
        plain = not model.has_target or temperature != 1
        steer = 0 if plain else 1 if pairs else 0.5
    if not isinstance(steer, int | float) or not 0 <= steer <= model.has_target:
        raise InputError(
            f"steer is {steer!r}; give a share from 0 to 1, or 0 for a model with no target."
        )
    require_positive("temperature", temperature)
    model.check_size(size)
    require_room(model, require_count("samples", samples), size)

    images, steered = white_noise(model, size, samples, generator), int(steer * sweeps)
    for image in images.split(1) if steered else ():  # each is pulled by its own histograms
        chain = GibbsSampler(deepcopy(model), image, generator=generator, **engine)
        learner = Learner(chain, steered, name="steering").run(observers)
        image.copy_(learner.best if steered == sweeps else chain.images)
    chains = GibbsSampler(model, images, generator=generator, **engine)
    return Sweeps(chains, sweeps - steered, temperature=temperature).run(observers).pictures()
