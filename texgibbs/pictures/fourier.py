"""Real Fourier transforms of the last axes, forward-normed.

Large ones on the CPU are SciPy's. They take the threads of `scipy.fft.set_workers`, and unlike
torch's they are known to give the same result on any number of them.
"""

from collections.abc import Sequence

import torch
from scipy import fft
from torch import Tensor

MIN_SHARED = 2**18  # values; fewer are not worth a second thread


def spectrum_of(values: Tensor, axes: int) -> Tensor:
    """The half spectrum."""
    dims = list(range(-axes, 0))
    if _is_large(values):
        return torch.from_numpy(fft.rfftn(values.numpy(), axes=dims, norm="forward"))
    return torch.fft.rfftn(values, dim=dims, norm="forward")


def values_of(spectrum: Tensor, size: Sequence[int]) -> Tensor:
    """The inverse, on a torus of `size`. It may overwrite `spectrum`."""
    dims = list(range(-len(size), 0))
    if _is_large(spectrum):
        return torch.from_numpy(fft.irfftn(spectrum.numpy(), size, dims, "forward", True))
    return torch.fft.irfftn(spectrum, size, dims, norm="forward")


def _is_large(values: Tensor) -> bool:
    return values.is_cpu and values.numel() >= MIN_SHARED and not values.requires_grad
