"""How images become the fields that the joint pipeline works on, and back."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor, nn

COLOUR_WHITENING = 0.5  # of the exponent that would whiten fully; it lets faint chroma count


class Encoding(nn.Module, ABC):
    """Between `(batch, channels, [D,] H, W)` images and fields in which averaging makes sense."""

    @abstractmethod
    def encode(self, images: Tensor, periodic: bool = True) -> Tensor:
        """The fields of images."""

    @abstractmethod
    def decode(self, fields: Tensor) -> Tensor:
        """What the finishing stage starts from."""

    @abstractmethod
    def preview(self, fields: Tensor) -> Tensor:
        """`(batch, 1 or 3, H, W)` in [0, 1], for observers."""


class ColourEncoding(Encoding):
    """Partly whitened channels, in which faint colours and maps count for more.

    `unmix` and `mean` lead back to the picture's own channels. The first `shown` are no maps.
    """

    unmix: Tensor
    mean: Tensor

    def __init__(self, unmix: Tensor, mean: Tensor, shown: int) -> None:
        super().__init__()
        self.shown = shown
        self.register_buffer("unmix", unmix)
        self.register_buffer("mean", mean)

    @classmethod
    def fit(cls, pixels: Tensor, channels: Sequence[int]) -> Self:
        """From `(C, n)` pixels. `channels` says how many the picture and each of its maps have."""
        exact = pixels.cpu().double()
        contrasts = contrasts_of(exact, channels)[:, None]
        variances, axes = torch.linalg.eigh(torch.atleast_2d((exact / contrasts).cov()))
        lengths = (variances.abs() + 0.01 * variances[-1] + 1e-12) ** (COLOUR_WHITENING / 2)
        return cls(
            (contrasts * axes * lengths).to(pixels), pixels.mean(1)[:, None, None], channels[0]
        )

    @classmethod
    def restore(cls, state: dict[str, Tensor], shown: int) -> Self:
        """The one in a model's `state_dict`."""
        return cls(state["scales.0.encoding.unmix"], state["scales.0.encoding.mean"], shown)

    def encode(self, images: Tensor, periodic: bool = True) -> Tensor:
        mix = self.unmix.cpu().inverse().to(images)
        return (mix @ (images.flatten(2) - self.mean[:, 0])).view_as(images)

    def decode(self, fields: Tensor) -> Tensor:
        return (self.unmix @ fields.flatten(2) + self.mean[:, 0]).view_as(fields)

    def preview(self, fields: Tensor) -> Tensor:
        plane = fields if fields.ndim == 4 else fields[:, :, 0].contiguous()
        return self.decode(plane)[:, : self.shown]


def contrasts_of(pixels: Tensor, maps: Sequence[int]) -> Tensor:
    """For each channel of `(C, n)` pixels, the deviation of the map that it belongs to."""
    parts = pixels.split(list(maps))
    deviations = torch.cat([each.var(1).sum().sqrt().expand(len(each)) for each in parts])
    return torch.where(deviations < 1e-6, 1, deviations + 1e-4)  # a flat map would swamp the rest
