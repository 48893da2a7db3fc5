"""A scan's cupping, drift and rings.

They blur the peaks of its histogram, so they are fitted to make the histogram sharp. A gradient of
porosity leaves the peaks in place and changes only their weights, so the fit ignores such changes.
"""

import itertools
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

MIN_CELLS, MAX_CELLS = 2**16, 2**21  # that are looked at, of a scan that has so many
BINS, SMOOTHING = 256, 2.0  # of the histogram over twice the values' range; the second is in bins
ROUNDS, CENTRED_AT = 12, (0, 3, 7)  # the axis is sought again in those rounds
RING_STEP = 0.5  # cells between the knots of the rings' profile
DEPENDENCE = 3.0  # neighbouring cells are not independent, so a variance counts this many times
MIN_NATS = 0.02  # nats a cell; a background that explains less is left alone
PEAKED, SHARP = 2.0, 10.0  # sharpnesses: below the first no peak tells a background from porosity
LEAST_GAIN = 0.2
OFFSETS = "offset", "rings", "slices"


@dataclass(frozen=True, eq=False)
class Background:
    """A cell that should hold x holds `pivot + offset + (1 + gain) · (x − pivot)`.

    The gain is a quadratic of the place. The offset is another, plus a value for each slice across
    `axis`, plus a profile of `rings` about that axis, which passes through `centre`.
    """

    shape: tuple[int, ...]
    pivot: float
    offset: NDArray
    gain: NDArray
    axis: int | None
    centre: NDArray
    slices: NDArray
    rings: NDArray

    def at(self, places: NDArray) -> tuple[NDArray, NDArray]:
        """The offset and the gain at `(axes, n)` places."""
        terms, radii = _quadratics(places, self.shape), _radii(places, self.axis, self.centre)
        offset = self.offset @ terms + np.interp(radii, np.arange(len(self.rings)), self.rings)
        offset += 0 if self.axis is None else self.slices[places[self.axis]]
        return offset, self.gain @ terms

    def removed_from(self, plane: NDArray, index: int) -> NDArray:
        """A picture without it; or a volume's slice, which is at that `index`."""
        places = np.indices(plane.shape).reshape(2, -1)
        offset, gain = self.at(np.vstack([np.full(plane.size, index), places])[-len(self.shape) :])
        flat = self.pivot + (plane.ravel() - self.pivot - offset) / (1 + gain).clip(LEAST_GAIN)
        return flat.astype(plane.dtype).reshape(plane.shape)

    def removed(self, values: NDArray) -> NDArray:
        """The scan without it. It is taken out slice by slice, to save memory."""
        planes = values.reshape(-1, *values.shape[-2:])
        return np.stack([*map(self.removed_from, planes, itertools.count())]).reshape(values.shape)


def some_cells(values: NDArray, most: int) -> NDArray:
    """The flat places of at most that many of the cells that were seen. All runs get the same."""
    places = np.arange(min(values.size, most))
    if values.size > most:
        places = np.sort(np.random.default_rng(0).integers(values.size, size=most))
    return places[np.isfinite(values.flat[places])]


def fit_background(values: NDArray) -> Background | None:
    """The background of a picture or a volume, in which NaN is unseen; None if it has none."""
    chosen = some_cells(values, min(MAX_CELLS, max(MIN_CELLS, values.size // 64)))
    places, given = np.array(np.unravel_index(chosen, values.shape)), values.flat[chosen]
    low, high = np.quantile(given, [0.01, 0.99])
    if low == high:
        return None
    fit = _Fit((given - low) / (high - low), places, values.shape)
    before = fit.histogram
    fit.smooth_round("offset")
    if before.sharpness < SHARP:
        fit.restart_from_mean("offset")
    fit.profile_round(recentre=False)  # uneven slices would pass for rings about another axis
    for number in range(ROUNDS):
        if number == 2:
            if fit.histogram.entropy > before.entropy - MIN_NATS / 10:
                return None
            for key in fit.profiles():
                fit.restart_from_mean(key)
            fit.start_gain()
        for key in ("offset", "gain")[: 1 + (number >= 2)]:
            fit.smooth_round(key)
        fit.profile_round(recentre=number in CENTRED_AT)
    after = fit.histogram
    if after.entropy > before.entropy - MIN_NATS or after.sharpness < max(before.sharpness, PEAKED):
        return None
    offset, gain = (fit.parts[key] @ fit.whitening for key in ("offset", "gain"))
    parts = offset, fit.parts["slices"], fit.parts["rings"], fit.pivot
    offset, slices, rings, pivot = (each * (high - low) for each in parts)
    return Background(values.shape, low + pivot, offset, gain, fit.axis, fit.centre, slices, rings)


class _Histogram:
    """That of the `given` values, less the background that `fields` hold at each."""

    def __init__(self, given: NDArray, fields: dict[str, NDArray], pivot: float) -> None:
        gain = (1 + fields["gain"]).clip(LEAST_GAIN)
        flat = (given - pivot - sum(fields[each] for each in OFFSETS)) / gain
        least = -0.5 - pivot
        self.bins = ((flat - least) * (BINS / 2)).astype(int).clip(0, BINS - 1)
        self.centres = least + (np.arange(BINS) + 0.5) * 2 / BINS
        self.weights = np.bincount(self.bins, minlength=BINS) / len(flat)
        smooth = ndimage.gaussian_filter1d(self.weights, SMOOTHING, mode="constant")
        self.logs = np.log(smooth + 0.01 / BINS)
        self.entropy = np.log(gain).mean() - self.weights @ self.logs
        self.sharpness = flat.var() / self.steps()[1]  # 0 for a Gaussian

    def steps(self, of_gain: bool = False) -> tuple[NDArray, float]:
        """Each cell's estimate of the offset or the gain that is left, and its variance."""
        score = -np.gradient(self.logs, self.centres) * (self.centres if of_gain else 1)
        # Other fractions of the phases tilt the histogram. Only what no tilt explains may count.
        tilt = np.polyfit(self.centres, score, 1 + of_gain, w=np.sqrt(self.weights) + 1e-6)
        score -= np.polyval(tilt, self.centres)
        information = self.weights @ score**2 + 1e-9
        return (score / information)[self.bins], 1 / information


class _Fit:
    """Newton's steps on each of the `parts` in turn. `fields` has their values at the `places`."""

    def __init__(self, given: NDArray, places: NDArray, shape: Sequence[int]) -> None:
        self.given, self.places, self.shape, self.pivot = given, places, shape, 0.0
        terms = _quadratics(places, shape)
        variances, axes = np.linalg.eigh(terms @ terms.T / len(given))
        self.whitening = (axes / np.sqrt(variances.clip(1e-6))).T
        self.terms, self.centre = self.whitening @ terms, np.zeros(2)
        self.axis: int | None = 0 if len(shape) == 3 else None
        lengths = {"offset": len(terms), "gain": len(terms), "rings": 1, "slices": shape[0]}
        self.parts = {key: np.zeros(length) for key, length in lengths.items()}
        self.fields = dict.fromkeys(lengths, np.zeros(len(given)))
        self.histogram = _Histogram(given, self.fields, self.pivot)

    def attempt(self, always: bool = False, **changes: Any) -> bool:
        """Take on new parts, each given with its field, if the entropy falls."""
        fields = self.fields | {key: field for key, (_, field) in changes.items()}
        histogram = _Histogram(self.given, fields, self.pivot)
        if taken := always or histogram.entropy < self.histogram.entropy:
            self.parts = self.parts | {key: part for key, (part, _) in changes.items()}
            self.fields, self.histogram = fields, histogram
        return taken

    def smooth_round(self, key: str) -> None:
        steps, variance = self.histogram.steps(of_gain=key == "gain")
        part = _shrunk(self.parts[key] + self.terms @ steps / len(steps), variance / len(steps))
        self.attempt(False, **{key: (part, part @ self.terms)})

    def start_gain(self) -> None:
        """The gain leaves the highest peak in place. If it has smeared the other peak, no step
        leads there, so it is first tried in proportion to the offset, as cupping makes it."""
        self.pivot = self.histogram.centres[self.histogram.logs.argmax()]
        self.attempt(True)
        for ratio in -2, -1, 1, 2:
            self.attempt(gain=(ratio * self.parts["offset"], ratio * self.fields["offset"]))

    def restart_from_mean(self, key: str) -> None:
        """A strong `offset` leaves no peak to climb, and strong `rings` or `slices` lead to the
        wrong peak. But then they show in the mean."""
        other = copy(self)
        rest = self.given - sum(self.fields[each] for each in OFFSETS if each != key)
        rest = rest - rest.mean()
        if key == "offset":
            part = self.terms @ rest / len(rest)
            other.attempt(True, offset=(part, part @ self.terms))
        else:
            zeros = np.zeros_like(self.parts[key])
            other.attempt(True, **{key: _profile(zeros, self.profiles()[key], rest, rest.var())})
        for _ in range(ROUNDS // 2):
            if key != "offset":
                other.profile_round(recentre=False)
            other.smooth_round("offset")
        if other.histogram.entropy < self.histogram.entropy:
            vars(self).update(vars(other))

    def profile_round(self, recentre: bool) -> None:
        if recentre:
            steps, variance = self.histogram.steps()
            steps = steps + self.fields["rings"]
            axis, centre = _ring_axis(self.places, self.shape, steps)
            radii = _radii(self.places, axis, centre)
            changes = {"rings": _profile(np.zeros(1), radii, steps, variance)}
            if axis is not None and axis != self.axis:
                changes["slices"] = np.zeros(self.shape[axis]), np.zeros(len(steps))
            if self.attempt(False, **changes):
                self.axis, self.centre = axis, centre
        for key, places in self.profiles().items():
            self.attempt(False, **{key: _profile(self.parts[key], places, *self.histogram.steps())})

    def profiles(self) -> dict[str, NDArray]:
        """Each cell's place along the rings' profile and the slices', where there are such."""
        along = {"rings": _radii(self.places, self.axis, self.centre)} if self.centre.any() else {}
        return along | ({} if self.axis is None else {"slices": self.places[self.axis]})


def _shrunk(estimates: NDArray, variances: NDArray | float) -> NDArray:
    """Estimates less their own noise, by empirical Bayes. They vanish if noise explains them."""
    noise = DEPENDENCE * np.broadcast_to(variances, estimates.shape)
    signal = max(0, np.average(estimates**2 - noise, weights=1 / noise))
    return estimates * signal / (signal + noise)


def _profile(
    profile: NDArray, places: NDArray, steps: NDArray, variance: float
) -> tuple[NDArray, NDArray]:
    """A profile with a knot at each whole place, moved by `steps`; and its values at `places`."""
    nearest = places.round().astype(int)
    counts = np.bincount(nearest, minlength=len(profile)) + 1e-9
    profile = _shrunk(
        profile + np.bincount(nearest, steps, len(counts)) / counts, variance / counts
    )
    return profile, np.interp(places, np.arange(len(profile)), profile)


def _quadratics(places: NDArray, shape: Sequence[int]) -> NDArray:
    own = (2 * places + 1) / np.array(shape)[:, None] - 1
    pairs = itertools.combinations_with_replacement(range(len(own)), 2)
    return np.vstack([own, *(own[a] * own[b] - (a == b) / 3 for a, b in pairs)])


def _radii(places: NDArray, axis: int | None, centre: NDArray) -> NDArray:
    plane = places if axis is None else np.delete(places, axis, 0)
    return np.hypot(*(plane - centre[:, None])) / RING_STEP


def _ring_axis(places: NDArray, shape: Sequence[int], steps: NDArray) -> tuple[int | None, NDArray]:
    """The axis, and its place, about which rings explain most of the `steps`."""
    found = []
    for axis in range(3) if len(shape) == 3 else [None]:
        plane = places if axis is None else np.delete(places, axis, 0)
        sides = plane.max(1) + 1
        centre, spacing, reach = (sides - 1) / 2, sides.max() / 24, 14
        while spacing > RING_STEP / 16:  # grids ever finer, on means over squares ever smaller
            width = max(1, int(spacing))
            squares, which = np.unique(
                np.ravel_multi_index(plane // width, sides), return_inverse=True
            )
            sums, counts = np.bincount(which, steps), np.bincount(which)
            squares = (np.array(np.unravel_index(squares, sides)) + 0.5) * width - 0.5
            trials = centre + spacing * (np.indices([2 * reach + 1] * 2).reshape(2, -1).T - reach)
            rings = (
                np.hypot(*(squares - each[:, None])) // max(spacing, RING_STEP / 2)
                for each in trials
            )
            scores = [_explained(each.astype(int), sums, counts) for each in rings]
            centre, spacing, reach = trials[np.argmax(scores)], spacing / 2, 2
        found.append((max(scores), axis, centre))
    return max(found, key=lambda each: each[0])[1:]


def _explained(groups: NDArray, sums: NDArray, counts: NDArray) -> float:
    return float((np.bincount(groups, sums) ** 2 / (np.bincount(groups, counts) + 1)).sum())
