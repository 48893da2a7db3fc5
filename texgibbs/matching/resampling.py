"""Pictures and volumes at other resolutions, through their spectra."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from texgibbs.models.exemplars import Exemplars

FADE = 0.6  # of the coarser lattice's highest frequency; from here on, shrinking damps
FEATHER = 6  # passes of a blur


def scaled(size: Sequence[int], factor: float) -> tuple[int, ...]:
    """The size of a lattice whose sides are `factor` times as long."""
    return tuple(max(1, round(side * factor)) for side in size)


def resampled(
    values: Tensor, size: Sequence[int], periodic: bool = True, shift: Sequence[float] = (0, 0, 0)
) -> Tensor:
    """The last axes brought to `size`, and moved by `shift` new pixels.

    Values that do not wrap are mirrored meanwhile.
    """
    for dim, new, moved in zip(range(-len(size), 0), size, shift, strict=False):
        old, line = values.shape[dim], values.movedim(dim, -1)
        if new == old:
            continue
        copies = 1 if periodic else 2
        line = line if periodic else torch.cat([line, line.flip(-1)], -1)
        count = (copies * min(old, new) + 1) // 2
        cycles = torch.arange(count, device=values.device) / copies
        turn = 2 * math.pi * cycles * ((0.5 + moved) / new - 0.5 / old)  # aligns the centres
        height = ((2 * cycles / new - FADE) / (1 - FADE)).clamp(0, 1) * (new < old)
        gain = torch.polar((height * math.pi / 2.5).cos(), turn)
        spectrum = torch.fft.rfft(line, norm="forward")[..., :count] * gain
        line = torch.fft.irfft(spectrum, copies * new, norm="forward")[..., :new]
        values = line.movedim(-1, dim)
    return values.contiguous()


def shrunk(exemplars: Exemplars, factor: float, shift: Sequence[float] = (0, 0)) -> Exemplars:
    """The exemplars with sides `factor` times as long."""
    periodic, hole = exemplars.periodic, exemplars.hole
    images = [resampled(i, scaled(i.shape[2:], factor), periodic, shift) for i in exemplars.images]
    if hole is not None and images[0].shape[2:] != hole.shape:
        hole = functional.adaptive_max_pool2d(hole[None].float(), images[0].shape[2:])[0] > 0
    return Exemplars(images, periodic, hole)


def blurred(values: Tensor, axes: int = 2, passes: int = 1) -> Tensor:
    """A torus under the kernel (1, 2, 1) / 4, along each of the last `axes`."""
    for dim in [*range(-axes, 0)] * passes:
        values = (values.roll(1, dim) + 2 * values + values.roll(-1, dim)) / 4
    return values


def feathered(field: Tensor, given: Tensor, fixed: Tensor) -> Tensor:
    """`field`, with its misfit at the `fixed` sites spread to their neighbours.

    Putting the `given` values there then leaves no seam.
    """
    spread = blurred((given - field) * fixed, fixed.ndim, FEATHER)
    return field + spread / blurred(fixed.to(field), fixed.ndim, FEATHER).clamp(min=0.3)
