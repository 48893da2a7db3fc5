"""The sections that stand for each plane of a volume."""

from collections.abc import Sequence

from torch import Tensor

from texgibbs.models.exemplars import Exemplars

MAX_SECTION_PIXELS = 2**19  # taken from a volume across each axis


def planes_of(volumes: Sequence[tuple[Tensor, Tensor | None]], periodic: bool) -> list[Exemplars]:
    """Evenly spaced slices across each axis, of `(1, C, D, H, W)` volumes with their holes.

    Slices that touch a hole are left out if the others suffice, and so are those mostly in one.
    """
    planes = []
    for axis in range(3):
        found, known = [], []
        for volume, hole in volumes:
            for index, section in enumerate(volume.unbind(2 + axis)):
                own = None if hole is None else hole.select(axis, index)
                known.append(1.0 if own is None else 1 - int(own.sum()) / own.numel())
                found.append((section, None if known[-1] == 1 else own))
        least = 1 if 3 * known.count(1) >= len(known) else max(known) / 2
        kept = [each for each, share in zip(found, known, strict=True) if share >= least]
        count = min(len(kept), max(1, MAX_SECTION_PIXELS // kept[0][0].shape[2:].numel()))
        chosen = [kept[(2 * k + 1) * len(kept) // (2 * count)] for k in range(count)]
        planes.append(Exemplars.with_holes(chosen, periodic))
    return planes


def with_symmetries(sections: Exemplars) -> Exemplars:
    """The sections' flips and quarter turns. Several sections share the eight among them."""
    pairs, shares = sections.pairs, min(8, len(sections.images))
    turned = [
        (_turned(image, turn), None if hole is None else _turned(hole, turn))
        for turn in range(8)
        for index, (image, hole) in enumerate(pairs)
        if (turn - index) % shares == 0
    ]
    return Exemplars.with_holes(turned, sections.periodic)


def _turned(image: Tensor, turn: int) -> Tensor:
    image = image.flip([dim for dim in (-2, -1) if turn >> (dim + 2) & 1])
    return (image.mT if turn >= 4 else image).contiguous()
