"""Spreading torch work over CPU threads, without changing its result."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import torch

from texgibbs.loops import one_thread

Map = Callable[..., Iterator[Any]]


@contextmanager
def workers(threads: int, device: torch.device) -> Iterator[Map]:
    """Yield a `map` whose calls run side by side, each on one thread, and come back in order.

    The caller cuts its work into pieces that do not depend on `threads`, so neither do its sums.
    """
    with one_thread():
        yield _pool(threads, os.getpid()).map if threads > 1 and device.type == "cpu" else map


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Threads are kept, since each builds its own plans and buffers; a fork needs new ones."""
    return ThreadPoolExecutor(threads, initializer=_prepare)


def _prepare() -> None:
    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
