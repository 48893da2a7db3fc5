"""Finding overrides and hooks that the fast paths, which read taps and tables, would pass over."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from texgibbs.errors import InputError

USE_LOCAL_ENERGY = (
    "Write the energy as a module for texgibbs.LocalEnergy, which runs it as it is; a Gibbs "
    "model's soft() is one to start from."
)


def is_customised(module: nn.Module, base: type, *methods: str) -> bool:
    """Whether `module` has a hook, or one of those `methods` is not that of its `base` class."""
    bound = (getattr(getattr(module, name), "__func__", None) for name in methods)
    replaced = any(
        each is not getattr(base, name) for each, name in zip(bound, methods, strict=True)
    )
    return replaced or bool(module._forward_hooks or module._forward_pre_hooks)


def probe_pictures(window: Sequence[int]) -> Tensor:
    """Three pictures of noise, unlike in brightness and larger than `window`."""
    noise = torch.rand(
        3, 1, window[0] + 8, window[1] + 8, generator=torch.Generator().manual_seed(0)
    )
    return noise ** torch.tensor([0.3, 1, 3]).view(3, 1, 1, 1)


def require_same(module: nn.Module, plain: Tensor, *customised: Tensor) -> None:
    """An override that only logs or caches is harmless. Refuse one that changes the result."""
    for each in customised:
        if each.shape != plain.shape or not (each - plain).abs().max() <= 1e-3 * plain.abs().max():
            raise InputError(
                f"An override or a hook changes what this {type(module).__name__} computes, and "
                f"the samplers would ignore that. {USE_LOCAL_ENERGY}"
            )
