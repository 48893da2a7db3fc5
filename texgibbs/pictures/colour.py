"""Greys, colours and their depth."""

import torch
from torch import Tensor

from texgibbs.errors import InputError

LUMA = (0.299, 0.587, 0.114)  # ITU-R BT.601


def check_shape(images: Tensor) -> None:
    """Raise an `InputError` unless the shape is `(batch, 1 or 3, H, W)`."""
    if images.ndim != 4 or images.shape[1] not in (1, 3) or images.numel() == 0:
        raise InputError(
            f"The image has shape {tuple(images.shape)}; give (batch, 1 or 3, height, width)."
        )


def to_grey(images: Tensor) -> Tensor:
    """`(batch, 1 or 3, H, W)` → `(batch, 1, H, W)`."""
    check_shape(images)
    if images.shape[1] == 1:
        return images
    return (images * images.new_tensor(LUMA).view(3, 1, 1)).sum(1, keepdim=True)


def opponent(images: Tensor) -> Tensor:
    """Colour as luminance, red against green, and yellow against blue. Grey stays grey."""
    if images.shape[1] == 1:
        return images
    red, green, blue = images.split(1, 1)
    return torch.cat([to_grey(images), red - green, (red + green) / 2 - blue], 1)


def chroma_of(images: Tensor) -> Tensor:
    """`(batch, 2, H, W)`: red and blue, less the grey."""
    return images[:, ::2] - to_grey(images)


def with_chroma(greys: Tensor, chroma: Tensor) -> Tensor:
    """The inverse of `to_grey` and `chroma_of`. A colour beyond [0, 1] is paled until it fits."""
    red, blue = chroma.split(1, 1)
    offsets = torch.cat([red, -(LUMA[0] * red + LUMA[2] * blue) / LUMA[1], blue], 1)
    room = torch.where(offsets > 0, 1 - greys, greys).clamp(min=0) / offsets.abs().clamp(min=1e-9)
    return greys + offsets * room.amin(1, keepdim=True).clamp(max=1)


def bits_needed(image: Tensor) -> int:
    """16 if there are values between the 256 of an 8-bit file, and otherwise 8."""
    return 16 if ((image * 255).round() - image * 255).abs().max() > 1e-3 else 8
