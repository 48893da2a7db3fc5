"""Phases from pictures that do not hold them exactly: JPEGs, smoothed labels and photographs."""

import itertools

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage
from scipy.cluster.vq import vq
from scipy.spatial.distance import pdist

from texgibbs.histograms.clusters import lloyd
from texgibbs.models.patterns import MAX_PHASES
from texgibbs.pictures.greys import OUTLIER_SHARE

MAX_PIXELS = 40_000  # that are clustered
FLAT_RANGE = 0.12  # of the whole range; an interior pixel's neighbourhood spans less
MAX_SPREAD = 0.15  # of the way to the next phase; nearly all of a phase's interior lies within it
SOFT_EDGE_SHARE = (
    0.05  # share of the pixels at edges that lie between the phases, in a smoothed picture
)
MIN_GAP = 0.08  # between the values of two phases, as a share of the whole range
MIN_SHARE = 0.001  # of the pixels, that a phase must have
ROUNDS = 30  # of k-means


def thin_layers(labels: NDArray, table: NDArray) -> int:
    """How many of a few values occur only as steps on the way between two others."""
    if len(table) < 4:  # one such layer is an ordinary coating, and volumes are slow to filter
        return 0
    low, high = ndimage.minimum_filter(labels, 3), ndimage.maximum_filter(labels, 3)
    between = np.bincount(labels[(low < labels) & (labels < high)], minlength=len(table))
    return int((between > 0.9 * np.bincount(labels.ravel())).sum())


def has_smoothed_edges(labels: NDArray, table: NDArray) -> bool:
    """Whether several values are `thin_layers`."""
    return thin_layers(labels, table) >= 2


def recovered(pictures: list[NDArray], count: int | None) -> tuple[list[NDArray], NDArray] | None:
    """Labels and values, if the pictures' flat interiors keep close to a few values."""
    span = max(float(each.max()) for each in pictures) - min(float(each.min()) for each in pictures)
    interiors = [_local_range(each) < FLAT_RANGE * span for each in pictures]
    pixels = _subsample(
        [each[interior] for each, interior in zip(pictures, interiors, strict=True)]
    )
    if np.mean([each.mean() for each in interiors]) < 0.1:  # thin phases leave too few
        pixels = _subsample([each.reshape(-1, each.shape[-1]) for each in pictures])
    for phases in range(MAX_PHASES, 1, -1) if count is None else [count]:
        centres = _centres(pixels, phases)
        cells, distances = vq(pixels.astype(float), centres)
        gaps = np.linalg.norm(centres[:, None] - centres, axis=2) + np.diag([np.inf] * len(centres))
        shares = np.bincount(cells, minlength=phases) / len(cells)
        if shares.min() < MIN_SHARE or gaps.min() < MIN_GAP * span:
            continue
        own = [cells == k for k in range(phases)]
        spreads = [np.quantile(distances[each], 0.9) for each in own]
        if (spreads < MAX_SPREAD * gaps.min(1)).all():
            table = np.unique([_mode(pixels[each]) for each in own], axis=0)
            return [_assigned(p, c, table) for p, c in zip(pictures, interiors, strict=True)], table
    return None


def split(pictures: list[NDArray], count: int) -> tuple[list[NDArray], NDArray]:
    """A photograph's pixels in `count` clusters of least variance, and their mean values."""
    pixels = _subsample([each.reshape(-1, each.shape[-1]) for each in pictures])
    # A few outliers would get a phase of their own.
    pixels = pixels.clip(
        *np.quantile(pixels, [OUTLIER_SHARE, 1 - OUTLIER_SHARE], 0, method="nearest")
    )
    ordered = pixels[pixels.sum(1, dtype=float).argsort(kind="stable")].astype(float)
    start = np.array([part.mean(0) for part in np.array_split(ordered, count)])
    candidates = [_clustered(ordered, start), _centres(pixels, count)]
    centres = min(candidates, key=lambda each: np.square(vq(ordered, each)[1]).mean())
    table = np.unique(
        (centres if pixels.dtype.kind == "f" else centres.round()).astype(pixels.dtype), axis=0
    )
    return [_distances(each, table).argmin(0).astype(np.uint8) for each in pictures], table


def _subsample(parts: list[NDArray]) -> NDArray:
    pixels = np.concatenate(parts)
    return np.random.default_rng(0).choice(pixels, min(len(pixels), MAX_PIXELS), False)


def _centres(pixels: NDArray, count: int) -> NDArray:
    """k-means from farthest-point starts, which gives a rare phase a centre of its own."""
    points = pixels.astype(float)
    starts = points[[np.square(points - np.median(points, 0)).sum(1).argmin()]]
    for _ in range(count - 1):
        distances = vq(points, starts)[1]
        far = np.flatnonzero(distances > 0.7 * np.quantile(distances, 1 - MIN_SHARE / 2))
        if len(far):
            near = points[far][np.linalg.norm(points[far] - points[far[0]], axis=1).argsort()]
            starts = np.vstack([starts, np.median(near[: max(1, len(near) // 4)], 0)])
    return _clustered(points, starts)


def _clustered(points: NDArray, starts: NDArray) -> NDArray:
    """The centres that k-means reaches, less any that have no points."""
    centres = lloyd([torch.from_numpy(points)] * ROUNDS, torch.from_numpy(starts)).numpy()
    return centres[np.unique(vq(points, centres)[0])]


def _mode(pixels: NDArray) -> NDArray:
    values, counts = np.unique(pixels, axis=0, return_counts=True)
    return values[counts.argmax()]


def _local_range(picture: NDArray) -> NDArray:
    size, values = (*[3] * (picture.ndim - 1), 1), picture.astype(np.float32)
    return (ndimage.maximum_filter(values, size) - ndimage.minimum_filter(values, size)).max(-1)


def _distances(picture: NDArray, table: NDArray) -> NDArray:
    return np.stack([np.linalg.norm(picture - row, axis=-1) for row in table.astype(np.float32)])


def _assigned(picture: NDArray, interior: NDArray, table: NDArray) -> NDArray:
    """The nearest phase. A soft edge between two others would give a middle one a false rim."""
    distances = _distances(picture, table)
    labels = distances.argmin(0)
    gap = pdist(table.astype(float)).min()
    if (distances.min(0)[~interior] > 0.2 * gap).sum() <= SOFT_EDGE_SHARE * (~interior).sum():
        return labels.astype(np.uint8)  # JPEG keeps edges sharp, and there a thin phase is real
    for phase in range(len(table)):
        near = ndimage.maximum_filter(interior & (labels == phase), 7)
        beside = [ndimage.maximum_filter(labels == other, 5) for other in range(len(table))]
        for first, second in itertools.combinations(range(len(table)), 2):
            one, own, other = table[[first, phase, second]].astype(float)
            way = np.linalg.norm(own - one) + np.linalg.norm(own - other)
            if phase not in (first, second) and way < 1.2 * np.linalg.norm(one - other):
                rim = beside[first] & beside[second] & ~near & (labels == phase)
                distances[phase][rim] = np.inf
    return distances.argmin(0).astype(np.uint8)
