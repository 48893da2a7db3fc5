"""Evidence that is a picture: the known surroundings of a hole, or a rough layout."""

import math

import torch
from torch import Tensor

from texgibbs.evidence.base import Combined, Encode, Evidence, Stage
from texgibbs.evidence.canvas import corner_of
from texgibbs.pictures.fourier import spectrum_of, values_of

FEATHER_PASSES = 6  # of the blur (1, 2, 1) / 4 that hides a hole's edge
LAYOUT_WEIGHT = 0.5  # the share of the way back to a layout that each step takes
LAYOUT_BELOW = 0.75  # finer scales are left free, so that the detail is the exemplar's


class KnownSites(Evidence):
    """The sites where the mask `known` is true have the `(1, channels, [D,] H, W)` `values`."""

    name, advice = "known sites", "Sites outside the mask have changed."

    def __init__(self, values: Tensor, known: Tensor) -> None:
        self.values, self.known = values, known
        self.fixed = self.region = known
        self._weight: Tensor | None = None

    def guess(self, noise: Tensor, encode: Encode = Tensor.detach) -> Tensor:
        return torch.where(self.known, encode(self.values), noise)

    def pull(self, fields: Tensor, stage: Stage) -> Tensor:
        assert stage.region is not None
        if self._weight is None or self._weight.shape != stage.region.shape:
            self._weight = _spread(stage.region.to(fields), stage.region.shape)
        joined = feathered(fields, stage.start, stage.region, self._weight)
        return torch.where(stage.region, stage.start, joined)

    def impose(self, images: Tensor) -> Tensor:
        corner = corner_of(images.shape[2:])
        return torch.where(self.known[corner], self.values[corner], images)


class Layout(Evidence):
    """A `(1, channels, H, W)` picture whose large shapes are kept. It need not have the maps."""

    guides = True

    def __init__(self, image: Tensor) -> None:
        self.image = image

    def guess(self, noise: Tensor, encode: Encode = Tensor.detach) -> Tensor:
        given = encode(self.image).expand(len(noise), -1, -1, -1)
        return torch.cat([given, noise[:, given.shape[1] :]], 1)

    def pull(self, fields: Tensor, stage: Stage) -> Tensor:
        return fields.lerp(stage.start, LAYOUT_WEIGHT) if stage.factor < LAYOUT_BELOW else fields

    def misfit(self, images: Tensor) -> Tensor:
        """The root mean square of the differences."""
        return (images[:, : self.image.shape[1]] - self.image).square().mean((1, 2, 3)).sqrt()


def from_start(image: Tensor | None, known: Tensor | None, keep_layout: bool) -> Evidence:
    """The evidence in a picture whose `known` pixels stay, and whose layout may be kept too."""
    if image is None:
        return Evidence()
    sites = [] if known is None else [KnownSites(image, known)]
    return Combined(*sites, *([Layout(image)] if keep_layout or known is None else []))


def feathered(field: Tensor, given: Tensor, fixed: Tensor, weight: Tensor | None = None) -> Tensor:
    """`field`, with its difference from `given` at the `fixed` sites spread to their neighbours.

    Putting the given values there then leaves no seam. `weight` is `fixed`, spread alike.
    """
    weight = _spread(fixed.to(field), fixed.shape) if weight is None else weight
    return field.addcdiv(_spread((given - field) * fixed, fixed.shape), weight.clamp(min=0.3))


def _spread(values: Tensor, size: torch.Size) -> Tensor:
    """`blurred`, but by a Fourier transform, which is far quicker for so many passes."""
    gain = torch.ones((), device=values.device)
    for side in size:
        cycles = torch.arange(side, device=values.device) / side
        gain = gain[..., None] * (math.pi * cycles).cos() ** (2 * FEATHER_PASSES)
    return values_of(spectrum_of(values, len(size)).mul_(gain[..., : size[-1] // 2 + 1]), size)
