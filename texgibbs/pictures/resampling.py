"""Pictures and volumes at other resolutions. Their spectra are cropped or padded, which works at
any size and does not alias."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor

from texgibbs.pictures.fourier import spectrum_of, values_of

PASSBAND = 0.6  # of the coarser lattice's Nyquist frequency; `resampled` damps what lies above


def scaled(size: Sequence[int], factor: float) -> tuple[int, ...]:
    """The size of a lattice whose sides are `factor` times as long."""
    return tuple(max(1, round(side * factor)) for side in size)


def resampled(
    values: Tensor, size: Sequence[int], periodic: bool = True, shift: Sequence[float] = (0, 0, 0)
) -> Tensor:
    """The last axes brought to `size` about the same centre, and moved by `shift` new pixels."""
    copies = 1 if periodic else 2
    for dim, new, moved in zip(range(-len(size), 0), size, shift, strict=False):
        if new == (old := values.shape[dim]):
            continue
        cycles = torch.arange((copies * min(old, new) + 1) // 2, device=values.device) / copies
        phase = 2 * math.pi * cycles * ((0.5 + moved) / new - 0.5 / old)
        excess = ((2 * cycles / new - PASSBAND) / (1 - PASSBAND)).clamp(0, 1) * (new < old)
        gain = torch.polar((excess * math.pi / 2.5).cos(), phase)
        line = _resized(values.movedim(dim, -1), [copies * new], periodic, partial(_low_pass, gain))
        values = line[..., :new].movedim(-1, dim)
    return values.contiguous()


def coarsen(images: Tensor, depth: int, periodic: bool) -> Tensor:
    """`(..., H, W)` on the lattice of an `Octave`, as projection sees it."""
    if depth == 0:
        return images
    height, width = Octave(images.shape[-2:], depth, images.device).size
    torus = Octave([side * (2 - periodic) for side in images.shape[-2:]], depth, images.device)
    return _resized(images, torus.size, periodic, torus.cut)[..., :height, :width]


def _resized(
    values: Tensor, torus: Sequence[int], periodic: bool, crop: Callable[[Tensor], Tensor]
) -> Tensor:
    """The last axes on a new `torus`. Values that do not wrap are first joined to their mirror."""
    dims = list(range(-len(torus), 0))
    for dim in [] if periodic else dims:
        values = torch.cat([values, values.flip(dim)], dim)
    return values_of(crop(spectrum_of(values, len(torus))), torus)


def _low_pass(gain: Tensor, spectrum: Tensor) -> Tensor:
    return spectrum[..., : len(gain)] * gain


class Octave:
    """The lattice `2**depth` times coarser than `size`. Spectra are forward-normed `rfft2`s."""

    def __init__(self, size: Sequence[int], depth: int, device: torch.device) -> None:
        self.size = height, width = tuple(-(-side // 2**depth) for side in size)
        self.depth, self.columns = depth, width // 2 + 1
        self.fy = torch.fft.fftfreq(height, device=device)
        self.fx = torch.fft.rfftfreq(width, device=device)
        self.rows = (self.fy * height).round().long() % size[0]
        fade = [(math.pi / 2 * (4 * f.abs() - 1).clamp(0, 1)).cos() for f in (self.fy, self.fx)]
        self.window = fade[0][:, None] * fade[1] if depth else torch.ones((), device=device)

    def cut(self, spectrum: Tensor) -> Tensor:
        """This lattice's spectrum, out of the whole one."""
        return spectrum[..., self.rows, : self.columns] * self.window

    def add(self, spectrum: Tensor, part: Tensor) -> None:
        """The adjoint of `cut`: add `part` into the whole spectrum."""
        if self.depth:
            spectrum[..., self.rows, : self.columns] += part * self.window
        else:
            spectrum += part

    def transfer(self, kernels: Tensor) -> Tensor:
        """`transfer_function` of `(..., h, w)` kernels, by a direct sum that suits small ones."""
        down, across = (
            (2j * math.pi * f[:, None] * (torch.arange(taps, device=f.device) - taps // 2)).exp()
            for f, taps in zip((self.fy, self.fx), kernels.shape[-2:], strict=True)
        )
        return down @ (kernels.to(across.dtype) @ across.T)


def block_means(values: Tensor, size: Sequence[int]) -> Tensor:
    """Adaptive average pooling of the last axes. torch's own fails on mps unless sizes divide."""
    for dim, new in enumerate(size, -len(size)):
        old, cells = values.shape[dim], torch.arange(new, device=values.device)
        places = torch.arange(old, device=values.device)[:, None]
        inside = (places >= cells * old // new) & (places * new < (cells + 1) * old)
        values = (values.movedim(dim, -1) @ (inside / inside.sum(0))).movedim(-1, dim)
    return values


def blurred(values: Tensor, axes: int = 2, passes: int = 1) -> Tensor:
    """A torus under the kernel (1, 2, 1) / 4, along each of the last `axes`."""
    for dim in [*range(-axes, 0)] * passes:
        values = (values.roll(1, dim) + 2 * values + values.roll(-1, dim)) / 4
    return values


def blurred_inside(pictures: Tensor, passes: int) -> Tensor:
    """`blurred` over the finite pixels alone. The others are NaN."""
    inside = pictures.isfinite()
    sums, weights = (
        blurred(each, 2, passes) for each in (pictures.where(inside, 0), inside.float())
    )
    return (sums / weights).where(inside, torch.nan)
