"""Masks and transparency, in whatever way they were painted."""

import itertools

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from texgibbs.errors import InputError, warn

COLOUR_TOLERANCE = 0.1  # colours nearer than this count as one


def painted(planes: Tensor) -> Tensor:
    """Where a `(1, 3 or 4, ...)` mask of floats marks the hole.

    That is whatever is not black; what was erased from a picture; or, where nothing else says
    which of two parts is meant, the smaller.
    """
    colours, alpha = planes[:3].abs(), planes[3:]
    if alpha.numel() and alpha.min() < alpha.max():
        shown = alpha[0] >= alpha.max() / 2
        visible = colours[:, shown]
        if (visible.amax(1) - visible.amin(1)).max() <= COLOUR_TOLERANCE * colours.max():
            return _smaller(shown)
        if len(visible.unique(dim=1).T) > 2:
            return ~shown
        colours = colours * shown
    strength, top = colours.amax(0), colours.max()
    if strength.min() == 0 and _is_numbered(strength):
        return strength > 0
    if strength.min() >= top / 2 > 0:  # one colour on white, say
        usual = colours.flatten(1).median(1).values.view(-1, *[1] * strength.ndim)
        if (difference := (colours - usual).abs().amax(0)).max() <= COLOUR_TOLERANCE * top:
            return torch.ones_like(strength, dtype=torch.bool)
        strength, top = difference, difference.max()
    if ((strength > 0.2 * top) & (strength < 0.8 * top)).float().mean() > 0.5:
        raise InputError(
            "The mask has mostly middle greys, like a photograph; paint the hole white and the "
            "rest black, or erase it."
        )
    return (strength > 0) & (strength >= top / 2)


def _is_numbered(strength: Tensor) -> bool:
    """Whether a mask's faint sites are holes with low numbers, and no soft edges or JPEG noise.

    Most of them then equal every marked neighbour.
    """
    faint = (strength > 0) & (strength < strength.max() / 2)
    even = faint.clone()
    for dim, shift in itertools.product(range(strength.ndim), (-1, 1)):
        beside = strength.roll(shift, dim)
        even &= (beside == strength) | (beside == 0)
    return bool(even.sum() > 0.5 * faint.sum())


def _smaller(part: Tensor) -> Tensor:
    return part if part.float().mean() <= 0.5 else ~part


def check_hole(hole: Tensor, known: Tensor) -> None:
    """Name a mask that hides nothing, or is likely inverted. `known` is `(channels, n)` pixels."""
    if hole.all() or not hole.any():
        what = "everything" if hole.all() else "nothing"
        raise InputError(f"The mask hides {what}; paint the hole white and the rest black.")
    if (share := int(hole.count_nonzero()) / hole.numel()) <= 0.5:
        return
    inverted = f"The mask hides {share:.0%} of the image"
    advice = "inverted: the hole should be white, and the rest black."
    commonest = (known == known.median(1, True).values).all(0).float().mean()
    if commonest == 1:
        raise InputError(f"{inverted}, and leaves one flat colour. It is probably {advice}")
    if share > 0.6:
        warn(f"{inverted}. It may be {advice}")


def separate_holes(hole: Tensor, margin: int) -> list[tuple[tuple[slice, slice], Tensor]]:
    """Split an `(H, W)` mask into parts that lie more than `margin` apart.

    Each comes as a box with at least that margin around it, and as a mask within the box.
    """
    from scipy import ndimage  # slow to import

    cells = hole.cpu().numpy()
    for axis, side in enumerate(hole.shape):
        cells = np.logical_or.reduceat(cells, np.arange(0, side, margin), axis)
    labels, parts = ndimage.label(cells, np.ones((3, 3)))[0], []
    for label, found in enumerate(ndimage.find_objects(labels), 1):
        around = tuple(slice(max(0, each.start - 1), each.stop + 1) for each in found)
        rows, columns = (slice(each.start * margin, each.stop * margin) for each in around)
        inside = hole[rows, columns]
        labelled = (labels[around] == label).repeat(margin, 0).repeat(margin, 1)
        labelled = labelled[: inside.shape[0], : inside.shape[1]]
        parts.append(((rows, columns), inside & torch.from_numpy(labelled).to(hole.device)))
    return parts


def largest_rectangle(inside: Tensor) -> tuple[slice, slice]:
    """The rows and columns of a large, squarish rectangle that lies wholly `inside` `(H, W)`."""
    mask, best, found = inside.cpu().numpy(), 0, (slice(0), slice(0))
    columns, width = np.arange(mask.shape[1]), mask.shape[1]
    height, left, right = np.zeros(width, int), np.zeros(width, int), np.full(width, width)
    for y, row in enumerate(mask):  # each column's run of rows, widened as far as it goes
        starts = np.maximum.accumulate(np.where(row, 0, columns + 1))
        ends = np.minimum.accumulate(np.where(row, width, columns)[::-1])[::-1]
        height = np.where(row, height + 1, 0)
        left = np.where(row, np.maximum(left, starts), 0)
        right = np.where(row, np.minimum(right, ends), width)
        scores = height * (right - left) * np.minimum(height, right - left)
        if scores[x := scores.argmax()] > best:
            best, found = scores[x], (slice(y + 1 - height[x], y + 1), slice(left[x], right[x]))
    return found


def whole_part(labels: NDArray, hole: NDArray | None) -> NDArray:
    """A large box without ignored sites; or all of `labels`, if those are scattered."""
    if hole is None:
        return labels
    boxes = []
    for axis in range(3) if labels.ndim == 3 else [None]:
        box = list(largest_rectangle(torch.from_numpy(~hole if axis is None else ~hole.any(axis))))
        boxes.append(
            labels[tuple(box if axis is None else [*box[:axis], slice(None), *box[axis:]])]
        )
    return max([*boxes, labels], key=lambda each: each.size / (20 if each is labels else 1))


def filled(values: NDArray, hole: NDArray) -> NDArray:
    """`values`, in which each site of the `hole` takes the value of the nearest other site."""
    from scipy import ndimage  # slow to import, and most runs never need it

    if not hole.any() or hole.all():
        return values
    nearest = ndimage.distance_transform_edt(hole, return_distances=False, return_indices=True)
    return values[tuple(nearest)]
