"""The lengths of sites: bringing sections to one, and checking that planes agree."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from texgibbs.errors import InputError, warn
from texgibbs.memory import require_memory
from texgibbs.models.patterns import PLANE_NAMES, PLANES
from texgibbs.phases.reconstruction.encoding import offsets_for
from texgibbs.pictures.labels import LabelArray
from texgibbs.pictures.lengths import unit_ratio

Spacing = tuple[float, ...]
SAME = 0.01  # spacings that differ by a smaller share are taken as equal
# Ratios between two sections' numbers of boundaries along their shared axis.
CHANCE_RATIO, CLEAR_RATIO = 1.3, 1.6


def choose_spacing(
    arrays: Sequence[LabelArray], axes_of: list[tuple[int, ...]], given: Spacing | None
) -> tuple[Spacing | None, list[Spacing | None]]:
    """The `(z, y, x)` spacing to work at, and each array's own, in the first known unit.

    `axes_of` says along which axes each array lies. `given` replaces what the files say, unless
    they disagree with one another; then they are brought to it, or else to their finest.
    """
    unit = next((each.unit for each in arrays if each.unit), "")
    stored = [a.spacing and tuple(s * unit_ratio(a.unit, unit) for s in a.spacing) for a in arrays]
    along: list[list[float]] = [[], [], []]
    for spacing, axes in zip(stored, axes_of, strict=True):
        for length, axis in zip(spacing or (), axes, strict=False):
            along[axis].append(length)
    if not any(each and max(each) > (1 + SAME) * min(each) for each in along):
        stored = [None] * len(arrays)
    if given is None and any(along):
        finest = min(itertools.chain(*along))
        given = tuple(min(each, default=finest) for each in along)
    return given, stored


def resized(
    labels: NDArray, hole: NDArray | None, old: Spacing, new: Spacing
) -> tuple[NDArray, NDArray | None]:
    """Labels and their hole at another spacing. Boundaries stay smooth, and phases keep shares."""
    if np.allclose(old, new, SAME, 0):
        return labels, hole
    from skimage.transform import resize  # slow to import, and seldom needed

    size = [max(2, round(side * a / b)) for side, a, b in zip(labels.shape, old, new, strict=True)]
    shares = torch.from_numpy(np.bincount(labels.ravel()) / labels.size).float()
    require_memory(1, size, 200 * len(shares), shares.device)
    widths = 0.5 * (np.array(size) > labels.shape)  # enlarged steps would stay square
    masks = (gaussian_filter(np.float32(labels == k), widths) for k in range(len(shares)))
    scores = np.stack([resize(each, size, 3, clip=False) for each in masks], -1)
    scores += np.random.default_rng(0).random(scores.shape, np.float32) / 100  # breaks ties
    scores += offsets_for(torch.from_numpy(scores), shares).numpy()
    hole = None if hole is None else resize(hole.astype(np.float32), size, 1) > 0.1
    return scores.argmax(-1).astype(np.uint8), hole


def check_planes(labels: Sequence[NDArray], holes: Sequence[NDArray | None]) -> None:
    """Name sections of xy, xz and yz that disagree along the axis that they share."""
    counts = np.array(
        [[_boundaries(*e, k) for k in (0, 1)] for e in zip(labels, holes, strict=True)]
    )

    def worst(turned: Sequence[int]) -> tuple[float, int, int]:
        rates = [
            dict(zip(axes, sides[:: -1 if k in turned else 1], strict=True))
            for k, (axes, sides) in enumerate(zip(PLANES[3], counts, strict=True))
        ]
        return max(
            (math.exp(abs(math.log(rates[a][axis] / rates[b][axis]))), a, b)
            for a, b in itertools.combinations(range(3), 2)
            for axis in rates[a].keys() & rates[b].keys()
        )

    ratio, first, second = worst(())
    if ratio < CLEAR_RATIO:
        return
    [axis] = set(PLANE_NAMES[first]) & set(PLANE_NAMES[second])
    what = (
        f"The {PLANE_NAMES[first]} and {PLANE_NAMES[second]} sections disagree along {axis}: one "
        f"has {ratio:.1f} times as many boundaries. Rows and columns must be (y, x), (z, x), (z, y)"
    )
    choices = [each for count in (1, 2, 3) for each in itertools.combinations(range(3), count)]
    if turned := next((each for each in choices if worst(each)[0] < CHANCE_RATIO), None):
        names = " and ".join(PLANE_NAMES[each] for each in turned)
        raise InputError(f"{what}. Probably turned: {names}. Swap the rows and columns there.")
    warn(f"{what}, at one pixel size. No volume can have all three.")


def _boundaries(labels: NDArray, hole: NDArray | None, axis: int) -> float:
    lines, known = (
        np.moveaxis(e, axis, 0) for e in (labels, labels >= 0 if hole is None else ~hole)
    )
    pairs = known[1:] & known[:-1]
    return (((lines[1:] != lines[:-1]) & pairs).sum() + 20) / (
        pairs.sum() + 1
    )  # 20 is within chance
