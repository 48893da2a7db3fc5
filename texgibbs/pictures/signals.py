"""Signals in their own units, as pictures one row high."""

from torch import Tensor

from texgibbs.errors import InputError


def from_signal(values: Tensor) -> tuple[Tensor, float, float]:
    """`(length,)` values → a picture one row high, and the values that black and white mean."""
    if values.ndim != 1 or not values.isfinite().all():
        raise InputError("A signal is one row of numbers, without NaNs.")
    low, high = float(values.min()), float(values.max())
    if low == high:
        raise InputError("The signal is flat; give one that varies.")
    return (
        ((values.cpu().double() - low) / (high - low)).float().view(1, 1, 1, -1).to(values.device),
        low,
        high,
    )


def to_signal(images: Tensor, units: tuple[float, float]) -> Tensor:
    """`(batch, 1, 1, length)` images → `(batch, length)`; black and white stand for `units`."""
    low, high = units
    return low + (high - low) * images[:, 0, 0].cpu().double()
