"""One way to sample every kind of model."""

import inspect
from typing import Any, Unpack

import torch
from torch import Tensor, nn

from texgibbs.errors import InputError, require_count, require_size
from texgibbs.learning.matching import Matcher
from texgibbs.learning.sampling import sample_field
from texgibbs.loops import Observers
from texgibbs.models.gibbs import GibbsModel
from texgibbs.models.spectral import SpectralModel
from texgibbs.randomness import or_fresh
from texgibbs.samplers.gibbs import Engine
from texgibbs.sketch.model import SketchModel
from texgibbs.sketch.sampling import sample_painted


def sample(model: nn.Module, size: int | tuple[int, int], **options: Any) -> Tensor:
    """`(samples, channel, H, W)` new, tileable images in [0, 1]. The model is not changed.

    All models take `samples`, `generator` and `observers`. Further options are those of
    `sample_field` for Gibbs models, and `solver`, `steps` and `sweeps` for spectral ones.
    """
    samplers: dict[type, Any] = {
        GibbsModel: sample_field,
        SpectralModel: _sample_spectral,
        SketchModel: sample_painted,
    }
    for kind, draw in samplers.items():
        if isinstance(model, kind):
            known = {*inspect.signature(draw).parameters, *Engine.__annotations__}
            if unknown := sorted(set(options) - known):
                raise InputError(f"A {type(model).__name__} takes no {unknown[0]}; leave it out.")
            return draw(model, size, **options)
    raise InputError(f"A {type(model).__name__} is not a texgibbs model; give a fit's .model.")


def _sample_spectral(
    model: SpectralModel,
    size: int | tuple[int, int],
    *,
    samples: int = 1,
    solver: str | None = None,
    steps: int | None = None,
    sweeps: int | None = None,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **engine: Unpack[Engine],
) -> Tensor:
    matcher = Matcher(
        model,
        require_size(size),
        solver or model.solver,
        steps,
        sweeps,
        or_fresh(generator),
        observers,
        engine,
    )
    return torch.cat([matcher.solve() for _ in range(require_count("samples", samples))])
