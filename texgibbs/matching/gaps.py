"""The torus on which a hole in a picture is filled."""

import torch
from torch import Tensor
from torch.nn import functional

MARGIN = 24  # free pixels that join a photograph's opposite borders on the torus
SURROUND = 64  # known pixels around a hole that the filling sees


class Gap:
    """An `(H, W)` hole with its surroundings. Of a `periodic` picture, that is all of it."""

    def __init__(self, hole: Tensor, periodic: bool) -> None:
        self.hole, self.border = hole, (0, MARGIN * (not periodic)) * 2
        rows, columns = (slice(None) if periodic else _around(hole.any(dim)) for dim in (1, 0))
        self.part = rows, columns
        self.fixed = functional.pad(~hole[self.part], self.border)
        self.size = self.fixed.shape[0], self.fixed.shape[1]

    def cut(self, image: Tensor, margin: float) -> Tensor:
        """The torus out of a `(1, C, H, W)` picture, with that value in its margin."""
        return functional.pad(image[..., *self.part], self.border, value=margin)

    def pasted(self, torus: Tensor, image: Tensor) -> Tensor:
        """`image`, with its hole taken from the solved `torus`."""
        filled = image.clone()
        own, hole = filled[..., *self.part], self.hole[self.part]
        own.copy_(torch.where(hole, torus[..., : hole.shape[0], : hole.shape[1]], own))
        return filled


def _around(touched: Tensor) -> slice:
    places = touched.nonzero()
    return slice(max(0, int(places[0]) - SURROUND), int(places[-1]) + 1 + SURROUND)
