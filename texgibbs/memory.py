"""Refusing at once what cannot fit in memory."""

import ctypes
import math
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import torch

from texgibbs.errors import InputError

MAX_PIXELS = 2**27
GPU_WORKSPACE = 1e9  # bytes: a GPU takes its work in far larger pieces
OUT_OF_MEMORY_PATTERN = (
    "out of memory|not enough memory|allocate memory|alloc_failed|bad_alloc"
    "|start new thread|failed to map"
)
CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def require_memory(
    images: int, size: Iterable[int], bytes_per_pixel: float, device: torch.device
) -> None:
    """Raise an `InputError`, with the estimate, if that many images of `size` are too much."""
    sides = list(size)
    shape = "×".join(map(str, sides))
    needed, room = images * math.prod(sides) * bytes_per_pixel, capacity(device)
    needed += GPU_WORKSPACE * (device.type != "cpu")
    other = "" if device.type == "cpu" else "; or device=cpu"
    if needed > room or (len(sides) == 2 and math.prod(sides) > MAX_PIXELS):
        raise InputError(
            f"{images} × {shape} pixels would need about {needed / 1e9:,.1f} GB; "
            f"the limits are {room / 1e9:,.1f} GB here and {MAX_PIXELS // 10**6} megapixels. "
            f"Use a smaller size, fewer samples or fewer filters{other}."
        )


def capacity(device: torch.device) -> float:
    """The bytes of memory that `device` has, or that limits allow; infinite if unknown."""
    if device.type == "cuda":
        return torch.cuda.get_device_properties(device).total_memory
    limits = [math.inf]
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _limit_files():
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    with suppress(ImportError, OSError):
        import resource

        # `ulimit -v` and `-d` count what the process has mapped already.
        pages = [int(each) for each in Path("/proc/self/statm").read_text().split()]
        for kind, used in (resource.RLIMIT_AS, pages[0]), (resource.RLIMIT_DATA, pages[5]):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(max(0, limit - used * resource.getpagesize()))
    return min(limits)


def _limit_files() -> Iterator[Path]:
    """The memory limits of this process's cgroups and all above them, where Slurm puts a job's."""
    groups = ["/"]
    with suppress(OSError):
        lines = [line.split(":", 2) for line in OWN_CGROUPS.read_text().splitlines()]
        groups += [path for _, kinds, path in lines if not kinds or "memory" in kinds.split(",")]
    for group in (Path(each.lstrip("/")) for each in groups):
        for level in (group, *group.parents):
            yield CGROUPS / level / "memory.max"
            yield CGROUPS / "memory" / level / "memory.limit_in_bytes"


@contextmanager
def out_of_memory_named() -> Iterator[None]:
    """Turn a failed allocation, on any device and in any library, into an `InputError`."""
    try:
        yield
    except (MemoryError, RuntimeError, OSError, ImportError) as error:
        if not isinstance(error, MemoryError) and not re.search(
            OUT_OF_MEMORY_PATTERN, str(error), re.I
        ):
            raise
        raise InputError(
            "The run has run out of memory; use a smaller size, fewer samples or fewer threads, "
            "or device=cpu in place of a GPU."
        ) from error


def return_freed_memory() -> None:
    """Have glibc hand back what it hoards: after work on a large image, a gigabyte or more."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
