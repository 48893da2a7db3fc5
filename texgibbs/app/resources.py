"""The device and the threads that a run may use."""

from typing import Any

import torch

from texgibbs.errors import InputError, require_count


def choose_device(name: object) -> torch.device:
    """The device called `name`; `auto` is a CUDA GPU if there is one."""
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        device = torch.device(str(name))
        torch.ones(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError):  # each kind of device fails its own way
        raise InputError(
            f"There is no device {name!r} here; use device=cpu or device=auto."
        ) from None
    return device


def threads_per_job(threads: object, hydra: Any) -> int:
    """`threads`; `auto` is what torch would use, within the share that a launcher gives a job."""
    if threads != "auto":
        return require_count("threads", threads, 1, 1024)
    return min(torch.get_num_threads(), hydra.launcher.get("cpus_per_task") or 1024)
