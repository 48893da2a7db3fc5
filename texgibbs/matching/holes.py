"""Filling each hole of a picture from its own surroundings."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from texgibbs.errors import InputError
from texgibbs.evidence.canvas import MARGINS, Canvas
from texgibbs.pictures.masks import check_hole, separate_holes

SURROUND = 64  # known pixels around a hole that its filling sees
NEIGHBOURHOOD, RIM = 9, 10  # pixels: the side that a place is described by; the width of a rim
UNLIKE = 2.0  # times as far from the rim's usual look as any of the rim itself is
LEAST_SIDE = 40  # of a square that must remain to learn from

Box = tuple[slice, slice]
Solve = Callable[[tuple[int, ...], Tensor, Tensor], Tensor]


class Hole(NamedTuple):
    """A box of the picture; and within it the hole, and all pixels that say nothing of it."""

    box: Box
    hole: Tensor
    unknown: Tensor


def holes_of(
    picture: Tensor, mask: Tensor, ignored: Tensor | None, alike: bool = True
) -> list[Hole]:
    """The holes of a `(1, C, H, W)` picture, the largest first.

    With `alike`, surroundings of another texture than the hole's rim count as unknown.
    """
    for name, each in ("mask", mask), ("ignore", ignored):
        if each is not None and each.shape != picture.shape[2:]:
            sizes = ("×".join(map(str, shape)) for shape in (each.shape, picture.shape[2:]))
            raise InputError(
                "The {} is {} and the image {}; make them one size.".format(name, *sizes)
            )
    step = 1 + max(mask.shape) // 1024
    check_hole(mask, picture[0, :, ::step, ::step][:, ~mask[::step, ::step]])
    found = []
    for (rows, columns), part in separate_holes(mask, SURROUND):
        near = Canvas(part, 0, SURROUND).part
        hole = part[*near]
        top, left = rows.start + near[0].start, columns.start + near[1].start
        box = slice(top, top + hole.shape[0]), slice(left, left + hole.shape[1])
        unknown = mask[box] if ignored is None else mask[box] | ignored[box]
        found.append(
            Hole(box, hole, _with_unlike(picture[0, :, *box], hole, unknown) if alike else unknown)
        )
    return sorted(found, key=lambda each: -int(each.hole.sum()))


def _with_unlike(picture: Tensor, hole: Tensor, unknown: Tensor) -> Tensor:
    """Add the regions whose local colour or contrast is far from any on the hole's rim."""
    from scipy import ndimage  # slow to import

    known, values = ~unknown.cpu().numpy(), picture.cpu().double().numpy()

    def local(planes: np.ndarray) -> np.ndarray:
        sums, counts = (
            ndimage.uniform_filter(e, NEIGHBOURHOOD, axes=(-2, -1))
            for e in (planes * known, 1.0 * known)
        )
        return sums / counts.clip(1e-6)

    means = local(values)
    looks = np.concatenate([means, np.sqrt((local(values**2) - means**2).clip(0))])
    if not (rim := known & ndimage.maximum_filter(hole.cpu().numpy(), 2 * RIM + 1)).any():
        return unknown
    centre, spread = (f(looks[:, rim], 1)[:, None, None] for f in (np.mean, np.std))
    distances = np.linalg.norm((looks - centre) / (spread + 2e-3), axis=0)
    # Single odd elements belong to the texture, so only regions count.
    unlike = ndimage.minimum_filter(distances > UNLIKE * distances[rim].max(), NEIGHBOURHOOD + 4)
    left = known & ~(ndimage.maximum_filter(unlike, NEIGHBOURHOOD + 8) & ~rim)
    enough = ndimage.minimum_filter(left, LEAST_SIDE, mode="constant").any()
    return torch.from_numpy(~left).to(unknown.device) if enough else unknown


def solved(guess: Tensor, unknown: Tensor, periodic: bool, solve: Solve) -> Tensor:
    """Tori that hold the known pixels of `guess` in their corner."""
    canvas = Canvas(unknown, 0 if periodic else MARGINS["hole"])
    return solve(canvas.known.shape, canvas.cut(guess, float(guess.mean())), canvas.known)


def paste(images: Tensor, place: Hole, tori: Tensor) -> None:
    """Write the hole of each torus into `images`."""
    (height, width), around = place.hole.shape, images[..., *place.box]
    around.copy_(tori[..., :height, :width].where(place.hole, around))
