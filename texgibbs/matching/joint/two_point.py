"""Measuring and matching the two-point functions of a field's slices, through its spectrum."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from texgibbs.devices import index_add, upload
from texgibbs.models.exemplars import Exemplars
from texgibbs.pictures.fourier import spectrum_of, values_of

MAX_LAG = 24  # of the two-point functions that are kept, in a scale's own pixels
SPECTRUM_POWER = 0.7  # of the ratio of spectra; 0.5 would be exact, but the next step blurs again


def covariances(exemplars: Exemplars) -> Tensor:
    """`(channels, 2 MAX_LAG + 1, 2 MAX_LAG + 1)`, over the pairs of known pixels."""
    mean, sums = exemplars.pixels().mean(1).view(-1, 1, 1), torch.zeros(())
    for image, mask in zip(exemplars.images, exemplars.counted((1, 1)), strict=True):
        known = upload(mask, image.device)
        size = [side + MAX_LAG * (not exemplars.periodic) for side in known.shape]
        planes = torch.cat([(image[0] - mean) * known, known[None].float()])
        power = torch.fft.rfft2(planes, size).abs().square()
        sums = sums + _at_lags(torch.fft.irfft2(power, size))
    return sums[:-1] / sums[-1].clamp(min=0.5)


def match_covariance(field: Tensor, wanted: Sequence[Tensor], limit: float) -> Tensor:
    """Scale a `(C, [D,] H, W)` field's spectrum toward each plane's `wanted` covariances.

    No amplitude changes by more than the factor `limit`.
    """
    size, gain = field.shape[1:], torch.ones(())
    spectrum, zero = spectrum_of(field, len(size)), np.s_[:, 0, 0, 0][: field.ndim]
    power = spectrum.real.square().addcmul_(spectrum.imag, spectrum.imag)
    power[zero] = 0
    half = power.shape[-1]
    # The half spectrum stands for its mirror image too.
    power[..., 1 : (size[-1] + 1) // 2] *= 2
    for axis, covariance in enumerate(wanted, 1):
        volume = len(size) == 3
        plane = [side for dim, side in enumerate(size, 1) if dim != axis or not volume]
        marginal = power.sum(axis) if volume else power
        got = _at_lags(torch.fft.ifft2(marginal, plane, norm="forward").real)
        target, current = (_smooth_spectrum(each, plane) for each in (covariance, got))
        floor = 1e-5 * target.mean((1, 2), keepdim=True) + 1e-12
        ratio = (target.clamp(min=0) + floor) / (current.clamp(min=0) + floor)
        ratio **= SPECTRUM_POWER / len(wanted)
        gain = gain * (ratio.unsqueeze(axis) if volume else ratio)[..., :half]
    gain.clamp_(1 / limit, limit)[zero] = 1
    return values_of(spectrum.mul_(gain), size)


def _at_lags(circular: Tensor) -> Tensor:
    lags = torch.arange(-MAX_LAG, MAX_LAG + 1, device=circular.device)
    return circular[:, lags % circular.shape[1]][:, :, lags % circular.shape[2]]


def _smooth_spectrum(covariance: Tensor, size: Sequence[int]) -> Tensor:
    """The power on a torus of `size`, under a Parzen window, whose own spectrum is positive."""
    lags = torch.arange(-MAX_LAG, MAX_LAG + 1, device=covariance.device)
    for dim, side in enumerate(size, 1):
        far = (lags.abs() / min(MAX_LAG, side / 2)).clamp(max=1)
        window = torch.where(far < 0.5, 1 - 6 * far**2 * (1 - far), 2 * (1 - far) ** 3)
        covariance = (covariance.movedim(dim, -1) * window).movedim(-1, dim)
        shape = (*covariance.shape[:dim], side, *covariance.shape[dim + 1 :])
        covariance = index_add(covariance.new_zeros(shape), dim, lags % side, covariance)
    return torch.fft.fft2(covariance).real
