"""Pictures of one texture, and which of their windows enter its statistics."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import torch
from torch import Tensor
from torch.nn import functional

from texgibbs.devices import upload
from texgibbs.errors import InputError
from texgibbs.filters.bank import FilterBank, correlate, inside
from texgibbs.pictures.convert import Picture, as_batches, as_mask, check_picture
from texgibbs.pictures.greys import without_outliers
from texgibbs.pictures.masks import check_hole
from texgibbs.pictures.resampling import block_means, coarsen, resampled, scaled
from texgibbs.randomness import permutation


@dataclass(frozen=True, eq=False)
class Exemplars:
    """`(1, C, H, W)` images of any sizes. A window counts if it lies wholly on known pixels.

    `hole` is `(H, W)`, and true where the first image is unknown; `other_holes` are those of the
    rest. A window may cross the border only if the images are `periodic`.
    """

    images: list[Tensor]
    periodic: bool = False
    hole: Tensor | None = None
    other_holes: Sequence[Tensor | None] = ()
    _counted: dict[tuple[int, ...], list[Tensor]] = field(default_factory=dict, init=False)

    @classmethod
    def with_holes(
        cls, pairs: Iterable[tuple[Tensor, Tensor | None]], periodic: bool
    ) -> "Exemplars":
        """From each image and its hole."""
        images, (first, *others) = zip(*pairs, strict=True)
        return cls(list(images), periodic, first, others)

    @property
    def pairs(self) -> list[tuple[Tensor, Tensor | None]]:
        """Each image and its hole."""
        return list(zip_longest(self.images, [self.hole, *self.other_holes]))

    @classmethod
    def of(
        cls,
        given: "Picture | Sequence[Picture] | Exemplars",
        periodic: bool,
        mask: Picture | None = None,
    ) -> "Exemplars":
        """Check a batch or a list of pictures. A mask is non-zero on the hole."""
        if isinstance(given, Exemplars):
            return given
        batches = as_batches(given)
        if not batches:
            raise InputError("There is no exemplar; give at least one picture.")
        for batch in batches:
            check_picture(batch)
        channels = max(batch.shape[1] for batch in batches)
        images = [each.expand(-1, channels, -1, -1) for batch in batches for each in batch.split(1)]
        if mask is None:
            return cls(images, periodic)
        size, hole = images[0].shape[2:], as_mask(mask).to(images[0].device)
        if hole.shape != size:
            shape = "×".join(map(str, hole.shape))
            raise InputError(
                f"The mask is {shape} and the image {size[0]}×{size[1]}; make them one size."
            )
        check_hole(hole, images[0][0][:, ~hole])
        known = images[0][..., ~hole][..., None]
        check_picture(known)
        return cls(
            [torch.where(hole, known.mean(2, keepdim=True), images[0]), *images[1:]], periodic, hole
        )

    def map(self, change: Callable[[Tensor], Tensor]) -> "Exemplars":
        """The same exemplars with each image changed, pixel for pixel."""
        return replace(self, images=[change(image) for image in self.images])

    def without(self, ignored: Tensor) -> "Exemplars":
        """The same exemplars, with more of the first one unknown."""
        if ignored.shape != self.images[0].shape[2:] or ignored.all():
            raise InputError("ignore must be a mask of the image's size that leaves part of it.")
        hole = ignored if self.hole is None else ignored | self.hole
        known = self.images[0][..., ~hole][..., None]
        check_picture(known)
        first = torch.where(hole, known.mean(2, keepdim=True), self.images[0])
        return replace(self, images=[first, *self.images[1:]], hole=hole)

    def mended(self) -> "Exemplars":
        """The same exemplars without their outliers."""
        known = [None if self.hole is None else ~self.hole, *[None] * (len(self.images) - 1)]
        images = [without_outliers(*each) for each in zip(self.images, known, strict=True)]
        mended = replace(self, images=images)
        return (
            mended
            if self.hole is None or images[0] is self.images[0]
            else mended.without(self.hole)
        )

    def counted(self, window: Sequence[int]) -> list[Tensor]:
        """For each image, `(H, W)`: true at the centres of the windows that count.

        The masks lie on the CPU, so that their sums and places need no wait for a GPU.
        """
        if (key := tuple(window)) not in self._counted:
            box, masks = torch.ones(1, *window, dtype=torch.float32), []
            for image, hole in self.pairs:
                mask = torch.full(image.shape[2:], self.periodic, dtype=torch.bool)
                if image.shape[2] >= window[0] and image.shape[3] >= window[1]:
                    inside(mask, box).fill_(True)
                if hole is not None:
                    mask &= next(correlate(hole[None, None].cpu().float(), [box]))[0, 0] < 0.5
                masks.append(mask)
            self._counted[key] = masks
        return self._counted[key]

    def windows(self, window: Sequence[int]) -> int:
        """How many windows of that height and width count."""
        return sum(int(mask.sum()) for mask in self.counted(window))

    def require_fit(self, bank: FilterBank) -> None:
        """Raise an `InputError` unless every filter has windows that count."""
        (rows, columns), (height, width) = bank.window, self.images[0].shape[2:]
        if all(image.shape[2] < rows or image.shape[3] < columns for image in self.images):
            raise InputError(
                f"The image is {height}×{width} pixels, smaller than the filters "
                f"({rows}×{columns}). Give a larger image, or smaller filters."
            )
        if not self.windows(bank.window):
            raise InputError(
                f"The mask leaves no known {rows}×{columns} window; use a smaller hole or filters."
            )

    def gather(self, maps: Iterable[Tensor], window: Sequence[int]) -> Tensor:
        """One `(1, ..., H, W)` map for each image → `(..., windows)` values that count."""
        pairs = zip(maps, self.counted(window), strict=True)
        # This is several times as fast as indexing with the mask.
        places = ((m[0].flatten(-2), c.flatten().nonzero()[:, 0]) for m, c in pairs)
        return torch.cat([m.index_select(-1, upload(at, m.device)) for m, at in places], -1)

    def pixels(self) -> Tensor:
        """`(C, pixels)`: all that are known."""
        return self.gather(self.images, (1, 1))

    def responses(self, kernel: Tensor) -> Tensor:
        """`(C, windows)` responses to a `(parts, h, w)` kernel; an analyser's are amplitudes."""
        maps = (next(correlate(image.transpose(0, 1), [kernel]))[None] for image in self.images)
        parts = self.gather(maps, kernel.shape[1:])
        return parts[:, 0] if len(kernel) == 1 else parts.square().sum(1).sqrt()

    def patches(self, side: int | Sequence[int], most: int, generator: torch.Generator) -> Tensor:
        """At most `most` of the windows that count, in random order. `side` may be `(h, w)`."""
        window = (side, side) if isinstance(side, int) else side
        share, found = min(1.0, most / max(1, self.windows(window))), []
        for image, mask in zip(self.images, self.counted(window), strict=True):
            centres = _shuffled(mask.nonzero(), generator)
            y, x = upload(centres[: round(share * len(centres))], image.device).unbind(1)
            for dim, taps, length in zip((2, 3), window, mask.shape, strict=True):
                places = torch.arange(length + taps - 1, device=image.device) - taps // 2
                image = image.index_select(dim, places % length).unfold(dim, taps, 1)
            found.append(image[0].permute(1, 2, 0, 3, 4)[y, x])
        return _shuffled(torch.cat(found), generator)


def _shuffled(rows: Tensor, generator: torch.Generator) -> Tensor:
    return rows.index_select(0, permutation(len(rows), generator, rows.device))


def shrunk(exemplars: Exemplars, factor: float, shift: Sequence[float] = (0, 0)) -> Exemplars:
    """The exemplars with sides `factor` times as long."""
    return _resized(
        exemplars, lambda i: resampled(i, scaled(i.shape[2:], factor), exemplars.periodic, shift)
    )


def coarser(exemplars: Exemplars, depth: int) -> Exemplars:
    """The exemplars `depth` octaves down. That blur spreads a hole by a pixel."""
    return _resized(exemplars, lambda image: coarsen(image, depth, exemplars.periodic), spread=1)


def _resized(
    exemplars: Exemplars, resize: Callable[[Tensor], Tensor], spread: int = 0
) -> Exemplars:
    def resized(image: Tensor, hole: Tensor | None) -> tuple[Tensor, Tensor | None]:
        image = resize(image)
        if hole is None or hole.shape == image.shape[2:]:
            return image, hole
        touched = block_means(hole[None].float(), image.shape[2:])
        return image, functional.max_pool2d(touched, 2 * spread + 1, 1, spread)[0] > 0

    return Exemplars.with_holes((resized(*each) for each in exemplars.pairs), exemplars.periodic)
