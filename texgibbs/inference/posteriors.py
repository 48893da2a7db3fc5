"""The posterior of a Gibbs model, given a noisy, blurred or incomplete picture."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Unpack

import torch
from torch import Tensor

from texgibbs.errors import InputError, require_count, warn
from texgibbs.evidence.measurements import Measurements
from texgibbs.evidence.noise import estimate_noise, noise_on_flat_regions
from texgibbs.evidence.observation import Observation
from texgibbs.inference.chains import Draws, margins, run_chains
from texgibbs.inference.kriging import kriged
from texgibbs.learning.models import GibbsModel
from texgibbs.loops import Observers
from texgibbs.models.colours import Colours
from texgibbs.pictures.colour import chroma_of, to_grey, with_chroma
from texgibbs.pictures.convert import Picture, as_mask
from texgibbs.pictures.greys import on_another_scale
from texgibbs.pictures.masks import separate_holes
from texgibbs.randomness import or_fresh
from texgibbs.samplers.diagnostics import Mixing
from texgibbs.samplers.engine import Engine, parted, takes_engine
from texgibbs.samplers.guides import choose_guide
from texgibbs.samplers.with_evidence import WithInstrument

SWEEPS = 200
MIN_CHANGED = 0.8  # of the pixels, after the warm-up
MIN_SURROUNDINGS = 24  # pixels around a hole, from which it is filled
SIMULATED_SIDE, SIMULATED_SWEEPS = 96, 40  # of the sample that the noise is estimated against

Box = tuple[slice, slice]


@dataclass(frozen=True, eq=False)
class Posterior:
    """What `posterior` returns.

    Args:
        samples: `(samples, 1, H, W)` greys, or three channels in colour: each chain's last picture.
        probabilities: `(levels, H, W)`: each level's chance at each pixel.
        greys: `(levels,)`: what each level stands for.
        noise: The noise's deviation, as given or estimated; 0 if only holes were filled.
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


class _Filled(Posterior):
    """A picture that is certain outside its holes. Its figures are worked out when asked for."""

    def __init__(
        self, samples: Tensor, model: GibbsModel, holes: list[tuple[Box, Tensor, Posterior]]
    ) -> None:
        mixings = [found.mixing for *_, found in holes if found.mixing is not None]
        worst = max(mixings, key=lambda each: (not each.is_good, each.r_hat), default=None)
        vars(self).update(samples=samples, greys=_greys(model, None), noise=0.0, mixing=worst)
        vars(self).update(_scale=model.greys, _holes=holes)

    def _with_holes(self, whole: Tensor, figure: str) -> Tensor:
        for box, hole, found in vars(self)["_holes"]:
            whole[..., *box] = getattr(found, figure).where(hole, whole[..., *box])
        return whole

    @cached_property
    def probabilities(self) -> Tensor:
        levels = torch.arange(len(self.greys), device=self.greys.device)[:, None, None]
        return self._with_holes((self.labels == levels).to(self.greys), "probabilities")

    @property
    def mean(self) -> Tensor:
        return self._with_holes(to_grey(self.samples[:1]).clone(), "mean")

    @property
    def deviation(self) -> Tensor:
        return self._with_holes(torch.zeros_like(self.samples[:1, :1]), "deviation")

    @property
    def labels(self) -> Tensor:
        levels = vars(self)["_scale"].quantise(self.samples[:1])
        return self._with_holes(levels[0, 0].long(), "labels")


@takes_engine
def posterior(
    model: GibbsModel,
    observed: Picture | Measurements,
    *,
    greys: Sequence[float] | None = None,
    mask: Picture | None = None,
    samples: int = 1,
    sweeps: int | str | None = None,
    guide: float | str | None = "auto",
    colour: bool = False,
    generator: torch.Generator | None = None,
    observers: Observers = (),
    **options: Unpack[WithInstrument],
) -> Posterior:
    """Sample p(x | y) ∝ exp(−U(x) − Σ (y − A x)² / 2σ²) by plain Gibbs sweeps.

    The picture lies in a larger torus, so its borders do not pull on each other. A guided model
    draws its guides by kriging from the seen pixels; under a zoom or a blur, only in holes.

    Args:
        model: A FRAME or CSA model, or one such as `potts`.
        observed: The picture y. Its floats may leave [0, 1], and NaNs are unseen pixels.
        greys: What each level looks like in `observed`; by default the model's own greys.
        mask: Non-zero on a hole in `observed`, which is filled. A fitted model leaves all other
            pixels as they are, unless `noise`, `blur`, `zoom` or `greys` is given.
        samples: How many chains.
        sweeps: How many for each; by default 200. The first half is a warm-up. `auto` goes on
            until the chains are shown to mix. Other sweeps are shared among up to ten guides.
        guide: As for `GibbsModel.sample`.
        colour: Whether the samples of a colour picture with a `mask` are in colour. A hole takes
            the colours that its greys have around it. The other figures stay grey.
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
    measured = Measurements.of_picture(observed, **keywords)
    scan = replace(measured.picture(1, shown.device, hole), greys=shown[:, None])
    guide = choose_guide(guide, model.guide, model.gaussian is not None)
    if sweeps != "auto":
        sweeps = require_count("sweeps", SWEEPS if sweeps is None else sweeps)
    samples, picture = require_count("samples", samples), scan.values
    run = partial(run_chains, model, samples, sweeps, guide, generator, observers, engine)
    fills = hole is not None and max(scan.zoom) == 1 and model.has_target and greys is None
    if colour and measured.scan is not None and len(measured.scan.values) == 3:
        if fills:
            picture = measured.picture(3, shown.device, hole).values
        elif model.has_target:
            warn("A Gibbs model restores greys; it adds colours only when it fills a mask.")
    if fills and scan.noise is None and not scan.blur:
        return _filled(model, scan, picture, samples, run, generator)

    if advice := on_another_scale(scan.values, shown, max(*scan.zoom, 1 + scan.blur)):
        warn(advice)
    if scan.noise is None:
        scan = replace(scan, noise=_estimated_noise(model, scan, shown, engine))
    draws = run(scan)
    # A pixel that was seen with little noise is right to keep its level.
    noisy = (scan.noise or 0) * math.prod(scan.zoom) > shown.diff().abs().mean() / 2
    _warn_if_frozen(model, draws.counts[:, noisy | draws.unseen])
    return _summary(model, draws, picture, shown, scan.noise or 0, generator)


def _filled(
    model: GibbsModel,
    scan: Observation,
    picture: Tensor,
    samples: int,
    run: Callable[[Observation], Draws],
    generator: torch.Generator,
) -> Posterior:
    """Fill each hole of the `(C, H, W)` picture from its own surroundings."""
    shown, filled = _greys(model, None), picture.repeat(samples, 1, 1, 1)
    parts = separate_holes(~scan.seen, max(MIN_SURROUNDINGS, *margins(model)))
    holes, counts = [], []
    for box, hole in parts:
        draws = run(scan.part(box))
        found = _summary(model, draws, picture[:, *box], shown, 0.0, generator)
        filled[..., *box] = found.samples.where(hole, filled[..., *box])
        holes.append((box, hole, found))
        counts.append(draws.counts[:, hole])
    if parts:
        around = torch.cat([scan.values[0][box].flatten() for box, _ in parts])
        if advice := on_another_scale(around, shown):
            warn(advice)
        _warn_if_frozen(model, torch.cat(counts, 1))
    return _Filled(filled, model, holes)


def _summary(
    model: GibbsModel,
    draws: Draws,
    picture: Tensor,
    shown: Tensor,
    noise: float,
    generator: torch.Generator,
) -> Posterior:
    """The samples get the chroma of a colour `picture`, which is continued into its holes."""
    samples, first = shown[draws.levels.long()], draws.levels[:1]
    if len(picture) == 3:
        greys, samples = samples, with_chroma(samples, chroma_of(picture[None]).nan_to_num(0))
        if (colours := Colours.of(picture[None], first, model.levels, False)) is not None:
            known = colours.whitened(picture[None], first)[0]
            field = kriged(colours.amplitudes, known, len(greys), generator)
            samples = colours(greys, draws.levels, field).where(draws.unseen, samples)
    return Posterior(samples, draws.counts / draws.counts.sum(0), shown, noise, draws.mixing)


def _warn_if_frozen(model: GibbsModel, counts: Tensor) -> None:
    """`counts` is `(levels, pixels)`, of the pixels that the observation leaves in doubt."""
    changed = (counts.amax(0) < counts.sum(0)).float().mean()
    if model.has_target and model.levels > 2 and changed < MIN_CHANGED:
        warn(
            f"Only {changed:.0%} of the uncertain pixels ever changed, so the chains are nearly "
            "frozen and the deviation is too small. Give several samples, and more sweeps."
        )


def _greys(model: GibbsModel, greys: Sequence[float] | None) -> Tensor:
    scale = model.greys(torch.arange(model.levels, device=model.target.device))
    try:
        given = scale if greys is None else torch.as_tensor(greys).to(scale)
    except (TypeError, ValueError, RuntimeError):
        given = scale[:0]
    if given.shape != scale.shape or not given.isfinite().all():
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
