"""Which device a run takes."""

import torch

from texgibbs.app.reports.notes import note
from texgibbs.app.runs.ranks import local_ranks
from texgibbs.app.settings.keys import Settings
from texgibbs.devices import CPU, failure
from texgibbs.errors import InputError

# The experiments and the kinds of model that need neither doubles nor a fused sweep. Whether
# `sample` can stay on mps depends on its model.
RUNS_ON_MPS = "spectral", "joint", "volume", "phases", "sample"


def choose_device(settings: Settings, job: int, may_differ: bool) -> torch.device:
    """The device that `settings` ask for, or the CPU and a note if that is allowed.

    `job` is the run's number among those that a launcher runs side by side. If `may_differ`, a
    named device that is gone counts as `auto`.
    """
    name = settings.device
    if name != "auto":
        device = _assign_gpu(_parsed(name), job)
        if (reason := failure(device)) is None:
            return device_for(settings.task, device)
        if not may_differ:
            raise InputError(
                f"There is no device {name!r} that works here ({reason}); "
                "use device=cpu or device=auto."
            )
    if not torch.cuda.is_available():
        return CPU
    device = _assign_gpu(torch.device("cuda"), job)
    if reason := failure(device):
        note(
            f"{device} cannot run this build of torch ({reason}), so the CPU is used. An older "
            "card needs a build for an older CUDA; see pytorch.org."
        )
        return CPU
    return device


def device_for(kind: str, device: torch.device) -> torch.device:
    """`device`, or the CPU and a note if that experiment or kind of model cannot run there."""
    if device.type != "mps" or kind in RUNS_ON_MPS:
        return device
    note(f"{kind} needs doubles or Gibbs sweeps, which mps lacks; it uses the CPU.")
    return CPU


def _parsed(name: str) -> torch.device:
    try:
        return torch.device(name)
    except RuntimeError:
        raise InputError(
            f"There is no device {name!r}; give auto, cpu, cuda, cuda:N or mps."
        ) from None


def _assign_gpu(device: torch.device, job: int) -> torch.device:
    """Give each rank a GPU of its own, and a sweep's jobs the GPUs in turn."""
    if device.type != "cuda" or not (cards := torch.cuda.device_count()):
        return device
    own, ranks = local_ranks()
    if ranks > (cards if device.index is None else 1):
        shared = f"there are {cards}" if device.index is None else f"all would take {device}"
        raise InputError(
            f"Each of the {ranks} ranks needs a GPU of its own, but {shared}. Start at most "
            f"{cards} with device=cuda, or use device=cpu."
        )
    return torch.device("cuda", (own + job) % cards) if device.index is None else device
