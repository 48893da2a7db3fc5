"""Kernel formulas of Zhu, Wu and Mumford (1998, §4.1) and Liu and Wang (2002, §2.3).

x runs to the right and y downward; θ is the direction in which a Gabor wave travels.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_count, require_positive

# Gabor taps below this share of the peak are dropped. They hold under 0.1% of a kernel's energy,
# and cost a sixth of a sweep.
NEGLIGIBLE = 0.02
MAX_SIDE = 1025  # taps a side


@dataclass(frozen=True, eq=False)
class Filter:
    """A named kernel.

    Args:
        name: What reports call it.
        kernel: `(1, height, width)` for a linear filter. `(2, height, width)` for a spectrum
            analyser, whose response is the sum of the two squared linear responses.

    Raises:
        InputError: The kernel has another shape, is too large, is zero or is not finite.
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
        if max(kernel.shape) > MAX_SIDE:
            raise InputError(
                f"Filter {self.name!r} is too large; the limit is {MAX_SIDE} taps a side."
            )
        if not kernel.isfinite().all() or not kernel.any():
            raise InputError(f"Filter {self.name!r} is all zero or not finite; check its taps.")

    @classmethod
    def unchecked(cls, name: str, kernel: Tensor) -> "Filter":
        """For a kernel that has been checked before. Reading its taps would wait for a GPU."""
        vars(made := object.__new__(cls)).update(name=name, kernel=kernel)
        return made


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
    """The even part of Eq. 24 with zero mean and unit norm, on a window of radius `ceil(4T/3)`.

    The `period` T is in pixels, and `degrees` is the wave's direction, from x toward y.
    """
    return _normalised(f"Gcos({period:g},{degrees:g})", _gabor_pair(period, degrees)[:1])


def gabor_sine(period: float, degrees: float) -> Filter:
    """The odd part beside `gabor_cosine`. It vanishes on the grid at period 2 along an axis."""
    return _normalised(f"Gsin({period:g},{degrees:g})", _gabor_pair(period, degrees)[1:])


def spectrum_analyser(period: float, degrees: float) -> Filter:
    """SP(T, θ): the power of `gabor_cosine` and `gabor_sine`, which ignores the wave's phase."""
    return _normalised(f"SP({period:g},{degrees:g})", _gabor_pair(period, degrees))


def box(length: float) -> Filter:
    """The sum of `length` neighbours in a row."""
    return Filter(
        f"box({length:g})",
        torch.ones(1, 1, require_count("A box's length", round(length), 1, MAX_SIDE)),
    )


def local_mean(side: float) -> Filter:
    """The mean of a square of that side."""
    count = require_count("A mean's side", round(side), 1, MAX_SIDE)
    return Filter(f"mean({side:g})", torch.full((1, count, count), 1 / count**2))


def is_local_mean(kernel: Tensor) -> bool:
    """Whether a kernel is a wide `local_mean`, whose responses change slowly."""
    return min(kernel.shape[1:]) >= 8 and bool(kernel.min() == kernel.max())


def circle(radius: float) -> Filter:
    """A texton's mask (§7): +1 on a circle, and −1 on the rest of the window."""
    y, x = _grid(math.ceil(1.75 * require_positive("radius", radius)))
    return Filter(
        f"circle({radius:g})", torch.where((y.hypot(x) - radius).abs() < 0.45, 1.0, -1.0)[None]
    )


def cross(radius: float) -> Filter:
    """The same for an upright cross."""
    y, x = _grid(math.ceil(1.75 * require_positive("radius", radius)))
    return Filter(
        f"cross({radius:g})", torch.where((y * x == 0) & (y.hypot(x) <= radius), 1.0, -1.0)[None]
    )


def signal_analyser(period: float) -> Filter:
    """SP(T) for signals: the power of a Gabor pair one row high, two periods to either side."""
    x = _grid(math.ceil(2 * require_positive("period", period)))[1]
    envelope, phase = torch.exp(-(x**2) / (2 * period**2)), 2 * math.pi * x / period
    even = envelope * torch.cos(phase)
    even -= envelope * even.sum() / envelope.sum()
    return _normalised(f"SP({period:g})", torch.stack([even, envelope * torch.sin(phase)]))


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
    if 2 * radius + 1 > MAX_SIDE:
        raise InputError(f"A filter would be {2 * radius + 1} taps long; the limit is {MAX_SIDE}.")
    steps = torch.arange(-radius, radius + 1, dtype=torch.float64)
    return steps[:, None], steps[None, :]


def _gabor_pair(period: float, degrees: float) -> Tensor:
    y, x = _grid(math.ceil(4 * require_positive("period", period) / 3))
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    along, across = x * cos + y * sin, y * cos - x * sin
    envelope = torch.exp(-(4 * along**2 + across**2) / (2 * period**2))
    phase = 2 * math.pi * along / period
    even, odd = envelope * torch.cos(phase), envelope * torch.sin(phase)
    # Taking the mean out under the envelope keeps the window's rim near zero.
    even -= envelope * even.sum() / envelope.sum()
    even, odd = (part * (part.abs() > NEGLIGIBLE * part.abs().max()) for part in (even, odd))
    envelope = envelope * (even != 0)
    return torch.stack([even - envelope * even.sum() / envelope.sum(), odd])


def _normalised(name: str, kernel: Tensor) -> Filter:
    norm = kernel.norm()
    if norm < 1e-9:
        raise InputError(f"{name} is zero on the pixel grid; choose another scale or angle.")
    return Filter(name, (kernel / norm).float())
