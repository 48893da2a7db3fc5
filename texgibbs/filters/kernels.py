"""Kernel formulas of Zhu, Wu and Mumford (1998, §4.1) and Liu and Wang (2002, §2.3).

x runs to the right and y downward; θ is the direction in which a Gabor wave travels.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_count, require_positive


@dataclass(frozen=True, eq=False)
class Filter:
    """A named kernel.

    `kernel` is `(1, height, width)` for a linear filter. It is `(2, height, width)` for a spectrum
    analyser, whose response is the sum of the two squared linear responses.
    """

    name: str
    kernel: Tensor

    def __post_init__(self) -> None:
        kernel = self.kernel
        if kernel.ndim != 3 or len(kernel) not in (1, 2) or kernel.numel() == 0:
            raise InputError(
                f"Filter {self.name!r} has shape {tuple(kernel.shape)}; give (1, height, width), "
                "or (2, height, width) for a spectrum analyser."
            )
        if not kernel.isfinite().all() or not kernel.any():
            raise InputError(f"Filter {self.name!r} is all zero or not finite; check its taps.")


def intensity() -> Filter:
    """The pixel value itself."""
    return Filter("intensity", torch.ones(1, 1, 1))


def difference(axis: str, order: int = 1) -> Filter:
    """The finite difference along `"x"` or `"y"`: (−1, 1) at order 1, (−1, 2, −1) at order 2."""
    if axis not in ("x", "y"):
        raise InputError(f"axis is {axis!r}; give 'x' or 'y'.")
    taps = torch.tensor([[-1.0, 1.0], [-1.0, 2.0, -1.0]][require_count("order", order, 1, 2) - 1])
    return Filter("D" + axis * order, taps.view(1, 1, -1) if axis == "x" else taps.view(1, -1, 1))


def laplacian_of_gaussian(scale: float) -> Filter:
    """LoG(T) of Eq. 23 with zero mean and unit norm, on a window of radius `max(1, round(2T))`."""
    y, x = _grid(max(1, round(2 * require_positive("scale", scale))))
    squared = (x * x + y * y) / scale**2
    kernel = (squared - 1) * torch.exp(-squared)
    return _normalised(f"LoG({scale:.3g})", (kernel - kernel.mean())[None])


def gabor_cosine(period: float, degrees: float) -> Filter:
    """The even part of Eq. 24 with zero mean and unit norm, on a window of radius `ceil(4T/3)`."""
    return _normalised(f"Gcos({period:g},{degrees:g})", _gabor_pair(period, degrees)[:1])


def gabor_sine(period: float, degrees: float) -> Filter:
    """The odd part of Eq. 24. It vanishes on the pixel grid at period 2 along an axis."""
    return _normalised(f"Gsin({period:g},{degrees:g})", _gabor_pair(period, degrees)[1:])


def spectrum_analyser(period: float, degrees: float) -> Filter:
    """SP(T, θ): the power of a Gabor pair, which ignores the phase of the wave."""
    return _normalised(f"SP({period:g},{degrees:g})", _gabor_pair(period, degrees))


def offset_gaussians(width: float, length: float, degrees: float, odd: bool) -> Filter:
    """A difference of Gaussians set side by side: a bar, or an edge if `odd`. It lies along θ."""
    y, x = _grid(math.ceil(2.6 * length))
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    along, across = (x * cos + y * sin) / length, (y * cos - x * sin) / width
    left, middle, right = (
        torch.exp(-(along**2 + (across + shift) ** 2) / 2) for shift in (1, 0, -1)
    )
    kernel = right - left if odd else 2 * middle - left - right
    name = f"{'edge' if odd else 'bar'}({width:g},{degrees:g})"
    return _normalised(name, (kernel - middle * kernel.sum() / middle.sum())[None])


def centre_surround(width: float) -> Filter:
    """A Gaussian less one that is 1.6 times as wide, with zero mean and unit norm."""
    y, x = _grid(math.ceil(3.6 * width))
    centre, surround = (
        torch.exp(-(x * x + y * y) / (2 * each**2)) for each in (width, 1.6 * width)
    )
    return _normalised(
        f"blob({width:g})", (centre / centre.sum() - surround / surround.sum())[None]
    )


def _grid(radius: int) -> tuple[Tensor, Tensor]:
    steps = torch.arange(-radius, radius + 1, dtype=torch.float64)
    return steps[:, None], steps[None, :]


def _gabor_pair(period: float, degrees: float) -> Tensor:
    y, x = _grid(math.ceil(4 * require_positive("period", period) / 3))
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    along, across = x * cos + y * sin, y * cos - x * sin
    envelope = torch.exp(-(4 * along**2 + across**2) / (2 * period**2))
    phase = 2 * math.pi * along / period
    even = envelope * torch.cos(phase)
    # Taking the mean out under the envelope keeps the window's rim near zero.
    even -= envelope * even.sum() / envelope.sum()
    return torch.stack([even, envelope * torch.sin(phase)])


def _normalised(name: str, kernel: Tensor) -> Filter:
    norm = kernel.norm()
    if norm < 1e-9:
        raise InputError(f"{name} is zero on the pixel grid; choose another scale or angle.")
    return Filter(name, (kernel / norm).float())
