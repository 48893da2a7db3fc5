"""Coarser copies of a torus, cut out of its spectrum. They work at any size, and do not alias."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from texgibbs.models.exemplars import Exemplars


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


def coarsen(images: Tensor, depth: int, periodic: bool) -> Tensor:
    """`(..., H, W)` on the coarser lattice. A picture that does not wrap is mirrored meanwhile."""
    if depth == 0:
        return images
    wanted = Octave(images.shape[-2:], depth, images.device).size
    if not periodic:
        for dim in (-2, -1):
            images = torch.cat([images, images.flip(dim)], dim)
    octave = Octave(images.shape[-2:], depth, images.device)
    spectrum = octave.cut(torch.fft.rfft2(images, norm="forward"))
    return torch.fft.irfft2(spectrum, octave.size, norm="forward")[..., : wanted[0], : wanted[1]]


def coarser(exemplars: Exemplars, depth: int) -> Exemplars:
    """The exemplars `depth` octaves down."""
    images = [coarsen(image, depth, exemplars.periodic) for image in exemplars.images]
    hole = exemplars.hole
    if hole is not None and depth:
        shrunk = functional.adaptive_max_pool2d(hole[None].float(), images[0].shape[2:])
        hole = functional.max_pool2d(shrunk, 3, 1, 1)[0] > 0  # the blur spreads the hole
    return Exemplars(images, exemplars.periodic, hole)
