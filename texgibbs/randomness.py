"""Random numbers from explicit generators, never from torch's global one."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor


def or_fresh(generator: torch.Generator | None) -> torch.Generator:
    """`generator`, or a new one seeded by the operating system."""
    if generator is None:
        generator = torch.Generator()
        generator.seed()
    return generator


def uniform(shape: Sequence[int], generator: torch.Generator, device: torch.device) -> Tensor:
    """Float32 numbers in [0, 1) on `device`, wherever the generator lives."""
    numbers = torch.rand(*shape, generator=generator, device=generator.device, dtype=torch.float32)
    return numbers.to(device, non_blocking=device.type == "cuda")


def numpy_generator(generator: torch.Generator) -> np.random.Generator:
    """A NumPy generator whose seed is drawn from `generator`."""
    return np.random.default_rng(
        int(torch.randint(2**62, (), generator=generator, device=generator.device))
    )


def permutation(count: int, generator: torch.Generator, device: torch.device) -> Tensor:
    """The numbers below `count` in random order, on `device`."""
    return torch.randperm(count, generator=generator, device=generator.device).to(device)


def offspring(generator: torch.Generator, count: int) -> list[torch.Generator]:
    """CPU generators seeded from `generator`, for pieces of work that run side by side."""
    seeds = torch.randint(2**62, (count,), generator=generator, device=generator.device)
    return [torch.Generator().manual_seed(seed) for seed in seeds.tolist()]
