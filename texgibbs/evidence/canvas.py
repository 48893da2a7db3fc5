"""The torus on which an output that does not wrap is made."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

# Free sites that keep an output's opposite borders apart, by the evidence that sets the output.
MARGINS = {"hole": 24, "picture scan": 16, "gap in phases": 16, "phase scan": 8}


def corner_of(size: Sequence[int]) -> tuple[Any, ...]:
    """The index of an output of `size` in its torus."""
    return ..., *map(slice, size)


class Canvas:
    """A hole with its surroundings, and a free `margin` that joins their opposite borders.

    If `surround` is given, only the sites within that distance of the hole's box are included.
    """

    def __init__(self, hole: Tensor, margin: int, surround: int | None = None) -> None:
        self.hole, self.padding = hole, (0, margin) * hole.ndim
        self.part: list[Any] = [slice(None)] * hole.ndim
        if surround is not None:
            ends = zip(*(each.tolist() for each in hole.nonzero().aminmax(dim=0)), strict=True)
            self.part = [
                slice(max(0, first - surround), last + 1 + surround) for first, last in ends
            ]
        self.known = functional.pad(~hole[*self.part], self.padding)

    def cut(self, images: Tensor, fill: float = 0) -> Tensor:
        """The torus out of `(batch, channels, ...)` images, with `fill` in its margin."""
        return functional.pad(images[..., *self.part], self.padding, value=fill)

    def pasted(self, tori: Tensor, image: Tensor) -> Tensor:
        """A copy of the one `image` for each of the solved `tori`, with the hole taken from it."""
        filled = image.expand(len(tori), *image.shape[1:]).clone()
        own, hole = filled[..., *self.part], self.hole[*self.part]
        own.copy_(torch.where(hole, tori[corner_of(hole.shape)], own))
        return filled
