"""Estimating a scan's greys, noise and fractions, by comparison with a simulated scan."""

from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import special
from torch import Tensor
from torch.nn import functional

from texgibbs.errors import warn
from texgibbs.evidence.measurements import Calibration
from texgibbs.evidence.observation import Observation
from texgibbs.loops import one_thread
from texgibbs.matching.joint.scale import Scale
from texgibbs.phases.reconstruction.encoding import offsets_for
from texgibbs.pictures.resampling import blurred
from texgibbs.randomness import uniform

BINS, SHARE_STEPS = 160, 24  # of the scan's histogram, and of a cell's composition
SIMULATED_SITES, MIN_SIMULATED_CELLS = 96**3, 12  # the second is along each axis
MAX_CELLS = 2**22  # that are looked at
INDEPENDENT_CELLS = 3000  # the weight of the scan's histogram against the priors
TILT_DEVIATION, PURITY_DEVIATION = 0.5, 1.0  # of the priors on how the specimen differs
LEAST_NOISE = 0.01  # of the contrast; no sample fits a scan more closely
MAX_FRACTION_GAP = 0.2
MAX_ROUGHNESS_RATIO = 1.8  # between the scan and the simulated one, either way


@one_thread()
def calibrated(
    scan: Observation, finest: Scale, natural: Tensor
) -> tuple[Observation, Calibration]:
    """Fill in the greys and the noise, given a model's `finest` scale and `natural` fractions.

    A scan with a channel for each phase is one that has been segmented already.
    """
    shares = _simulated(scan, finest, natural)
    scan = (_of_greys if len(scan.values) == 1 else _of_labels)(scan, shares)
    assert scan.greys is not None
    shown = (shares.movedim(0, -1).to(scan.greys) @ scan.greys).movedim(-1, 0)
    _compare(scan, shown)
    typical = shown.flatten(1).mean(1), shown.flatten(1).std(1)
    fractions = explaining_fractions(scan, natural)
    if (fractions - natural).abs().max() > MAX_FRACTION_GAP:
        got, own = (
            ", ".join(f"{share:.2f}" for share in each.tolist()) for each in (fractions, natural)
        )
        warn(
            f"The scan shows fractions of {got}, and the exemplar {own}. The estimate assumes that "
            "a phase with a higher value is brighter in the scan; if that is not so, give greys."
        )
    return scan, Calibration(fractions, typical)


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


def _simulated(scan: Observation, finest: Scale, natural: Tensor) -> Tensor:
    """Each phase's share in the cells of a Gaussian field with the exemplar's covariances."""
    side = SIMULATED_SITES ** (1 / len(scan.zoom))
    cells = [max(MIN_SIMULATED_CELLS, round(side / zoom)) for zoom in scan.zoom]
    blank = Observation(torch.zeros(1, *cells), scan.zoom, scan.blur)
    generator = torch.Generator().manual_seed(0)  # so that all runs have the same estimates
    white = uniform((1, len(finest.values), *blank.size), generator, natural.device)
    scores = finest.encoding.decode(finest.gaussian_field(white))[0]
    labels = (scores + offsets_for(scores, natural)).max(-1).indices.cpu()
    return blank.predict(functional.one_hot(labels, len(natural)).movedim(-1, 0).float())


def _of_greys(scan: Observation, shares: Tensor) -> Observation:
    """Fit the scan's histogram by a mixture over the simulated cells, by maximum likelihood.

    The specimen may hold more of a phase than the exemplar, or more pure cells. So the cells'
    weights are tilted exponentially by their shares and by their purity.
    """
    from scipy import optimize  # slow to import, and most runs observe nothing

    values = scan.values.flatten()[:: scan.values.numel() // MAX_CELLS | 1].cpu().double().numpy()
    low, high = np.nanquantile(values, [1e-3, 1 - 1e-3])
    counts, edges = np.histogram((values - low) / (high - low), BINS, (-0.1, 1.1))
    kinds, prior = _compositions(shares.flatten(1).T.double().numpy())
    phases, mixedness = kinds.shape[1], 1 - np.square(kinds).sum(1)

    # The unknowns: the first grey and each rise, the noise's logarithm, and the tilts.
    def unpacked(x: NDArray) -> tuple[NDArray, float, NDArray]:
        greys = (
            x[:phases].cumsum()
            if scan.greys is None
            else (scan.greys[:, 0].cpu().numpy() - low) / (high - low)
        )
        noise = np.exp(x[phases]) if scan.noise is None else scan.noise / (high - low)
        return (
            greys,
            noise,
            special.softmax(np.log(prior) + kinds @ x[-phases:] + mixedness * x[phases + 1]),
        )

    def cost(x: NDArray) -> float:
        greys, noise, weights = unpacked(x)
        width = np.hypot(noise, np.sqrt(mixedness) * np.ptp(greys) / SHARE_STEPS)
        density = np.diff(special.ndtr((edges[:, None] - kinds @ greys) / width) @ weights)
        priors = np.square([*x[-phases:] / TILT_DEVIATION, x[phases + 1] / PURITY_DEVIATION])
        return priors.sum() / 2 / INDEPENDENT_CELLS - counts @ np.log(density + 1e-6) / counts.sum()

    starts = [
        [
            margin,
            *[(1 - 2 * margin) / (phases - 1)] * (phases - 1),
            np.log(0.05),
            *[0] * (phases + 1),
        ]
        for margin in (0.0, 0.15)
    ]
    bounds = [(-2, 1)] + [(0, 4)] * (phases - 1) + [(-6, 1)] + [(-8, 8)] * (phases + 1)
    best = min((optimize.minimize(cost, x, bounds=bounds) for x in starts), key=lambda r: r.fun)
    greys, noise, _ = unpacked(best.x)
    noise = scan.noise or max(noise, LEAST_NOISE * np.ptp(greys)) * (high - low)
    found = scan.values.new_tensor(low + greys[:, None] * (high - low))
    return replace(scan, noise=float(noise), greys=found if scan.greys is None else scan.greys)


def _compositions(cells: NDArray) -> tuple[NDArray, NDArray]:
    """The mean shares and the frequency of each kind of `(n, phases)` cells, and of pure ones."""
    cells = np.concatenate([cells, np.eye(cells.shape[1])])
    steps = SHARE_STEPS * 3 // max(3, 2 * cells.shape[1] - 3)
    # One number for each cell, since finding unique rows is far slower.
    codes = np.ravel_multi_index((cells.T * steps).round().astype(int), [steps + 1] * len(cells.T))
    _, kind, counts = np.unique(codes, return_inverse=True, return_counts=True)
    sums = np.stack([np.bincount(kind, each) for each in cells.T], 1)
    return sums / counts[:, None], counts / counts.sum()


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


def _compare(scan: Observation, simulated: Tensor) -> None:
    """Warn if the scan's structure is far finer or coarser than the exemplar's at this zoom."""

    def roughness(values: Tensor, noise: float) -> float:
        steps = [values.diff(dim=dim).square().nanmean() / 2 for dim in range(1, values.ndim)]
        variance = (values - values.nanmean(list(range(1, values.ndim)), True)).square().nanmean()
        return float((torch.stack(steps).nanmean() - noise**2) / (variance - noise**2))

    middle = scan.values[
        :, *(slice(max(0, n // 2 - 64), n // 2 + 64) for n in scan.values.shape[1:])
    ]
    own = roughness(middle, (scan.noise or 0) * (len(middle) == 1))
    ratio = max(own, 1e-3) / roughness(simulated, 0)
    if not 1 / MAX_ROUGHNESS_RATIO < ratio < MAX_ROUGHNESS_RATIO:
        kind, fix = ("finer", "larger") if ratio > 1 else ("coarser", "smaller")
        warn(
            f"The scan shows a far {kind} structure than the exemplar would at this zoom: "
            f"neighbouring cells differ {ratio:.2g} times as much. They may not be one material; "
            f"try a {fix} zoom, and check blur."
        )
