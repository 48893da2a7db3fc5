"""Implementations of the sweep, and the choice between them."""

import torch

from texgibbs.errors import InputError
from texgibbs.samplers.backends import native
from texgibbs.samplers.backends.interface import Chains
from texgibbs.samplers.backends.torch_ops import TorchChains

BACKENDS: dict[str, type[Chains]] = {"native": native.NativeChains, "torch": TorchChains}


def choose_backend(name: str, device: torch.device) -> str:
    """The backend that `name` means on `device`; `auto` is the fastest that can run there."""
    if name == "auto":
        return "native" if device.type == "cpu" and native.missing() is None else "torch"
    if name not in BACKENDS:
        raise InputError(f"There is no backend {name!r}; choose auto, {', '.join(BACKENDS)}.")
    if name == "native" and (reason := native.missing()):
        raise InputError(f"The native backend cannot run: {reason}")
    if name == "native" and device.type != "cpu":
        raise InputError("The native backend runs on the CPU only; use device=cpu or backend=auto.")
    return name
