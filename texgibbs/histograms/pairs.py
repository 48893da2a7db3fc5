"""Histograms of pixel pairs at all offsets at once, by FFT."""

import math

import torch
from torch import Tensor

from texgibbs.devices import exact_side
from texgibbs.workers import workers

MAX_FLOAT32_PIXELS = 2**17  # up to here its rounding stays far below half a count


def pair_counts(
    images: Tensor,
    levels: int,
    reach: tuple[int, int],
    *,
    joint: bool = False,
    periodic: bool = True,
) -> Tensor:
    """Count the pairs (a, b) = (I[y, x], I[y + dy, x + dx]) in `(batch, 1, H, W)` integer levels.

    The result is indexed `[dy + reach[0], dx + reach[1], bin]`. The bin is b − a + levels − 1, or
    a · levels + b if `joint`. Unless `periodic`, only pairs that fit inside an image count.
    """
    grey = images[:, 0].to(exact_side(images.device))
    exact = torch.float32 if grey.numel() <= MAX_FLOAT32_PIXELS else torch.float64
    size = [
        side + (0 if periodic else far) for side, far in zip(grey.shape[1:], reach, strict=True)
    ]
    ys, xs = (
        torch.arange(-far, far + 1, device=grey.device) % side
        for far, side in zip(reach, size, strict=True)
    )
    if joint:
        spectra = torch.stack([torch.fft.rfft2((grey == b).to(exact), size) for b in range(levels)])
        rows = [
            torch.fft.irfft2((a.conj() * spectra).sum(1), size)[:, ys][..., xs] for a in spectra
        ]
        return torch.cat(rows).permute(1, 2, 0).round().long().to(images.device)
    # The autocorrelation of exp(−iωI) is the characteristic function of the differences.
    bins, steps = 2 * levels - 1, torch.arange(levels, device=grey.device, dtype=exact)
    places = grey.flatten().int()
    waves = (steps[:, None] * steps % bins * (-2j * math.pi / bins)).exp()

    def autocorrelation(wave: Tensor) -> Tensor:
        spectrum = torch.fft.fft2(wave.index_select(0, places).view(grey.shape), size)
        power = (spectrum.real.square() + spectrum.imag.square()).sum(0)
        return torch.fft.ifft(torch.fft.ifft(power)[:, xs[reach[1] :]], dim=0)[ys]

    with workers(torch.get_num_threads(), grey.device) as apply:
        right = torch.stack(list(apply(autocorrelation, waves)), -1)
    whole = torch.cat([right[:, 1:].flip(0, 1).conj(), right], 1)  # a reversed offset's conjugate
    return torch.fft.irfft(whole, bins).roll(levels - 1, -1).round().long().to(images.device)
