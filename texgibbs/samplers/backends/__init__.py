"""Implementations of the sweep, and the choice between them."""

import torch
from torch import Tensor

from texgibbs.errors import InputError, warn
from texgibbs.native import missing as kernel_missing
from texgibbs.samplers.backends import native, triton_chains
from texgibbs.samplers.backends.interface import Chains
from texgibbs.samplers.backends.pairs import PairChains
from texgibbs.samplers.backends.torch_ops import TorchChains
from texgibbs.samplers.footprints import Footprint

BACKENDS: dict[str, type[Chains]] = {
    "native": native.NativeChains,
    "torch": TorchChains,
    "triton": triton_chains.TritonChains,
}
_FAILED: set[torch.device] = set()


def choose_backend(name: str, device: torch.device) -> str:
    """The backend that `name` means on `device`; `auto` is the fastest that can run there."""
    if name == "auto":
        return _triton_unless_failed(device) if device.type == "cuda" else without_triton()
    if not isinstance(name, str) or name not in BACKENDS:
        raise InputError(f"There is no backend {name!r}; choose auto, {', '.join(BACKENDS)}.")
    if name == "native" and (reason := kernel_missing()):
        raise InputError(f"The native backend cannot run: {reason}")
    if name == "triton" and (reason := triton_chains.missing(device)):
        raise InputError(f"The triton backend cannot run: {reason}")
    return name


def make_chains(
    backend: str,
    footprints: list[Footprint],
    levels: int,
    free: Tensor,
    threads: int,
    cached: bool,
    sparse: bool = False,
) -> Chains:
    """A backend's chains. Unless responses must be `cached`, pairs take the kernel's fast path.

    `sparse` says that the model is of a kind whose filters all have few taps.
    """
    kind = BACKENDS[backend]
    if backend == "native" and cached:
        kind = native.LongNativeChains
    elif backend == "native" and all(each.is_pair for each in footprints):
        kind = PairChains
    elif backend == "triton" and sparse:
        kind = triton_chains.SparseTritonChains
    return kind(footprints, levels, free, threads)


def without_triton() -> str:
    """The C kernel, even for a GPU: torch ops would take tens of thousands of launches a sweep."""
    return "native" if kernel_missing() is None else "torch"


def _triton_unless_failed(device: torch.device) -> str:
    if device not in _FAILED and (reason := triton_chains.missing(device)):
        give_up_triton(device, reason)
    return without_triton() if device in _FAILED else "triton"


def give_up_triton(device: torch.device, reason: str) -> None:
    """From now on `auto` passes over Triton on that device."""
    _FAILED.add(device)
    path = "run on the CPU" if without_triton() == "native" else "take the slow torch path"
    warn(f"Gibbs sweeps {path}: {reason}")
