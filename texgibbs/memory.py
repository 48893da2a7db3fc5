"""Refusing at once what cannot fit in memory."""

import math
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import torch

from texgibbs.errors import InputError

MOST_PIXELS = 2**27
CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def require_memory(
    images: int, size: Iterable[int], bytes_per_pixel: float, device: torch.device
) -> None:
    """Raise an `InputError`, with the estimate, if that many images of `size` are too much."""
    sides = list(size)
    shape = "×".join(map(str, sides))
    needed, room = images * math.prod(sides) * bytes_per_pixel, capacity(device)
    if needed > room or (len(sides) == 2 and math.prod(sides) > MOST_PIXELS):
        raise InputError(
            f"{images} × {shape} pixels would need about {needed / 1e9:,.1f} GB; "
            f"the limits are {room / 1e9:,.1f} GB here and {MOST_PIXELS // 10**6} megapixels. "
            "Use a smaller size, fewer samples or fewer filters."
        )


def capacity(device: torch.device) -> float:
    """The bytes of memory that `device` has, or that a container allows; infinite if unknown."""
    if device.type == "cuda":
        return torch.cuda.get_device_properties(device).total_memory
    limits = [math.inf]
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)
