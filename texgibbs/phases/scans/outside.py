"""Finding what surrounds a plug in its scan: air, zeros, a label or no data.

It lies beyond the convex hull of the cells that are unlike a corner. It must be featureless, and
deeper than any such region of the exemplar.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, spatial

from texgibbs.phases.scans.neighbours import variogram
from texgibbs.pictures.masks import filled

MAX_CELLS = 2**18  # that are looked at; a larger scan is thinned
MIN_SHARE = 0.04  # of the scan
MIN_BALLS = 0.5  # this much of the exemplar's largest ball lies deeper outside than its radius
MAX_STRUCTURE, MAX_SMOOTHED = 0.4, 0.2  # its variogram over the specimen's; and once it is smoothed
GAP_RATIO = 2.0  # a gap within the plug's hull is outside if it is this much wider than that ball


def find_outside(
    values: NDArray, zoom: Sequence[int], radii: NDArray, fractions: NDArray
) -> NDArray | None:
    """True on the cells around the specimen: any padding, and the air within that.

    `radii` are those of the exemplar's largest region of each phase, in sites.
    """
    step, found = math.ceil((values.size / MAX_CELLS) ** (1 / values.ndim)), None
    some = values[(slice(None, None, step),) * values.ndim]
    if np.isnan(_corners(some)).all() and (seen := np.isfinite(some)).sum() >= 8:
        found = np.isnan(values) & _beyond_hull(seen, step, values.shape, 0)
    for _ in range(2):
        rest = values if found is None else np.where(found, np.nan, values)
        if (layer := _layer(rest, step, step * np.array(zoom), radii, fractions)) is None:
            break
        found = layer if found is None else found | layer
        if np.nanmin(rest[layer]) < np.nanmax(rest[layer]):  # only padding has more within it
            break
    return found if found is not None and found.mean() > MIN_SHARE else None


def _corners(values: NDArray) -> NDArray:
    return np.sort(values[np.ix_(*[[0, -1]] * values.ndim)], None)


def _layer(
    values: NDArray, step: int, lengths: NDArray, radii: NDArray, fractions: NDArray
) -> NDArray | None:
    """The cells that look like those nearest to a corner, and are too far from all others."""
    from skimage.filters import threshold_otsu  # slow to import

    thinned = (slice(None, None, step),) * values.ndim
    if not (seen := np.isfinite(some := values[thinned])).any():
        return None
    corners = _corners(whole := some if seen.all() else filled(some, ~seen))
    least, most = np.nanquantile(some, [0.01, 0.99])
    for value in dict.fromkeys(corners[[len(corners) // 2, 0, -1]]):
        distances = np.nan_to_num(abs(some - value))
        exact = np.mean(some == value) > MIN_SHARE  # a scanner's noise would not allow that
        if exact:
            unlike = distances > 0
        else:
            unlike = distances > threshold_otsu(distances[seen])
            unlike &= ndimage.uniform_filter(np.float32(unlike)) > 0.25  # lone ones are noise
        depths = ndimage.distance_transform_edt(~unlike, lengths) * seen
        if unlike.sum() < 8 or depths.max() < radii.min() * (not exact):
            continue
        # A cell that the plug only partly fills would be taken for pores.
        beyond = _beyond_hull(unlike, step, values.shape, 0 if exact else 0.5)
        own, within = beyond[thinned] & seen & ~unlike, ~beyond[thinned] & seen
        share = np.mean(~unlike[within]) if within.any() else 1
        if not own.any() or (share > 0.4 and np.median(some[own]) > np.nanmean(some)):
            continue  # that is the solid, where it has no pores
        radius = radii[abs(fractions - share).argmin()] if share > fractions.min() / 10 else 0
        ball = math.pi * radius**some.ndim * some.ndim / 2 / lengths.prod()
        large = own.mean() > MIN_SHARE and (depths[own] > radius).sum() > MIN_BALLS * ball
        clear = exact or abs(value - (least + most) / 2) > 0.28 * (most - least)  # as air's grey is
        featureless = clear and _structure(some, own, within) <= MAX_STRUCTURE
        if large and (featureless or _surrounds(whole, own | ~seen, seen, within)):
            if (deep := depths > GAP_RATIO * radius).any():
                gaps = ndimage.distance_transform_edt(~deep, lengths) <= GAP_RATIO * radius
                beyond |= gaps[np.ix_(*(np.arange(side) // step for side in values.shape))]
            return beyond & (values == value) if exact else beyond
    return None


def _structure(values: NDArray, cells: NDArray, specimen: NDArray) -> float:
    there, here = (variogram(np.where(each, values, np.nan), 1) for each in (cells, specimen))
    return there / here if here else math.inf


def _surrounds(values: NDArray, cells: NDArray, seen: NDArray, specimen: NDArray) -> bool:
    """Whether cells of any grey fill all corners, and are even but for their noise and edge."""
    inner = ndimage.binary_erosion(cells, iterations=2, border_value=1) & seen
    if not _corners(cells).all() or inner.mean() < MIN_SHARE:
        return False
    return _structure(ndimage.uniform_filter(values), inner, specimen) <= MAX_SMOOTHED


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
