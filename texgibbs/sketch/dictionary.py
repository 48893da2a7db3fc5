"""Image bases, and images as sparse sums of them (Wu, Zhu and Guo 2002, §2.1)."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from texgibbs.errors import InputError
from texgibbs.filters.bank import FilterBank
from texgibbs.filters.kernels import centre_surround, offset_gaussians
from texgibbs.modes import entry_point
from texgibbs.pictures.colour import to_grey
from texgibbs.pictures.convert import Picture, as_images

# Width, elongation and orientations: as with curvelets, fine bases are slender and many.
SCALES = (0.8, 4.0, 16), (1.25, 3.3, 16), (1.9, 2.7, 12), (2.9, 2.1, 12), (4.4, 1.6, 8)
BLOBS = 0.7, 1.0, 1.4, 1.9, 2.5, 3.3, 4.2, 5.2


class Dictionary(nn.Module):
    """Image bases, and the linelet that stands for each.

    Args:
        bank: Bases of unit norm; by default 128 differences of offset Gaussians and 8 blobs.
        shapes: `(shapes, 3)`: a class of size, a length in pixels (0 for a blob) and an angle in
            degrees from the x axis toward y.
        shape_of: Each base's row of `shapes`. An even and an odd base share one.

    Raises:
        InputError: A base is not linear, or lacks unit norm.
    """

    shapes: Tensor
    shape_of: Tensor

    def __init__(
        self,
        bank: FilterBank | None = None,
        shapes: Tensor | None = None,
        shape_of: Tensor | None = None,
    ) -> None:
        super().__init__()
        if bank is None:
            bank, shapes, shape_of = _standard()
        if any(len(kernel) != 1 or abs(kernel.norm() - 1) > 1e-4 for kernel in bank.kernels):
            raise InputError(
                "A dictionary's bases must be linear and have unit norm; rescale them."
            )
        if shapes is None:
            shapes = torch.arange(len(bank)).outer(torch.tensor([1.0, 0, 0]))
        self.bank = bank
        self.register_buffer("shapes", shapes)
        self.register_buffer("shape_of", torch.arange(len(bank)) if shape_of is None else shape_of)

    def __len__(self) -> int:
        return len(self.bank)


@dataclass(frozen=True, eq=False)
class Sketch:
    """An image as a sparse sum of bases.

    Args:
        dictionary: The bases.
        size: `(H, W)`.
        periodic: Whether bases wrap around the borders.
        mean: The grey that they lie on.
        places: The `(n, 2)` y and x of each.
        bases: Its number in the dictionary.
        coefficients: The factor on it.
    """

    dictionary: Dictionary
    size: tuple[int, int]
    periodic: bool
    mean: float
    places: Tensor
    bases: Tensor
    coefficients: Tensor

    def __len__(self) -> int:
        return len(self.bases)

    @entry_point
    def paint(self) -> Tensor:
        """The `(1, 1, H, W)` sum of Eq. 1, which may leave [0, 1]."""
        margins = (0, 0) if self.periodic else self.dictionary.bank.window
        canvas = torch.full(
            [side + extra for side, extra in zip(self.size, margins, strict=True)], self.mean
        )
        kernels = [kernel[0].cpu() for kernel in self.dictionary.bank.kernels]
        for place, base, weight in zip(
            self.places.tolist(), self.bases.tolist(), self.coefficients.tolist(), strict=True
        ):
            ys, xs = (
                (at + torch.arange(taps) - taps // 2) % side
                for at, taps, side in zip(place, kernels[base].shape, canvas.shape, strict=True)
            )
            canvas.index_put_((ys[:, None], xs), weight * kernels[base], accumulate=True)
        return canvas[None, None, : self.size[0], : self.size[1]]

    def explained(self, image: Picture) -> float:
        """The share of the variance of the picture's greys that the bases account for."""
        grey = to_grey(as_images(image, bounded=False)).cpu()
        return float(1 - (grey - self.paint()).square().mean() / grey.var(correction=0))

    def linelets(self) -> Tensor:
        """`(n, 4)`: each base's y, x, length and angle."""
        shapes = self.dictionary.shapes[self.dictionary.shape_of].cpu()
        return torch.cat([self.places.float(), shapes[self.bases, 1:]], 1)


def half_vectors(lengths: Tensor, degrees: Tensor) -> Tensor:
    """`(..., 2)`: the (y, x) from a linelet's centre to one of its ends."""
    return (
        torch.stack([degrees.deg2rad().sin(), degrees.deg2rad().cos()], -1) * lengths[..., None] / 2
    )


def _standard() -> tuple[FilterBank, Tensor, Tensor]:
    filters, shape_of = [], []
    shapes: list[Sequence[float]] = []
    for scale, (width, elongation, orientations) in enumerate(SCALES):
        for degrees in (180 * turn / orientations for turn in range(orientations)):
            filters += [
                offset_gaussians(width, width * elongation, degrees, odd) for odd in (False, True)
            ]
            shape_of += [len(shapes)] * 2
            shapes.append((scale, 3 * width * elongation, degrees))
    for scale, width in enumerate(BLOBS, len(SCALES)):
        filters.append(centre_surround(width))
        shape_of.append(len(shapes))
        shapes.append((scale, 0, 0))
    return FilterBank(filters), torch.tensor(shapes), torch.tensor(shape_of)
