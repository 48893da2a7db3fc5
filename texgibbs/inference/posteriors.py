"""The posterior of a Gibbs model, given a noisy, blurred or incomplete picture."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Unpack

import torch
from torch import Tensor
from torch.nn import functional

from texgibbs.errors import InputError, require_count, warn
from texgibbs.evidence.measurements import Measurements
from texgibbs.evidence.noise import estimate_noise, noise_on_flat_regions
from texgibbs.evidence.observation import Observation
from texgibbs.learning.models import GibbsModel
from texgibbs.loops import Observers
from texgibbs.pictures.convert import Picture, as_mask
from texgibbs.pictures.greys import on_another_scale
from texgibbs.pictures.resampling import blurred_inside
from texgibbs.randomness import or_fresh
from texgibbs.samplers.diagnostics import Mixing
from texgibbs.samplers.engine import Engine, WithInstrument, parted, takes_engine
from texgibbs.samplers.gibbs import GibbsSampler, first_pictures
from texgibbs.samplers.sweeps import FIRST_CHECK, Sweeps

SWEEPS = 200
MIN_CHANGED = 0.8  # of the pixels, after the warm-up
MIN_MARGIN = 8  # free pixels between the picture's opposite borders; at least a window's side
SIMULATED_SIDE, SIMULATED_SWEEPS = 96, 40  # of the sample that the noise is estimated against


@dataclass(frozen=True, eq=False)
class Posterior:
    """What `posterior` returns.

    Args:
        samples: `(samples, 1, H, W)` greys: each chain's last picture.
        probabilities: `(levels, H, W)`: each level's chance at each pixel.
        greys: `(levels,)`: what each level stands for.
        noise: The noise's deviation, as given or estimated.
        mixing: Whether the chains have mixed; None for a single one.
    """

    samples: Tensor
    probabilities: Tensor
    greys: Tensor
    noise: float
    mixing: Mixing | None

    @property
    def mean(self) -> Tensor:
        """`(1, 1, H, W)`: the estimate with the least squared error."""
        return (self.greys[:, None, None] * self.probabilities).sum(0)[None, None]

    @property
    def deviation(self) -> Tensor:
        """`(1, 1, H, W)`: each pixel's standard deviation."""
        squares = (self.greys[:, None, None] - self.mean[0]).square()
        return (squares * self.probabilities).sum(0).sqrt()[None, None]

    @property
    def labels(self) -> Tensor:
        """`(H, W)`: each pixel's likeliest level."""
        return self.probabilities.argmax(0)


class CountingSweeps(Sweeps):
    """Plain sweeps, which count each pixel's levels over their second half."""

    remembered: ClassVar[tuple[str, ...]] = ("counts",)

    def __init__(self, sampler: GibbsSampler, steps: int | str) -> None:
        super().__init__(sampler, steps, name="posterior")
        self.counts = sampler.images.new_zeros(
            sampler.model.levels, *sampler.shape[2:], dtype=torch.int32
        )

    def advance(self) -> None:
        super().advance()
        if self.step == (FIRST_CHECK if self.until_mixed else self.steps) // 2:
            self.counts.zero_()
        levels = self.sampler.images[:, 0].long()
        self.counts.scatter_add_(0, levels, torch.ones_like(levels, dtype=self.counts.dtype))
        if self.until_mixed and self.doubled and not self.converged and self.step + 1 < self.steps:
            self.counts.zero_()


@takes_engine
def posterior(
    model: GibbsModel,
    observed: Picture | Measurements,
    *,
    greys: Sequence[float] | None = None,
    mask: Picture | None = None,
    samples: int = 1,
    sweeps: int | str | None = None,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **options: Unpack[WithInstrument],
) -> Posterior:
    """Sample p(x | y) ∝ exp(−U(x) − Σ (y − A x)² / 2σ²) by plain Gibbs sweeps.

    The picture lies in a larger torus, so its borders do not pull on each other.

    Args:
        model: A FRAME or CSA model, or one such as `potts`.
        observed: The picture y. Its floats may leave [0, 1], and NaNs are unseen pixels.
        greys: What each level looks like in `observed`; by default the model's own greys.
        mask: Non-zero on a hole in `observed`, which is filled.
        samples: How many chains.
        sweeps: How many for each; by default 200. The first half is a warm-up. `auto` goes on
            until the chains are shown to mix.
        generator: The source of randomness; by default a freshly seeded one.
        observers: They follow the sweeps.
        **options: `backend`, `threads`, `move` and `group`, as for `GibbsSampler`.

    Returns:
        The `Posterior`.

    Raises:
        InputError: The model has no energy, an argument is out of range, or memory is too small.

    Examples:
        >>> from texgibbs.methods import potts
        >>> noisy = torch.ones(8, 8).index_fill(0, torch.tensor(3), 0.4)
        >>> int(posterior(potts(2, 3.0), noisy, noise=0.4).labels[3, 3])
        1
    """
    if not isinstance(model, GibbsModel):
        raise InputError(
            "Only a frame or csa model has a posterior; the other kinds have no energy."
        )
    generator, shown = or_fresh(generator), _greys(model, greys)
    keywords, engine = parted(options)
    hole = None if mask is None else as_mask(mask)
    scan = Measurements.of_picture(observed, **keywords).picture(1, shown.device, hole)
    scan = replace(scan, greys=shown[:, None])
    if advice := on_another_scale(scan.values, shown, max(*scan.zoom, 1 + scan.blur)):
        warn(advice)
    if scan.noise is None:
        scan = replace(scan, noise=_estimated_noise(model, scan, shown, engine))

    (height, width), margins = scan.size, (max(MIN_MARGIN, side) for side in model.bank.window)
    torus = tuple(
        side + margin * (side > 1) for side, margin in zip(scan.size, margins, strict=True)
    )
    start = first_pictures(model, torus, samples, generator)
    enlarged = functional.interpolate(scan.values[None], scan.size)[0, 0]
    guess = enlarged if model.gaussian is None else _denoised(enlarged, scan.noise or 0)
    nearest = (guess[..., None] - shown).abs().argmin(-1).byte()
    start[..., :height, :width] = nearest.where(enlarged.isfinite(), start[..., :height, :width])
    chains = GibbsSampler(model, start, observed=scan, generator=generator, **engine)
    steps = (
        sweeps
        if sweeps == "auto"
        else require_count("sweeps", SWEEPS if sweeps is None else sweeps)
    )
    loop = CountingSweeps(chains, steps).run(observers)
    counts, levels = loop.counts[:, :height, :width], chains.images[..., :height, :width]
    if model.has_target and model.levels > 2:
        # A pixel that was seen with little noise is right to keep its level.
        noisy = (scan.noise or 0) * math.prod(scan.zoom) > shown.diff().abs().mean() / 2
        _warn_if_frozen(counts[:, noisy | ~enlarged.isfinite()])
    return Posterior(
        shown[levels.long()], counts / counts.sum(0), shown, scan.noise or 0, loop.mixing()
    )


def _denoised(picture: Tensor, noise: float) -> Tensor:
    """`(H, W)`, smoothed by about as much as its noise. Noise can trap learned filters' chains."""
    best = picture
    for passes in 1, 2, 4, 8, 16:
        smooth = blurred_inside(picture, passes)
        if (smooth - picture).square().nanmean() > noise**2:
            break
        best = smooth
    return best


def _warn_if_frozen(counts: Tensor) -> None:
    """`counts` is `(levels, pixels)`, of the pixels that the observation leaves in doubt."""
    if (changed := (counts.amax(0) < counts.sum(0)).float().mean()) < MIN_CHANGED:
        warn(
            f"Only {changed:.0%} of the uncertain pixels ever changed, so the chains are nearly "
            "frozen and the deviation is too small. Give several samples, and more sweeps."
        )


def _greys(model: GibbsModel, greys: Sequence[float] | None) -> Tensor:
    own = model.greys(torch.arange(model.levels, device=model.target.device))
    try:
        given = own if greys is None else torch.as_tensor(greys).to(own)
    except (TypeError, ValueError, RuntimeError):
        given = own[:0]
    if given.shape != own.shape or not given.isfinite().all():
        raise InputError(f"greys is {greys!r}; give one for each of the {model.levels} levels.")
    return given


def _estimated_noise(model: GibbsModel, scan: Observation, greys: Tensor, engine: Engine) -> float:
    if not model.has_target:  # it is a prior for labels, and need not look like the picture
        return noise_on_flat_regions(scan)
    size = [max(SIMULATED_SIDE, 24 * zoom) // zoom * zoom for zoom in scan.zoom]
    generator = torch.Generator().manual_seed(0)  # so that all runs have the same estimate
    texture = model.sample(
        (size[0], size[1]), sweeps=SIMULATED_SWEEPS, generator=generator, **engine
    )
    found = estimate_noise(scan, greys[model.greys.quantise(texture)[0].long()])
    # What the model's greys cannot show is noise too, even in a clean picture.
    seen = scan.values[scan.values.isfinite()]
    if max(scan.zoom) > 1 or scan.blur:
        gaps = seen - seen.clamp(greys.min(), greys.max())
    else:
        gaps = (seen[:, None] - greys).abs().amin(1)
    return max(found, float(gaps.square().mean().sqrt()))
