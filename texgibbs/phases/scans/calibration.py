"""The one model of the instrument, fitted to a scan.

A cell is the blurred mean of its sites' greys, under a background, plus noise that may be smooth,
and perhaps clipped. The fit compares the scan with one that is simulated from the exemplar. It
returns the scan that a faultless instrument with that blur and noise would have taken.

The greys' order is the one whose fractions and convexity are nearest to the section's. The blur
gives the simulated scan the same ratio of variograms at lags 1 and 2.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from texgibbs.errors import warn
from texgibbs.evidence.measurements import Calibration, Measurements, cells_of
from texgibbs.evidence.observation import Observation
from texgibbs.loops import one_thread
from texgibbs.matching.joint.scale import Scale
from texgibbs.misfit import Misfit
from texgibbs.phases.reconstruction.encoding import largest_radii, offsets_for
from texgibbs.phases.scans.background import Background, fit_background, some_cells
from texgibbs.phases.scans.mixture import Mixture, bounds_of, compositions, fit_mixture
from texgibbs.phases.scans.neighbours import noise_steps, other_grey, roughness, sharpness
from texgibbs.phases.scans.order import best_order
from texgibbs.phases.scans.outside import find_outside
from texgibbs.pictures.labels import PhaseValues
from texgibbs.pictures.resampling import blurred
from texgibbs.randomness import uniform

SIMULATED_SITES, MIN_SIMULATED_CELLS = 96**3, 12  # the second is along each axis
MAX_CELLS = 2**20  # that are looked at
LEAST_NOISE, HIDDEN_NOISE = 0.01, 0.04  # of the contrast; the second if clipping hides the noise
BLURS = np.geomspace(0.25, 1.5, 10)  # that are tried, in cells; less than the first counts as 0
MIN_CORRELATION = 0.15  # of neighbours' noise; less counts as white
MAX_FRACTION_GAP = 0.2
MAX_COST_OF_GREYS = 0.3  # nats a cell, by which the given ones may fit worse than the best
ROUGHNESS_RATIOS = 0.4, 1.8  # of the scan to the simulated one, which is rougher than grains


class Simulation:
    """A Gaussian field with the exemplar's covariances and fractions, and its scans."""

    def __init__(self, zoom: Sequence[int], finest: Scale, natural: Tensor) -> None:
        side = SIMULATED_SITES ** (1 / len(zoom))
        cells = [max(MIN_SIMULATED_CELLS, round(side / each)) for each in zoom]
        self.blank = Observation(torch.zeros(1, *cells), zoom)
        generator = torch.Generator().manual_seed(0)  # so that all runs have the same estimates
        white = uniform((1, len(finest.values), *self.blank.size), generator, natural.device)
        scores = finest.encoding.decode(finest.gaussian_field(white))[0]
        labels = (scores + offsets_for(scores, natural)).max(-1).indices.cpu()
        self.phases = functional.one_hot(labels, len(natural)).movedim(-1, 0).float()

    def shares(self, blur: float) -> Tensor:
        """`(phases, ...)`: each phase's share in each cell."""
        return replace(self.blank, blur=blur).predict(self.phases)

    def shown(self, blur: float, greys: NDArray) -> NDArray:
        """The cells' values, without noise."""
        return np.tensordot(greys, self.shares(blur).numpy(), 1)

    def blur_for(self, values: NDArray, mixture: Mixture) -> float:
        """The blur at which its scan is as sharp as those `values`, but not far smoother."""
        values = mixture.expected(values)
        steps, blurs = noise_steps(values, mixture), min(self.blank.zoom) * np.array([0, *BLURS])
        least = roughness(values, mixture.noise**2, steps[0]) / math.sqrt(ROUGHNESS_RATIOS[1])
        wanted, edges, grain = sharpness(values, steps), [], []
        for scan in (self.shown(each, mixture.greys) for each in blurs):
            edges.append(-sharpness(scan))
            grain.append(-roughness(scan))
            if edges[-1] > -wanted or grain[-1] > -least:
                break
        tried = blurs[: len(edges)]
        blur = float(min(np.interp(-wanted, edges, tried), np.interp(-least, grain, tried)))
        return round(blur, 2) if blur > blurs[1] else 0.0


@one_thread()
def calibrated(
    measured: Measurements, scales: Sequence[Scale], natural: Tensor, values: PhaseValues
) -> Measurements:
    """Fit the instrument, given a model's `scales`, its `natural` fractions and its `values`."""
    scan, outside, source = measured.scan, measured.outside, measured.source
    assert scan is not None
    assert source is not None
    if isinstance(outside, str):
        numbers = scan.values[0] if len(scan.values) == 1 else scan.values.argmax(0)
        numbers = numbers.where(scan.seen, torch.nan)
        radii = largest_radii(scales[-1].values).cpu().numpy()
        outside = find_outside(numbers.cpu().numpy(), scan.zoom, radii, natural.cpu().numpy())
        if outside is not None:
            cells = cells_of(source.without(outside), values, scan.greys)
            scan = replace(scan, values=cells.to(natural.device))
    simulation = Simulation(scan.zoom, scales[-1], natural)
    if len(scan.values) == 1:
        scan, calibration = _of_greys(scan, measured, simulation, scales, natural)
    else:  # it has a channel for each phase, since it has been segmented already
        scan, calibration = _of_labels(scan, simulation.shares(scan.blur)), Calibration(natural)
    assert scan.greys is not None
    shown = (simulation.shares(scan.blur).movedim(0, -1).to(scan.greys) @ scan.greys).flatten(0, -2)
    fractions = explaining_fractions(scan, natural)
    calibration = replace(calibration, fractions=fractions, typical=(shown.mean(0), shown.std(0)))
    alike = _like_exemplar(fractions, natural)
    if alike.met:
        _compare_shapes(scan, calibration, simulation)
    calibration = replace(calibration, misfits=[*calibration.misfits, alike])
    return replace(measured, scan=scan, outside=outside, calibration=calibration)


def _like_exemplar(fractions: Tensor, natural: Tensor) -> Misfit:
    got, own = (", ".join(f"{share:.2f}" for share in e.tolist()) for e in (fractions, natural))
    advice = (
        f"The scan shows fractions of {got}, and the exemplar {own}. If some of the scan is no "
        "specimen, mark that by outside; otherwise give an exemplar that is more like it."
    )
    gap = float((fractions - natural).abs().max())
    return Misfit("fractions of the scan", [gap], MAX_FRACTION_GAP, advice)


def _compare_shapes(scan: Observation, found: Calibration, simulation: Simulation) -> None:
    """Warn if the size of the scan's shapes is far from the exemplar's."""
    assert scan.greys is not None
    values = scan.values[0].cpu().numpy()
    simulated = simulation.shown(scan.blur, scan.greys[:, 0].cpu().numpy())
    ratio = roughness(values[_core(values)], *found.noise_steps) / roughness(simulated)
    if not (found.causes or ROUGHNESS_RATIOS[0] < ratio < ROUGHNESS_RATIOS[1]):
        kind, fix = ("finer", "larger") if ratio > 1 else ("coarser", "smaller")
        warn(
            f"The scan shows a far {kind} structure than the exemplar would at this zoom: "
            f"neighbouring cells differ {ratio:.2g} times as much. They may not be one material; "
            f"try a {fix} zoom."
        )


def _core(values: NDArray) -> tuple[slice, ...]:
    """A box of at most `MAX_CELLS` about the middle of what was seen."""
    half = np.ceil(np.multiply(values.shape, (MAX_CELLS / values.size) ** (1 / values.ndim) / 2))
    centre = np.median(np.unravel_index(some_cells(values, 2**14), values.shape), 1)
    firsts = np.clip(centre - half, 0, np.maximum(0, values.shape - 2 * half))
    return tuple(slice(int(a), int(a + 2 * n)) for a, n in zip(firsts, half, strict=True))


def explaining_fractions(scan: Observation, fractions: Tensor) -> Tensor:
    """`fractions`, with the least change that explains the scan's mean.

    The histogram cannot do better: a middle phase looks like a mixture of the others.
    """
    assert scan.greys is not None
    own, greys = fractions.cpu(), scan.greys.cpu()
    gap = (scan.values.flatten(1).nanmean(1).cpu() - own @ greys).nan_to_num(0)
    slopes = own[:, None] * (greys - own @ greys)
    change = slopes @ torch.linalg.pinv((greys - own @ greys).T @ slopes, rtol=1e-4) @ gap
    return functional.normalize((own + change).clamp(min=1e-4), 1, 0).to(fractions)


def _of_greys(
    scan: Observation,
    asked: Measurements,
    simulation: Simulation,
    scales: Sequence[Scale],
    natural: Tensor,
) -> tuple[Observation, Calibration]:
    """Estimate whatever the user has not given, and note where the given differs from the scan."""
    raw = scan.values[0].cpu().numpy()
    background = fit_background(raw)
    removed = background if asked.background else None
    values, box = _corrected(raw, removed) if removed else raw, _core(raw)
    some, core = values.flat[some_cells(values, MAX_CELLS)].astype(float), values[box]
    given = None if scan.greys is None else scan.greys[:, 0].cpu().double().numpy()
    rising = tuple(range(len(natural)) if given is None else np.argsort(given))
    noiseless = len(np.unique(some)) <= math.prod(scan.zoom) + 1

    @cache
    def fitted(blur: float, order: Sequence[int], free: bool = False) -> Mixture:
        cells = compositions(simulation.shares(blur).flatten(1).T.double().numpy())
        return fit_mixture(
            some, *cells, order=order, greys=None if free else given, noiseless=noiseless
        )

    orders = [rising, rising[::-1]] if given is None else [rising]
    order = min(orders, key=lambda each: fitted(0.0, each).cost)
    # The noise depends on the blur, and it on the noise. Too much blur does the greater harm.
    first = simulation.blur_for(core, fitted(0.0, order))
    found_blur = first and min(first, simulation.blur_for(core, fitted(first, order)))
    blur = found_blur if asked.blur is None else asked.blur
    likelier = min(blur, found_blur, key=lambda each: fitted(each, order).cost)
    mixture, doubts = fitted(likelier, rising), list[Misfit]()
    if given is None:
        coarse = min(scales, key=lambda each: abs(each.factor - 1 / min(scan.zoom)))
        mixture, doubts = best_order(mixture, partial(fitted, likelier), core, coarse, natural)
    else:
        free = fitted(likelier, rising, free=True)
        listed = ",".join(f"{each:.5g}" for each in free.greys)
        advice = (
            f"The scan's histogram has greys of about [{listed}]; correct greys, or leave it out."
        )
        doubts.append(Misfit("greys", [mixture.cost - free.cost], MAX_COST_OF_GREYS, advice))
    if all(each.met for each in doubts) or given is None:
        doubts.append(other_grey(core, simulation.shown(likelier, mixture.greys), mixture))

    steps = mixture.noise**2, noise_steps(core, mixture)[0]
    least = (HIDDEN_NOISE if mixture.hides_noise else LEAST_NOISE) * np.ptp(mixture.greys)
    noise, correlation = float(max(mixture.noise, least)), float(1 - steps[1] / steps[0])
    causes = []
    if scan.noise and scan.noise < 0.8 * noise:
        causes.append(f"Its noise seems to be {noise:.4g}; leave out noise.")
    if abs(blur - found_blur) > BLURS[0] * min(scan.zoom):
        causes.append(f"Its blur seems to be {found_blur:.2g}; leave out blur.")
    if background and not removed:
        causes.append("It has cupping, drift or rings; leave out background.")
    figures = {
        "clipped": float(np.isin(some, mixture.bounds).mean()),
        "bright": round(float(np.mean(some > mixture.greys.max() + 5 * noise)), 3),
        "background": float(np.nanstd(core - raw[box])),
    }
    corrected = Observation(
        torch.from_numpy(replace(mixture, noise=noise).expected(values))[None].to(scan.values),
        scan.zoom,
        blur,
        scan.noise or noise,
        scan.values.new_tensor(mixture.greys[:, None]),
        round(correlation, 2)
        * (correlation > MIN_CORRELATION and bool(mixture.noise > 1.5 * least)),
    )
    found: Any = {"figures": figures, "misfits": doubts, "causes": causes, "background": removed}
    return corrected, Calibration(natural, noise_steps=steps, **found)


def _corrected(raw: NDArray, background: Background) -> NDArray:
    """The scan without its background. That spreads a bound, so it is clipped again."""
    values = background.removed(raw)
    bounds = bounds_of(raw.flat[some_cells(raw, MAX_CELLS)])
    for bound, limit in zip(bounds, (np.maximum, np.minimum), strict=True):
        if (clipped := raw == bound).any():
            values[clipped] = typical = np.median(values[clipped])
            limit(values, typical, out=values)
    return values


def _of_labels(scan: Observation, shares: Tensor) -> Observation:
    """Read each cell's label as its commonest phase, and regress its shares on its neighbours'."""
    labels = functional.one_hot(shares.argmax(0), len(shares)).movedim(-1, 0).float()
    dims, seen = list(range(1, shares.ndim)), scan.values.nan_to_num(0)

    def terms(hard: Tensor) -> Tensor:
        padded = functional.pad(hard[None], [1, 1] * len(dims), "replicate")[0]
        near = blurred(padded, len(dims))[:, *[slice(1, -1)] * len(dims)]
        return torch.cat([hard, near]).movedim(0, -1)

    known, wanted = terms(labels).flatten(0, -2).double(), shares.flatten(1).T.double()
    weights = torch.linalg.pinv(known.T @ known, rtol=1e-6) @ known.T @ wanted
    noise = scan.noise or max(float((known @ weights - wanted).std()), 5 * LEAST_NOISE)
    values = (terms(seen) @ weights.to(seen)).movedim(-1, 0).where(scan.seen, torch.nan)
    return replace(scan, values=values, noise=noise, greys=torch.eye(len(shares)).to(seen))
