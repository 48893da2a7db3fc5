"""The models that the benchmark sweeps, and its clock."""

import time
from collections.abc import Callable, Iterator
from functools import cache

import torch
from torch import Tensor

import texgibbs
from texgibbs import GibbsModel
from texgibbs.perception.stimuli import micropattern_field

GRAVEL = texgibbs.example_image()[..., :128, :128]
FILTERED = "learned, 16 levels", "fur, 8 levels", "liu_wang, 2 levels", "fur, 64 levels"
Rows = Iterator[list[str]]  # of a table, with its head first


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    if torch.cuda.is_available():
        torch.cuda.synchronize()
    return time.perf_counter() - start


def seeded() -> torch.Generator:
    return torch.Generator().manual_seed(0)


@cache
def workload(name: str) -> tuple[GibbsModel, Tensor]:
    """A briefly fitted model, and its chain."""
    if name == "30 pairs, 16 levels":
        fit = texgibbs.fit_csa(GRAVEL, select=30, steps=150, generator=seeded())
    elif name == "learned, 16 levels":
        fit = texgibbs.fit_frame(GRAVEL, generator=seeded())
    else:
        filters, levels = name.removesuffix(" levels").split(", ")
        image = (
            GRAVEL
            if levels != "2"
            else micropattern_field("plus", 128, layout="scattered", generator=seeded())
        )
        fit = texgibbs.fit_frame(
            image, filters, levels=int(levels), select="all", steps=10, generator=seeded()
        )
    return fit.model, fit.model.greys.quantise(fit.images)
