"""Keeping an image's pixels to the exemplar's greys or colours."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from texgibbs.histograms.quantiles import match_exactly

CELLS = 48  # a side of the colour cube


class Palette:
    """`colours` is `(n, C)`; greys must be sorted, and repeat in proportion to their frequency."""

    def __init__(self, colours: Tensor) -> None:
        self.colours, self.grey = colours, colours.shape[1] == 1
        if not self.grey:
            self.low = colours.amin(0)[:, None]
            self.step = (colours.T - self.low).max() / (CELLS - 1)
            empty = np.ones((CELLS,) * 3, bool)
            empty[tuple(self._cells(colours.T).cpu().numpy())] = False
            nearest = ndimage.distance_transform_edt(
                empty, return_distances=False, return_indices=True
            )
            moves = torch.from_numpy(nearest - np.indices(empty.shape))
            self.moves = moves.to(colours) * self.step

    def project(self, pixels: Tensor) -> Tensor:
        """`(C, n)` greys with the exemplar's histogram, or colours within a cell of its own."""
        if self.grey:
            return match_exactly(pixels[0], self.colours[:, 0])[None]
        pixels = pixels.maximum(self.low).minimum(self.low + self.step * (CELLS - 1))
        red, green, blue = self._cells(pixels)
        return pixels + self.moves[:, red, green, blue]

    def snap(self, pixels: Tensor) -> Tensor:
        """`(C, n)` pixels that each have one of the exemplar's very values."""
        if self.grey:
            return self.project(pixels)
        norms = self.colours.square().sum(1)
        nearest = pixels.new_empty(pixels.shape[1], dtype=torch.long)
        for part, found in zip(pixels.T.split(256), nearest.split(256), strict=True):
            found.copy_(norms.addmm(part, self.colours.T, alpha=-2).argmin(1))
        return self.colours[nearest].T

    def _cells(self, pixels: Tensor) -> Tensor:
        return ((pixels - self.low) / self.step).round().long()
