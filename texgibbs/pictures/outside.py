"""What in a picture or a volume is no specimen: the air around a plug, a frame or a data bar."""

import numpy as np
from numpy.typing import NDArray

MIN_SHARE = 0.04  # of the picture; a smaller outside does little harm
MIN_DEPTH_RATIO = 2.0  # the outside is this much deeper than any region of its value within
BAR_HEIGHT, BAR_FILL = 0.3, 0.5  # a bar's greatest share of the rows, and its least of one value
MIN_EDGES = 16  # that the uniform lines lack together, or they could be the texture's by chance
Region = tuple[NDArray, NDArray] | None  # a mask, and the value that it mostly holds


def border_region(picture: NDArray) -> Region:
    """The mask of a uniform region along the border of `([D,] H, W, channels)`, and its value.

    None if there is none, or if the texture itself has such regions. A volume is taken for a core
    along one of its axes.
    """
    if picture.ndim == 3:
        if not (parts := [each for each in _frame_and_plug(picture) if each]):
            return None
        return parts[0][0] | parts[-1][0], parts[-1][1]
    for axis in range(3):
        stack = np.moveaxis(picture, axis, 0)
        frame, plug = _frame_and_plug(stack[len(stack) // 2])
        if middle := plug or frame:
            mask, value = middle
            masks = [_beyond_hull(e, value) if plug else mask & (e == value).all(-1) for e in stack]
            if (
                np.mean([(each & mask).sum() for each in masks])
                > (0.7 if plug else BAR_FILL) * mask.sum()
            ):
                return np.stack(
                    [each | (frame[0] if frame else False) for each in masks], axis
                ), value
    return None


def _frame_and_plug(picture: NDArray) -> tuple[Region, Region]:
    if (frame := _frame(picture)) is None:
        return None, _around_plug(picture)
    inner, whole = np.ix_(~frame[0].all(1), ~frame[0].all(0)), frame[0].copy()
    if plug := _around_plug(picture[inner]):
        whole[inner] = plug[0]
        return frame, (whole, plug[1])
    plug = _around_plug(picture)  # the frame may be part of what surrounds it
    return frame, plug if plug and (plug[0] & ~whole).mean() > MIN_SHARE else None


def _around_plug(picture: NDArray) -> Region:
    corners = picture[[0, 0, -1, -1], [0, -1, 0, -1]]
    value = corners[(corners[:, None] == corners).all(2).sum(1).argmax()]
    blank = (picture == value).all(-1)
    if (corners == value).all(1).sum() < 2 or not MIN_SHARE < blank.mean() < 1:
        return None
    from scipy import ndimage  # slow to import, and most pictures have ended above

    outside = _beyond_hull(picture, value)
    if outside.mean() < MIN_SHARE:
        return None
    depths = (ndimage.distance_transform_edt(each).max() for each in (outside, blank & ~outside))
    return (outside, value) if next(depths) > MIN_DEPTH_RATIO * next(depths) else None


def _beyond_hull(picture: NDArray, value: NDArray) -> NDArray:
    from skimage.morphology import convex_hull_image

    rest = (picture != value).any(-1)
    return ~convex_hull_image(rest) if rest.any() else ~rest


def _frame(picture: NDArray) -> Region:
    """The strips along the sides that end in a uniform line, where the texture has no such line."""
    mask, lacking, found = np.zeros(picture.shape[:2], bool), [], []
    for turns in range(4):
        rows, own = np.rot90(picture, turns), np.rot90(mask, turns)
        edges = (rows[:, 1:] != rows[:, :-1]).any(2)[
            :, rows.shape[1] // 16 : -1 - rows.shape[1] // 16
        ]
        counts, depth = edges.sum(1), int(BAR_HEIGHT * len(rows))
        usual = np.median(inner := counts[depth : len(rows) - depth])
        uniform = np.flatnonzero(counts[:depth] <= usual / 16)
        if len(uniform) and inner.min() > usual / 8:
            value, end = rows[uniform[len(uniform) // 2], rows.shape[1] // 2], uniform[-1] + 1
            if (rows[:end] == value).all(2).mean() > BAR_FILL or len(uniform) > BAR_FILL * end:
                own[:end] = True
                lacking.append(usual * len(uniform) ** 0.5)
                found.append(value)
    if sum(lacking) < MIN_EDGES or (mask.mean() < MIN_SHARE and len(found) < 4):
        return None
    return mask, found[0]
