"""The one model of the instrument, fitted to a scan.

A cell is the blurred mean of its sites' greys, under a background, plus noise that may be smooth,
and perhaps clipped. The fit compares the scan with one that is simulated from the exemplar. It
returns the scan that a faultless instrument with that blur and noise would have taken.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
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
from texgibbs.phases.descriptors.comparison import middle
from texgibbs.phases.reconstruction.encoding import largest_radii, offsets_for
from texgibbs.phases.scans.background import fit_background, some_cells
from texgibbs.phases.scans.mixture import Mixture, compositions, fit_mixture
from texgibbs.phases.scans.neighbours import noise_steps, odd_grey, roughness, sharpness
from texgibbs.phases.scans.order import best_order
from texgibbs.phases.scans.outside import find_outside
from texgibbs.pictures.labels import PhaseValues
from texgibbs.pictures.resampling import blurred
from texgibbs.randomness import uniform

SIMULATED_SITES, MIN_SIMULATED_CELLS = 96**3, 12  # the second is along each axis
MAX_CELLS = 2**20  # that are looked at
LEAST_NOISE, HIDDEN_NOISE = 0.01, 0.04  # of the contrast; the second if clipping hides the noise
BLURS = 0.2, 0.35, 0.5, 0.7, 1.0, 1.5  # that are tried, in cells; one below the first counts as 0
MIN_CORRELATION = 0.15  # of neighbours' noise; less counts as white
MAX_FRACTION_GAP = 0.2
MAX_ROUGHNESS_RATIO = 1.8  # between the scan and the simulated one, either way
MAX_ODD_SHARE = 0.004  # of the cells, in regions of a grey that no phase has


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

    def blur_for(self, wanted: float, greys: NDArray) -> float:
        """The blur at which its scan has the `wanted` sharpness."""
        blurs = min(self.blank.zoom) * np.array([0, *BLURS])
        found = [sharpness(self.shown(each, greys)) for each in blurs]
        blur = math.sqrt(np.interp(-wanted, -np.array(found), blurs**2))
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
        numbers = (
            scan.values[0]
            if len(scan.values) == 1
            else scan.values.argmax(0).where(scan.seen, torch.nan)
        )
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
    if (fractions - natural).abs().max() > MAX_FRACTION_GAP:
        got, own = (", ".join(f"{share:.2f}" for share in e.tolist()) for e in (fractions, natural))
        warn(f"The scan shows fractions of {got}, and the exemplar {own}. Are they one material?")
    own = middle(scan.values[0].cpu().numpy(), MAX_CELLS)
    ratio = roughness(own, *calibration.noise_steps) / roughness(
        simulation.shown(scan.blur, scan.greys[:, 0].cpu().numpy())
    )
    if not 1 / MAX_ROUGHNESS_RATIO < ratio < MAX_ROUGHNESS_RATIO:
        kind, fix = ("finer", "larger") if ratio > 1 else ("coarser", "smaller")
        warn(
            f"The scan shows a far {kind} structure than the exemplar would at this zoom: "
            f"neighbouring cells differ {ratio:.2g} times as much. They may not be one material; "
            f"try a {fix} zoom."
        )
    calibration = replace(calibration, fractions=fractions, typical=(shown.mean(0), shown.std(0)))
    return replace(measured, scan=scan, outside=outside, calibration=calibration)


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
    values = scan.values[0].cpu().numpy()
    background = fit_background(values)
    if background is not None and asked.background:
        values = background.removed(values)
    some, core = values.flat[some_cells(values, MAX_CELLS)].astype(float), middle(values, MAX_CELLS)
    given = None if scan.greys is None else scan.greys[:, 0].cpu().double().numpy()
    noiseless = len(np.unique(some)) <= math.prod(scan.zoom) + 1

    def fitted(blur: float, order: Sequence[int], **known: Any) -> Mixture:
        cells = compositions(simulation.shares(blur).flatten(1).T.double().numpy())
        return fit_mixture(some, *cells, order=order, noiseless=noiseless, **known)

    rising = range(len(natural)) if given is None else np.argsort(given).tolist()
    mixture = fitted(scan.blur, rising, greys=given)
    steps = noise_steps(core, mixture)
    found_blur = simulation.blur_for(sharpness(mixture.expected(core), steps), mixture.greys)
    blur, misfits = found_blur if asked.blur is None else asked.blur, []
    if blur != scan.blur:
        mixture = fitted(blur, rising, greys=given)
    if given is None:
        coarse = min(scales, key=lambda each: abs(each.factor - 1 / min(scan.zoom)))
        mixture, misfits = best_order(
            mixture, lambda order: fitted(blur, order), core, coarse, natural
        )

    contrast, steps = np.ptp(mixture.greys), noise_steps(core, mixture)
    least = HIDDEN_NOISE if mixture.hides_noise else LEAST_NOISE
    noise, correlation = max(mixture.noise, least * contrast), 1 - steps[0] / mixture.noise**2
    simulated = simulation.shown(blur, mixture.greys)
    grey, share = odd_grey(core, simulated, mixture)
    advice = (
        f"Large regions of the scan have a grey of about {grey:.5g}, which no phase has: perhaps "
        "microporous grains, or another mineral. Give an exemplar in which that is a phase of its "
        "own, and all their greys."
    )
    misfits.append(Misfit("other grey", [share], MAX_ODD_SHARE, advice))

    causes = {
        f"Its noise seems to be {noise:.4g}; leave out noise.": (scan.noise or noise) < 0.8 * noise,
        f"Its blur seems to be {found_blur:.2g}; leave out blur.": abs(blur - found_blur)
        > 0.3 * min(scan.zoom),
        "It has cupping, drift or rings; leave out background.": background
        and not asked.background,
        "Many of its cells fit none of the greys; leave out greys.": given is not None
        and mixture.strays > 0.1,
    }
    figures = {
        "clipped": float(np.isin(some, mixture.bounds).mean()),
        "bright": round(float(np.mean(some > mixture.greys.max() + 5 * noise)), 3),
        "background": float(np.nanstd(core - middle(scan.values[0].cpu().numpy(), MAX_CELLS))),
    }
    scan = replace(
        scan,
        values=torch.from_numpy(replace(mixture, noise=noise).expected(values))[None].to(
            scan.values
        ),
        blur=blur,
        noise=scan.noise or float(noise),
        greys=scan.values.new_tensor(mixture.greys[:, None]) if given is None else scan.greys,
        correlation=round(float(correlation), 2) if correlation > MIN_CORRELATION else 0.0,
    )
    return scan, Calibration(
        natural,
        noise_steps=(mixture.noise**2, steps[0]),
        background=background if asked.background else None,
        figures=figures,
        misfits=misfits,
        causes=[text for text, holds in causes.items() if holds],
    )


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
