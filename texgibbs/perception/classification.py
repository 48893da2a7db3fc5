"""Labelling textures by their nearest spectral histogram."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor, nn

from texgibbs.errors import InputError, require_count
from texgibbs.filters.presets import Filters
from texgibbs.histograms.binning import count_maps
from texgibbs.histograms.distances import chi_square_distance
from texgibbs.histograms.local import LocalHistograms
from texgibbs.modes import entry_point
from texgibbs.pictures.colour import opponent, to_grey
from texgibbs.pictures.convert import Picture, as_batches, as_images

MAX_TILES = 400  # kept of each class
BETTER = 0.7  # another exposure is believed if it leaves less than this of the distance
FAR = 2.0  # times the usual distance between tiles of one class


@dataclass(frozen=True)
class Verdict:
    """What a classifier makes of one picture.

    Args:
        label: The nearest class.
        distance: To that class's nearest tile.
        adjusted: Whether the picture's brightness and contrast were first made that class's.
        far: Whether it is far from every class, so that the label means little.
    """

    label: str
    distance: float
    adjusted: bool
    far: bool


class TextureClassifier(nn.Module):
    """Labels a picture by its nearest tile among the examples. Colour counts if all have it.

    Args:
        examples: For each class's name, a picture, a batch or a list of pictures.
        filters: Anything that `filter_bank` takes.
        tile: The side of the half-overlapping tiles that they are cut into.
        bins: Bins in each histogram.

    Raises:
        InputError: There are fewer than two classes, or an example is smaller than a tile.

    Examples:
        >>> from texgibbs import example_image
        >>> known = {name: example_image(name)[..., :64, :64] for name in ("brick", "grass")}
        >>> TextureClassifier(known).predict(example_image("brick")[..., 150:, 150:])
        ['brick']
    """

    known: Tensor
    owners: Tensor
    exposures: Tensor

    @entry_point
    def __init__(
        self,
        examples: Mapping[str, Picture | Sequence[Picture]],
        filters: Filters = "analysis",
        *,
        tile: int = 32,
        bins: int = 8,
    ) -> None:
        super().__init__()
        groups = [as_batches(each) for each in examples.values()]
        if len(groups) < 2 or not all(groups):
            raise InputError("There are fewer than two classes with images; give at least two.")
        self.classes, self.tile = list(examples), require_count("tile", tile, 2)
        self.colour = all(image.shape[1] == 3 for group in groups for image in group)
        tiles = []
        for name, group in zip(self.classes, groups, strict=True):
            cut = torch.cat(
                [cut_tiles(self._channels(each), tile, tile // 2, name) for each in group]
            )
            tiles.append(cut[:: -(-len(cut) // MAX_TILES)])
        self.local = LocalHistograms.fit(torch.cat(tiles), filters, tile, bins=bins, equalise=True)
        self.register_buffer("known", torch.cat([self._histograms(each) for each in tiles]))
        counts = torch.tensor([len(each) for each in tiles], device=self.known.device)
        self.register_buffer("owners", torch.repeat_interleave(counts))
        exposures = [
            torch.stack([_exposure(one) for one in group]).median(0).values for group in groups
        ]
        self.register_buffer("exposures", torch.stack(exposures), persistent=False)

    @entry_point
    def forward(self, images: Picture) -> Tensor:
        """`(batch, classes)` chi-square distances to each class's nearest tile."""
        images = as_images(images).to(self.known.device)
        histograms = self._histograms(self._channels(images))
        distances = torch.stack(
            [chi_square_distance(each, self.known).mean(1) for each in histograms]
        )
        nearest = distances.new_full((len(images), len(self.classes)), torch.inf)
        return nearest.scatter_reduce(1, self.owners.expand_as(distances), distances, "amin")

    def predict(self, images: Picture) -> list[str]:
        """The name of each picture's class."""
        return [each.label for each in self.judge(images)]

    def judge(self, images: Picture) -> list[Verdict]:
        """Label pictures, whatever their depth and exposure, and say how far to trust that."""
        verdicts, usual = [], cache(self._usual)
        for image in as_images(images).to(self.known.device).split(1):
            mean, spread = _exposure(image)
            distance, index = self(image)[0].min(0)
            adjusted = False
            if spread > 0 and distance > usual(int(index)) / FAR:
                means, spreads = self.exposures.T[..., None, None, None]
                exposed = ((image - mean) * spreads / spread + means).clamp(0, 1)
                matched = torch.stack([self(each[None])[0, k] for k, each in enumerate(exposed)])
                if adjusted := bool(matched.min() < BETTER * distance):
                    distance, index = matched.min(0)
            far = bool(distance > FAR * usual(int(index)))
            verdicts.append(Verdict(self.classes[index], float(distance), adjusted, far))
        return verdicts

    def _usual(self, index: int) -> Tensor:
        """The median distance between two tiles of a class; with one tile, the least to others."""
        members = self.known[self.owners == index]
        if len(members) == 1:
            return (
                chi_square_distance(members, self.known[self.owners != index]).mean(1).min() / FAR
            )
        members = members[:: -(-len(members) // 40)]
        first, second = torch.triu_indices(len(members), len(members), 1)
        return chi_square_distance(members[first], members[second]).mean(1).median().clamp(min=0.01)

    def _channels(self, images: Tensor) -> Tensor:
        return opponent(images.expand(-1, 3, -1, -1)) if self.colour else to_grey(images)

    def _histograms(self, images: Tensor) -> Tensor:
        return count_maps(self.local.bin_maps(images), self.local.bins) / images.shape[2:].numel()


def _exposure(images: Tensor) -> Tensor:
    grey = to_grey(images)
    return torch.stack([grey.mean(), grey.std(correction=0)])


def cut_tiles(images: Tensor, tile: int, stride: int, name: str) -> Tensor:
    """`(tiles, C, tile, tile)` out of `(batch, C, H, W)`; `name` is for the error."""
    if tile > min(images.shape[2:]):
        height, width = images.shape[2:]
        raise InputError(
            f"The {tile}×{tile} window is larger than the {height}×{width} pixels of {name}; "
            "use a smaller tile."
        )
    tiles = images.unfold(2, tile, stride).unfold(3, tile, stride)
    return tiles.permute(0, 2, 3, 1, 4, 5).flatten(0, 2)
