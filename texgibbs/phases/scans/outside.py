"""Finding what surrounds a plug in its scan: air, zeros, a label or no data."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, spatial

from texgibbs.phases.scans.neighbours import variogram

MAX_CELLS = 2**18  # that are looked at; a larger scan is thinned
MIN_SHARE = 0.04  # of the scan
MIN_BALLS = 0.5  # this much of the exemplar's largest ball lies deeper outside than its radius
MAX_STRUCTURE = 0.4  # its variogram over that of the specimen
GAP_RATIO = 2.0  # a gap within the plug's hull is outside if it is this much wider than that ball


def find_outside(
    values: NDArray, zoom: Sequence[int], radii: NDArray, fractions: NDArray
) -> NDArray | None:
    """True on the cells that look like a corner of the scan, and are too far from all others.

    `radii` are those of the exemplar's largest region of each phase, in sites.
    """
    from skimage.filters import threshold_otsu  # slow to import

    step = math.ceil((values.size / MAX_CELLS) ** (1 / values.ndim))
    some, lengths = values[(slice(None, None, step),) * values.ndim], step * np.array(zoom)
    corners = np.sort(some[np.ix_(*[[0, -1]] * some.ndim)], None)
    corners, (least, most) = corners[np.isfinite(corners)], np.nanquantile(some, [0.01, 0.99])
    if not len(corners):
        seen = np.isfinite(some)
        beyond = np.isnan(values) & (seen.sum() >= 8 and _beyond_hull(seen, step, values.shape, 0))
        return beyond if beyond.mean() > MIN_SHARE else None
    for value in dict.fromkeys(corners[[len(corners) // 2, 0, -1]]):
        distances = np.nan_to_num(abs(some - value))
        exact = np.mean(some == value) > MIN_SHARE  # a scanner's noise would not allow that
        if exact:
            unlike = distances > 0
        elif abs(value - (least + most) / 2) > 0.28 * (most - least):  # air has an extreme grey
            unlike = distances > threshold_otsu(distances.ravel())
            unlike &= ndimage.uniform_filter(np.float32(unlike)) > 0.25  # lone ones are noise
        else:
            continue
        depths = ndimage.distance_transform_edt(~unlike, lengths) * np.isfinite(some)
        if unlike.sum() < 8 or depths.max() < radii.min() * (not exact):
            continue
        # A cell that the plug only partly fills would be taken for pores.
        beyond = _beyond_hull(unlike, step, values.shape, 0 if exact else 0.5)
        own = beyond[(slice(None, None, step),) * values.ndim]
        share = np.mean(~unlike[~own]) if not own.all() else 1
        if share > 0.4 and value > np.nanmean(some):  # that is the solid, where it has no pores
            continue
        radius = radii[abs(fractions - share).argmin()] if share > fractions.min() / 10 else 0
        ball = math.pi * radius**some.ndim * some.ndim / 2 / lengths.prod()
        large = (own & ~unlike).mean() > MIN_SHARE and (
            depths[own] > radius
        ).sum() > MIN_BALLS * ball
        steps = (variogram(np.where(each, some, np.nan), 1) for each in (own & ~unlike, ~own))
        if large and next(steps) <= MAX_STRUCTURE * next(steps):
            if (deep := depths > GAP_RATIO * radius).any():
                gaps = ndimage.distance_transform_edt(~deep, lengths) <= GAP_RATIO * radius
                beyond |= gaps[np.ix_(*(np.arange(side) // step for side in values.shape))]
            return beyond & (values == value) if exact else beyond
    return None


def _beyond_hull(inside: NDArray, step: int, shape: Sequence[int], margin: float) -> NDArray:
    """The cells of `shape` less than `margin` within the hull of `inside`, thinned by `step`.

    The hull has no face where the specimen meets a border of the scan.
    """
    points = np.argwhere(inside & ~ndimage.binary_erosion(inside)) * step
    hull = spatial.ConvexHull(points, qhull_options="QJ")
    corners, normals = points[hull.simplices], hull.equations[:, :-1]
    at_start = (corners == 0).any(1) & (normals < -0.9)
    at_end = (corners + step >= shape).any(1) & (normals > 0.9)
    facets = np.unique(hull.equations[~(at_start | at_end).any(1)].round(4), axis=0)
    rows = np.indices(shape[:-1]).reshape(len(shape) - 1, -1).T
    first, last = np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
    for *normal, slope, offset in facets:
        end = -(rows @ normal + offset + margin - 0.01) / (slope or 1e-9)  # where a row crosses it
        if slope >= 0:
            last = np.minimum(last, end)
        else:
            first = np.maximum(first, end)
    places = np.arange(shape[-1])
    return ((places < first[:, None]) | (places > last[:, None])).reshape(shape)
