"""Random numbers from explicit generators, never from torch's global one."""

import zlib
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from texgibbs.devices import upload


def or_fresh(generator: torch.Generator | None) -> torch.Generator:
    """`generator`, or a new one seeded by the operating system."""
    if generator is None:
        generator = torch.Generator()
        generator.seed()
    return generator


def beside(generator: torch.Generator, device: torch.device) -> torch.Generator:
    """`generator`; or for a CUDA device, where CPU numbers are slow to arrive, one seeded from it.

    A run's own generator can then stay on the CPU, and its state be restored on any machine.
    """
    if device.type != "cuda" or generator.device.type != "cpu":
        return generator
    return torch.Generator(device).manual_seed(int(torch.randint(2**62, (), generator=generator)))


def restore(generator: torch.Generator, state: Tensor) -> None:
    """Give `generator` a saved state. That of another kind of device can only seed it."""
    if state.shape == generator.get_state().shape:
        generator.set_state(state)
    else:
        generator.manual_seed(zlib.crc32(state.numpy().tobytes()))


def uniform(shape: Sequence[int], generator: torch.Generator, device: torch.device) -> Tensor:
    """Float32 numbers in [0, 1) on `device`, wherever the generator lives."""
    generator = beside(generator, device)
    numbers = torch.rand(*shape, generator=generator, device=generator.device, dtype=torch.float32)
    return numbers.to(device)


def normal(shape: Sequence[int], generator: torch.Generator, device: torch.device) -> Tensor:
    """Like `uniform`, from the standard normal distribution."""
    generator = beside(generator, device)
    return torch.randn(*shape, generator=generator, device=generator.device).to(device)


def numpy_generator(generator: torch.Generator) -> np.random.Generator:
    """A NumPy generator whose seed is drawn from `generator`."""
    return np.random.default_rng(
        int(torch.randint(2**62, (), generator=generator, device=generator.device))
    )


def permutation(count: int, generator: torch.Generator, device: torch.device) -> Tensor:
    """The numbers below `count` in random order, on `device`."""
    return upload(torch.randperm(count, generator=generator, device=generator.device), device)


def offspring(generator: torch.Generator, count: int) -> list[torch.Generator]:
    """CPU generators seeded from `generator`, for pieces of work that run side by side."""
    seeds = torch.randint(2**62, (count,), generator=generator, device=generator.device)
    return [torch.Generator().manual_seed(seed) for seed in seeds.tolist()]
