"""The plain C loops of plain.c, set up on a texgibbs model and image."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import torch
from torch import Tensor

from texgibbs import GibbsModel, PairwiseModel

BINS = 16


@cache
def _library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        built, source = Path(folder, "plain.so"), Path(__file__).with_suffix(".c")
        subprocess.run(
            ["cc", "-O3", "-march=native", "-shared", "-fPIC", source, "-o", built, "-lm"],
            check=True,
        )
        return ctypes.CDLL(str(built))


def plain_sweep(model: GibbsModel, levels: Tensor) -> Callable[[], object]:
    """A function that sweeps a copy of square `(1, 1, side, side)` levels once."""
    image, potentials = levels.clone(), model.potentials.detach()
    if isinstance(model, PairwiseModel):
        function, count = _library().sweep_pairs, len(model.offsets)
        buffers = [torch.tensor(model.offsets).int(), potentials[-count:]]
    else:
        function, count = _library().sweep_filters, len(model.bank)
        low, width, kernels = model.histogram.low, model.histogram.width, model.bank.kernels
        used = torch.arange(BINS).minimum(model.histogram.bins[:, None] - 1)
        buffers = [
            (model.bank(levels) - low[:, None, None]) / width[:, None, None],
            torch.tensor([kernel.shape[1:] for kernel in kernels]).int(),
            torch.cat(
                [kernel.flatten() / each for kernel, each in zip(kernels, width, strict=True)]
            ),
            potentials.gather(1, used),
        ]

    def sweep() -> None:
        tensors = [each.contiguous() for each in (image, *buffers, torch.rand(image.shape))]
        function(
            image.shape[2], model.levels, count, *(ctypes.c_void_p(t.data_ptr()) for t in tensors)
        )

    return sweep


def multiply_adds(count: int) -> None:
    """Do that many, as fast as one thread can."""
    _library().multiply_adds(ctypes.c_long(count // 96), ctypes.c_float(0.5))


def vector_instructions(count: int) -> None:
    """Do that many on integers, as fast as one thread can."""
    _library().vector_instructions(ctypes.c_long(count // 24), ctypes.c_short(77))
