"""Keeping an image's pixels to the exemplar's greys or colours."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from texgibbs.histograms.clusters import nearest
from texgibbs.histograms.quantiles import match_exactly

CELLS = 48  # a side of the colour cube
MAX_GREYS, MAX_COLOURS = 2**16, 2**13


class Palette:
    """`colours` is `(n, C)`; greys must be sorted, and repeat in proportion to their frequency."""

    def __init__(self, colours: Tensor) -> None:
        self.colours, self.grey = colours, colours.shape[1] == 1
        if not self.grey:
            from scipy import ndimage  # slow to import, and greys do not need it

            self.low = colours.amin(0)[:, None]
            self.step = (colours.T - self.low).max().clamp(min=1e-6) / (CELLS - 1)
            empty = np.ones((CELLS,) * 3, bool)
            empty[tuple(self._cells(colours.T).cpu().numpy())] = False
            filled = ndimage.distance_transform_edt(
                empty, return_distances=False, return_indices=True
            )
            moves = torch.from_numpy(filled - np.indices(empty.shape))
            self.moves = moves.to(colours) * self.step

    def project(self, pixels: Tensor) -> Tensor:
        """`(..., C, n)` greys with the exemplar's histogram, or colours near its own."""
        if self.grey:
            return match_exactly(pixels, self.colours[:, 0])
        pixels = pixels.maximum(self.low).minimum(self.low + self.step * (CELLS - 1))
        red, green, blue = self._cells(pixels).unbind(-2)
        return pixels + self.moves[:, red, green, blue].movedim(0, -2)

    def snap(self, pixels: Tensor) -> Tensor:
        """`(..., C, n)` pixels that each have exactly one of the exemplar's values."""
        if self.grey:
            return self.project(pixels)
        rows = pixels.mT
        if pixels.is_cpu:
            from scipy.spatial import KDTree  # slow to import, and greys do not need it

            return self.colours[KDTree(self.colours.numpy()).query(rows.numpy())[1]].mT
        return self.colours[nearest(rows.flatten(0, -2), self.colours)].view(rows.shape).mT

    def _cells(self, pixels: Tensor) -> Tensor:
        return ((pixels - self.low) / self.step).round().long()


class Palettes:
    """A `Palette` for each of several aligned maps, whose channels follow one another."""

    def __init__(self, colours: Sequence[Tensor]) -> None:
        self.parts, self.shown = [Palette(each) for each in colours], colours[0].shape[1]
        self.mean = torch.cat([each.mean(0) for each in colours])

    def project(self, pixels: Tensor) -> Tensor:
        """Each map's `Palette.project`."""
        return torch.cat([palette.project(own) for palette, own in self._paired(pixels)], -2)

    def snap(self, pixels: Tensor) -> Tensor:
        """Each map's `Palette.snap`."""
        return torch.cat([palette.snap(own) for palette, own in self._paired(pixels)], -2)

    def _paired(self, pixels: Tensor) -> Iterator[tuple[Palette, Tensor]]:
        channels = [each.colours.shape[1] for each in self.parts]
        return zip(self.parts, pixels.split(channels, -2), strict=True)


def palette_of(pixels: Tensor) -> Tensor:
    """`(n, C)` values of `(C, pixels)`, thinned evenly in order of brightness."""
    ordered = pixels.T[pixels.sum(0).argsort(stable=True)]
    count = min(len(ordered), MAX_GREYS if len(pixels) == 1 else MAX_COLOURS)
    places = 2 * torch.arange(count, device=pixels.device) + 1
    return ordered[places * len(ordered) // (2 * count)]
