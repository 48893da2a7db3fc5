"""Gaussian fields given some of their values."""

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from texgibbs.loops import one_thread
from texgibbs.randomness import normal

NUGGET = 0.05  # the least share of the variance that a known value is doubted by
LONGEST_LAG = 256
ITERATIONS = 25  # of conjugate gradients; a fixed number needs no wait for a GPU


def kriged(
    amplitudes: Tensor,
    values: Tensor,
    draws: int,
    generator: torch.Generator,
    noise: float = 0.0,
) -> Tensor:
    """`(draws, C, H, W)` fields, given `(C, H, W)` values that are NaN where unknown.

    Each channel is a stationary field of unit variance about the mean of its values, with the
    covariance of an `amplitude_spectrum`. `noise` is the values' deviation from it.
    """
    with one_thread():
        power = _power(amplitudes.float(), values.shape[1:])
        torus = power.shape[1], 2 * (power.shape[2] - 1)
        padding = 0, torus[1] - values.shape[2], 0, torus[0] - values.shape[1]
        mean = values.nanmean((1, 2), keepdim=True).nan_to_num(0)
        given = torch.nn.functional.pad(values - mean, padding, value=torch.nan)
        known, nugget = given.isfinite(), max(NUGGET, noise**2)

        def filtered(fields: Tensor, gains: Tensor) -> Tensor:
            return torch.fft.irfft2(torch.fft.rfft2(fields) * gains, torus)

        def dot(first: Tensor, second: Tensor) -> Tensor:
            return (first * second).sum((2, 3), keepdim=True) + 1e-20

        # A free draw, plus the kriging estimate of what it gets wrong, is a conditional draw.
        white, doubt = normal((2, draws, *given.shape), generator, given.device)
        free = filtered(white, power.sqrt())
        residual = (given - free - nugget**0.5 * doubt).where(known, 0)
        weights = direction = torch.zeros_like(free)
        last = torch.ones_like(free[..., :1, :1])
        for _ in range(ITERATIONS):
            preconditioned = known * filtered(residual, 1 / (power + nugget))
            now = dot(residual, preconditioned)
            direction, last = preconditioned + now / last * direction, now
            product = known * filtered(direction, power + nugget)
            length = now / dot(direction, product)
            weights, residual = weights + length * direction, residual - length * product
        fields = mean + free + filtered(weights, power)
    return fields[..., : values.shape[1], : values.shape[2]]


def _power(amplitudes: Tensor, size: torch.Size) -> Tensor:
    """The half spectrum of the correlation, on a torus so large that `size` does not feel it wrap.

    A triangular taper ends the correlation, and keeps it positive definite.
    """
    correlation = torch.fft.ifft2(amplitudes.square().sum(-1)).real
    correlation = correlation / correlation[:, :1, :1].clamp(min=1e-20)
    for dim, side in enumerate(size, 1):
        reach = min(correlation.shape[dim], 2 * side, LONGEST_LAG)
        length = 2 * next_fast_len(-(-(reach + max(side, reach)) // 2), True)
        lags = (torch.arange(length, device=amplitudes.device) + length // 2) % length - length // 2
        taper = (1 - lags.abs() / reach).clamp(min=0).view(-1, *[1] * (2 - dim))
        correlation = correlation.index_select(dim, lags % correlation.shape[dim]) * taper
    return torch.fft.rfft2(correlation).real.clamp(min=0)
