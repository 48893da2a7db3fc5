"""New pictures from a Gibbs model, by chains that are first steered toward its target."""

from collections.abc import Mapping
from typing import Any, Unpack

import torch
from torch import Tensor
from torch.nn.utils.parametrize import is_parametrized

from texgibbs.errors import InputError, require_count, require_positive, require_size
from texgibbs.learning.learner import Learner, for_each_chain
from texgibbs.learning.rules import rule_name
from texgibbs.loops import Observers
from texgibbs.models.gibbs import GibbsField
from texgibbs.pictures.convert import Picture
from texgibbs.randomness import or_fresh
from texgibbs.samplers.engine import Engine, takes_engine
from texgibbs.samplers.gibbs import GibbsSampler
from texgibbs.samplers.guides import choose_guide, guided_starts
from texgibbs.samplers.sweeps import Sweeps

MAX_COVARIANCE_ENTRIES = 2**25  # entries; under the coupled rule each chain has a matrix of its own


@takes_engine
def sample_field(
    model: GibbsField,
    size: int | tuple[int, int],
    *,
    samples: int = 1,
    sweeps: int | str | None = None,
    steer: float | None = None,
    temperature: float = 1.0,
    start: str | Picture | None = None,
    guide: float | str | None = "auto",
    batch: int | None = None,
    learning: Mapping[str, Any] | None = None,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **engine: Unpack[Engine],
) -> Tensor:
    """`GibbsModel.sample`, which describes the arguments.

    `learning` holds further arguments for the `Learner`s that steer, such as a fit's own rule.
    """
    generator, size = or_fresh(generator), require_size(size)
    auto = sweeps == "auto"
    sweeps = require_count("sweeps", model.usual_sweeps if sweeps is None or auto else sweeps, 0)
    if steer is None:
        learnable = model.has_target and not is_parametrized(model, "potentials")
        steer = model.usual_steer if learnable and temperature == 1 else 0
    if not isinstance(steer, int | float) or not 0 <= steer <= model.has_target:
        raise InputError(
            f"steer is {steer!r}; give a share from 0 to 1, or 0 for a model with no target."
        )
    require_positive("temperature", temperature)
    model.check_size(size)
    require_count("samples", samples)
    guide = choose_guide(guide, model.guide, model.gaussian is not None)

    images, field = guided_starts(model, size, samples, guide, generator, start, auto)
    steered = int(steer * sweeps)
    batch, learning = require_count("batch", samples if batch is None else batch), learning or {}
    rule = learning.get("rule", "auto")
    if isinstance(rule, str) and rule_name(rule, model) == "coupled":
        batch = min(batch, max(1, MAX_COVARIANCE_ENTRIES // model.target.numel() ** 2))
    for first in range(0, len(images), batch) if steered else ():
        some, fields = images[first:][:batch], None if field is None else field[first:][:batch]
        copy = for_each_chain(model, len(some))
        steered_chains = GibbsSampler(copy, some, field=fields, generator=generator, **engine)
        learner = Learner(steered_chains, steered, name="steering", **learning).run(observers)
        some.copy_(learner.best if steered == sweeps else steered_chains.images)
    chains = GibbsSampler(model, images, field=field, generator=generator, **engine)
    steps = "auto" if auto else sweeps - steered
    plain = Sweeps(chains, steps, temperature=temperature, groups=1 if guide is None else samples)
    return plain.run(observers).pictures()[:samples]
