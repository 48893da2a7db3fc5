"""What differs between kinds of device: whether one works, and how much work fills it."""

import warnings
from collections.abc import Sequence
from typing import TypeVar

import torch
from torch import Tensor

from texgibbs.errors import require_count

Module = TypeVar("Module", bound=torch.nn.Module)
CPU = torch.device("cpu")
GPU_CHAINS = 27  # of about four programs each, on a card with 108 multiprocessors
GPU_CHAINS_LEARNED = 3  # learned filters are small, so a chain gives 36 programs


def failure(device: torch.device) -> str | None:
    """Why `device` cannot compute, or None if it can.

    torch lists a card even if its build has no kernels for it, so one is launched.
    """
    try:
        with warnings.catch_warnings(action="ignore"):  # torch's own advice runs to twenty lines
            (torch.ones(2, device=device) + 1).sum().item()
    except (RuntimeError, AssertionError, ImportError) as error:  # each kind fails its own way
        return (str(error).strip().splitlines() or [type(error).__name__])[0][:120].rstrip(".")
    return None


def upload(values: Tensor, device: torch.device) -> Tensor:
    """`values.to(device)`. A copy from ordinary memory would wait for all that a GPU has queued."""
    if values.is_cpu and device.type == "cuda":
        return values.pin_memory().to(device, non_blocking=True)
    return values.to(device)


def upload_module(module: Module, device: torch.device) -> Module:
    """`module.to(device)`, by `upload`."""
    return module._apply(lambda values: upload(values, device))


def fetch(tensors: Sequence[Tensor]) -> list[Tensor]:
    """Tensors of one type on the CPU, after one wait for them all."""
    if tensors[0].is_cpu:
        return [each.detach() for each in tensors]
    flat = torch.cat([each.detach().flatten() for each in tensors]).cpu()
    parts = flat.split([each.numel() for each in tensors])
    return [part.view(each.shape).clone() for part, each in zip(parts, tensors, strict=True)]


def exact_side(device: torch.device) -> torch.device:
    """Where to do set-up in doubles or with decompositions, which Apple GPUs lack."""
    return CPU if device.type == "mps" else device


def chains_for(device: torch.device, chains: int | None, learned: bool = False) -> int:
    """`chains`; by default as many as cost no more time than one."""
    usual = (GPU_CHAINS_LEARNED if learned else GPU_CHAINS) if device.type == "cuda" else 1
    return require_count("chains", usual if chains is None else chains)


def batch_for(device: torch.device, batch: int | None, samples: int) -> int:
    """`batch`; by default all `samples` on a GPU, and on a CPU one, which stays in its cache."""
    usual = 1 if device.type == "cpu" else samples
    return require_count("batch", usual if batch is None else batch)


def in_batches(samples: int, most: int) -> list[int]:
    """The sizes of the batches, of at most `most` but at least one, that make up `samples`."""
    most = max(1, most)
    return [min(most, samples - first) for first in range(0, samples, most)]


def index_add_(base: Tensor, dim: int, index: Tensor, source: Tensor) -> Tensor:
    """`base.index_add_`, in a fixed order of summation, so that a seed repeats.

    On CUDA, `index_add` and `scatter_add` use atomic additions, whereas `index_put` sorts.
    """
    if not base.is_cuda:
        return base.index_add_(dim, index, source)
    base.movedim(dim, 0).index_put_((index,), source.movedim(dim, 0), accumulate=True)
    return base


def index_add(base: Tensor, dim: int, index: Tensor, source: Tensor) -> Tensor:
    """`index_add_` on a copy."""
    return index_add_(base.clone(memory_format=torch.contiguous_format), dim, index, source)


def running_sums(values: Tensor) -> Tensor:
    """`cumsum` along a short last axis. That of floats on CUDA has no fixed order; this has."""
    if not values.is_cuda:
        return values.cumsum(-1)
    return (values[..., None, :] * values.new_ones(2 * values.shape[-1:]).tril()).sum(-1)
