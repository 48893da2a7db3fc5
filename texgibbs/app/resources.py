"""The device and the threads that a run may use."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from hydra.types import RunMode

from texgibbs.app.ranks import world_size
from texgibbs.errors import InputError, require_count


def choose_device(name: object) -> torch.device:
    """The device called `name`; `auto` is a CUDA GPU if there is one."""
    if name == "auto":
        local = os.environ.get("LOCAL_RANK", "0") if world_size() > 1 else "0"
        return torch.device(f"cuda:{local}" if torch.cuda.is_available() else "cpu")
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
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    launcher = hydra.launcher if hydra.mode == RunMode.MULTIRUN else {}
    jobs = launcher.get("n_jobs", 1)  # joblib's; −1 is one a core
    share = launcher.get("cpus_per_task") or cores // (
        jobs if jobs > 0 else max(1, cores + 1 + jobs)
    )
    return max(1, min(torch.get_num_threads(), cores, share))


@contextmanager
def joined_ranks(device: torch.device) -> Iterator[Any]:
    """Yield the group of all processes that torchrun started, or None if there is one."""
    if world_size() == 1:
        yield None
        return
    if device.type == "cuda":
        torch.cuda.set_device(device)
    torch.distributed.init_process_group("nccl" if device.type == "cuda" else "gloo")
    try:
        yield torch.distributed.group.WORLD
    finally:
        torch.distributed.destroy_process_group()
