"""Histograms of pixel pairs at all offsets at once, by FFT."""

import math

import torch
from torch import Tensor

from texgibbs.devices import exact_side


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
    grey = images[:, 0].to(exact_side(images.device)).double()
    size = [
        side + (0 if periodic else far) for side, far in zip(grey.shape[1:], reach, strict=True)
    ]
    ys, xs = (
        torch.arange(-far, far + 1, device=grey.device) % side
        for far, side in zip(reach, size, strict=True)
    )
    if joint:
        spectra = torch.stack([torch.fft.rfft2((grey == b).double(), size) for b in range(levels)])
        rows = [
            torch.fft.irfft2((a.conj() * spectra).sum(1), size)[:, ys][..., xs] for a in spectra
        ]
        return torch.cat(rows).permute(1, 2, 0).round().long().to(images.device)
    # The autocorrelation of exp(−iωI) is the characteristic function of the differences.
    bins, values = 2 * levels - 1, []
    for index in range(levels):
        wave = torch.polar(torch.ones_like(grey), grey * (-2 * math.pi * index / bins))
        spectrum = torch.fft.fft2(wave, size)
        values.append(torch.fft.ifft2((spectrum * spectrum.conj()).sum(0))[ys][:, xs])
    return (
        torch.fft.irfft(torch.stack(values, -1), bins)
        .roll(levels - 1, -1)
        .round()
        .long()
        .to(images.device)
    )
