"""Preparing a picture to learn from: its transparency, its size and its lighting."""

import math
from dataclasses import dataclass, replace

import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from texgibbs.app.reports.notes import note
from texgibbs.app.settings.keys import Settings
from texgibbs.errors import InputError, require_count
from texgibbs.pictures.colour import bits_needed
from texgibbs.pictures.greys import MAX_LABELS, few_values, without_outliers
from texgibbs.pictures.lighting import flatten_lighting, is_unevenly_lit
from texgibbs.pictures.masks import largest_rectangle
from texgibbs.pictures.objects import from_object_ids
from texgibbs.pictures.outside import border_region

MAX_PIXELS, MIN_CROP = 512**2, 16
MIN_SHRUNK = 64  # pixels that `auto` leaves of a strip's width
MAX_EXACT_VALUES = 16  # a picture with at most this many values is shrunk as labels


@dataclass(frozen=True, eq=False)
class Exemplar:
    """A `(1, C, H, W)` picture, and the `(H, W)` mask of its texture if that is not all of it."""

    name: str
    image: Tensor
    known: Tensor | None = None

    @property
    def pixels(self) -> Tensor:
        """`(1, C, n, 1)` or the whole image: the pixels that count."""
        return self.image if self.known is None else self.image[..., self.known][..., None]

    @property
    def array(self) -> NDArray:
        """`(H, W, C)` values."""
        return self.image[0].movedim(0, 2).cpu().numpy()

    def without(self, ignored: Tensor) -> "Exemplar":
        """The same, with more pixels that do not count."""
        known = ~ignored if self.known is None else self.known & ~ignored
        if not known.any():
            raise InputError(
                f"ignore leaves nothing of {self.name}; paint what to leave out white."
            )
        return self if known.all() else replace(self, known=known)

    def as_objects(self, levels: int | None) -> "Exemplar":
        """Object ids as two values, if `levels` asks for two. Any other picture stays."""
        if (found := from_object_ids(self.array)) is None:
            return self
        what = f"{self.name} gives each object a number of its own"
        if levels != 2:
            note(f"{what}. If those are no greys, levels=2 reads it as {found[1]}.")
            return self
        note(f"{what}. It is read as {found[1]}.")
        return replace(self, image=torch.from_numpy(found[0])[None, None].to(self.image))

    def opaque_part(self) -> tuple[slice, slice]:
        """The rows and columns of a large rectangle without transparency."""
        if self.known is None:
            return slice(None), slice(None)
        part = largest_rectangle(self.known)
        height, width = self.known[part].shape
        if min(height, width) < MIN_CROP:
            raise InputError(
                f"{self.name} is transparent or ignored all over, with no whole part beyond "
                f"{height}×{width}. Save it on a background, or use experiment=spectral."
            )
        note(f"{self.name} has transparent or ignored pixels; a {height}×{width} part is used.")
        return part

    def cropped(self) -> "Exemplar":
        """Its opaque part."""
        return Exemplar(self.name, self.image[..., *self.opaque_part()].contiguous())

    def filled(self) -> Tensor:
        """The image, with its mean colour wherever it is transparent."""
        if self.known is None:
            return self.image
        note(f"{self.name} has transparent or missing pixels, which are read as one flat colour.")
        return torch.where(self.known, self.image, self.pixels.mean(2, keepdim=True))

    def shrunk(self, settings: Settings) -> "Exemplar":
        """Reduced by `shrink`; `auto` brings it within what filters can learn from."""
        image, known, (height, width) = self.image, self.known, self.image.shape[2:]
        if settings.shrink == "auto":
            factor = math.ceil(math.sqrt(height * width / MAX_PIXELS))
            factor = min(factor, max(1, min(height, width) // MIN_SHRUNK))
        else:
            factor = require_count("shrink", settings.shrink, 1, min(height, width))
        if factor == 1:
            return self
        note(
            f"The {height}×{width} image is shrunk {factor} times, to {height // factor}×"
            f"{width // factor}. Set shrink= to choose, or crop the image."
        )
        if known is not None:
            known = functional.avg_pool2d(known[None].float(), factor)[0] == 1
        if settings.robust and (values := few_values(self.pixels, MAX_EXACT_VALUES)) is not None:
            return Exemplar(self.name, _shrunk_labels(image, values, factor), known)
        image = without_outliers(image, self.known) if settings.robust else image
        top = 2 ** bits_needed(image[..., ::factor, ::factor]) - 1  # the depth stays the same
        return Exemplar(
            self.name, (functional.avg_pool2d(image, factor) * top).round() / top, known
        )

    def lit(self, settings: Settings) -> "Exemplar":
        """Flattened if that is asked for. Otherwise a note says if it should be."""
        if self.image.shape[2] > 1 and few_values(self.pixels, MAX_LABELS) is not None:
            if settings.flatten:
                note(f"flatten has no effect on {self.name}, which has only a few values.")
            return self
        if settings.flatten:
            image = without_outliers(self.image, self.known) if settings.robust else self.image
            return replace(
                self, image=flatten_lighting(image, None if self.known is None else ~self.known)
            )
        if not settings.periodic and is_unevenly_lit(self.image, self.known):
            note(f"{self.name} is unevenly lit, which comes out as blotches; try flatten=true.")
        return self

    def advise(self) -> None:
        """Point a picture of labels to the experiment that is made for them."""
        values = few_values(self.pixels, MAX_LABELS)
        if self.image.shape[2] > 1 and values is not None and len(values) > 1:
            note(
                f"{self.name} has only {len(values)} values. If they are labels, "
                "experiment=phases keeps their shapes and shares better."
            )


def advise_on_border(name: str, picture: NDArray, labels: bool = False) -> None:
    """Suggest `ignore` if a uniform region lies along the border of `([D,] H, W, C)` values."""
    step = 1 + max(picture.shape[:-1]) // 1024
    picture = picture[(slice(None, None, step),) * (picture.ndim - 1)]
    if (found := border_region(picture)) is not None:
        from scipy.ndimage import binary_dilation  # slow to import

        region, value = found
        distinct = (
            labels
            and len(value) == 1
            and not (picture[~binary_dilation(region, iterations=2)] == value).any()
        )
        note(
            f"A uniform region along the border covers {region.mean():.0%} of {name}. If it is no "
            f"part of the specimen, add ignore={value[0] if distinct else 'border'}, or a mask."
        )


def _shrunk_labels(image: Tensor, values: Tensor, factor: int) -> Tensor:
    """Each block takes the value that it has most of, so far as each keeps its share."""
    from texgibbs.phases.reconstruction.encoding import (
        offsets_for,  # slow to import, and seldom needed
    )

    masks = ((image == value.view(-1, 1, 1)).all(1).float() for value in values)
    shares = torch.stack([functional.avg_pool2d(each, factor)[0] for each in masks], -1)
    ties = torch.rand(shares.shape, generator=torch.Generator().manual_seed(0)).to(shares)
    scores = shares + ties * 0.5 / factor**2
    chosen = (scores + offsets_for(scores, shares.mean((0, 1)) / shares.sum(2).mean())).argmax(2)
    return values[chosen].movedim(2, 0)[None].contiguous()
