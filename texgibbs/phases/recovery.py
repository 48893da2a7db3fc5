"""Phases from pictures that do not hold them exactly: JPEGs, smoothed labels and photographs."""

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.cluster.vq import kmeans, vq
from scipy.spatial.distance import pdist

from texgibbs.models.patterns import MOST_PHASES
from texgibbs.pictures.greys import STRAYS

MOST_PIXELS = 40_000  # that are clustered
CALM = 0.12  # of the whole range; a calm pixel's neighbourhood spans less
TIGHT = 0.15  # of the way to the next phase; nearly all of a phase's calm pixels lie within it
SOFT = 0.05  # share of the pixels at edges that lie between the phases, in a smoothed picture
APART, RAREST = 0.08, 0.001


def has_smoothed_edges(labels: NDArray, table: NDArray) -> bool:
    """Whether several of a few values occur only as steps on the way between two others."""
    low, high = ndimage.minimum_filter(labels, 3), ndimage.maximum_filter(labels, 3)
    between = np.bincount(labels[(low < labels) & (labels < high)], minlength=len(table))
    return (between > 0.9 * np.bincount(labels.ravel())).sum() >= 2


def recovered(pictures: list[NDArray], count: int | None) -> tuple[list[NDArray], NDArray] | None:
    """Labels and values, if the calm parts of the pictures keep tightly to a few values."""
    span = max(float(each.max()) for each in pictures) - min(float(each.min()) for each in pictures)
    calms = [_local_range(each) < CALM * span for each in pictures]
    pixels = _some([each[calm] for each, calm in zip(pictures, calms, strict=True)])
    if np.mean([each.mean() for each in calms]) < 0.1:  # thin phases leave too few
        pixels = _some([each.reshape(-1, each.shape[-1]) for each in pictures])
    for phases in range(MOST_PHASES, 1, -1) if count is None else [count]:
        centres = _centres(pixels, phases)
        cells, distances = vq(pixels.astype(float), centres)
        gaps = np.linalg.norm(centres[:, None] - centres, axis=2) + np.diag([np.inf] * len(centres))
        shares = np.bincount(cells, minlength=phases) / len(cells)
        if shares.min() < RAREST or gaps.min() < APART * span:
            continue
        own = [cells == k for k in range(phases)]
        spreads = [np.quantile(distances[each], 0.9) for each in own]
        if (spreads < TIGHT * gaps.min(1)).all():
            table = np.unique([_commonest(pixels[each]) for each in own], axis=0)
            return [_assigned(p, c, table) for p, c in zip(pictures, calms, strict=True)], table
    return None


def split(pictures: list[NDArray], count: int) -> tuple[list[NDArray], NDArray]:
    """A photograph's pixels in `count` clusters of least variance, and their mean values."""
    pixels = _some([each.reshape(-1, each.shape[-1]) for each in pictures])
    # A few stray pixels would get a phase of their own.
    pixels = pixels.clip(*np.quantile(pixels, [STRAYS, 1 - STRAYS], 0, method="nearest"))
    ordered = pixels[pixels.sum(1, dtype=float).argsort(kind="stable")].astype(float)
    start = np.array([part.mean(0) for part in np.array_split(ordered, count)])
    candidates = [kmeans(ordered, start)[0], _centres(pixels, count)]
    centres = min(candidates, key=lambda each: np.square(vq(ordered, each)[1]).mean())
    table = np.unique(
        (centres if pixels.dtype.kind == "f" else centres.round()).astype(pixels.dtype), axis=0
    )
    return [_distances(each, table).argmin(0).astype(np.uint8) for each in pictures], table


def _some(parts: list[NDArray]) -> NDArray:
    pixels = np.concatenate(parts)
    return np.random.default_rng(0).choice(pixels, min(len(pixels), MOST_PIXELS), False)


def _centres(pixels: NDArray, count: int) -> NDArray:
    """k-means from far-apart starts, which gives a rare phase a centre of its own."""
    points = pixels.astype(float)
    starts = points[[np.square(points - np.median(points, 0)).sum(1).argmin()]]
    for _ in range(count - 1):
        distances = vq(points, starts)[1]
        far = np.flatnonzero(distances > 0.7 * np.quantile(distances, 1 - RAREST / 2))
        if len(far):
            near = points[far][np.linalg.norm(points[far] - points[far[0]], axis=1).argsort()]
            starts = np.vstack([starts, np.median(near[: max(1, len(near) // 4)], 0)])
    return kmeans(points, starts)[0]


def _commonest(pixels: NDArray) -> NDArray:
    values, counts = np.unique(pixels, axis=0, return_counts=True)
    return values[counts.argmax()]


def _local_range(picture: NDArray) -> NDArray:
    size, values = (*[3] * (picture.ndim - 1), 1), picture.astype(np.float32)
    return (ndimage.maximum_filter(values, size) - ndimage.minimum_filter(values, size)).max(-1)


def _distances(picture: NDArray, table: NDArray) -> NDArray:
    return np.stack([np.linalg.norm(picture - row, axis=-1) for row in table.astype(np.float32)])


def _assigned(picture: NDArray, calm: NDArray, table: NDArray) -> NDArray:
    """The nearest phase. A soft edge between two others would give a middle one a false rim."""
    distances = _distances(picture, table)
    labels = distances.argmin(0)
    gap = pdist(table.astype(float)).min()
    if (distances.min(0)[~calm] > 0.2 * gap).sum() <= SOFT * (~calm).sum():
        return labels.astype(np.uint8)  # JPEG keeps edges sharp, and there a thin phase is real
    for phase in range(len(table)):
        near = ndimage.maximum_filter(calm & (labels == phase), 7)
        beside = [ndimage.maximum_filter(labels == other, 5) for other in range(len(table))]
        for first, second in itertools.combinations(range(len(table)), 2):
            one, own, other = table[[first, phase, second]].astype(float)
            way = np.linalg.norm(own - one) + np.linalg.norm(own - other)
            if phase not in (first, second) and way < 1.2 * np.linalg.norm(one - other):
                rim = beside[first] & beside[second] & ~near & (labels == phase)
                distances[phase][rim] = np.inf
    return distances.argmin(0).astype(np.uint8)
